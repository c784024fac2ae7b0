"""The standard FKML quantile function S = (uᵃ − 1)/a − (vᵇ − 1)/b, with v = 1 − u, and its inverse.

A level is held as the pair (log u, log v), so that both tails keep their relative accuracy.
The functions take 1-d arrays, and expect numpy's floating-point warnings to be off.
"""

import numpy as np

from glamkit.core.arrays import Array

_LOG_HALF = -np.log(2.0)
_TINY = 1e-280


def nonzero(shape: Array) -> Array:
    """A shape moved off 0 by so little that expm1(shape · x) / shape equals its limit x."""
    return np.where(np.abs(shape) < _TINY, np.where(shape > 0, _TINY, -_TINY), shape)


def box_cox(log_u: Array | float, shape: Array) -> Array:
    """(u^shape − 1) / shape, for a shape that is not 0."""
    return np.expm1(shape * log_u) / shape


def standard_quantile(log_u: Array, log_v: Array, a: Array, b: Array) -> Array:
    """S at a level."""
    return box_cox(log_u, nonzero(a)) - box_cox(log_v, nonzero(b))


def log_slope(log_u: Array, log_v: Array, a: Array, b: Array) -> Array:
    """log dS/du, which is minus the log of the standard density."""
    left = np.where(a == 1, 0.0, (a - 1) * log_u)
    right = np.where(b == 1, 0.0, (b - 1) * log_v)
    return np.logaddexp(left, right)


def invert(z: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The level (log u, log v) at which S = z; u is 0 or 1 beyond the support."""
    mirrored, log_tail = tail_level(z, a, b)
    log_rest = np.log1p(-np.exp(log_tail))
    return np.where(mirrored, log_rest, log_tail), np.where(mirrored, log_tail, log_rest)


def tail_level(z: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Whether z lies above the median, and the log of the probability beyond z on its side."""
    a, b = nonzero(a), nonzero(b)
    median = box_cox(_LOG_HALF, a) - box_cox(_LOG_HALF, b)
    mirrored = z > median
    sign = 1.0 - 2.0 * mirrored
    return mirrored, _solve_lower_half(sign * z, np.where(mirrored, b, a), np.where(mirrored, a, b), sign * median)


def _solve_lower_half(z: Array, a: Array, b: Array, median: Array) -> Array:
    """Halley's iteration for w = log u ≤ log ½, with bisection for the few points that resist it."""
    beyond = (a * z <= -1) & (a > 0) | (z == -np.inf)
    # Start from the inverse of the lower tail's term alone, corrected to be exact at the median.
    one_tail, at_median = np.log1p(a * z) / a, np.log1p(a * median) / a
    w = one_tail - (at_median - _LOG_HALF) * np.exp(np.maximum(1 - a, 0) * (one_tail - at_median))
    if (a > 0.5).any():  # the other term, about u, then matters down to the end of the support
        w = np.where(a > 0.5, np.minimum(w, np.log(z + 1 / a)), w)
    w, _ = _halley_step(np.fmin(w, _LOG_HALF), z, a, b)
    w, settled = _halley_step(w, z, a, b)
    todo = np.flatnonzero(~(settled | beyond | np.isnan(z)))
    for _ in range(8):
        if not todo.size:
            break
        w[todo], settled = _halley_step(w[todo], z[todo], a[todo], b[todo])
        todo = todo[~settled]
    if todo.size:
        w[todo] = _bisect(z[todo], a[todo], b[todo])
    w[beyond] = -np.inf
    return w


def _halley_step(w: Array, z: Array, a: Array, b: Array) -> tuple[Array, Array]:
    u = np.exp(w)
    v = 1 - u
    left, right = np.expm1(a * w), np.expm1(b * np.log1p(-u))
    residual = left / a - right / b - z
    odds = u / v
    left_slope, right_slope = left + 1, (right + 1) * odds
    slope = left_slope + right_slope
    bend = (a * left_slope + right_slope * (1 - (b - 1) * odds)) / slope
    newton = residual / slope
    step = newton / np.maximum(1 - 0.5 * newton * bend, 0.5)
    # The error after a step is about its cube, so a step this small ends at rounding level.
    settled = np.abs(newton) * (1 + np.abs(a) + np.abs(b)) < 5e-5
    return np.minimum(w - step, 0.9 * _LOG_HALF), settled


def _bisect(z: Array, a: Array, b: Array) -> Array:
    near, far = np.full_like(z, -_LOG_HALF), np.full_like(z, 1e300)
    for _ in range(64):
        middle = np.sqrt(near) * np.sqrt(far)
        too_far = box_cox(-middle, a) - box_cox(np.log1p(-np.exp(-middle)), b) < z
        near, far = np.where(too_far, near, middle), np.where(too_far, middle, far)
    return -near
