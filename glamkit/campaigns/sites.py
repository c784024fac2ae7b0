"""Adding points to a campaign. Each function gives their sites, and adds nothing when it is called again."""

import zlib
from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

from glamkit.campaigns.designs import new_sites
from glamkit.campaigns.ledger import DESIGN, Ledger
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.run_support import points_within_support
from glamkit.core.support.arrays import Array

_GIVEN = "given"  # the series of all points that came in a table
_SEED_BITS = 128  # of a campaign's seed


def series_sites(ledger: Ledger, series: str, n: int, choose: Callable[[list[int]], Array]) -> list[int]:
    """The first n sites of a named series of points, which grows by a batch if it has fewer.

    `choose` gets the sizes that the series has had, and gives the points that it lacks. They are stored before
    they are run, so after a kill they are read back, however they were chosen.
    """
    sizes = np.cumsum([len(batch) for batch in ledger.series[series]], dtype=int).tolist()
    if n > max(sizes, default=0):
        ledger.add(sites={"first": len(ledger.sites), "x": choose(sizes).tolist(), "series": series})
    return list(chain.from_iterable(ledger.series[series]))[:n]


def design_sites(ledger: Ledger, inputs: Inputs, n: int, series: str = DESIGN, laws: Inputs | None = None) -> list[int]:
    """The sites of the campaign's design, or of another series that is drawn likewise from other laws."""
    seed = ledger.identity.seed + (0 if series == DESIGN else zlib.crc32(series.encode()) << _SEED_BITS)

    def draw(sizes: list[int]) -> Array:
        return inputs.read(new_sites(laws or inputs, ledger.identity.design, seed, sizes, n))

    return series_sites(ledger, series, n, draw)


def given_sites(ledger: Ledger, points: Array) -> list[int]:
    """A site for each row. A row that was given before has its old site, so a table may grow or be reordered."""
    known = defaultdict[tuple[float, ...], list[int]](list)
    earlier = list(chain.from_iterable(ledger.series[_GIVEN]))
    for site in reversed(earlier):
        known[tuple(ledger.sites[site].tolist())].append(site)
    found = [known[row].pop() if known[row] else None for row in map(tuple, points.tolist())]
    new = points[[site is None for site in found]]
    added = iter(series_sites(ledger, _GIVEN, len(earlier) + len(new), lambda sizes: new)[len(earlier) :])
    return [next(added) if site is None else site for site in found]


def checked_points(inputs: Inputs, table: Any) -> Array:
    """A user's added points as floats."""
    return points_within_support(inputs, table, "An added point", " A wider range needs a new campaign.")
