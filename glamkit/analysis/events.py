"""The event that an output passes a threshold."""

from numbers import Real

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import quoted

_SURPRISE = 0.02  # runs expected in an event; with fewer, a run that reached it speaks against the model


@attrs.frozen
class Event:
    """Y ≤ threshold, or Y > threshold."""

    threshold: float
    is_below: bool

    @classmethod
    def of(cls, below: float | None, above: float | None) -> "Event":
        """The event that a user's arguments name."""
        if (below is None) == (above is None):
            raise DataError("Give exactly one of below= and above=, the threshold of failure.")
        threshold = above if below is None else below
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise DataError(f"The threshold must be one finite number, but got {quoted(threshold)}.")
        return cls(float(threshold), above is None)

    def probability(self, law: Distribution) -> Array:
        return law.cdf(self.threshold) if self.is_below else law.sf(self.threshold)

    def settled_by_bounds(self, law: Distribution) -> float | None:
        """0 or 1 if the output's bounds make it impossible or certain, and else None."""
        edge = latent_and_observation(law)[1].threshold(np.array(self.threshold))
        return float((edge > 0) == self.is_below) if np.isinf(edge) else None

    def is_reached(self, model: ModelAdapter) -> bool:
        """Whether the model says that one of its runs passed the threshold."""
        least, greatest = model.reported("output_range", (np.nan, np.nan))
        return bool(least <= self.threshold if self.is_below else greatest > self.threshold)

    def contradiction(self, model: ModelAdapter, probability: float) -> list[Diagnostic]:
        """A note if the runs reached the event, although this probability all but rules that out."""
        if not self.is_reached(model) or probability * model.n_runs >= _SURPRISE:
            return []
        finding = (
            f"At least one of the {model.n_runs:,} runs passed {self.threshold:g}, but the answer is far below "
            f"1 in {model.n_runs:,}."
        )
        advice = (
            "Unless that run is faulty or was placed at rare inputs, the emulator misses this tail, and the answer "
            "is too small."
        )
        return [Diagnostic("untested-tail", finding, advice)]

    def describe(self, output: str) -> str:
        return f"P({output} {'≤' if self.is_below else '>'} {self.threshold:g})"
