"""The regions within the runs' ranges about which the runs say little, whatever pattern they make.

Most are found by comparing the runs with *rivals*: the same values in each column, paired at random. A region is empty
if it has no run, although the rivals would have put many there. So an ordinary design has none, however many inputs it
has and however far apart its runs lie.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Protocol

import attrs
import numpy as np
from scipy import optimize, spatial

from glamkit.core.support.arrays import TINY, Array

_SEED = 0x47C3A9E51D2B  # not one that users choose, or a rival could be their very design
_RIVALS = 8000  # points in all, so that a region's share of them is known well
_MISSING = 12.0  # runs that a region should have had; in one view, chance leaves one so empty in under 1 % of designs
_MISSING_AN_INPUT = 1.5  # more for a cut, whose direction is fitted to the runs
_PROBES = 512  # rivals that are tried as the centre of a hole
_MOST_HOLES = 24  # in one view; a few balls cover a hole of any simple shape
_MOST_PAIRED = 20  # inputs; with more, holes in their pairs would take seconds to seek
_CUTS_TRIED, _TURNS = 24, 3  # and how often each is turned to face the middle of what it cuts off
_EDGE_RUNS = 5  # for each input; new points seldom lie as far beyond an edge as so many runs lie within it
_ABRUPT = 0.8  # of the rivals' density, that the runs still have just within an edge
_LEAST_RIM = 0.01  # of a cut, in standard deviations, so that rounding a point does not put it beyond
_SLACK = 1e-7  # so that rounding puts no run within a region that it borders
_HULL_WEIGHT = 1e3  # on the sum of the weights in a projection, beside standardised coordinates
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 10, 5  # on each side of a gap, whose spacing it is compared with
_GAP_SPACINGS = 20.0  # chance leaves so wide a gap about once in a million
_LEAST_GAP = 0.05  # of the input's values; a narrower one is bridged by any smooth model
_RIM = 0.25  # of half a gap: so near the runs, a prediction needs no warning
_NO_INTERACTION = 1e-3  # of the variance that the product of two inputs would have if they varied together
_FEWEST_FOR_CROSS = 8  # sites; any four fit a cross
_ON_THE_CROSS = 0.01  # a product of two steps, each a tenth of its input's values


class Region(Protocol):
    """A part of the space of some `columns`."""

    @property
    def columns(self) -> Sequence[int]: ...

    def holds(self, points: Array, with_rim: bool) -> Array:
        """Which points lie in it. Without its rim, it leaves out those that are near runs all the same."""


@attrs.frozen(eq=False)
class _Gap:
    """An interval of one input."""

    columns: Sequence[int]
    centre: float
    radius: float

    def holds(self, points: Array, with_rim: bool) -> Array:
        return np.abs(points[:, self.columns[0]] - self.centre) < self.radius * (1 if with_rim else 1 - _RIM)


@attrs.frozen(eq=False)
class _Cut:
    """All beyond a plane, such as a budget."""

    columns: Sequence[int]
    direction: Array
    edge: float
    rim: float

    def holds(self, points: Array, with_rim: bool) -> Array:
        return points[:, self.columns] @ self.direction > self.edge + (0 if with_rim else self.rim)


@attrs.frozen(eq=False)
class _Places:
    """A map of each input's values to the range from 0 to 1."""

    tables: Sequence[tuple[Array, Array]]

    @classmethod
    def by_rank(cls, sites: Array) -> "_Places":
        counted = (np.unique(x, return_counts=True) for x in sites.T)
        return cls([(values, (np.cumsum(counts) - counts / 2) / len(sites)) for values, counts in counted])

    @classmethod
    def by_level(cls, sites: Array) -> "_Places":
        """The distinct values are evenly spread, however often each stands."""
        return cls([(values, np.linspace(0, 1, len(values))) for values in map(np.unique, sites.T)])

    def of(self, points: Array, columns: Sequence[int]) -> Array:
        return np.column_stack([np.interp(points[:, column], *self.tables[column]) for column in columns])


@attrs.frozen(eq=False)
class _Holes:
    """Balls in the ranks of some inputs."""

    columns: Sequence[int]
    places: _Places
    centres: Array
    radii: Array
    rims: Array

    def holds(self, points: Array, with_rim: bool) -> Array:
        distances = spatial.distance.cdist(self.places.of(points, self.columns), self.centres)
        return np.any(distances < self.radii - (0 if with_rim else self.rims), axis=1)


