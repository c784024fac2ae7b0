"""Inputs that span decades, and so belong on a logarithmic scale."""

import numpy as np

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.marginal import Marginal

_LEAST_SPAN = 6.0  # of the 95 % quantile over the median: 4.3 for an exponential law, 7.9 for two even decades
_LEVELS = np.array([0.001, 0.5, 0.95])
_BELOW_LEAST = 3.0  # the scale turns linear this far below nearly all values, so that 0 has a place on it


def logarithmic_from(marginal: Marginal) -> float | None:
    """The size above which an input of one sign is best seen by its logarithm; None if it does not span decades."""
    lower, upper = marginal.support()
    if isinstance(marginal, Categorical) or lower < 0 < upper or lower == upper:
        return None
    # The levels are those among the values other than 0.
    if lower >= 0:
        at_zero = float(marginal.cdf(np.array(0.0)))
        sizes = marginal.ppf(at_zero + (1 - at_zero) * _LEVELS)
    else:
        sizes = -marginal.ppf(float(marginal.cdf(np.nextafter(0.0, -1))) * (1 - _LEVELS))
    least, median, high = sizes
    return float(least) / _BELOW_LEAST if least > 0 and _LEAST_SPAN * median < high < np.inf else None
