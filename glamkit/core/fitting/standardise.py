"""From a user's runs to the data that the parts of a fit work on, and the way back to the user's units."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Log, Warp, latent_values
from glamkit.core.expansions.expansion import blocks
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.data import Data, make_data
from glamkit.core.fitting.family import Family, has_role, is_discrete, scale_powers, typical_law
from glamkit.core.fitting.groups import renumbered
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.outliers import fenced
from glamkit.core.fitting.runs import Runs, distinct, sides_of
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import ComponentError, DataError, bad_row
from glamkit.pickles import Portable

NOISE_FLOOR = 1e-6  # in standard deviations of y; without it an exact output has an infinite likelihood
_HEAVY_TIE = 0.1  # a value that holds more than this share of the runs is spread out
_ATOM = 0.25  # one that holds more deserves a warning,
_FEW_VALUES = 20  # unless the output has so few values that ties are its nature
_LEAST_CELL = 0.05  # in standard deviations of y; spread over less, a tie would still let the scale collapse
_MOST_COPIES = 16  # enough runs to fill a tie's interval
_FINE_STEP = 1e-3  # of the outputs' range; the density then serves as well as the probability of a step
_SIZES = 1e-100, 1e100  # of outputs whose variances and their inverses stay finite
_PLAIN = Observation()


@attrs.frozen(eq=False)
class Coefficients(Portable):
    """Stacked coefficients, with their covariance and prior, in one choice of units."""

    terms: Sequence[Array]
    values: Array
    covariance: Array | None
    penalty: Penalty | None


@attrs.frozen
class Units:
    """y = shift + scale · standardised y."""

    shift: float
    scale: float

    @classmethod
    def of(cls, y: Array, weights: Array, family: Family) -> "Units":
        """As much of a shift and a scale as the family's parameters can undo."""
        can_scale = has_role(family, "scale", "inverse-scale").any() and set(np.abs(family.output_range)) <= {0, np.inf}
        can_shift = has_role(family, "location").any() and family.output_range == (-np.inf, np.inf)
        size = np.abs(y).max()  # dividing first keeps squares in range
        mean = np.average(y / size, weights=weights)
        sd = np.sqrt(np.average((y / size - mean) ** 2, weights=weights))
        return cls(float(size * mean) if can_shift else 0.0, float(size * sd) if can_scale else 1.0)

    def inverse(self) -> "Units":
        """The change back."""
        return Units(-self.shift / self.scale, 1 / self.scale)

    def predictors(self, family: Family, standard: Array) -> Array:
        """The (k, n) predictors for y, given those for standardised y."""
        moved = standard + np.log(self.scale) * scale_powers(family)[:, None]
        return np.where(has_role(family, "location")[:, None], self.shift + self.scale * standard, moved)

    def convert(self, family: Family, given: Coefficients) -> Coefficients:
        """The coefficients for y, given those for standardised y."""
        factor, offset = np.ones(len(given.values)), np.zeros(len(given.values))
        roles = zip(blocks(given.terms), has_role(family, "location"), scale_powers(family), strict=True)
        for at, is_location, power in roles:
            factor[at] = self.scale if is_location else 1.0
            offset[at.start] = self.shift if is_location else power * np.log(self.scale)
        squared = np.outer(factor, factor)
        penalty = given.penalty and Penalty(offset + factor * given.penalty.centre, given.penalty.precision / squared)
        covariance = None if given.covariance is None else given.covariance * squared
        return Coefficients(given.terms, offset + factor * given.values, covariance, penalty)


@attrs.frozen(eq=False)
class Standardised:
    """The data of a fit, the way back to the user's units, and what the user should know."""

    data: Data
    points: Array  # the inputs of each row of `data`
    outputs: Array  # and its output, in the user's units
    row_of_run: Array  # where each of the user's runs stands in `data`
    exact_y: Array  # `data.y` as it was before ties were spread and the noise floor was added
    units: Units
    notes: list[Diagnostic]  # on ties


