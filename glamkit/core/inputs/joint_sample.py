"""Inputs that are drawn together, as whole rows of a table; and whether the columns of a table go together."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.support.arrays import TINY, Array, frozen, thinned
from glamkit.pickles import Portable

_FALSE_ALARM = 0.001  # over all the pairs
_LEAST_CORRELATION = 0.15
_FEWEST_AT_LEVEL = 20  # runs, for the correlations of a level to be about normal
_NEAREST = 2 / 3  # the power of the number of rows that stand for the rows at a given value; it balances bias and noise
_MOST_BINS = 50  # values of some inputs in a table; with so few, the rows at the next value are no longer near
_MOST_LISTED = 12  # rows without weights or repeated values, which are a list of cases and too few to be a sample
_MOST_BY_CHANCE = 0.3  # a stronger correlation in a user's table counts, though the table is too small to prove it
_RESAMPLED = 1000  # rows by their weights, which show any correlation that matters
_SMALLEST_CELL = 8  # rows, which are sorted by one column alone


@attrs.frozen(eq=False)
class JointSample(Portable):
    """Weighted rows of some inputs.

    Attributes:
        columns: The inputs' positions.
        rows: Their values, as `Inputs.read` gives them. Neighbouring rows are alike, so that evenly spread scores give
            evenly spread rows.
        is_category: A flag for each column.
    """

    columns: tuple[int, ...]
    rows: Array = attrs.field(converter=frozen)
    weights: Array = attrs.field(converter=frozen)
    is_category: Array

    @classmethod
    def of(cls, rows: Array, weights: Array, is_category: Array) -> "JointSample":
        """That of all the inputs, from rows in any order."""
        rows, places = np.unique(rows, axis=0, return_inverse=True)
        weights, order = np.bincount(places.ravel(), weights), _neighbourly_order(ranks(rows))
        return cls(tuple(range(rows.shape[1])), rows[order], weights[order] / weights.sum(), is_category)

    def part(self, moved: Mapping[int, int]) -> "JointSample | None":
        """That of the inputs which `moved` gives new positions. None if fewer than two are left to go together."""
        kept = [at for at, column in enumerate(self.columns) if column in moved]
        columns = tuple(moved[self.columns[at]] for at in kept)
        return JointSample(columns, self.rows[:, kept], self.weights, self.is_category[kept]) if len(kept) > 1 else None

    def positions_at(self, scores: Array, among: Array | None = None) -> Array:
        """That of a row for each standard normal score. Each row, or each `among` some, comes as often as it weighs."""
        among = np.arange(len(self.rows)) if among is None else among
        cumulative = np.cumsum(self.weights[among])
        return among[np.searchsorted(cumulative[:-1], special.ndtr(scores) * cumulative[-1], side="right")]

    def rows_at(self, scores: Array, among: Array | None = None) -> Array:
        """Those rows."""
        return self.rows[self.positions_at(scores, among)]

    def rank_of(self, place: int, values: Any) -> Array:
        """Where some values of the column at this place lie among its `ranks`."""
        return np.asarray(np.interp(values, *self._ranks_of_values[place]))

    def has_bins(self, columns: Sequence[int]) -> bool:
        """Whether the table states a few values of these inputs, each with its own rows, and is no sample of them."""
        places = np.flatnonzero(np.isin(self.columns, columns))
        if any(len(self._ranks_of_values[place][0]) > _MOST_BINS for place in places):
            return False
        n_values = len(np.unique(self.rows[:, places], axis=0))
        is_sample = n_values == len(self.rows) > _MOST_LISTED and np.ptp(self.weights) == 0
        return bool(n_values <= _MOST_BINS and not is_sample)

    def nearest(self, columns: Sequence[int], values: Array) -> Array:
        """Which rows stand for those that have these values in some inputs. A level that some row has must match."""
        at = [self.columns.index(column) for column in columns]
        asked = [self.rank_of(j, x) for j, x in zip(at, values, strict=True)]
        gaps = (self.ranks[:, at] - asked).T
        is_other = (self.rows[:, at] != values)[:, self.is_category[at]].any(axis=1)
        distances = np.where(is_other & ~is_other.all(), np.inf, np.sum(gaps[~self.is_category[at]] ** 2, axis=0))
        wanted = 1 if self.has_bins(columns) else round(len(self.rows) ** _NEAREST)
        count = min(wanted, int(np.isfinite(distances).sum()))
        return np.flatnonzero(distances <= np.partition(distances, count - 1)[count - 1])

    @cached_property
    def ranks(self) -> Array:
        """Those of the rows in each column, by which their distances are measured."""
        return ranks(self.rows)

    @cached_property
    def _ranks_of_values(self) -> list[tuple[Array, Array]]:
        distinct = (np.unique(x, return_index=True) for x in self.rows.T)
        return [(values, self.ranks[firsts, column]) for column, (values, firsts) in enumerate(distinct)]

    @cached_property
    def _links(self) -> tuple[Array, Array]:
        """Which features of the columns plainly go together, and the column of each feature."""
        rows = self.rows
        if np.ptp(self.weights) > 0:  # the rows of a grid go together only through their weights
            rows = self.rows_at(special.ndtri((np.arange(_RESAMPLED) + 0.5) / _RESAMPLED))
        return plain_misfit(ranks(rows[thinned(len(rows))]), [], self.is_category, _MOST_BY_CHANCE)[:2]

    def goes_with_rest(self, columns: Sequence[int]) -> bool:
        """Whether some of its inputs plainly depend on the others."""
        is_among, (misfit, owners) = np.isin(self.columns, columns), self._links
        return bool(misfit[is_among[owners][:, None] != is_among[owners]].any())


def _neighbourly_order(ranked: Array) -> Array:
    """The rows, halved again and again along each column in turn."""
    cells = np.zeros(len(ranked), int)
    for level in range(max(int(np.log2(len(ranked) / _SMALLEST_CELL)), 0) + 1):
        order = np.lexsort((ranked[:, level % ranked.shape[1]], cells))
        sizes = np.bincount(cells)
        places = np.arange(len(cells)) - (np.cumsum(sizes) - sizes)[cells[order]]
        cells[order] = 2 * cells[order] + (2 * places >= sizes[cells[order]])
    return order


def plain_misfit(
    runs: Array, rivals: Sequence[Array], is_category: Array, most_by_chance: float = np.inf
) -> tuple[Array, Array, Array]:
    """How far the correlations of a table of ranks are from those of its rivals, or from 0 if there are none.

    Returns:
        For each pair of the columns' features, that distance if it is plain, and else 0; each feature's column; and
        the correlations that were seen and those that were expected.
    """
    features, owners = _features(runs, is_category)
    if len(set(owners)) < 2:
        return np.zeros((len(owners),) * 2), owners, np.zeros((2, len(owners), len(owners)))
    seen = correlations(features)
    expected = sum((correlations(_features(each, is_category)[0]) for each in rivals), 0 * seen) / max(len(rivals), 1)
    misfit = np.abs(seen - expected) * (owners[:, None] < owners)
    by_chance = min(stats.norm.isf(_FALSE_ALARM / len(owners) ** 2) / np.sqrt(len(runs)), most_by_chance)
    return misfit * (misfit > max(by_chance, _LEAST_CORRELATION)), owners, np.array([seen, expected])


def _features(ranked: Array, is_category: Array) -> tuple[Array, Array]:
    """Each number's rank and its distance from the middle one, and each common level's indicator; and their inputs."""
    features, owners = [], []
    for column, rank in enumerate(ranked.T):
        levels, counts = np.unique(rank, return_counts=True)
        own = [rank, rank**2] if len(levels) > 2 else [rank]
        if is_category[column]:
            own = [rank == level for level in levels[counts >= _FEWEST_AT_LEVEL]]
        features += own
        owners += [column] * len(own)
    return np.transpose(features), np.array(owners, int)


def ranks(table: Array) -> Array:
    """Each column's, from −½ to ½."""
    return (stats.rankdata(table, axis=0) - 0.5) / len(table) - 0.5


def correlations(table: Array) -> Array:
    """Those of the columns, which are 0 for a constant one."""
    centred = table - table.mean(axis=0)
    centred /= np.abs(centred).max(axis=0) + TINY  # so that the squares stay in range
    centred /= np.linalg.norm(centred, axis=0) + TINY
    return centred.T @ centred
