"""The bounds and the step of an output: those that are declared, and those that the runs show."""

from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import ON_STEP, Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.outliers import placeholders
from glamkit.core.fitting.runs import Output, Runs, distinct, select, sides_of
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row

_MOST_COPIES = 100  # of a row that count; a greater weight proves no more

_FEWEST_ON_BOUND = 5  # runs that share an extreme value; fewer may be chance, or copies
_USUAL_COPIES = 0.95  # the quantile of the other values' copies that a pile must have twice over
# Runs that a smooth law would have put beyond an extreme. The count is a rough guess, and any extreme may be tried.
_FEWEST_MISSING = 20.0
_NATURAL_ENDS = np.array([0.0, 1.0, 100.0, -1.0])  # of amounts, shares, percentages, correlations; likeliest first
_FEWEST_TWOS = 12.0  # by the same guess, for 0 and 1 to be no and yes; a rare count would have half as many
_FEWEST_ON_END = 3  # runs on the last step, if that is such an end; an open tail ends in one or two
_COARSEST_STEP = 0.05  # of the runs' range; with coarser steps, the last one is a round number by chance
_NEAR_END = 20  # runs that measure the density beside such an end
_MOST_FALL = 1.8  # of the density towards that end, from one stretch to the next; an open tail falls faster
_MOST_MEASURED = 0.5  # share of the runs in those stretches; beyond the middle, even a normal density stops rising
_MOST_REACH = 0.3  # of an end's distance from 0; from further off, the runs cannot tell it from its surroundings
_MOST_EMPTY = 0.25  # of the nearest stretch

_SINGLE_PRECISION = 2.0**-23  # relative
_DOUBLE_PRECISION = 1e-12  # relative, after some arithmetic
_ROUNDINGS = 4  # in single precision, that may lie between two spellings of one value
_MOST_WHOLE = 2**31  # larger floats may be whole for lack of digits
_LEAST_EVIDENCE = 1e-6  # the chance that unrounded values would seem to lie on the steps
_LEAST_WHOLE_EVIDENCE = 1e-3  # the chance that whole numbers would seem to share a divisor
_MOST_DISTINCT = 0.75  # of the runs; with hardly a tie, a step does not matter
_MOST_DIVISOR = 12  # the least gap between values may be up to so many steps
_REACHES = (3, 30, np.inf)  # in least gaps; the step from each is good enough to count the steps in the next
_MOST_ERROR = 0.1  # of a step, in a gap between values that were printed with few digits
_OFF_STEP = 0.05  # of a step: how far from its place a value may lie and still be a spelling of it


def as_observed(law: Any, runs: Runs) -> Distribution:
    """Return continuous distributions clipped to the output's declared or inferred bounds and rounded to its step.

    It lets any method's model predict counts and point masses. The distributions stay as they are without bounds or a
    step.
    """
    observation = observation_of(runs, runs.declared or Output())
    return Observed(as_distribution(law), observation) if observation else as_distribution(law)


def observation_of(runs: Runs, output: Output) -> Observation:
    """The declared bounds and step, checked against the runs and completed from them."""
    runs = distinct(runs)[0]
    exact = select(runs, sides_of(runs) == 0)
    counts = np.minimum(exact.weights, _MOST_COPIES).astype(int) if are_counts(exact.weights) else 1
    y = np.repeat(exact.y, counts)
    lattice = _checked_lattice(exact, output, _shown_step(y) if output.step is None else float(output.step))
    lower, upper = _shown_bounds(y, lattice)
    # A run that was stopped on a pile shows that the pile is no bound.
    stopped = runs.y[sides_of(runs) != 0]
    lower = -np.inf if (stopped <= lower).any() else lower
    upper = np.inf if (stopped >= upper).any() else upper
    lower = lower if output.lower is None else float(output.lower)
    upper = upper if output.upper is None else float(output.upper)
    _check_bound(runs, "lower", lower, lower - runs.y, lattice.step)
    _check_bound(runs, "upper", upper, runs.y - upper, lattice.step)
    if lattice.step:
        lower, upper = (float(lattice.value(np.round(lattice.position(np.array(end))))) for end in (lower, upper))
    else:  # single precision may put the runs on a bound a hair to either side of it
        lower = float(y.min()) if abs(y.min() - lower) <= _SINGLE_PRECISION * abs(y.min()) else lower
        upper = float(y.max()) if abs(y.max() - upper) <= _SINGLE_PRECISION * abs(y.max()) else upper
    return attrs.evolve(lattice, lower=lower + 0.0, upper=upper + 0.0)  # no −0


