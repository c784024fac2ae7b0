"""Adding points to a campaign, from designs that grow without moving a point, or from tables.

Each function gives the points' sites, and adds nothing when it is called again.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from glamkit.campaigns.store import streams
from glamkit.campaigns.store.ledger import DESIGN, Ledger
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.run_support import possible_points
from glamkit.core.support.arrays import Array

_GIVEN = "given"  # the series of all points that came in a table
_SEED_BITS = 128  # of a campaign's seed

DESIGNS = ("lhs", "sobol", "random")
_EDGE = 2.0**-53


def series_sites(ledger: Ledger, series: str, n: int, choose: Callable[[list[int]], Array]) -> list[int]:
    """The first n sites of a named series of points, which grows by a batch if it has fewer.

    `choose` gets the sizes that the series has had, and gives the points that it lacks. They are stored before
    they are run, so after a kill they are read back, however they were chosen.
    """
    sizes = np.cumsum([len(batch) for batch in ledger.series[series]], dtype=int).tolist()
    if n > max(sizes, default=0):
        ledger.add(
            sites={"first": len(ledger.sites), "x": ledger.as_received(choose(sizes)).tolist(), "series": series}
        )
    return ledger.sites_of(series)[:n]


def design_sites(
    ledger: Ledger, inputs: Inputs, n: int, series: str = DESIGN, narrower: Inputs | None = None
) -> list[int]:
    """The sites of the campaign's design, or of another series that is drawn likewise from narrower inputs."""
    seed = ledger.identity.seed + (0 if series == DESIGN else zlib.crc32(series.encode()) << _SEED_BITS)

    def draw(sizes: list[int]) -> Array:
        return inputs.read(_new_points(narrower or inputs, ledger.identity.design, seed, sizes, n))

    return series_sites(ledger, series, n, draw)


def given_sites(ledger: Ledger, points: Array) -> list[int]:
    """A site for each row. A row that was given before has its old site, so a table may grow or be reordered."""
    known, points = defaultdict[tuple[float, ...], list[int]](list), ledger.as_received(points)
    earlier = ledger.sites_of(_GIVEN)
    for site in reversed(earlier):
        known[tuple(ledger.sites[site].tolist())].append(site)
    found = [known[row].pop() if known[row] else None for row in map(tuple, points.tolist())]
    new = points[[site is None for site in found]]
    added = iter(series_sites(ledger, _GIVEN, len(earlier) + len(new), lambda sizes: new)[len(earlier) :])
    return [next(added) if site is None else site for site in found]


def checked_points(inputs: Inputs, table: Any) -> Array:
    """A user's added points as floats."""
    return possible_points(inputs, table, "An added point", " A wider range needs a new campaign.")


def _new_points(inputs: Inputs, design: str, seed: int, earlier: Sequence[int], n: int) -> Array:
    """The points that bring a design to size n. `earlier` lists the sizes it has had."""
    kept = earlier[-1] if earlier else 0
    if design != "lhs":
        return inputs.sample(n, design=design, rng=streams.stream(seed, streams.DESIGN, 0))[kept:]
    # The cube is drawn again because discrete inputs cannot be mapped back to it. If a later numpy
    # draws another, the new points are still uniform: they only fill the gaps less well.
    cube = np.empty((0, len(inputs)))
    for size in (*earlier, n):
        rng = streams.stream(seed, streams.DESIGN, len(cube))
        cube = np.vstack([cube, np.column_stack([_in_empty_strata(column, size, rng) for column in cube.T])])
    return inputs.from_normal(special.ndtri(np.clip(cube[kept:], _EDGE, 1 - _EDGE)))


def _in_empty_strata(taken: Array, size: int, rng: np.random.Generator) -> Array:
    """New values in (0, 1), each alone in one of `size` equal strata."""
    empty = np.setdiff1d(np.arange(size), (taken * size).astype(int))
    strata = rng.permutation(empty)[: size - len(taken)]
    return (strata + rng.random(len(strata))) / size
