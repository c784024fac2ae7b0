"""The search for a learned feature: a trend plus steps, kinks and peaks."""

from collections.abc import Sequence
from itertools import combinations

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, union
from glamkit.core.expansions.functions import TensorBasis
from glamkit.core.expansions.network import Network, Unit, profile, standardised_inputs
from glamkit.core.fitting.data import Data, admitted_terms, contrast_counts, count_sites, lowest_terms
from glamkit.core.support.arrays import TINY, Array
from glamkit.members.feature_fit import (
    Draft,
    Regression,
    Remainder,
    improved,
    linearised,
    relearned,
    remainder_of,
    tried,
    with_matching_trend,
)

_RANDOM_DIRECTIONS, _RANDOM_PER_INPUT = 24, 4  # at most; fitting turns a rough direction the rest of the way
_OFFSETS = np.linspace(0.07, 0.93, 9)  # as levels of the runs along a direction
_FORMS = (("step", 3.0), ("kink", 1.0), ("peak", 1.5), ("peak", 4.0))  # blunt enough to feel a feature some way off
_KINK_ROUNDING = 0.2  # in deviations of the inputs; a sharp kink has no slope by which to move it
_SPOTS = 48  # of the greatest residuals, on which round peaks are tried
_SPOT_SHARPNESS, _SPOT_WIDENING = (
    2.0,
    0.75,
)  # in two inputs; and a power of their number, so that a peak holds some runs
_SHARPENING = 3.0  # a step that is fitted blunt seldom sharpens by itself
_RAMP_PARTS, _RAMP_SPAN = (
    30,
    3.0,
)  # an oblique step starts as a ramp over one part of the runs each way, so long in its argument
_CROSS_SHARPNESS, _CROSS_RISE = 0.7, 1.2  # a ridge starts blunt across its length, and higher to keep its volume
_SINGLE_TINY = 1e-30  # nearly the least positive number in single precision
_LEAST_NOVELTY = 1e-4  # of a unit's square that the fitted ones leave; single precision resolves no less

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


def _new_units(z: Array, inputs: Array, directions: Array, left: Remainder) -> list[Unit]:
    """The best unit of each form, along an axis and along the other `directions`; best first."""
    directions = np.vstack([np.eye(len(z) - 1)[inputs], directions])
    along = directions @ z[:-1]
    offsets = np.quantile(along, _OFFSETS, axis=1).T
    t = (along[:, None] - offsets[:, :, None]).astype(np.float32).reshape(1, -1, z.shape[1])
    on_axis = np.arange(len(directions)) < len(inputs)
    groups = [np.flatnonzero(group) for group in (on_axis, ~on_axis) if group.any()]
    found = []
    for shape, sharpness in _FORMS:
        gains, heights = (
            values.reshape(offsets.shape) for values in _gains(profile(shape, np.float32(sharpness) * t), left)
        )
        for group in groups:
            row, column = np.unravel_index(gains[group].argmax(), gains[group].shape)
            at = group[row], column
            found.append((gains[at], _ridge(shape, heights[at], sharpness, directions[at[0]], offsets[at])))
    found += [_sharp_step(z, directions[group], left) for group in groups]
    found += _spots(z, inputs, left) if len(inputs) > 1 else []
    return [unit for _, unit in sorted(found, key=lambda pair: -pair[0])]


def _likely_directions(
    z: Array, inputs: Array, signal: Array, units: Sequence[Unit], rng: np.random.Generator
) -> Array:
    """Unit vectors: along which the signal slopes or bends, those of the units, and some at random."""
    if len(inputs) < 2:
        return np.empty((0, len(z) - 1))
    rows = z[np.append(inputs, -1)]
    plane = np.linalg.lstsq(rows.T, signal, rcond=None)[0]
    bends = np.linalg.eigh((rows[:-1] * (signal - plane @ rows)) @ rows[:-1].T)[1].T
    known = [row[inputs] for unit in units for row in unit.weights if np.count_nonzero(row[inputs]) > 1]
    at_random = rng.standard_normal((min(_RANDOM_DIRECTIONS, _RANDOM_PER_INPUT * len(inputs)), len(inputs)))
    at_random *= np.where(plane[:-1] < 0, -1, 1)  # so that it does not matter which way an input runs
    directions = np.zeros((1 + len(bends) + len(known) + len(at_random), len(z) - 1))
    directions[:, inputs] = np.vstack([plane[:-1], bends, *known, at_random])
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), TINY)


def variations(unit: Unit, z: Array, inputs: Array, left: Remainder) -> list[Unit]:
    """The unit as another shape, sharper, on its main axis alone, or with more freedom. `left` is without it."""
    direction = unit.weights[0, :-1] / max(np.linalg.norm(unit.weights[0, :-1]), TINY)
    axis = np.eye(len(direction))[np.abs(direction).argmax()]
    is_oblique = np.count_nonzero(direction) > 1
    found = _new_units(z, inputs[:0], direction[None], left)[:2]
    if is_oblique:
        found += _new_units(z, inputs[:0], axis[None], left)[:1]
    if unit.shape == "step":
        found.append(attrs.evolve(unit, weights=_SHARPENING * unit.weights))
    if len(inputs) > 1:
        free = unit.free.copy()
        free[np.ix_(unit.free[:, :-1].any(axis=1), inputs)] = True
        found += [attrs.evolve(unit, free=free)] if free.sum() > unit.free.sum() else []
        found += [_with_second_direction(unit, z, inputs, left)] if unit.shape == "peak" and len(free) == 1 else []
    return found


