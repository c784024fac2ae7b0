"""The log-probability of an interval with its derivatives, from those of the cdf at the two ends."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glamkit.core.support.arrays import Array


class End(NamedTuple):
    """The cdf F at each of some ends. Its derivatives in the predictors are exp(log_size) times `first`, `second`."""

    log_below: Array
    log_above: Array
    log_size: Array
    first: Array
    second: Array


def between_ends(
    end_at: Callable[[Array, Array], End], lower: Array, upper: Array, predictors: Array
) -> tuple[Array, Array, Array]:
    """log(F(upper) − F(lower)), and its gradient and Hessian; −inf with zero derivatives for an empty interval."""
    k, n = predictors.shape
    ends = np.array([lower, upper])
    side, runs = np.nonzero(np.isfinite(ends))
    with np.errstate(all="ignore"):
        found = end_at(ends[side, runs], predictors[:, runs])
        log_below, log_above = np.where(ends < 0, -np.inf, 0.0), np.where(ends < 0, 0.0, -np.inf)
        log_below[side, runs], log_above[side, runs] = found.log_below, found.log_above
        # F(b) − F(a) = F(b) (1 − F(a)) (1 − odds(a) / odds(b)), which keeps its digits in both tails.
        log_odds = log_below - log_above
        value = log_below[1] + log_above[0] + np.log(-np.expm1(log_odds[0] - log_odds[1]))
        value[np.isnan(value)] = -np.inf
        share = (2 * side - 1) * np.exp(found.log_size - value[runs])
        counts = np.isfinite(share * found.second.sum(axis=(0, 1))) & np.isfinite(log_odds[side, runs])
        gradient, hessian = np.zeros((k, n)), np.zeros((k, k, n))
        for which in (0, 1):
            at = np.flatnonzero(counts & (side == which))
            gradient[:, runs[at]] += share[at] * found.first[:, at]
            hessian[:, :, runs[at]] += share[at] * found.second[:, :, at]
        return value, gradient, hessian - gradient[:, None] * gradient
