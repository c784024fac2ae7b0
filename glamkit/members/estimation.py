"""Fitting the coefficients of one GLaM: initializer → estimator → covariance → the user's units."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.fitting.contracts import (
    Estimate,
    Optimizer,
    Parts,
)
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.likelihood import Likelihood, Regressors, holding
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Coefficients, Standardised, standardise
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.estimators.overdispersion import group_covariance
from glamkit.estimators.pilot import with_plausible_outputs
from glamkit.estimators.scale_correction import anchored, corrected_for_new_runs

if TYPE_CHECKING:
    from glamkit.members.glam import Glam


@attrs.frozen(eq=False)
class Fitted:
    """One GLaM, with what its fit knows of the runs.

    Attributes:
        likelihood: That of the standardised runs, under the estimator's penalty.
        standard: The coefficients in the standardised units.
        covariance: The covariance of those coefficients.
        degrees_of_freedom: The effective number of coefficients.
        overdispersion: How many runs count as one.
    """

    glam: "Glam"
    standardised: Standardised
    likelihood: Likelihood
    standard: Coefficients
    covariance: Array
    optima: Sequence[Optimum]
    degrees_of_freedom: float
    overdispersion: float

    @property
    def runs_as_one(self) -> float:
        """How many runs of a group count as one; 1 without groups."""
        return 1.0 if self.likelihood.data.groups is None else self.overdispersion

    @property
    def predictors(self) -> Array:
        """At the rows of its data, in their units."""
        return self.likelihood.predictors(self.standard.values)

    @property
    def candidate(self) -> Candidate:
        """The GLaM with what a report needs to know of its fit, but without held-out predictions."""
        notes = self.standardised.notes
        return Candidate(self.glam, optima=self.optima, degrees_of_freedom=self.degrees_of_freedom, notes=notes)

    @property
    def relevances(self) -> Array:
        """Each input's total variance in each predictor, in standardised units: shape (k, m)."""
        expansions = self.likelihood.expansions(self.standard.values)
        return np.array([expansion.coefficients**2 @ (expansion.terms > 0) for expansion in expansions])


def estimated(parts: Parts, data: Data, rng: np.random.Generator, start: Sequence[Expansion] | None = None) -> Estimate:
    """Run the initializer, unless a start is given, and then the estimator."""
    family = parts.family
    if start is None:
        start = parts.initializer.initialize(with_plausible_outputs(data, family), family, parts.selector)
        _checked(start, parts.initializer, data, family)
        data.cache.clear()
    estimate = parts.estimator.estimate(data, family, start, parts.optimizer, rng)
    if not isinstance(estimate, Estimate) or not estimate.optima:
        raise ComponentError(f"{type(parts.estimator).__name__} must return an Estimate with at least one optimum.")
    _checked(estimate.expansions, parts.estimator, data, family)
    return estimate


def refit(glam: "Glam", runs: Runs, observation: Observation, optimizer: Optimizer, rng: np.random.Generator) -> Fitted:
    """The GLaM's terms and prior fitted to other runs, from its coefficients."""
    family, extended = glam.family, attrs.evolve(runs, X=glam.extended(runs.X))
    standardised = standardise(extended, family, glam.functions, glam.warp, observation)
    start = standardised.units.inverse().convert(family, glam.coefficients)
    data = standardised.data
    if getattr(family, "needs_exact_runs", False):  # as the free-form family of old files does
        law = family.law(Regressors(data, start.terms).predictors(start.values))
        data = attrs.evolve(data, y=imputed(law, data, rng.random(len(data.y))), intervals=None)
        standardised = attrs.evolve(standardised, data=data)
    likelihood = Likelihood(data, family, start.terms, start.penalty)
    x, penalty = likelihood.feasible(start.values), start.penalty
    if penalty is not None and runs.groups is not None:  # the penalty holds the scale's correction for the groups
        likelihood = anchored(likelihood, x, penalty)
    elif penalty is not None and start.covariance is not None:
        likelihood, x, penalty = corrected_for_new_runs(likelihood, x, penalty, start.covariance)
    optimum = optimizer.minimize(likelihood, x, rng)
    estimate = Estimate(likelihood.expansions(optimum.x), [optimum], penalty=penalty)
    return finished(estimate, lambda coefficients: attrs.evolve(glam, coefficients=coefficients), family, standardised)


def finished(
    estimate: Estimate, make: Callable[[Coefficients], "Glam"], family: Family, standardised: Standardised
) -> Fitted:
    """The estimate with its covariance and its effective number of coefficients, and in the user's units."""
    terms, values = [expansion.terms for expansion in estimate.expansions], stacked(estimate.expansions)
    likelihood = Likelihood(standardised.data, family, terms, estimate.penalty)
    # An optimum on the boundary must also hold the runs as they were before standardising moved them.
    values = holding(likelihood, values, standardised.exact_y)
    laplace = likelihood.covariance(values)
    shrunk = 0.0 if estimate.penalty is None else float(np.sum(laplace * estimate.penalty.precision))
    covariance, overdispersion = estimate.covariance, estimate.overdispersion
    if covariance is None:
        is_grouped = standardised.data.groups is not None
        covariance, overdispersion = group_covariance(likelihood, values) if is_grouped else (laplace, overdispersion)
    standard = Coefficients(terms, values, covariance, estimate.penalty)
    glam = make(standardised.units.convert(family, standard))
    return Fitted(
        glam,
        standardised,
        likelihood,
        standard,
        covariance,
        estimate.optima,
        len(values) - shrunk,
        overdispersion,
    )


def _checked(expansions: Any, maker: Any, data: Data, family: Family) -> Sequence[Expansion]:
    fitting = isinstance(expansions, Sequence) and len(expansions) == len(family.parameters)
    if not fitting or not all(
        isinstance(e, Expansion) and e.terms.shape[1] == len(data.input_degrees) for e in expansions
    ):
        raise ComponentError(
            f"{type(maker).__name__} must give one Expansion in {len(data.input_degrees)} inputs for each of "
            f"the {len(family.parameters)} parameters of {type(family).__name__}."
        )
    return expansions