def standardise(
    runs: Runs,
    family: Family,
    functions: Sequence[Functions],
    warp: Warp | None = None,
    observation: Observation = _PLAIN,
) -> Standardised:
    """Merge duplicate rows, warp and scale the output, and mark the runs that are known only within an interval."""
    warp = warp_of(family, warp)
    if is_discrete(family):
        return _counts(runs, family, functions, warp, observation)
    merged, merged_row = distinct(runs)
    points, y, sides, weights = merged.X, merged.y, sides_of(merged), merged.weights
    y, ends = _within_range(runs, family, warp, observation, y, sides)
    is_exact = ends[0] == ends[1]
    values, position = np.unique(y, return_inverse=True)
    shares = np.bincount(position, weights) / weights.sum()
    counts = weights if are_counts(weights) else np.ones(len(y))
    heavy = (shares > _HEAVY_TIE) & (np.bincount(position, counts * is_exact) > 2)

    working = values if warp is None else warp.forward(values)
    units = Units.of(fenced(working), shares, family)
    levels = (working - units.shift) / units.scale
    sd = np.sqrt(np.cov(fenced(levels), aweights=shares, ddof=0))
    gaps = np.diff(levels)
    cells = np.maximum(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), _LEAST_CELL * sd)
    widths = np.where(heavy, cells, np.sqrt(12) * NOISE_FLOOR * sd)

    # A merged row on a heavy tie is split again, so that its runs can fill the interval.
    copies = np.where(heavy[position], np.minimum(counts, _MOST_COPIES), 1).astype(int)
    rows = np.repeat(np.arange(len(y)), copies)
    exact_y = levels[position[rows]]
    offsets = np.random.default_rng(0).random(len(rows)) - 0.5
    spread_out = exact_y + widths[position[rows]] * offsets
    lower, upper = (np.array(_family_range(family)) - units.shift) / units.scale
    spread_out = np.where((spread_out > lower) & (spread_out < upper), spread_out, exact_y)

    intervals = None
    if not is_exact.all():
        latent_ends = ends if warp is None else latent_values(warp, ends)
        intervals = (latent_ends[:, rows] - units.shift) / units.scale
        spread_out = np.where(is_exact[rows], spread_out, _inside(exact_y, intervals, offsets + 0.5, (lower, upper)))
        intervals = np.where(is_exact[rows], spread_out, intervals)
        exact_y = np.where(is_exact[rows], exact_y, spread_out)
    data = make_data(points[rows], spread_out, (weights / copies)[rows], functions)
    data = attrs.evolve(data, intervals=intervals, groups=renumbered(merged.groups, rows))
    notes = _on_ties(runs.output, values, shares * heavy)
    return Standardised(data, points[rows], y[rows], np.searchsorted(rows, merged_row), exact_y, units, notes)


def warp_of(family: Family, warp: Warp | None) -> Warp | None:
    """The warp between y and what the family describes."""
    if family.log_output and warp is not None:
        raise ComponentError(f"{type(family).__name__} already describes log y, so it takes no warp.")
    return Log() if family.log_output else warp


def _family_range(family: Family) -> tuple[float, float]:
    return (-np.inf, np.inf) if family.log_output else family.output_range


def _inside(y: Array, intervals: Array, chances: Array, allowed: tuple[float, float]) -> Array:
    """A value at random in each finite interval, and y in the others."""
    lower, upper = np.clip(intervals, *allowed)
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(upper - lower), lower + chances * (upper - lower), y)