@attrs.frozen(eq=False)
class _OffCross:
    """Where two inputs both differ from a base point, from which the runs moved only one at a time."""

    columns: Sequence[int]
    places: _Places
    coefficients: Array
    reach: float

    def holds(self, points: Array, with_rim: bool) -> Array:
        interaction = _interaction(self.places.of(points, self.columns), self.coefficients)
        return np.abs(interaction) > self.reach + (_SLACK if with_rim else _ON_THE_CROSS)


def empty_regions(sites: Array, n_drawn: int) -> list[Region]:
    """Those of distinct sites. Only the first so many are independent, and so can show that a region is empty."""
    drawn, varying = sites[:n_drawn], np.flatnonzero(np.ptp(sites[:n_drawn], axis=0) > 0).tolist()
    regions: list[Region] = [gap for column in varying for gap in _gaps(drawn, column)]
    if len(varying) > 1:
        regions += _crosses(drawn, varying)
    if len(varying) > 1 and n_drawn > _MISSING:
        regions += _holes_and_cuts(drawn, varying)
    # The other sites may have been sent there since.
    return [region for region in regions if not region.holds(sites[n_drawn:], with_rim=False).any()]


def _gaps(sites: Array, column: int) -> Iterator[_Gap]:
    values = np.unique(sites[:, column])
    gaps, places = np.diff(values), np.arange(len(values) - 1)
    before, after = np.minimum(places, _NEIGHBOURS), np.minimum(places[::-1], _NEIGHBOURS)
    spacings = np.maximum(
        (values[:-1] - values[places - before]) / np.maximum(before, 1),
        (values[places + 1 + after] - values[1:]) / np.maximum(after, 1),
    )
    is_wide = (gaps > _GAP_SPACINGS * spacings) & (gaps > _LEAST_GAP * np.ptp(values))
    for place in np.flatnonzero(is_wide & (np.minimum(before, after) >= _FEWEST_NEIGHBOURS)):
        yield _Gap([column], values[place] + gaps[place] / 2, gaps[place] / 2 * (1 - _SLACK))


def _crosses(sites: Array, varying: list[int]) -> Iterator[_OffCross]:
    """The pairs whose product is all but a linear function of the two, so that no interaction of theirs can show."""
    if len(sites) < _FEWEST_FOR_CROSS:
        return
    places = _Places.by_level(sites)
    levels = places.of(sites, varying)
    u = (levels - levels.mean(axis=0)) / levels.std(axis=0)
    # For every pair at once: the variance of u v, less what a regression on u and v explains.
    correlation, third, fourth = (a.T @ b / len(u) for a, b in ((u, u), (u**2, u), (u**2, u**2)))
    explained = (third**2 + third.T**2 - 2 * correlation * third * third.T) / np.maximum(1 - correlation**2, TINY)
    is_cross = (fourth - correlation**2 - explained < _NO_INTERACTION) & (correlation**2 < 1 - _NO_INTERACTION)
    for i, j in zip(*np.nonzero(np.triu(is_cross, 1)), strict=True):
        pair = levels[:, [i, j]]
        coefficients = np.linalg.lstsq(np.column_stack([np.ones(len(pair)), pair]), pair.prod(axis=1), rcond=None)[0]
        reach = np.abs(_interaction(pair, coefficients)).max()
        yield _OffCross([varying[i], varying[j]], places, coefficients, reach)


def _interaction(pair: Array, coefficients: Array) -> Array:
    return pair.prod(axis=1) - coefficients[0] - pair @ coefficients[1:]


