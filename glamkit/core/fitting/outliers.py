"""Telling a gross outlier from the end of a heavy tail."""

import numpy as np

from glamkit.core.support.arrays import Array

_FAR = 15.0  # widths of the law
_GAP = 4.0
_MOST_PLACEHOLDERS = 0.3  # of the runs; a commoner value is the output's own


def most_outliers(n_runs: int) -> int:
    """More far runs than this are a tail."""
    return 3 + n_runs // 500


def gross_outliers(distance: Array) -> Array:
    """The positions of the few runs that lie far from their law and several times farther than all others."""
    farthest = np.argsort(-distance)[: most_outliers(len(distance))]
    ordered = distance[farthest]
    apart = np.flatnonzero((ordered[:-1] > _FAR) & (ordered[:-1] / _GAP > ordered[1:]))
    return farthest[: apart[-1] + 1 if apart.size else 0]


def fenced(y: Array) -> Array:
    """y with the values that lie far beyond all but a few others drawn in."""
    few = min(max(3, len(y) // 200), len(y) // 10)
    low, high = np.sort(y)[[few, -1 - few]]
    return np.clip(y, low - (high - low) / 2, high + (high - low) / 2) if high > low else y


def placeholders(y: Array) -> Array:
    """Which runs share an extreme value that lies far from all others, as a code for a failed run does."""
    found = np.zeros(len(y), bool)
    for extreme in (y.min(), y.max()):
        on_it = y == extreme
        others = y[~on_it]
        if 2 <= on_it.sum() <= _MOST_PLACEHOLDERS * len(y) and len(np.unique(others)) > 2:
            found |= on_it & (np.abs(others - extreme).min() > _GAP * np.ptp(others))
    return found
