"""First guesses of which run belongs to which component. Each is an array of shares, of shape (K, n)."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from glamkit_mixture.layout import Array
from glamkit_mixture.normal_em import SPARE_RUNS, NormalMixture

_DIRECTIONS = 2  # for each basis
_BINS = 16
_MOST_SWAPS = 4


def fresh_splits(y: Array, single: NormalMixture, count: int, bases: Sequence[Array]) -> Iterator[Array]:
    """Splits for components that are level, parallel, nested or crossing."""
    residuals = np.clip(single.residuals()[0], -4, 4)
    yield from (_by_rank(score, count) for score in (y, residuals, np.abs(residuals)))
    for sign in (1, -1):  # a rare component on one side
        yield _by_rank(sign * residuals, count, power=4)

    # Components m(x) ± d(x) leave squared residuals of about d(x)². Power iteration with those as
    # weights turns a function towards ±d, whose sign says which component lies on top.
    squares = np.minimum((y - single.means[0]) ** 2, np.quantile((y - single.means[0]) ** 2, 0.99))
    rng = np.random.default_rng(0)  # an initializer is given no generator, and must be repeatable
    for basis in bases:
        step = np.linalg.pinv(basis.T @ basis) @ (basis.T * squares) @ basis
        for _ in range(_DIRECTIONS):
            direction = rng.standard_normal(len(step))
            for _ in range(6):
                direction = step @ direction
                direction /= np.linalg.norm(direction) + 1e-300
            yield _by_rank(residuals * np.sign(basis @ direction), count)


def refined(mixture: NormalMixture) -> Iterator[Array]:
    """One more component: the runs that the others leave unclaimed on one side, or the upper half of one."""
    unclaimed, above = mixture.shares.sum(axis=0) < 0.5, mixture.residuals()[0] > 0
    for side in (unclaimed & above, unclaimed & ~above):
        if side.sum() > SPARE_RUNS:
            yield np.vstack([mixture.shares, side])
    for j, residuals in enumerate(mixture.residuals()):
        shares = np.vstack([mixture.shares, mixture.shares[j] * (residuals > 0)])
        shares[j] -= shares[-1]
        yield shares


def swapped(mixture: NormalMixture, inputs: Array) -> Iterator[Array]:
    """Two components exchanged beyond a place where they come close.

    EM cannot get from curves that touch to curves that cross, or back. `inputs` has a row for each
    input, in any increasing transform.
    """
    places = []
    residuals = mixture.residuals()
    for a, b in combinations(range(len(mixture.shares)), 2):
        gap = np.abs(residuals[a] - residuals[b])
        for x in inputs:
            bins = np.array_split(np.argsort(x, kind="stable"), min(_BINS, len(x)))
            gaps = np.array([gap[runs].mean() for runs in bins])
            for i in range(1, len(bins) - 1):
                if gaps[i] <= min(gaps[i - 1], gaps[i + 1]) and gaps[i] < 0.7 * min(gaps[:i].max(), gaps[i:].max()):
                    places.append((gaps[i], a, b, x > np.median(x[bins[i]])))
    for _, a, b, beyond in sorted(places, key=lambda place: place[0])[:_MOST_SWAPS]:
        shares = mixture.shares.copy()
        shares[[a, b]] = np.where(beyond, shares[[b, a]], shares[[a, b]])
        yield shares


def _by_rank(score: Array, count: int, power: float = 1) -> Array:
    edges = np.quantile(score, 1 - (1 - np.arange(1, count) / count) ** power)
    return (np.searchsorted(edges, score) == np.arange(count)[:, None]).astype(float)
