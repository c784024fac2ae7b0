"""The runs' support: where they lay, in each input and in all at once, and so what is an extrapolation."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import spatial, special

from glamkit.core.inputs.categorical import decode
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.dependence import contradiction
from glamkit.core.inputs.empty_regions import Region, empty_regions
from glamkit.core.inputs.joint import Inputs, categories_of, independent, labelled
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import BLOCK, TINY, Array, frozen
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, is_muted, warn
from glamkit.core.support.linalg import one_blas_thread
from glamkit.pickles import Portable

MOST_KEPT = 1000  # sites; enough to see a correlation of 0.15
_MOST_MEASURED = 20_000  # sites whose distance sets the reach
_FAR = 1.5  # times the distance of the loneliest run
_LEAST_VARIANCE = 1e-6  # of a direction, for inputs of variance 1: rounding a point must not put it far off
_SCREEN = 32  # landmarks; most points are near one of these, and need not be compared with the rest
_RUNS_BETWEEN = 14  # chance leaves so long a stretch without a run once in a million
_MOST_NAMED = 6
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio; model files depend on it

View = Callable[[Array], Array]

_SAMPLE_MARGIN = 0.02  # new points from the same law fall a little outside a sample's range


@attrs.frozen(eq=False)
class RunSupport(Portable):
    """Some of the sites, and how far from them a point may lie.

    Attributes:
        points: The sites. They hold each level that some run has.
        n_independent: How many of the first points are independent of each other, and taken without a bias.
        reach: For each of two views, the distance beyond which a point is far off. It is infinite if the runs
            look independent, since they then fill the box of their ranges.
        outputs: That of one run at each point, or None if they are no fair sample of the output's law.
        site_hashes: Those of all the sites, kept or not, in rising order. None in a file of format 3 or older.
    """

    points: Array = attrs.field(converter=frozen)
    n_independent: int
    reach: tuple[float, float] = (np.inf, np.inf)
    outputs: Array | None = None
    site_hashes: Array | None = None

    @classmethod
    def of(cls, inputs: Inputs, sites: Array, n_independent: int, outputs: Array | None = None) -> "RunSupport":
        """The support of distinct sites in random order, of which the first so many are independent."""
        rows = [np.arange(min(len(sites), MOST_KEPT))]
        rows += [np.unique(sites[:, column], return_index=True)[1] for column in categories_of(inputs)]
        kept = np.unique(np.concatenate(rows))
        support = cls(
            sites[kept],
            min(n_independent, MOST_KEPT),
            outputs=None if outputs is None else outputs[kept],
            site_hashes=np.sort(row_hashes(sites.T)),
        )
        if support.contradiction(independent(inputs), None) is None:
            return support
        measured = sites[:_MOST_MEASURED]
        first, second = (_FAR * _distances(view(measured), view(support.landmarks)).max() for view in support.views)
        return attrs.evolve(support, reach=(first, second))

    @property
    def is_dependent(self) -> bool:
        return bool(np.isfinite(self.reach[0]))

    @property
    def landmarks(self) -> Array:
        """Half of the points. The others show how far from them a new run may fall."""
        return self.points[::2]

    @cached_property
    def views(self) -> tuple[View, View]:
        """Maps under which the landmarks spread alike in all directions: of the values, and of their normal scores."""
        columns = [np.unique(x, return_counts=True) for x in self.points.T]
        tables = [(values, special.ndtri((np.cumsum(n) - n / 2) / len(self.points))) for values, n in columns]

        def scores(points: Array) -> Array:
            return np.column_stack([np.interp(x, *table) for x, table in zip(points.T, tables, strict=True)])

        return _whitened(np.asarray, self.landmarks), _whitened(scores, self.landmarks)

    def contradiction(self, inputs: Inputs, correlation: Array | None) -> str | None:
        """A clause on how the runs contradict a Gaussian copula, if they do. None stands for independence."""
        with one_blas_thread():
            return contradiction(self.points[: self.n_independent], inputs, correlation)

    @cached_property
    def regions(self) -> list[Region]:
        """Those that the runs leave empty. They take a moment to find, which a fit need not spend."""
        with one_blas_thread():
            return empty_regions(self.points, self.n_independent)

    def far_off(self, points: Array, with_rim: bool = False) -> Array:
        """Which points the runs say little about. A search keeps out of an empty region's rim too."""
        is_far = np.zeros(len(points), bool)
        for region in self.regions:
            is_far |= region.holds(points, with_rim)
        for view, reach in zip(self.views, self.reach, strict=True) if self.is_dependent else ():
            seen, landmarks = view(points), view(self.landmarks)
            doubtful = np.flatnonzero(~is_far & (_distances(seen, landmarks[:_SCREEN]) > reach))
            is_far[doubtful] = _distances(seen[doubtful], landmarks) > reach
        is_far[is_far] = ~self.has_run_at(points[is_far])
        return is_far

    def has_run_at(self, points: Array) -> Array:
        """At which points a run was made. The sites that are kept may well leave a rare one in an empty region."""
        if self.site_hashes is None or not len(points):
            return np.zeros(len(points), bool)
        hashes = row_hashes(points.T)
        return self.site_hashes.take(np.searchsorted(self.site_hashes, hashes), mode="clip") == hashes

    def seen_in(self, inputs: Inputs, columns: Sequence[int]) -> "RunSupport":
        """The support of some of the inputs alone, in rising order."""
        if len(columns) == len(inputs):
            return self
        # Sites that differ only in the other inputs are now one.
        firsts = np.sort(np.unique(self.points[:, columns], axis=0, return_index=True)[1])
        sites, n_independent = self.points[firsts][:, columns], int(np.sum(firsts < self.n_independent))
        if not self.is_dependent:
            return RunSupport(sites, n_independent)
        part = Inputs({inputs.names[column]: inputs.marginals[column] for column in columns})
        return RunSupport.of(part, sites, n_independent)