def _holes_and_cuts(sites: Array, varying: list[int]) -> Iterator[Region]:
    """In all the inputs at once, and in each pair, where a hole is not blurred by the other inputs."""
    rng, places = np.random.default_rng(_SEED), _Places.by_rank(sites)
    rivals = rng.permuted(np.resize(sites, (_RIVALS, sites.shape[1])), axis=0)
    own, others = (places.of(table, range(sites.shape[1])) for table in (sites, rivals))
    pairs = list(map(list, combinations(varying, 2))) if 2 < len(varying) <= _MOST_PAIRED else []
    least_share = (_MISSING + np.log(1 + len(pairs))) / len(sites)  # each view is another chance of a false alarm
    for columns in (varying, *pairs):
        rows, radii, rims = _empty_balls(own[:, columns], others[:, columns], least_share)
        if not rows.size and columns is not varying:
            continue
        # Outside the hull the runs may only thin out, as correlated ones do, and a plane allows for that better.
        is_inside = np.ones(len(rows), bool)
        for cut in _cuts(sites[:, columns], rivals[:, columns], columns, rows):
            is_inside &= ~cut.holds(rivals[rows], with_rim=True)
            yield cut
        if is_inside.any():
            yield _Holes(columns, places, others[rows[is_inside]][:, columns], radii[is_inside], rims[is_inside])


def _empty_balls(sites: Array, rivals: Array, least_share: float) -> tuple[Array, Array, Array]:
    """The rows of the rivals that are the centres of holes, their radii, and the depths of their rims."""
    radii = spatial.KDTree(sites).query(rivals[:_PROBES])[0] * (1 - _SLACK)
    widest = np.argsort(-radii)[: 2 * _MOST_HOLES]
    distances = spatial.distance.cdist(rivals[widest], rivals)
    kept = np.flatnonzero(np.mean(distances < radii[widest, None], axis=1) > least_share)[:_MOST_HOLES]
    own = spatial.distance.cdist(rivals[widest[kept]], sites)
    rims = [_rim(*pair, sites.shape[1]) for pair in zip(own, distances[kept], strict=True)]
    return widest[kept], radii[widest[kept]], np.array(rims)


def _cuts(sites: Array, rivals: Array, columns: Sequence[int], in_holes: Array) -> Iterator[_Cut]:
    """Planes that touch the sites' convex hull, and cut off many rivals or the centre of a hole."""
    centre, size = sites.mean(axis=0), sites.std(axis=0)
    sites, rivals = (sites - centre) / size, (rivals - centre) / size
    probes = rivals[:_PROBES]
    distances = np.sum(probes @ np.linalg.pinv(sites.T @ sites + np.eye(len(centre))) * probes, axis=1)
    is_cut = np.zeros(len(rivals), bool)
    for row in (*in_holes, *np.argsort(-distances)[:_CUTS_TRIED]):
        direction, is_beyond = np.zeros(len(centre)), np.arange(len(rivals)) == row
        for _ in range(0 if is_cut[row] else _TURNS):
            turned = _away_from_hull(sites, rivals[is_beyond].mean(axis=0))
            is_further = rivals @ turned > np.max(sites @ turned) + _SLACK
            if is_further.sum() <= is_beyond.sum():
                break
            direction, is_beyond = turned, is_further
        least = _MISSING + (0 if row in in_holes else _MISSING_AN_INPUT * len(centre))
        if np.mean(is_beyond) * len(sites) > least:
            is_cut |= is_beyond
            edge = np.max(sites @ direction) + centre @ (direction / size)
            rim = _rim(-sites @ direction, -rivals @ direction, len(centre)) + _LEAST_RIM
            yield _Cut(columns, direction / size, edge + _SLACK, rim)


def _rim(of_sites: Array, of_rivals: Array, dimension: int) -> float:
    """How far past the nearest run a new one may fall, from everyone's distances to an empty region.

    Where the runs do not end abruptly but thin out, as in the tail of a correlated law, there is no telling.
    """
    count = min(_EDGE_RUNS * dimension, len(of_sites) // 2)
    nearest, last = np.sort(of_sites)[[0, count]]
    expected = len(of_sites) * np.mean((of_rivals >= nearest) & (of_rivals < last))
    return last - nearest if count >= _ABRUPT * expected else np.inf


def _away_from_hull(sites: Array, point: Array) -> Array:
    """The unit vector from the nearest point of the sites' convex hull. It has no meaning within the hull."""
    matrix, target = np.vstack([sites.T, np.full(len(sites), _HULL_WEIGHT)]), np.append(point, _HULL_WEIGHT)
    away = point - optimize.nnls(matrix, target)[0] @ sites
    return away / (np.linalg.norm(away) + TINY)
