"""Coordinates that are nearly linear in the probability of a normal score, and so in an input that is uniform.

Where one input makes up for another, a posterior is a ridge. That is often straight, but normal scores bend it, and a
mixture of ellipses then fits it badly.
"""

import numpy as np
from scipy import special

from glamkit.core.support.arrays import Array

_SHOULDER = 0.15  # the share of the score itself in a coordinate, which leaves that unbounded
_SCORES = np.linspace(-9, 9, 4001)
_COORDINATES = (1 - _SHOULDER) * np.sqrt(12) * (special.ndtr(_SCORES) - 0.5) + _SHOULDER * _SCORES
_LOG_SLOPES = np.log(np.gradient(_COORDINATES, _SCORES))


def coordinates_of(scores: Array, is_straight: Array | bool) -> Array:
    """Those of rows of scores. A column that is not to be made straight keeps its scores."""
    return np.where(is_straight, np.interp(scores, _SCORES, _COORDINATES), scores)


def scores_at(coordinates: Array, is_straight: Array | bool) -> Array:
    """The scores that have these coordinates."""
    return np.where(is_straight, np.interp(coordinates, _COORDINATES, _SCORES), coordinates)


def log_ratio_to_normal(scores: Array, is_straight: Array | bool) -> Array:
    """For rows of standard normal scores, the log density of their coordinates over the standard normal one."""
    log_slopes = is_straight * np.interp(scores, _SCORES, _LOG_SLOPES)
    return np.sum((coordinates_of(scores, is_straight) ** 2 - scores**2) / 2 - log_slopes, axis=1)
