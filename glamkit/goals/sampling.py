"""Drawing a batch from weighted candidates, so that it is spread out."""

import numpy as np

from glamkit.core.support.arrays import Array


def spread_sample(places: Array, chances: Array, n: int, rng: np.random.Generator) -> Array:
    """n rows, taken in proportion to their chances: one from each of n compact cells that have equal chance.

    A row that holds more than a cell's share is taken several times, and so becomes a replication.
    """
    order = _neighbourly_order(places, chances, np.flatnonzero(chances > 0), n)
    cumulative = np.cumsum(chances[order])
    taken = order[np.searchsorted(cumulative, (np.arange(n) + rng.random(n)) / n * cumulative[-1])]
    return rng.permutation(taken)


def _neighbourly_order(places: Array, chances: Array, rows: Array, cells: float) -> Array:
    """The rows, halved by chance along their widest coordinate until each part is one cell."""
    if cells <= 1 or len(rows) == 1:
        return rows
    shares = chances[rows] / chances[rows].sum()
    variances = shares @ (places[rows] - shares @ places[rows]) ** 2
    order = np.argsort(places[rows, variances.argmax()], kind="stable")
    middle = np.clip(np.searchsorted(np.cumsum(shares[order]), 0.5), 1, len(rows) - 1)
    halves = np.split(rows[order], [middle])
    return np.concatenate([_neighbourly_order(places, chances, half, cells / 2) for half in halves])
