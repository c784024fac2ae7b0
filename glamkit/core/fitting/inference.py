"""The bounds and the step of an output: those that are declared, and those that the runs show."""

import attrs
import numpy as np

from glamkit.core.fitting.outliers import placeholders
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.runs import Runs, distinct, select, sides_of
from glamkit.core.laws.observation import ON_STEP, Observation
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.errors import DataError

_FEWEST_ON_BOUND = 5  # runs that share an extreme value; fewer may be chance, or copies
_FEWEST_MISSING = 8.0  # runs that a smooth law would have put beyond an end; none there has the chance e⁻⁸
_NATURAL_ENDS = (0.0, 1.0, 100.0, -1.0)  # of amounts, shares, percentages and correlations
_NEAR_END = 20  # runs that measure the density beside such an end
_LEAST_EVIDENCE = 1e-6  # the chance that unrounded values would seem to lie on the steps
_MOST_DIVISOR = 12  # the least gap between values may be up to so many steps
_SINGLE_PRECISION = 2.0**-23
_MOST_COPIES = 100  # of a row that count; a greater weight proves no more
_OFF_STEP = 0.05  # of a step: how far from its place a value may lie and still be a spelling of it


def observation_of(runs: Runs, output: Output) -> Observation:
    """The declared bounds and step, checked against the runs and completed from them."""
    runs = distinct(runs)[0]
    exact = select(runs, sides_of(runs) == 0)
    counts = np.minimum(exact.weights, _MOST_COPIES).astype(int) if are_counts(exact.weights) else 1
    y = np.repeat(exact.y, counts)
    lattice = _checked_lattice(exact, output, _shown_step(y) if output.step is None else float(output.step))
    lower = _shown_bound(y, lattice) if output.lower is None else float(output.lower)
    upper = -_shown_bound(-y, _mirrored(lattice), sign=-1) if output.upper is None else float(output.upper)
    stopped = runs.y[sides_of(runs) != 0]
    if output.lower is None and (stopped <= lower).any():
        lower = -np.inf
    if output.upper is None and (stopped >= upper).any():
        upper = np.inf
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
    lattice = _lattice(runs.y, step) if step else Observation()
    bounds = np.array([end for end in (output.lower, output.upper) if end is not None and np.isfinite(end)], float)
    off = np.flatnonzero(~lattice.is_possible(runs.y))
    if not off.size and lattice.is_possible(bounds).all():
        return lattice
    if output.step is None:
        return Observation()
    where = (
        f"row {runs.rows[off[0]]} has {runs.y[off[0]]:.10g}" if off.size else "a bound lies between two of its values"
    )
    raise DataError(f"{runs.output} is declared to move in steps of {step:g}, but {where}.")


def _check_bound(runs: Runs, which: str, bound: float, overshoot: Array, step: float) -> None:
    beyond = np.flatnonzero(overshoot > ON_STEP * step + _SINGLE_PRECISION * np.abs(runs.y))
    if beyond.size:
        raise DataError(
            f"Some runs lie beyond the {which} bound of {runs.output}, {bound:g}: "
            f"row {runs.rows[beyond[0]]} has {runs.y[beyond[0]]:g}."
        )


def describe_observation(observation: Observation, output: Output, name: str, y: Array) -> list[str]:
    """A sentence on each bound and step that was inferred."""
    sentences = []
    if observation.step and output.step is None:
        sentences.append(f"{name} moves in steps of {observation.step:g}, and so do the predictions.")
    ends = (("below", observation.lower, output.lower), ("above", observation.upper, output.upper))
    for side, bound, declared in ends:
        if np.isfinite(bound) and declared is None:
            share = np.mean(y == bound)
            reason = f"{100 * share:.2g}% of the runs are exactly there" if share else "The runs crowd against it"
            sentences.append(f"{name} is taken never to go {side} {bound:g}. {reason}, and none is {side}.")
    return sentences


