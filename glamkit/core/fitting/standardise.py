"""From a user's runs to the data that the parts of a fit work on."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.data import Data, make_data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.outliers import fenced
from glamkit.core.fitting.runs import Runs, site_labels
from glamkit.core.fitting.units import Units
from glamkit.core.support.arrays import Array, are_counts
from glamkit.core.support.errors import DataError

NOISE_FLOOR = 1e-6  # in standard deviations of y; without it an exact output has an infinite likelihood
_HEAVY_TIE = 0.1  # a value that holds more than this share of the runs is spread out
_ATOM = 0.25


@attrs.frozen(eq=False)
class Standardised:
    """The data of a fit, the way back to the user's units, and what the user should know."""

    data: Data
    points: Array  # the inputs of each row of `data`
    exact_y: Array  # `data.y` as it was before ties were spread and the noise floor was added
    units: Units
    notes: list[str]
    warnings: list[str]


def standardise(runs: Runs, family: Family, functions: Sequence[Functions]) -> Standardised:
    """Merge duplicate rows, scale the weights and the output, and spread heavy ties."""
    _check_range(runs, family)
    points, y, weights = _merge_duplicates(runs.X, runs.y, runs.weights)
    values, position = np.unique(y, return_inverse=True)
    shares = np.bincount(position, weights) / weights.sum()
    counts = weights if are_counts(weights) else np.ones(len(y))
    heavy = (shares > _HEAVY_TIE) & (np.bincount(position, counts) > 2)
    notes, warnings = [], []
    if heavy.any():
        top = shares.argmax()
        message = (
            f"{shares[top]:.0%} of the runs have {runs.output} = {values[top]:g}. A continuous law cannot hold "
            "a point mass, so such ties were spread over a narrow interval."
        )
        if shares[top] > _ATOM and len(values) > 20:
            warnings.append(
                f"{message} The fit is a rough one. If the output is cut off, as an option's payoff is, "
                "emulate the uncut quantity and use expected_excess."
            )
        else:
            notes.append(message)

    working = np.log(values) if family.log_output else values
    units = Units.of(fenced(working), shares, family)
    levels = (working - units.shift) / units.scale
    sd = np.sqrt(np.cov(fenced(levels), aweights=shares, ddof=0))
    gaps = np.diff(levels)
    cells = np.maximum(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), 0.05 * sd)
    widths = np.where(heavy, cells, np.sqrt(12) * NOISE_FLOOR * sd)

    # A merged row on a heavy tie is split again, so that its runs can fill the interval.
    copies = np.where(heavy[position], np.minimum(counts, 16), 1).astype(int)
    rows = np.repeat(np.arange(len(y)), copies)
    offsets = widths[position[rows]] * (np.random.default_rng(0).random(len(rows)) - 0.5)
    spread_out = levels[position[rows]] + offsets
    lower, upper = (np.array(family.output_range) - units.shift) / units.scale
    if not family.log_output:
        spread_out = np.where((spread_out > lower) & (spread_out < upper), spread_out, levels[position[rows]])
    data = make_data(points[rows], spread_out, (weights / copies)[rows], functions)
    return Standardised(data, points[rows], levels[position[rows]], units, notes, warnings)


def _check_range(runs: Runs, family: Family) -> None:
    lower, upper = (0.0, np.inf) if family.log_output else family.output_range
    outside = np.flatnonzero((runs.y <= lower) | (runs.y >= upper))
    if outside.size:
        wanted = "positive outputs" if (lower, upper) == (0, np.inf) else f"outputs between {lower:g} and {upper:g}"
        raise DataError(
            f"{type(family).__name__} describes {wanted}, but {outside.size} runs are not: "
            f"row {runs.rows[outside[0]]} has {runs.output} = {runs.y[outside[0]]:g}."
        )
    size = np.abs(runs.y).max()
    if not family.log_output and not 1e-100 < size < 1e100:
        raise DataError(f"{runs.output} is of size {size:g}, outside 1e-100 to 1e100. Change its units.")


def _merge_duplicates(points: Array, y: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Distinct rows in order of y, so that neither the order of the runs nor their repetition matters.

    Whole weights are counts, in units of their common divisor. Others are relative, and are scaled
    to sum to Kish's effective number of runs.
    """
    labels = site_labels(np.column_stack([y, points]))
    first = np.unique(labels, return_index=True)[1]
    merged: Array = np.bincount(labels, weights)
    merged /= np.gcd.reduce(merged.astype(np.int64)) if are_counts(merged) else np.average(merged, weights=merged)
    return points[first], y[first], merged
