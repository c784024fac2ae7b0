"""A test for two modes that holds however badly the model fits.

Under a law with one mode, an interval cannot hold fewer runs than intervals of the same length on both
sides of it. The test looks for such a valley among runs that are alike in one respect, and accepts it
only if runs at neighbouring inputs fall on either side of it at random. Otherwise the two clusters come
from the inputs, not from the noise. A valley that the model predicts is no fault.
"""

from collections.abc import Iterator

import numpy as np
from scipy import spatial, stats

from glamkit.analysis.validation.scoring import Scores
from glamkit.core.support.arrays import Array
from glamkit.diagnostics.residuals import TIE_SEED

_BINS = 48
_LENGTHS = (4, 6, 8, 12, 16)  # of the intervals, in bins
_FEWEST_RUNS = 40
_DEEPEST = 0.65  # a valley's count over that of the lower peak
_LEAST_PEAK = 0.06  # of the window's runs
_LEAST_MIXING = 0.6  # how often neighbours disagree, over how often they would by chance
_PREDICTED = 0.1  # where this share of the predicted laws has a valley, the model knows of it
_BASE_THRESHOLD = 11.0  # of z², set so that uniform noise, the hardest case, raises about 1 % false alarms


def looks_bimodal(points: Array, scores: Scores) -> bool:
    """Whether, somewhere in the inputs' range, the runs fall by chance into two groups that the model lacks."""
    if len(points) < _FEWEST_RUNS:
        return False
    varying = points[:, np.ptp(points, axis=0) > 0]
    ranks = stats.rankdata(np.nan_to_num(np.column_stack([scores.width, scores.centre, varying])), axis=0)
    ranks = ranks + np.random.default_rng(TIE_SEED).uniform(-0.1, 0.1, ranks.shape)  # ties in no order
    with np.errstate(over="ignore", invalid="ignore"):  # one wild extrapolation must not blind the test
        residuals = np.clip(np.nan_to_num((scores.y - scores.centre) / scores.width, nan=1e100), -1e100, 1e100)
    windows = list(_windows(ranks))
    # Both sides of a valley must stand out, so the chance of a given z falls like exp(−z²/1.5).
    threshold = np.sqrt(_BASE_THRESHOLD + 1.5 * np.log(2 * len(windows)))
    for rows in windows:
        if scores.has_valley[rows].mean() > _PREDICTED:
            continue
        for values in (residuals[rows], scores.y[rows]):
            z, bottom = _deepest_valley(values)
            if z > threshold and _is_mixed(values > bottom, ranks[rows]):
                return True
    return False


def _windows(ranks: Array) -> Iterator[Array]:
    """All the runs, and their overlapping halves, quarters and eighths in the order of each column."""
    n = len(ranks)
    yield np.arange(n)
    for order in ranks.argsort(axis=0).T:
        for parts in (2, 4, 8):
            if n // parts >= _FEWEST_RUNS:
                yield from (order[start * n // (2 * parts) :][: n // parts] for start in range(2 * parts - 1))


def _deepest_valley(values: Array) -> tuple[float, float]:
    """By how many standard errors a valley lies below its lower peak, and where it is."""
    lower, upper = np.quantile(values, [0.02, 0.98])
    best = (0.0, 0.0)
    if not upper > lower:
        return best
    step = (upper - lower) / _BINS
    inside = values[(values >= lower) & (values <= upper)]
    bins = np.minimum((inside - lower) / (upper - lower) * _BINS, _BINS - 1).astype(int)
    cumulative = np.append(0, np.cumsum(np.bincount(bins, minlength=_BINS)))
    for length in _LENGTHS:
        counts = cumulative[length:] - cumulative[:-length]
        left = np.maximum.accumulate(counts)[: -2 * length]
        right = np.maximum.accumulate(counts[::-1])[::-1][2 * length :]
        peak, valley = np.minimum(left, right), counts[length:-length]
        matters = (valley <= _DEEPEST * peak) & (peak >= _LEAST_PEAK * len(values))
        z = matters * (peak - valley) / np.sqrt(np.maximum(peak + valley, 1))
        best = max(best, (z.max(), lower + step * (z.argmax() + 1.5 * length)))
    return best


def _is_mixed(is_high: Array, ranks: Array) -> bool:
    """Whether neighbours, along each column and in all inputs at once, land in different groups."""
    least = _LEAST_MIXING * 2 * is_high.var()
    in_order = is_high[ranks.argsort(axis=0)]
    if np.mean(in_order[1:] != in_order[:-1], axis=0).min() < least:
        return False
    inputs = ranks[:, 2:]
    if inputs.shape[1] < 2:
        return True
    asked = np.arange(0, len(inputs), 1 + len(inputs) // 500)
    nearest = spatial.KDTree(inputs).query(inputs[asked], k=2)[1][:, 1]
    return bool(np.mean(is_high[asked] != is_high[nearest]) >= least)