def _checked_lattice(runs: Runs, output: Output, step: float) -> Observation:
    """The steps, if the runs and the declared bounds lie on them. A declared step that they miss is refused."""
    lattice = _lattice_of(runs.y, step) if step else Observation()
    bounds = np.array([end for end in (output.lower, output.upper) if end is not None and np.isfinite(end)], float)
    off = np.flatnonzero(~lattice.is_possible(runs.y))
    if not off.size and lattice.is_possible(bounds).all():
        return lattice
    if output.step is None:
        return Observation()
    declared = f"{runs.output} is declared to move in steps of {step:g}"
    if off.size:
        raise bad_row(f"{declared}, but {ROW} has {runs.y[off[0]]:.10g}.", runs.rows[off[0]])
    raise DataError(f"{declared}, but a bound lies between two of its values.")


def _check_bound(runs: Runs, which: str, bound: float, overshoot: Array, step: float) -> None:
    beyond = np.flatnonzero(overshoot > ON_STEP * step + _SINGLE_PRECISION * np.abs(runs.y))
    if beyond.size:
        raise bad_row(
            f"Some runs lie beyond the {which} bound of {runs.output}, {bound:g}: {ROW} has {runs.y[beyond[0]]:.10g}.",
            runs.rows[beyond[0]],
        )


def describe_observation(observation: Observation, output: Output, name: str, y: Array) -> list[Diagnostic]:
    """A note on each bound and step that was inferred."""
    notes = []
    if observation.step and output.step is None:
        finding = f"{name} moves in steps of {observation.step:g}, and so do the predictions."
        notes.append(Diagnostic("inferred-step", finding))
    ends = (("below", observation.lower, output.lower), ("above", observation.upper, output.upper))
    for side, bound, declared in ends:
        if np.isfinite(bound) and declared is None:
            share = np.mean(y == bound)
            span = f"The runs lie from {y.min():,.8g} to {y.max():,.8g}."
            reason = f"{100 * share:.2g}% of the runs are exactly there, and none is {side}." if share else span
            finding = f"{name} is taken never to go {side} {bound:g}. {reason}"
            notes.append(Diagnostic("inferred-bound", finding))
    return notes


def _shown_bounds(y: Array, lattice: Observation) -> tuple[float, float]:
    """The lower and the upper bound, or ∓inf where the runs show none."""
    if lattice.step == 1 and (y.min(), y.max()) == (0, 1) and y.sum() ** 2 >= _FEWEST_TWOS * np.sum(y == 0):
        return 0.0, 1.0
    ends = _NATURAL_ENDS[lattice.is_possible(_NATURAL_ENDS)]
    return _lower_bound(y, lattice.step, ends), -_lower_bound(-y, lattice.step, -ends)


def _lower_bound(y: Array, step: float, natural_ends: Array) -> float:
    least = float(y.min())
    is_pile = _is_cut_off(np.round((y - least) / step)) if step else _is_tie(y)
    if is_pile and not placeholders(y)[y.argmin()]:
        return least
    ends = natural_ends[natural_ends <= least]
    if step and 0 in ends and least < np.ptp(y):  # a count, near enough to 0 for that to matter
        return 0.0
    # Copies of an unrounded value are no further evidence.
    counted = y if step else np.unique(y)
    return next((float(end) for end in ends if _stops_on(y, end, step) or _crowds(counted, end, step)), -np.inf)


