"""The one way through a fit: standardise → basis → initializer → estimator → emulator."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.compat.free_form import FreeFormFamily
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import Basis, Estimate, Estimator, Initializer, Optimizer, Selector, functions_of
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.family import Family, is_discrete
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.likelihood import Likelihood, Regressors, holding
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Coefficients, Standardised, standardise
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import quoted
from glamkit.diagnostics.report import Account, make_report, warnings_of
from glamkit.diagnostics.shared_noise import shared_noise_notes
from glamkit.emulator import Emulator
from glamkit.estimators.overdispersion import group_covariance
from glamkit.estimators.pilot import with_plausible_outputs
from glamkit.estimators.scale_correction import anchored, corrected_for_new_runs
from glamkit.fitting.settings import StoredComponent

PART_KINDS = {
    "family": "families",
    "basis": "bases",
    "selector": "selectors",
    "initializer": "initializers",
    "estimator": "estimators",
    "optimizer": "optimizers",
    "warp": "warps",
}


@attrs.frozen
class Parts:
    """A recipe with an instance for every part."""

    family: Family
    basis: Basis
    selector: Selector
    initializer: Initializer
    estimator: Estimator
    optimizer: Optimizer
    warp: Warp | None = None


@attrs.frozen(eq=False)
class Fitted:
    """One member, with what its fit knows of the runs.

    Attributes:
        likelihood: That of the standardised runs, under the estimator's penalty.
        standard: The coefficients in the standardised units.
        covariance: Theirs.
        degrees_of_freedom: Their effective number.
        overdispersion: How many runs count as one.
    """

    glam: Glam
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
    def account(self) -> Account:
        return Account(self.optima, self.degrees_of_freedom, self.standardised.notes)


def fit_parts(parts: Parts, runs: Runs, rng: np.random.Generator) -> Emulator:
    """Fit one member to validated runs, and warn of what the user must not miss."""
    observation = Observation()
    if runs.declared is not None:
        declared = attrs.evolve(runs.declared, step=1) if is_discrete(parts.family) else runs.declared
        observation = observation_of(runs, declared)
    with one_blas_thread():
        functions = functions_of(parts.basis, runs.inputs)
        standardised = standardise(runs, parts.family, functions, parts.warp, observation)
        fitted = fit_member(parts, functions, standardised, rng)
        ensemble = Ensemble.of_one(fitted.glam, observation)
        return emulator_of(
            ensemble, [fitted.account], runs, Record(recipe=recipe_text(parts), parts=_stored(parts)), functions
        )


def fit_member(
    parts: Parts,
    functions: tuple[Functions, ...],
    standardised: Standardised,
    rng: np.random.Generator,
    start: Sequence[Expansion] | None = None,
) -> Fitted:
    """Run the initializer, unless a start is given, and then the estimator."""
    family, data = parts.family, standardised.data
    if start is None:
        start = parts.initializer.initialize(with_plausible_outputs(data, family), family, parts.selector)
        _checked(start, parts.initializer, data, family)
        data.cache.clear()
    estimate = parts.estimator.estimate(data, family, start, parts.optimizer, rng)
    if not isinstance(estimate, Estimate) or not estimate.optima:
        raise ComponentError(f"{type(parts.estimator).__name__} must return an Estimate with at least one optimum.")
    _checked(estimate.expansions, parts.estimator, data, family)
    return _finished(estimate, partial(Glam, family, functions, warp=parts.warp), family, standardised)


def emulator_of(
    ensemble: Ensemble,
    accounts: Sequence[Account],
    runs: Runs,
    record: Record,
    functions: Sequence[Functions],
) -> Emulator:
    """The emulator with its report, after warning of what that holds. Each member gives an account."""
    law, record = ensemble.law(runs.X), record.on(runs)
    report = make_report(ensemble, law, runs, accounts, record, shared_noise_notes(law, runs, functions))
    warned(warnings_of(report.notes))
    ranges = input_ranges(runs.inputs, runs.X)
    return Emulator(
        inputs=runs.inputs, output=runs.output, ranges=ranges, report=report, record=record, ensemble=ensemble
    )


def _stored(parts: Parts) -> dict[str, dict[str, Any]]:
    """The parts as plain data, so that a model needs none of their plugins. One that has no name is left out."""
    stored = {}
    for part, kind in PART_KINDS.items():
        if (component := getattr(parts, part)) is not None:
            with suppress(ComponentError, TypeError):  # a class with slots has no attributes to list
                stored[part] = attrs.asdict(StoredComponent.of(kind, component))
    return stored


def recipe_text(parts: Parts) -> dict[str, str]:
    """Each part with its settings."""
    return {part: quoted(getattr(parts, part)) for part in PART_KINDS if getattr(parts, part) is not None}


def refit(glam: Glam, runs: Runs, observation: Observation, optimizer: Optimizer, rng: np.random.Generator) -> Fitted:
    """The member's terms and prior fitted to other runs, from its coefficients."""
    family, extended = glam.family, attrs.evolve(runs, X=glam.extended(runs.X))
    standardised = standardise(extended, family, glam.functions, glam.warp, observation)
    start = standardised.units.inverse().convert(family, glam.coefficients)
    data = standardised.data
    if isinstance(family, FreeFormFamily):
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
    return _finished(estimate, lambda coefficients: attrs.evolve(glam, coefficients=coefficients), family, standardised)


def _finished(
    estimate: Estimate, make: Callable[[Coefficients], Glam], family: Family, standardised: Standardised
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
