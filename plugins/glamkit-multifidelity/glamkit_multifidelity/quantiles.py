"""Tables of quantiles, which have a row for each point and a column for each of `SCORES`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from glamkit import core

Array = NDArray[Any]

SCORES = core.QuantileTable.scores
LEVELS = special.ndtr(SCORES)
MIDDLES = (SCORES[1:] + SCORES[:-1]) / 2
MASSES = np.diff(special.ndtr(MIDDLES), prepend=0, append=1)  # the probability that each quantile stands for
_STRIDE = 4  # between the quantiles that are searched for, since those searches take most of a prediction's time
_GINI = np.sqrt(np.pi) * special.ndtr(MIDDLES) * special.ndtr(-MIDDLES)


def spread_of(gaps: Array) -> Array:
    """Gini's mean difference, from the gaps between quantiles. It is scaled to a normal law's standard deviation."""
    return gaps @ _GINI


def crps_of(table: Array, y: Array) -> Array:
    """The CRPS of each row at its run, which is twice the mean pinball loss."""
    excess = table - y[:, None]
    return 2 * (excess * ((excess > 0) - LEVELS)) @ MASSES


def table_of(law: core.Distribution) -> Array:
    """The quantiles of n distributions, from a monotone curve through some of them."""
    searched = np.maximum.accumulate(law.quantiles(LEVELS[::_STRIDE]), axis=1)  # a search may swap two neighbours
    return interpolate.pchip_interpolate(SCORES[::_STRIDE], searched, SCORES, axis=1)
