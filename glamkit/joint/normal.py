"""The standard normal law on intervals, and an output's place on it, with relative accuracy far into the tails."""

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array

FARTHEST = 37.0  # the last normal score whose tail a float holds
NARROW = 0.02  # in deviations: an interval that is narrower is as good as its middle
_COARSE_TAIL = 1e-6  # below it, 1 − cdf has lost too many digits


def score_above(law: Distribution, y: Array) -> Array:
    """Φ⁻¹(P(Y ≤ y))."""
    return _scores(law, y, np.zeros(()))[1]


def score_ends(law: Distribution, y: Array) -> Array:
    """The two normal scores between which each y lies, along a new first axis. They differ only at a point mass."""
    return _scores(law, y, law.pmf(y))


def _scores(law: Distribution, y: Array, mass: Array) -> Array:
    level = law.cdf(y)
    ends = special.ndtri(np.clip([level - mass, level], 0, 1))
    is_high = level > 1 - _COARSE_TAIL
    if not np.any(is_high):
        return ends
    tail = law.sf(y)
    from_above = -special.ndtri(np.clip([tail + mass, tail], 0, 1))
    return np.where(is_high & (ends > 0), from_above, ends)


def within(ends: Array, far: float) -> Array:
    """The intervals, with those that lie wholly beyond ±far brought back to it."""
    reaching = [np.minimum(ends[0], far), np.maximum(ends[1], -far)]
    return np.where(ends[0] == ends[1], np.clip(ends, -far, far), reaching)


def mirrored(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """The intervals turned into the lower half, where the cdf keeps its digits; and −1 for those that were turned."""
    is_turned = lower > -upper
    return np.where(is_turned, -upper, lower), np.where(is_turned, -lower, upper), np.where(is_turned, -1.0, 1.0)


def log_mass(lower: Array, upper: Array) -> Array:
    """log P(lower < Z ≤ upper)."""
    lower, upper, _ = mirrored(lower, upper)
    log_below = special.log_ndtr(upper)
    return log_below + np.log(-np.expm1(special.log_ndtr(lower) - log_below))


def truncated_quantile(lower: Array, upper: Array, level: Array) -> tuple[Array, Array]:
    """The quantile of Z within each interval, and the interval's `log_mass`."""
    lower, upper, sign = mirrored(lower, upper)
    log_below = special.log_ndtr(upper)
    share = -np.expm1(special.log_ndtr(lower) - log_below)
    from_upper = np.where(sign > 0, 1 - level, level)
    return sign * special.ndtri_exp(log_below + np.log1p(-share * from_upper)), log_below + np.log(share)


def truncated_moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean and the variance of Z within each interval, which may be a point."""
    with np.errstate(all="ignore"):
        a, b, sign = mirrored(lower, upper)
        share = -np.expm1(special.log_ndtr(a) - special.log_ndtr(b))
        at_b = np.sqrt(2 / np.pi) / special.erfcx(-b / np.sqrt(2)) / share  # the truncated density
        at_a = np.where(np.isfinite(a), at_b * np.exp((b - a) * (b + a) / 2), 0)
        mean = at_a - at_b
        variance = 1 + np.nan_to_num(a) * at_a - np.nan_to_num(b) * at_b - mean**2
        is_point = (b - a) * np.maximum(np.abs(b), 1) < NARROW
        mean = np.where(is_point, (a + b) / 2, mean)
        variance = np.where(is_point, (b - a) ** 2 / 12, variance)
    return sign * mean, np.clip(variance, 0, 1)