def _is_tie(y: Array) -> bool:
    """Whether the least value has far more copies than values usually have."""
    copies = np.unique(y, return_counts=True)[1]
    others = copies[1:-1] if len(copies) > 2 else np.ones(1)
    usual = np.quantile(others, _USUAL_COPIES, method="lower")
    return bool(copies[0] >= _FEWEST_ON_BOUND * np.median(others) and copies[0] > 2 * usual)


def _is_cut_off(positions: Array) -> bool:
    """Whether the counts on the steps 0, 1 and 2 call for many runs on the step −1, which has none."""
    first, second, third = (float(np.sum(positions == k)) for k in range(3))
    if first < _FEWEST_ON_BOUND:
        return False
    missing = first**2 / (second + 1)  # the log of the counts, continued as a line
    if first < second and positions.max() > 1:  # or as a parabola, which suits a normal law
        missing = min(missing, (first / second) ** 3 * (third + 1))
    return missing >= _FEWEST_MISSING


def _stops_on(y: Array, end: float, step: float) -> bool:
    """Whether several runs lie on an end that their fine steps had no other reason to stop at."""
    return bool(0 < step <= _COARSEST_STEP * np.ptp(y) and np.sum(y - end < step / 2) >= _FEWEST_ON_END)


def _crowds(y: Array, end: float, step: float) -> bool:
    """Whether the runs would go on beyond an end if nothing stopped them."""
    distances = y - end
    if len(distances) < _NEAR_END:
        return False
    reach = np.partition(distances, _NEAR_END - 1)[_NEAR_END - 1] + step / 2
    if end and reach > _MOST_REACH * abs(end):
        return False
    nearest = np.sum(distances <= reach)
    both = np.sum(distances <= 2 * reach + step / 2)
    is_level = both - nearest <= _MOST_FALL * nearest
    return bool(is_level and distances.min() <= _MOST_EMPTY * reach and both <= _MOST_MEASURED * len(distances))


def _shown_step(y: Array) -> float:
    """The greatest step that all the values lie on, if that cannot be chance; else 0."""
    values = np.unique(y)
    if len(values) < 2:
        return 0.0
    size = np.abs(values).max()
    if size < _MOST_WHOLE and (values == np.round(values)).all():
        divisor = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
        chance = divisor ** (2.0 - len(values))
        return divisor if len(values) == 2 or chance < _LEAST_WHOLE_EVIDENCE else 1.0
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all()
    gaps = np.diff(values)
    gaps = gaps[gaps > size * (_ROUNDINGS * _SINGLE_PRECISION if is_single else _DOUBLE_PRECISION)]
    return _common_step(gaps) if 0 < len(gaps) <= _MOST_DISTINCT * len(y) else 0.0


def _lattice_of(y: Array, step: float) -> Observation:
    """Steps through 0 if the runs lie on those, and else through the least run. The runs' own spellings are kept."""
    values = np.unique(y)
    offset = values[0] / step - np.round(values[0] / step)
    plain = Observation(step=step, origin=0.0 if abs(offset) < _OFF_STEP else float(values[0]))
    k, first = np.unique(np.round(plain.position(values)), return_index=True)
    errors = np.abs(values[first] - plain.value(k))
    return attrs.evolve(plain, spellings=values[first][(errors > 0) & (errors < _OFF_STEP * step)])


def _common_step(gaps: Array) -> float:
    for divisor in range(1, _MOST_DIVISOR + 1):
        step = gaps.min() / divisor
        for reach in _REACHES:
            near = gaps[gaps < reach * divisor * step]
            step = near.sum() / np.round(near / step).sum()
        error = np.abs(gaps / step - np.round(gaps / step)).max()
        chance = (2 * error) ** (len(gaps) - 1)
        if error < _MOST_ERROR and (len(gaps) == 1 or chance < _LEAST_EVIDENCE):
            return _tidy(float(step), tolerance=2 * error * step / gaps.sum())
    return 0.0


def _tidy(step: float, tolerance: float) -> float:
    """A short decimal, or one over a whole number, if the step is that within a relative tolerance."""
    for simple in (float(f"{step:.3g}"), 1 / max(round(1 / step), 1)):
        if abs(simple / step - 1) <= max(tolerance, _SINGLE_PRECISION):
            return simple
    return step
