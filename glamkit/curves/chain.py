"""Several series that step in turn, and the clues that one takes from the others.

By the chain rule, the distribution of a run is the product of that of each value, given all the values before it. The
series step in the order of their times, so each knows the others' past, and the present of those that come first.
"""

from collections.abc import Sequence

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.curves.stepping import N_PATH_FEATURES, Stepping

_LAGS = np.arange(1, 25)  # the earlier levels of another series that are clues; they let one follow it with a delay

# The clues that a series gives another: the features of its path; its change and its mean level since the other's last
# step; and its earlier levels. Model files depend on their order.
N_CLUES = N_PATH_FEATURES + 2 + len(_LAGS)


def turns_of(times: Sequence[Array], order: Sequence[int]) -> Array:
    """Which series makes each step of a run. Those that have a value at the same time go in this `order`."""
    owners = np.concatenate([np.full(len(times[position]), position) for position in order])
    return owners[np.argsort(np.concatenate([times[position] for position in order]), kind="stable")]


def every_clue(position: int, n_series: int) -> Array:
    """All that the series at this position could take. A clue is a row: the series that gives it, and its kind."""
    others = np.delete(np.arange(n_series), position)
    return np.column_stack([others.repeat(N_CLUES), np.tile(np.arange(N_CLUES), len(others))])


class Chain:
    """Some runs on their way through the times.

    Attributes:
        paths: Those of each series so far.
        n_steps: How many values each series has so far, which is the index of its next.
    """

    def __init__(self, steppings: Sequence[Stepping], count: int) -> None:
        self.steppings = steppings
        self.paths = [stepping.start(count) for stepping in steppings]
        self.n_steps = np.zeros(len(steppings), int)
        self._features = [path.features() for path in self.paths]
        self._at_last_step = np.zeros((len(steppings), len(steppings)), int)  # a row has `n_steps` as a series saw it
        # The first row of each is the level before the first step. A lone series gives no clues, and needs none.
        self._levels = [np.empty((1 + len(own.fixed), count), np.float32) for own in steppings if len(steppings) > 1]
        for levels, path in zip(self._levels, self.paths, strict=False):
            levels[0] = path.level

    def step(self, position: int, values: Array) -> None:
        """Give one series its next values."""
        path = self.steppings[position].after(self.paths[position], self.n_steps[position], values)
        self.paths[position], self._features[position] = path, path.features()
        self.n_steps[position] += 1
        self._at_last_step[position] = self.n_steps
        if self._levels:
            self._levels[position][self.n_steps[position]] = path.level

    def replace(self, targets: Array, sources: Array) -> None:
        """Make the runs at some positions copies of those at others."""
        rows = np.arange(len(self.paths[0].value))
        rows[targets] = sources
        self.paths = [path.take(rows) for path in self.paths]
        for features in self._features:
            features[:, targets] = features[:, sources]
        for levels, count in zip(self._levels, self.n_steps, strict=False):
            levels[: count + 1, targets] = levels[: count + 1, sources]

    def features(self, position: int, clues: Array) -> Array:
        """What the networks of one series see of the runs: a row for each feature of its path, and for each clue."""
        return np.vstack([self._features[position], *(self._clue(position, *clue) for clue in clues)])

    def _clue(self, taker: int, giver: int, kind: int) -> Array:
        if kind < N_PATH_FEATURES:
            return self._features[giver][kind]
        levels, now, before = self._levels[giver], self.n_steps[giver], self._at_last_step[taker, giver]
        if kind == N_PATH_FEATURES:
            return levels[now] - levels[before]
        if kind == N_PATH_FEATURES + 1:
            return levels[min(before + 1, now) : now + 1].mean(axis=0)
        return levels[max(now - _LAGS[kind - N_PATH_FEATURES - 2], 0)]
