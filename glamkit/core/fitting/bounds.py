"""The bounds that some outputs show: a pile on an extreme, a count's 0, or a round number that they crowd against."""

import numpy as np

from glamkit.core.fitting.outliers import placeholders
from glamkit.core.laws.observation import Observation
from glamkit.core.support.arrays import Array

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


def shown_bounds(y: Array, lattice: Observation) -> tuple[float, float]:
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
