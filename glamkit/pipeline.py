"""The one way through a fit: standardise → basis → initializer → estimator → emulator."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.fitting.contracts import Basis, Estimate, Estimator, Initializer, Optimizer, Selector, functions_of
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.likelihood import Likelihood, holding
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.fitting.units import Coefficients
from glamkit.core.inputs.ranges import input_ranges
from glamkit.core.support.errors import ComponentError, warn
from glamkit.core.support.linalg import one_blas_thread
from glamkit.emulator import Emulator
from glamkit.estimators.scale_correction import corrected_for_new_runs
from glamkit.report import Report, make_report

PART_KINDS = {
    "family": "families",
    "basis": "bases",
    "selector": "selectors",
    "initializer": "initializers",
    "estimator": "estimators",
    "optimizer": "optimizers",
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


def fit_parts(parts: Parts, runs: Runs, rng: np.random.Generator) -> Emulator:
    """Fit validated runs, and warn of what the user must not miss."""
    family = parts.family
    with one_blas_thread():
        functions = functions_of(parts.basis, runs.inputs)
        standardised = standardise(runs, family, functions)
        data = standardised.data
        start = _checked(parts.initializer.initialize(data, family, parts.selector), parts.initializer, data, family)
        data.cache.clear()
        estimate = parts.estimator.estimate(data, family, start, parts.optimizer, rng)
        if not isinstance(estimate, Estimate) or not estimate.optima:
            raise ComponentError(f"{type(parts.estimator).__name__} must return an Estimate with at least one optimum.")
        _checked(estimate.expansions, parts.estimator, data, family)
        coefficients, degrees_of_freedom = _in_user_units(estimate, family, standardised)
        glam = Glam(family, functions, coefficients)
        report, warnings = make_report(glam.law(runs.X), runs, standardised, estimate.optima, degrees_of_freedom)
    for message in warnings:
        warn(message)
    return Emulator(
        inputs=runs.inputs,
        output=runs.output,
        ranges=input_ranges(runs.inputs, runs.X),
        report=report,
        glam=glam,
        recipe={part: repr(getattr(parts, part)) for part in PART_KINDS},
    )


def refit(glam: Glam, runs: Runs, optimizer: Optimizer, rng: np.random.Generator) -> tuple[Glam, Report]:
    """The model's terms and prior fitted to other runs, from its coefficients. It does not warn."""
    family = glam.family
    with one_blas_thread():
        standardised = standardise(runs, family, glam.functions)
        start = standardised.units.inverse().convert(family, glam.coefficients)
        likelihood = Likelihood(standardised.data, family, start.terms, start.penalty)
        x, penalty = likelihood.feasible(start.values), start.penalty
        if penalty is not None and start.covariance is not None:
            likelihood, x, penalty = corrected_for_new_runs(likelihood, x, penalty, start.covariance)
        optimum = optimizer.minimize(likelihood, x, rng)
        estimate = Estimate(likelihood.expansions(optimum.x), [optimum], penalty=penalty)
        coefficients, degrees_of_freedom = _in_user_units(estimate, family, standardised)
        refitted = attrs.evolve(glam, coefficients=coefficients)
        return refitted, make_report(refitted.law(runs.X), runs, standardised, [optimum], degrees_of_freedom)[0]


def _in_user_units(estimate: Estimate, family: Family, standardised: Standardised) -> tuple[Coefficients, float]:
    """The fitted coefficients with their covariance, and their effective number."""
    terms, values = [expansion.terms for expansion in estimate.expansions], stacked(estimate.expansions)
    likelihood = Likelihood(standardised.data, family, terms, estimate.penalty)
    # An optimum on the boundary must also hold the runs as they were before standardising moved them.
    values = holding(likelihood, values, standardised.exact_y)
    laplace = likelihood.covariance(values)
    shrunk = 0.0 if estimate.penalty is None else float(np.sum(laplace * estimate.penalty.precision))
    covariance = laplace if estimate.covariance is None else estimate.covariance
    coefficients = Coefficients(terms, values, covariance, estimate.penalty)
    return standardised.units.convert(family, coefficients), len(values) - shrunk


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
