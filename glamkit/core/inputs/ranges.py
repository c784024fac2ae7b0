"""Where a prediction becomes an extrapolation."""

from typing import Any

import numpy as np

from glamkit.core.inputs.cloud import Cloud, warn_if_off_the_runs
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.joint import Inputs, labelled
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, warn

_SAMPLE_MARGIN = 0.02  # new points from the same law fall a little outside a sample's range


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


def points_within_support(inputs: Inputs, table: Any, what: str, advice: str = "") -> Array:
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


def warn_of_extrapolation(inputs: Inputs, ranges: Array, cloud: Cloud | None, points: Array) -> None:
    """Give one warning if any point lies outside the ranges, or else off the runs' cloud."""
    outside = (points < ranges[:, 0]) | (points > ranges[:, 1])
    if outside.any():
        names = [name for name, column in zip(inputs.names, outside.T, strict=True) if column.any()]
        row, column = np.unravel_index(outside.argmax(), outside.shape)
        value = labelled(inputs, points[[row]])[0, column]
        shown = f"{value:g}" if isinstance(value, float) else repr(value)
        warn(
            f"{outside.any(axis=1).sum()} of {len(points)} points lie outside the range of {', '.join(names)}, "
            f"so their predictions are extrapolated: row {row} has {inputs.names[column]} = {shown}."
        )
    elif cloud is not None:
        warn_if_off_the_runs(inputs, cloud, points)
