"""The Gaussian prior of each coefficient in a shrinkage fit."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core import Family, Penalty
from glamkit.core.expansions.expansion import constant_positions
from glamkit.core.support.arrays import Array
from glamkit.estimators.coefficient_posterior import CoefficientPosterior
from glamkit.estimators.term_prior import TermPrior

_VAGUE = 1e-2  # the precision of a constant location or scale: y is standardised, so this says nothing
_SHAPE_OFFSET = -1.0  # a constant shape's typical log-variance, less that which its `prior_sd` states

Posteriors = Sequence[tuple[Array, CoefficientPosterior]]  # each with the positions of the coefficients that it is for


@attrs.frozen(eq=False)
class CoefficientPriors:
    """Each attribute has one entry for each of the stacked coefficients.

    Attributes:
        centre: The prior's mean: the start for a constant, and 0 for any other term.
        precision: That which gives the right posterior mean.
        cautious_precision: That which gives about the right posterior variance.
        kept: The share of its estimate that the posterior mean keeps.
        pull: The correction of the scale, as a gradient to add to the log-likelihood's.
    """

    centre: Array
    precision: Array
    cautious_precision: Array
    kept: Array
    pull: Array

    @classmethod
    def at_start(cls, family: Family, terms: Sequence[Array], x: Array, term_prior: TermPrior) -> "CoefficientPriors":
        """Priors wide enough for the start x."""
        levels = np.concatenate([term_prior.level(block, own) for block, own in enumerate(terms)])
        precision = 1 / (np.exp(levels) + x**2)
        constants = constant_positions(terms)
        precision[constants] = [p.prior_sd**-2 if p.role == "shape" else _VAGUE for p in family.parameters]
        centre = np.zeros(len(x))
        centre[constants] = x[constants]
        return cls(centre, precision, precision, kept=np.ones(len(x)), pull=np.zeros(len(x)))

    def penalty(self, overdispersion: float | Array) -> Penalty:
        """The priors against an untempered likelihood, with the pull as a shift of their centre."""
        precision = overdispersion * self.precision
        return Penalty(self.centre + self.pull / precision, np.diag(precision))

    def answering(self, posteriors: Posteriors, damping: float) -> "CoefficientPriors":
        """The priors that the posteriors ask for. The log precision goes the share `damping` of the way."""
        wanted, cautious, kept = self.precision.copy(), self.precision.copy(), self.kept.copy()
        for at, posterior in posteriors:
            wanted[at] = posterior.precision
            cautious[at] = posterior.cautious_precision
            kept[at] = posterior.kept
        precision = self.precision * (wanted / self.precision) ** damping
        return attrs.evolve(self, precision=precision, cautious_precision=cautious, kept=kept)

    def with_further(self, position: int, precision: Array) -> "CoefficientPriors":
        """The priors with those of new terms inserted at `position`."""
        zero = np.zeros(len(precision))
        new = CoefficientPriors(zero, precision, precision, zero, zero)
        pairs = zip(attrs.astuple(self), attrs.astuple(new), strict=True)
        return CoefficientPriors(*(np.insert(old, position, further) for old, further in pairs))


def constant_shape_levels(family: Family) -> Array:
    """The expected log-variance of each constant shape about its start."""
    return np.array([2 * np.log(p.prior_sd) + _SHAPE_OFFSET for p in family.parameters if p.role == "shape"])