def _on_ties(name: str, values: Array, shares: Array) -> list[Diagnostic]:
    """A note on the heaviest of the ties that were spread."""
    top = shares.argmax()
    if not shares[top]:
        return []
    finding = f"{shares[top]:.0%} of the runs have {name} = {values[top]:g}."
    spread = "A continuous distribution cannot hold a point mass, so such ties were spread over a narrow interval."
    if shares[top] <= _ATOM or len(values) <= _FEW_VALUES:
        return [Diagnostic("tied-outputs", finding, spread)]
    advice = "The fit is a rough one. If the output is cut off there, say so with output=gk.Output(...)."
    return [Diagnostic("point-mass", finding, f"{spread} {advice}")]


def _within_range(
    runs: Runs, family: Family, warp: Warp | None, observation: Observation, y: Array, sides: Array
) -> tuple[Array, Array]:
    """A value for each run that the family and the warp can describe, and the (2, n) ends of its interval."""
    lower, upper = _family_range(family)
    if warp is not None:
        with np.errstate(all="ignore"):
            lower, upper = (
                warp.domain if (lower, upper) == (-np.inf, np.inf) else warp.inverse(np.array([lower, upper]))
            )
    ends = np.array(observation.cell(np.clip(y, observation.lower, observation.upper)))
    if observation.step < _FINE_STEP * np.ptp(np.quantile(y, [0.1, 0.9])):
        ends = np.where(np.isfinite(ends).all(axis=0), y, ends)
    ends = np.where([sides < 0, sides > 0], [[-np.inf], [np.inf]], ends)
    outside = (ends[1] <= lower) | (ends[0] >= upper)
    if outside.any():
        refused = np.flatnonzero(np.isin(runs.y, y[outside]))
        maker = family if warp is None or family.log_output else warp
        wanted = "positive outputs" if (lower, upper) == (0, np.inf) else f"outputs between {lower:g} and {upper:g}"
        raise bad_row(
            f"{type(maker).__name__} describes {wanted}, but {refused.size} runs are not: "
            f"{ROW} has {runs.output} = {runs.y[refused[0]]:g}.",
            runs.rows[refused[0]],
        )
    size = np.abs(y).max()
    if not isinstance(warp, Log) and not _SIZES[0] < size < _SIZES[1]:
        raise DataError(f"{runs.output} is of size {size:g}, outside 1e-100 to 1e100. Change its units.")
    with np.errstate(invalid="ignore"):  # a count of 0 has no logarithm, but the rest of its step has
        middle = np.clip(ends, lower, upper).mean(axis=0)
    return np.where((y > lower) & (y < upper), y, middle), ends


def _counts(
    runs: Runs, family: Family, functions: Sequence[Functions], warp: Warp | None, observation: Observation
) -> Standardised:
    """A discrete family sees the outputs as they are."""
    name = type(family).__name__
    if warp is not None:
        raise ComponentError(f"{name} is discrete, so it takes no warp.")
    lower, upper = family.output_range
    wrong = np.flatnonzero((runs.y != np.round(runs.y)) | (runs.y < lower) | (runs.y > upper))
    if wrong.size:
        raise bad_row(
            f"{name} describes whole numbers from {lower:g} to {upper:g}, but {wrong.size} runs are not: "
            f"{ROW} has {runs.output} = {runs.y[wrong[0]]:g}.",
            runs.rows[wrong[0]],
        )
    merged, merged_row = distinct(runs)
    points, y, sides, weights = merged.X, merged.y, sides_of(merged), merged.weights
    data = attrs.evolve(make_data(points, y, weights, functions), groups=merged.groups)
    # A bound cuts the law off only where the family could go beyond it.
    least, greatest = np.ravel(typical_law(family).support())
    sides = np.where((y <= observation.lower) & (y > least), -1, sides)
    sides = np.where((y >= observation.upper) & (y < greatest), 1, sides)
    if sides.any():
        ends = np.where([sides < 0, sides > 0], [[-np.inf], [np.inf]], [y - 0.5, y + 0.5])
        data = attrs.evolve(data, intervals=np.where(sides == 0, y, ends))
    return Standardised(data, points, y, merged_row, y, Units(0.0, 1.0), [])