def row_hashes(columns: Iterable[Array]) -> Array:
    """A hash of each row of some columns. Single precision lets most rows keep theirs through text."""
    hashes = np.zeros(1, np.uint64)
    for column in columns:
        mantissas, exponents = np.frexp(column + 0.0)  # which turns −0 into 0
        for digits in (np.round(mantissas * 2**24), exponents):
            hashes = (hashes + digits.astype(np.int64).view(np.uint64)) * _MIXER
            hashes ^= hashes >> np.uint64(32)
    return hashes.view(np.int64)


def _warn_if_off_the_runs(inputs: Inputs, support: RunSupport, points: Array) -> None:
    """Give one warning if points have a level that no run has, or lie where the runs say little."""
    if is_muted():
        return
    for column, category in categories_of(inputs).items():
        lacking = np.setdiff1d(category.values, support.points[:, column])
        if (asked := np.isin(points[:, column], lacking)).any():
            level = decode(category, points[asked.argmax(), column])
            finding = f"No run has {inputs.names[column]} = {level!r}, so the prediction at {ROW} is a guess."
            warn(Diagnostic("extrapolation", finding, rows=np.flatnonzero(asked)))
            return
    is_beyond = _beyond_the_runs(inputs, support, points)
    rows = np.flatnonzero(support.far_off(points) | is_beyond.any(axis=1))
    rows = rows[~support.has_run_at(points[rows])]
    if not rows.size:
        return
    found = (region.columns for region in support.regions if region.holds(points[rows[:1]], with_rim=False)[0])
    fewest = min(found, key=len, default=range(len(inputs)))
    columns = np.flatnonzero(is_beyond[rows[0]]).tolist() or list(fewest)
    names = ", ".join(inputs.names[column] for column in columns) if len(columns) <= _MOST_NAMED else "its inputs"
    finding = (
        f"{len(rows)} of {len(points)} points lie far off the runs' joint range, so their predictions are "
        f"extrapolated: no run is like {ROW} in {names}."
    )
    warn(Diagnostic("extrapolation", finding, rows=rows))


def _beyond_the_runs(inputs: Inputs, support: RunSupport, points: Array) -> Array:
    """Which values lie so far past the last run that their declared law would have put many runs in between."""
    shares = np.zeros(points.shape)
    for marginal, x, runs, share in zip(inputs.marginals, points.T, support.points.T, shares.T, strict=True):
        ends = np.array([runs.min(), runs.max()])
        if (is_past := (x < ends[0]) | (x > ends[1])).any():
            share[is_past] = np.abs(marginal.cdf(x[is_past]) - marginal.cdf(x[is_past].clip(*ends)))
    return shares * support.n_independent > _RUNS_BETWEEN


