"""Whether runs follow the inputs' law: in how they join the inputs, and in their order if some were chosen.

The runs are compared with rivals: tables of the same values in each column, paired anew by the law's copula.
A difference counts only if it is both significant and large enough to matter.
"""

from collections.abc import Sequence

import numpy as np
from scipy import spatial, special

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.joint_sample import correlations, plain_misfit, ranks
from glamkit.core.support.arrays import TINY, Array

_RIVALS = 10
_SURPRISE = 6.0  # in standard deviations among the rivals
_FEWEST_RUNS = 10  # beyond one for each input
_THIN_IN_RANKS = 0.6  # of the rivals' variance in their thinnest direction
_THIN_IN_VALUES = 0.05  # stricter, since two far values that happen to share a run make a thin direction too
_NO_VARIANCE = 1e-12
_LEAST_GAP = 1.2  # of the distance from a rival's point to the nearest run, over that to another rival's nearest point
_MOST_FOR_GAPS = 300  # runs; more would cost time, and find only holes too small to matter
_MOST_NAMED = 6
_SEED = 0x3A9E51D2B47C  # not one that users choose, or a rival could be their very design

_FEWEST = 20  # sites in a leading part
_SEEN = 1000  # the first so many sites are looked at, and as many of the rest
_MOST_PAIRED = 12  # inputs; with more, their pairs would cost more than they show
_PLAIN_CHANGE = 5.5  # in standard errors; chance gives that less than once in 1,000 tables
_EVEN = 0.012  # Cramér–von Mises statistic; a random sample stays above it 999 times in 1,000, and averages 1/6
_SIZE_STEP = 1.02  # so that some size tried is close enough to a design's to be even
_MOST_ASTRAY = 0.35  # Kolmogorov distance from a marginal; dropping failed runs may leave so large a hole
_MOST_SERIAL = 3.5  # standard errors of the correlation between neighbouring rows


def contradiction(points: Array, inputs: Inputs, correlation: Array | None) -> str | None:
    """A clause on how independent runs contradict a Gaussian copula, if they do. None stands for independence."""
    # A joint sample says how its inputs go together, so one of them stands for all.
    spoken_for = [column for sample in inputs.joint_samples for column in sample.columns[1:]]
    varying = np.setdiff1d(np.flatnonzero(np.ptp(points, axis=0) > 0), spoken_for).astype(int)
    if len(varying) < 2:
        return None
    runs, names = points[:, varying], [inputs.names[column] for column in varying]
    is_category = np.array([isinstance(inputs.marginals[column], Categorical) for column in varying])
    pairings = _pairings(runs.shape, None if correlation is None else correlation[np.ix_(varying, varying)])
    values, ranked = (_with_rivals(table, pairings) for table in (runs, ranks(runs)))
    found = _in_a_pair(ranked[0], [] if correlation is None else ranked[1:], names, is_category)
    if len(runs) < len(names) + _FEWEST_RUNS:
        return found
    found = found or _in_a_direction(values, names, _THIN_IN_VALUES) or _in_a_direction(ranked, names, _THIN_IN_RANKS)
    return found or _in_a_gap(ranked)


def _pairings(shape: tuple[int, ...], correlation: Array | None) -> Array:
    """For each rival, where its values stand among those of their column."""
    scores = np.random.default_rng(_SEED).standard_normal((_RIVALS, *shape))
    if correlation is not None:
        scores = scores @ np.linalg.cholesky(correlation).T
    return scores.argsort(axis=1).argsort(axis=1)


def _with_rivals(table: Array, pairings: Array) -> list[Array]:
    return [table, *np.take_along_axis(np.sort(table, axis=0)[None], pairings, axis=1)]


def _in_a_pair(runs: Array, rivals: Sequence[Array], names: Sequence[str], is_category: Array) -> str | None:
    """For tables of ranks. Without rivals, every correlation is expected to be 0."""
    misfit, owners, (seen, expected) = plain_misfit(runs, rivals, is_category)
    is_plain = misfit > 0
    if not is_plain.any():
        return None
    is_rank = np.append(True, np.diff(owners) > 0) & ~is_category[owners]
    of_ranks = is_plain & is_rank & is_rank[:, None]  # these are the easiest to explain
    i, j = np.unravel_index(np.argmax(misfit * (of_ranks if of_ranks.any() else is_plain)), misfit.shape)
    pair = f"{names[owners[i]]} and {names[owners[j]]}"
    if not of_ranks.any():
        return f"the values of {pair} go together"
    return f"{pair} have a rank correlation of {seen[i, j]:.2f}" + (f", not {expected[i, j]:.2f}" if rivals else "")


def _in_a_direction(tables: Sequence[Array], names: Sequence[str], thin: float) -> str | None:
    """Whether some combination of the inputs hardly varies in the first table, as the sum of fractions does."""
    own, *usual = np.log([max(np.linalg.eigvalsh(correlations(each))[0], _NO_VARIANCE) for each in tables])
    if own >= np.mean(usual) + min(np.log(thin), -_SURPRISE * np.std(usual, ddof=1)):
        return None
    sizes = np.abs(np.linalg.eigh(correlations(tables[0]))[1][:, 0])
    involved = [name for name, size in zip(names, sizes, strict=True) if size > np.sort(sizes)[-2] / 3]
    more = f" and {len(involved) - _MOST_NAMED} more" if len(involved) > _MOST_NAMED else ""
    return f"a weighted sum of {', '.join(involved[:_MOST_NAMED])}{more} hardly varies"


def _in_a_gap(ranked: Sequence[Array]) -> str | None:
    """Whether points of the law lie further from the runs, which are the first table, than from each other."""
    rows = np.random.default_rng(_SEED).permutation(len(ranked[0]))[:_MOST_FOR_GAPS]
    own, *others = (table[rows] for table in ranked)

    def gap(points: Array, table: Array) -> float:
        return float(np.sqrt(spatial.distance.cdist(points, table, "sqeuclidean").min(axis=1)).mean())

    seen = np.mean([gap(each, own) for each in others])
    usual = np.array([gap(each, others[at - 1]) for at, each in enumerate(others)])
    least = max(_LEAST_GAP * usual.mean(), usual.mean() + _SURPRISE * usual.std(ddof=1), 1 / len(rows))
    return "the runs leave out whole combinations of their values" if seen > least else None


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
