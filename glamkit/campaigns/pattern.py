"""Whether runs fail more often in some part of the inputs' range."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array

_FALSE_ALARMS = 0.01  # the most often that a pattern is reported where runs fail by pure chance
_CUTS = (0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98)  # finer at the ends, where solvers break down


def failure_pattern(inputs: Inputs, points: Array, has_failed: NDArray[np.bool_]) -> str | None:
    """A sentence on the level or range of one input where failures gather most, unless chance explains it.

    Each part gets Fisher's exact test, with Bonferroni's correction for the number of parts.
    """
    total, failures = len(points), int(has_failed.sum())
    if failures in (0, total):
        return None
    parts = [
        (f"{name} {where}", int(inside.sum()), int(has_failed[inside].sum()))
        for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True)
        for where, inside in _parts(marginal, column)
    ]
    _, sizes, counts = zip(*parts, strict=True)
    chances = stats.hypergeom.sf(np.array(counts) - 1, total, failures, sizes)
    if chances.min() * len(parts) > _FALSE_ALARMS:
        return None
    where, size, count = parts[chances.argmin()]
    return (
        f"Failures go with the inputs: {count:,} of the {size:,} runs with {where} failed, and {failures - count:,} of "
        f"the other {total - size:,}. An emulator of the rest knows little there, and only of runs that succeed."
    )


def _parts(marginal: Marginal, column: Array) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    if isinstance(marginal, Categorical):
        for level, value in zip(marginal.levels, marginal.values, strict=True):
            yield f"= {level}", column == value
        return
    cuts = np.unique(np.quantile(column, _CUTS, method="lower"))
    for cut in cuts:
        yield f"up to {cut:.4g}", column <= cut
        yield f"above {cut:.4g}", column > cut
    for lower, upper in combinations(cuts, 2):
        yield f"between {lower:.4g} and {upper:.4g}", (column > lower) & (column <= upper)