def _shown_step(y: Array) -> float:
    """The greatest step that all the values lie on, if that cannot be chance; else 0."""
    values = np.unique(y)
    if len(values) < 2:
        return 0.0
    with np.errstate(over="ignore"):
        is_single = (values.astype(np.float32) == values).all()
    rounding = 4 * _SINGLE_PRECISION * np.abs(values).max() if is_single else 0.0
    is_whole = bool((values == np.round(values)).all() and np.abs(values).max() < 2**31)
    if is_whole:
        common = float(np.gcd.reduce(np.diff(values).astype(np.int64)))
        return common if len(values) == 2 or common ** (2.0 - len(values)) < _LEAST_EVIDENCE**0.5 else 1.0
    gaps = np.diff(values)
    gaps = gaps[gaps > max(rounding, 1e-12 * np.abs(values).max())]  # closer values are spellings of one
    if not gaps.size or 2 * len(gaps) > len(y) + len(y) // 2:  # with hardly a tie, a step does not matter
        return 0.0
    for divisor in range(1, _MOST_DIVISOR + 1):
        step = gaps.min() / divisor
        for reach in (3, 30, np.inf):  # each estimate is good enough to count the steps in longer gaps
            near = gaps[gaps < reach * divisor * step]
            step = near.sum() / np.round(near / step).sum()
        error = np.abs(gaps / step - np.round(gaps / step)).max()
        if error < 0.1 and (len(gaps) == 1 or (2 * error) ** (len(gaps) - 1) < _LEAST_EVIDENCE):
            return _tidy(step, tolerance=(2 * error + 1e-12) * step / gaps.sum())
    return 0.0


def _tidy(step: float, tolerance: float) -> float:
    """A short decimal, or one over a whole number, if the step is that within a relative tolerance."""
    for simple in (float(f"{step:.3g}"), 1 / max(round(1 / step), 1)):
        if abs(simple / step - 1) <= max(tolerance, _SINGLE_PRECISION):
            return simple
    return step


def _lattice(y: Array, step: float) -> Observation:
    """Steps through 0 if the runs lie on those, and else through the least run. The runs' own spellings are kept."""
    values = np.unique(y)
    offset = values[0] / step - np.round(values[0] / step)
    plain = Observation(step=step, origin=0.0 if abs(offset) < _OFF_STEP else float(values[0]))
    k, first = np.unique(np.round(plain.position(values)), return_index=True)
    errors = np.abs(values[first] - plain.value(k))
    return attrs.evolve(plain, spellings=values[first][(errors > 0) & (errors < _OFF_STEP * step)])


def _mirrored(lattice: Observation) -> Observation:
    return Observation(step=lattice.step, origin=-lattice.origin, spellings=-lattice.spellings[::-1])


def _shown_bound(y: Array, lattice: Observation, sign: int = 1) -> float:
    """The lower bound that the runs show, or −inf. With a `sign` of −1, y is minus the output."""
    least = y.min()
    if lattice.step:
        on_least, on_next = (np.sum(np.round((y - least) / lattice.step) == k) for k in (0, 1))
        is_pile = on_least >= _FEWEST_ON_BOUND and on_least**2 / (on_next + 1) >= _FEWEST_MISSING
    else:
        copies = np.unique(y, return_counts=True)[1]
        is_pile = copies[0] >= _FEWEST_ON_BOUND * np.median(copies[1:] if len(copies) > 1 else 1)
    if is_pile and not placeholders(y)[y.argmin()]:
        return float(least)
    ends = [sign * end for end in _NATURAL_ENDS if sign * end <= least and lattice.is_possible(np.array(sign * end))]
    if not ends:
        return -np.inf
    end = max(ends)
    is_count = lattice.step and sign == 1 and 0 in ends and least < np.ptp(y)  # and near enough to 0 for it to matter
    if is_count:
        return 0.0
    return end if _crowds(y - end, lattice.step) else -np.inf


def _crowds(distances: Array, step: float) -> bool:
    """Whether the runs would go on beyond an end, at these distances from it, if nothing stopped them."""
    if len(distances) < 2 * _NEAR_END:
        return False
    reach = np.partition(distances, _NEAR_END - 1)[_NEAR_END - 1] + step / 2
    nearest, next_nearest = (
        np.sum(distances <= reach),
        np.sum((distances > reach) & (distances <= 2 * reach + step / 2)),
    )
    fills_reach = distances.min() <= reach / 4
    return bool(fills_reach and nearest**2 / (next_nearest + 1) >= _FEWEST_MISSING)
