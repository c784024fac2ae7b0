"""The search for steps, kinks and peaks: a greedy, robust regression of the latent output."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import TensorBasis
from glamkit.core.expansions.network import Network, Unit, standardised_inputs
from glamkit.core.expansions.terms import union
from glamkit.core.fitting.data import Data, contrast_counts, count_sites
from glamkit.core.fitting.truncation import admitted_terms, lowest_terms
from glamkit.core.support.arrays import Array
from glamkit.default.feature_fit import (
    Draft,
    Regression,
    improved,
    linearised,
    relearned,
    remainder_of,
    tried,
    with_matching_trend,
)
from glamkit.default.proposals import Remainder, likely_directions, new_units, variations

_MOST_UNITS = 14  # seldom reached; it bounds the time on an output without noise
_TREND_DEGREE, _MOST_TREND_TERMS = 3, 30  # a rougher trend would take part of a step for itself
_SITES_A_PARAMETER = 5  # of the units, and of the trend
_Q_NORM = 0.7  # as in the estimator
_LEAST_TREND_SD = np.array([3.0, 0.3, 0.0, 0.0])  # by degree: it must stay free to take back a unit's level and slope
_MOST_INPUTS = 8  # that one unit may involve
_UNIT_COST, _PARAMETER_COST = 4.0, 1.5  # in log-likelihood: for the search among places, and for each parameter
# For each parameter. A step can put one more run on the side that suits it, and a peak that stands in for a rise
# falls away again beyond the runs.
_SURCHARGES = {"kink": 0.0, "step": 1.0, "peak": 1.0}
_LOG_LIKELIHOOD = 2.2  # for each unit of log(1 + |r|), when all of logistic noise shrinks alike
_TRIALS = 6  # of the proposals; the best after a fit is seldom further down
_JOINT_STEPS = 12  # enough to sharpen a step a hundredfold
_REVISIONS = 3  # of one unit in a row: its shape, its inputs and its sharpness
_MOST_LEVERAGE = 0.9  # a site that alone decides a unit says nothing of how well it would be predicted
_DOUBT = 1.6  # on the standard errors, since the units and the trend's prior were chosen on the same runs


@attrs.frozen(eq=False)
class Found:
    """A network, and each run's leverage on it."""

    network: Network
    leverage: Array


def find_network(data: Data, basis: TensorBasis, relevance: Array, rng: np.random.Generator) -> Found | None:
    """Add units for as long as they pay; None if not even one does. `relevance` ranks the inputs."""
    n_sites = count_sites(data)
    terms = lowest_terms(
        attrs.evolve(data, max_degree=_TREND_DEGREE),
        min(_MOST_TREND_TERMS, n_sites // (1 + _SITES_A_PARAMETER)),
        _Q_NORM,
    )
    ranked = np.argsort(-relevance, kind="stable")[: min(_MOST_INPUTS, np.count_nonzero(data.input_degrees))]
    terms = union(terms, admitted_terms(data, np.eye(len(relevance), dtype=int)[ranked]))
    inputs = ranked[contrast_counts(data)[ranked] == 1]  # no direction leads through three levels or more
    if not inputs.size:
        return None
    least_sd = _LEAST_TREND_SD[data.degrees(terms).sum(axis=1)]
    problem = Regression(standardised_inputs(basis), basis.matrix(terms).T, least_sd, data.y, data.weights)
    draft = Draft(np.zeros(len(terms)), np.ones(len(terms)), (), np.full(len(data.y), 0.5))
    for _ in range(2):
        draft = relearned(problem, improved(problem, draft, steps=3))
    while len(draft.units) < _MOST_UNITS and _SITES_A_PARAMETER * (len(draft.parameters) - len(terms) + 3) < n_sites:
        wider = _with_further_unit(problem, draft, inputs, rng)
        if wider is None:
            break
        draft = relearned(problem, wider)
        draft = _revised(problem, draft, inputs, len(draft.units) - 1)
    if not draft.units:
        return None
    for index in reversed(range(len(draft.units)) if len(draft.units) > 1 else ()):
        draft = _revised(problem, draft, inputs, index)
    draft = improved(problem, draft, _JOINT_STEPS)
    slopes, precision, root = linearised(problem, draft)
    leverage = np.minimum(precision * np.sum((root.T @ slopes) ** 2, axis=0), _MOST_LEVERAGE)
    return Found(Network(Expansion(terms, draft.trend), draft.units, _DOUBT * root), leverage)


def _with_further_unit(problem: Regression, draft: Draft, inputs: Array, rng: np.random.Generator) -> Draft | None:
    """The draft with the one further unit that pays best, if any does."""
    left = remainder_of(problem, draft)
    signal = problem.y - sum(unit.values(problem.z) for unit in draft.units)
    directions = likely_directions(problem.z, inputs, signal, draft.units, rng)
    gain, unit = _best(new_units(problem.z, inputs, directions, left)[:_TRIALS], problem, left)
    if gain < _cost(unit) / 2:  # the joint fit seldom gains more than as much again
        return None
    return _if_better(problem, draft, (*draft.units, unit))


def _revised(problem: Regression, draft: Draft, inputs: Array, index: int) -> Draft:
    """The draft with one unit varied for as long as that pays, or dropped if the others can do without it."""
    for _ in range(_REVISIONS):
        own, before, after = draft.units[index], draft.units[:index], draft.units[index + 1 :]
        left = remainder_of(problem, draft, without=index)
        own_gain = tried(own, problem.z, left)[0]
        if own_gain < _cost(own) and (before or after) and (fewer := _if_better(problem, draft, (*before, *after))):
            return relearned(problem, fewer)
        gain, unit = _best(variations(own, problem.z, inputs, left), problem, left)
        if gain - _cost(unit) < own_gain - _cost(own) + 1:
            break
        varied = _if_better(problem, draft, (*before, unit, *after))
        if varied is None:
            break
        draft = relearned(problem, varied)
    return draft


def _best(units: Sequence[Unit], problem: Regression, left: Remainder) -> tuple[float, Unit]:
    return max((tried(unit, problem.z, left) for unit in units), key=lambda pair: pair[0] - _cost(pair[1]))


def _if_better(problem: Regression, draft: Draft, units: tuple[Unit, ...]) -> Draft | None:
    """The draft refitted with these units in place of its own, if that gains more than they cost."""
    other = attrs.evolve(draft, units=units)
    other = improved(problem, with_matching_trend(problem, other, draft), _JOINT_STEPS)
    # A loss that levels off, or a unit would pay for itself by picking out a few far runs.
    before, after = (
        problem.weights @ np.log1p(np.abs(each.residuals(problem) / draft.scale)) for each in (draft, other)
    )
    gain = _LOG_LIKELIHOOD * (before - after)
    return other if gain > sum(map(_cost, units)) - sum(map(_cost, draft.units)) else None


def _cost(unit: Unit) -> float:
    return _UNIT_COST + (_PARAMETER_COST + _SURCHARGES[unit.shape]) * len(unit.parameters)