def _whitened(view: View, landmarks: Array) -> View:
    seen = view(landmarks)
    centre = seen.mean(axis=0)
    size = np.where(np.ptp(seen, axis=0) > 0, np.ptp(seen, axis=0), np.inf)  # a constant input has its own range
    size = size * np.maximum(((seen - centre) / size).std(axis=0), TINY)
    standard = (seen - centre) / size
    variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
    axes = directions / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
    return lambda points: (view(points) - centre) / size @ axes


def _distances(points: Array, landmarks: Array) -> Array:
    """From each point to the nearest landmark."""
    pieces = np.array_split(points, 1 + len(points) // BLOCK)
    return np.concatenate([spatial.distance.cdist(piece, landmarks).min(axis=1) for piece in pieces])


def input_ranges(inputs: Inputs, points: Array) -> Array:
    """For each input, the ends beyond which a prediction is an extrapolation."""
    ranges = []
    for marginal, x in zip(inputs.marginals, points.T, strict=True):
        lower, upper = marginal.support()
        is_logarithmic = logarithmic_from(marginal) is not None
        if len(x) and np.ptp(x) == 0:
            lower = upper = x[0]
        elif isinstance(marginal, DiscreteMarginal) and marginal.is_sample:
            lower, upper = _with_margin(lower, upper, is_logarithmic)
        else:
            lower = lower if lower > -np.inf else float(marginal.ppf(np.array(1e-9)))
            upper = upper if upper < np.inf else float(marginal.isf(np.array(1e-9)))
        lower, upper = x.min(initial=lower), x.max(initial=upper)
        slack = rounding_slack(lower, upper) if upper > lower else 1e-6 * abs(lower)
        below, above = np.minimum(slack, 1e-6 * np.abs([lower, upper])) if is_logarithmic else (slack, slack)
        ranges.append((lower - below, upper + above))
    return np.array(ranges)


def _with_margin(lower: float, upper: float, is_logarithmic: bool) -> tuple[float, float]:
    if not is_logarithmic or 0 in (lower, upper):
        return lower - _SAMPLE_MARGIN * (upper - lower), upper + _SAMPLE_MARGIN * (upper - lower)
    factor = (upper / lower) ** _SAMPLE_MARGIN
    return lower / factor, upper * factor


def rounding_slack(lower: Any, upper: Any) -> Any:
    """How far past the ends of a range a value may be put by rounding, as to float32."""
    ends = np.abs(np.nan_to_num([lower, upper], posinf=0.0, neginf=0.0))
    return np.minimum(1e-6 * ends.max(axis=0), 1e-3 * (upper - lower))


def possible_points(inputs: Inputs, table: Any, what: str, advice: str = "") -> Array:
    """Points to be run, as floats. One that the inputs' laws rule out is refused, as a fit would refuse its run."""
    points = inputs.read(table)
    for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True):
        lower, upper = marginal.support()
        slack = rounding_slack(lower, upper)
        outside = column[(column < lower - slack) | (column > upper + slack)]
        if outside.size and not getattr(marginal, "is_sample", False):
            raise DataError(
                f"{what} has {name} = {outside[0]:g}, outside that input's range of {lower:g} to {upper:g}.{advice}"
            )
    return points


def warn_of_extrapolation(inputs: Inputs, ranges: Array, support: RunSupport | None, points: Array) -> None:
    """Give one warning if any point lies outside the ranges, or else off the runs' support."""
    outside = (points < ranges[:, 0]) | (points > ranges[:, 1])
    if outside.any():
        names = [name for name, column in zip(inputs.names, outside.T, strict=True) if column.any()]
        row, column = np.unravel_index(outside.argmax(), outside.shape)
        value = labelled(inputs, points[[row]])[0, column]
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        finding = (
            f"{outside.any(axis=1).sum()} of {len(points)} points lie outside the range of {', '.join(names)}, "
            f"so their predictions are extrapolated: {ROW} has {inputs.names[column]} = {shown}."
        )
        warn(Diagnostic("extrapolation", finding, rows=np.flatnonzero(outside.any(axis=1))))
    elif support is not None:
        _warn_if_off_the_runs(inputs, support, points)
