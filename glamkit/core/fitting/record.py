"""Held-out predictions: for each run, the law that a fit would have given it without having seen it."""

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import TINY, Array
from glamkit.pickles import Portable

MOST_HELD_OUT = 100_000  # runs that a model keeps; they take 20 MB


@attrs.frozen(eq=False)
class Outcomes(Portable):
    """What some runs gave.

    Attributes:
        outputs, weights: One of each a run. The weights sum to the number of runs that they are worth.
        sides: −1, 0 or +1, as in `Runs.censored`.
        units: Labels that are equal for runs that share an error, as those of a site or a group do. None if no runs do.
        left_out: The share of the fit's runs that is not among them.
    """

    outputs: Array
    weights: Array
    sides: Array
    units: Array | None = None
    left_out: float = 0.0

    def runs_as_one(self, residuals: Array) -> float:
        """By what factor the runs that share an error raise the variance of the sum of these residuals."""
        if self.units is None:
            return 1.0
        centred = residuals - np.average(residuals, weights=self.weights)
        together = np.sum(np.bincount(self.units, self.weights * centred) ** 2)
        return max(float(together / (self.weights @ centred**2 + TINY)), 1.0)


@attrs.frozen(eq=False)
class HeldOut(Portable):
    """The runs, and each member's held-out predictors, with the runs along their last axis."""

    outcomes: Outcomes
    predictors: tuple[Array, ...]


@attrs.frozen(eq=False)
class PredictedRuns:
    """Runs beside a law for each, which `is_held_out` or comes from a fit that has seen them."""

    outcomes: Outcomes
    law: Distribution
    is_held_out: bool