def _gains(rows: Array, left: Remainder) -> tuple[Array, Array]:
    """For each row of values: the fall in the sum of squares if it is added, and its coefficient."""
    against = (np.vstack([left.residuals, left.fitted]) * left.roots).astype(np.float32)
    return _from_products(rows @ against.T, (rows * rows) @ (left.roots**2).astype(np.float32))


def _from_products(products: Array, sizes: Array) -> tuple[Array, Array]:
    novel = np.maximum(sizes - np.sum(products[:, 1:] ** 2, axis=1), _LEAST_NOVELTY * sizes) + _SINGLE_TINY
    return products[:, 0] ** 2 / novel, products[:, 0] / novel


def _ridge(shape: str, height: float, sharpness: float, direction: Array, offset: float) -> Unit:
    weights = sharpness * np.append(direction, -offset)[None]
    if shape == "kink":
        weights = np.vstack([weights, np.append(0 * direction, _KINK_ROUNDING)])
    return _unit(shape, height, weights)


def _unit(shape: str, height: float, weights: Array) -> Unit:
    free = weights != 0
    free[:, -1] = True
    return Unit(shape, float(height), weights, free)


def _sharp_step(z: Array, directions: Array, left: Remainder) -> tuple[float, Unit]:
    """The best step between two neighbouring runs, by running sums in their order along each direction."""
    n = z.shape[1]
    against = np.vstack([left.residuals * left.roots, left.fitted * left.roots, left.roots**2]).T.astype(np.float32)
    best = -1.0, 0.0, directions[0], 0.0, 1.0
    for direction in directions:
        along = direction @ z[:-1]
        order = np.argsort(along)
        sums, ordered = np.cumsum(against[order], axis=0)[:-1], along[order]
        gains, heights = _from_products(sums[:, :-1], sums[:, -1])
        at = np.argmax(gains * (np.diff(ordered) > 0))
        if gains[at] > best[0]:
            # Along an axis only the gap is unknown. Across them the direction is too, and takes a ramp to find.
            reach = max(1, n // _RAMP_PARTS) if np.count_nonzero(direction) > 1 else 1
            width = ordered[min(at + reach, n - 1)] - ordered[max(at + 1 - reach, 0)]
            best = gains[at], -heights[at] / 2, direction, ordered[at : at + 2].mean(), _RAMP_SPAN / max(width, 1 / n)
    gain, height, direction, offset, sharpness = best
    return gain, _ridge("step", height, sharpness, direction, offset)


def _spots(z: Array, inputs: Array, left: Remainder) -> list[tuple[float, Unit]]:
    """The best round peak in all the inputs, and the best in any two, centred on a run with a great residual."""
    centres = z[:, np.argsort(-np.abs(left.residuals))[:_SPOTS]]
    squares = (z[inputs, None].astype(np.float32) - centres[inputs, :, None].astype(np.float32)) ** 2
    pairs = list(combinations(range(len(inputs)), 2))
    found = []
    for subsets, count in ((pairs, _SPOTS // 4), ([tuple(range(len(inputs)))], _SPOTS))[: 1 + (len(inputs) > 2)]:
        sharpness = _SPOT_SHARPNESS * (2 / len(subsets[0])) ** _SPOT_WIDENING
        distances = np.concatenate([squares[list(subset), :count].sum(axis=0) for subset in subsets])
        gains, heights = _gains(np.exp(np.float32(-(sharpness**2) / 2) * distances), left)
        subset, centre = divmod(int(gains.argmax()), len(distances) // len(subsets))
        used = inputs[list(subsets[subset])]
        weights = np.column_stack([np.eye(len(z) - 1)[used], -centres[used, centre]])
        found.append((gains.max(), _unit("peak", heights[gains.argmax()], sharpness * weights)))
    return found


def _with_second_direction(unit: Unit, z: Array, inputs: Array, left: Remainder) -> Unit:
    """A ridge turned into a peak, along the direction in which its height changes most."""
    values = unit.values(z) * left.roots
    misfit = (left.residuals - values + (left.fitted @ values) @ left.fitted) * values
    rows = z[inputs]
    centre = rows @ misfit / max(values @ values, TINY)
    direction = np.linalg.eigh((rows * misfit) @ rows.T - np.outer(centre, centre) * (values @ values))[1][:, 0]
    second = np.zeros(len(z))
    second[inputs], second[-1] = direction, -np.clip(2 * centre @ direction, -1, 1)
    free = np.zeros((2, len(z)), bool)
    free[:, np.append(inputs, -1)] = True
    return Unit("peak", _CROSS_RISE * unit.height, np.vstack([unit.weights, _CROSS_SHARPNESS * second]), free)


@attrs.frozen(eq=False)
class Found:
    """A network, and each run's leverage on it."""

    network: Network
    leverage: Array


def find_network(
    data: Data, basis: TensorBasis, relevance: Array, most_units: int, rng: np.random.Generator
) -> Found | None:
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
    while len(draft.units) < most_units and _SITES_A_PARAMETER * (len(draft.parameters) - len(terms) + 3) < n_sites:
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
    directions = _likely_directions(problem.z, inputs, signal, draft.units, rng)
    gain, unit = _best(_new_units(problem.z, inputs, directions, left)[:_TRIALS], problem, left)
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
