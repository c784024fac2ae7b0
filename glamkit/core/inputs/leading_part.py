"""Telling a targeted design by its order: a part that follows the inputs' law, and then runs that were chosen."""

import numpy as np
from scipy import special

from glamkit.core.inputs.dependence import contradiction, ranks
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import TINY, Array

_FEWEST = 20  # sites in a leading part
_SEEN = 1000  # the first so many sites are looked at, and as many of the rest
_MOST_PAIRED = 12  # inputs; with more, their pairs would cost more than they show
_PLAIN_CHANGE = 5.5  # in standard errors; chance gives that less than once in 1,000 tables
_EVEN = 0.012  # Cramér–von Mises statistic; a random sample stays above it 999 times in 1,000, and averages 1/6
_SIZE_STEP = 1.02  # so that some size tried is close enough to a design's to be even
_MOST_ASTRAY = 0.35  # Kolmogorov distance from a marginal; dropping failed runs may leave so large a hole
_MOST_SERIAL = 3.5  # standard errors of the correlation between neighbouring rows


def leading_part(inputs: Inputs, sites: Array) -> int:
    """How many of the first sites follow the law, if the rest plainly do not. Otherwise it is all of them."""
    if len(sites) <= _FEWEST or all(getattr(marginal, "is_sample", False) for marginal in inputs.marginals):
        return len(sites)  # a law that was taken from the runs holds the chosen ones too
    later = np.linspace(min(_SEEN, len(sites) - 1), len(sites) - 1, _SEEN).astype(int)
    rows = np.union1d(np.arange(min(_SEEN, len(sites))), later)
    seen = sites[rows]
    size, even = _change_point(seen), _even_part(inputs, seen)
    if size is None and (even in (None, len(seen)) or contradiction(seen, inputs, inputs.correlation) is None):
        return len(sites)
    size = even or size
    # Rounds grow ever more unlike the law, so the greatest change need not be the first.
    while size is not None and not _follows(inputs, seen[:size]):
        size = _change_point(seen[:size])
    return len(sites) if size is None else int(rows[size - 1]) + 1


def _change_point(sites: Array) -> int | None:
    """The row at which the sites' places, spreads or correlations change most, if chance cannot explain it."""
    n, centred = len(sites), ranks(sites)
    sizes = np.arange(_FEWEST, n - 2)
    if not sizes.size:
        return None
    first, second = np.triu_indices(sites.shape[1] * (sites.shape[1] <= _MOST_PAIRED), 1)
    # As ranks again, so that a few rows cannot make a change by themselves.
    features = ranks(np.column_stack([centred, centred**2, centred[:, first] * centred[:, second]]))
    sums = np.cumsum(features / np.maximum(features.std(axis=0), 0.25), axis=0)[sizes - 1]
    changes = np.abs(sums).max(axis=1) / np.sqrt(sizes * (n - sizes) / n)
    return int(sizes[changes.argmax()]) if changes.max() > _PLAIN_CHANGE else None


def _even_part(inputs: Inputs, sites: Array) -> int | None:
    """The size of a leading part that fills the law far more evenly than chance would, as a Latin hypercube does."""
    is_continuous = [not marginal.is_discrete for marginal in inputs.marginals]
    if not any(is_continuous):
        return None
    levels = special.ndtr(inputs.to_normal(sites[:_SEEN]))[:, is_continuous]

    def unevenness(size: int) -> float:
        gaps = np.sort(levels[:size], axis=0) - (np.arange(size)[:, None] + 0.5) / size
        return float(np.median(np.sum(gaps**2, axis=0))) + 1 / (12 * size)

    count = int(np.log(len(levels) / _FEWEST) / np.log(_SIZE_STEP)) + 1
    best = int(min(np.unique(np.geomspace(_FEWEST, len(levels), count).round().astype(int)), key=unevenness))
    return best if unevenness(best) < _EVEN else None


def _follows(inputs: Inputs, sites: Array) -> bool:
    """Whether these could be a design for the law, and are no sorted table or time series."""
    steps = np.arange(len(sites) + 1) / len(sites)
    for marginal, x in zip(inputs.marginals, np.sort(sites, axis=0).T, strict=True):
        astray = np.maximum(steps[1:] - marginal.cdf(x), marginal.cdf(np.nextafter(x, -np.inf)) - steps[:-1])
        if astray.max() > _MOST_ASTRAY:
            return False
    centred = ranks(sites)
    serial = np.sum(centred[1:] * centred[:-1], axis=0) / (np.sum(centred**2, axis=0) + TINY)
    return serial.max() < _MOST_SERIAL / np.sqrt(len(sites)) and not contradiction(sites, inputs, inputs.correlation)
