"""The standard FKML law: its quantile function S = (uᵃ − 1)/a − (vᵇ − 1)/b with v = 1 − u, its inverse and its moments.

All are in forms that hold at shapes of 0.

A level is held as the pair (log u, log v), so that both tails keep their relative accuracy.
The functions take 1-d arrays, and expect numpy's floating-point warnings to be off.
"""

from math import log

import numpy as np
from scipy import special

from glamkit.core.distributions.quadrature import logit_rule
from glamkit.core.support.arrays import Array

_LOG_HALF = -log(2)  # a Python float, which leaves single precision single
_HIGHEST = 0.9 * _LOG_HALF  # of log u in an iteration
_TINY = 1e-280
_ROUGH_ZERO = 3e-4  # below this, single precision cannot tell u^shape from 1

_SMALL_SHAPE = 0.02
_GAUSS = tuple(zip(*special.roots_sh_legendre(3), strict=True))


def nonzero(shape: Array) -> Array:
    """A shape moved off 0 by so little that expm1(shape · x) / shape equals its limit x."""
    small = np.abs(shape) < _TINY
    return np.where(small, np.where(shape > 0, _TINY, -_TINY), shape) if small.any() else shape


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
    """Whether z lies above the median, and the log of the probability beyond z on its side.

    Within rounding of the median either side may be taken.
    """
    rough_a, rough_b = _rough(a), _rough(b)
    median = (np.exp(_LOG_HALF * rough_a) - 1) / rough_a - (np.exp(_LOG_HALF * rough_b) - 1) / rough_b
    mirrored = z > median
    sign = np.float32(1) - np.float32(2) * mirrored
    z, a, b = sign * z, nonzero(np.where(mirrored, b, a)), nonzero(np.where(mirrored, a, b))
    return mirrored, _refine(_rough_solution(z, a, b, sign * median), z, a, b)


def _rough(shape: Array) -> Array:
    single = shape.astype(np.float32)
    single[np.abs(single) < _ROUGH_ZERO] = -_ROUGH_ZERO
    return single


def _rough_solution(z: Array, a: Array, b: Array, median: Array) -> Array:
    """w = log u ≤ log ½ to about five digits, in single precision, whose exp and log are several times faster."""
    exact_a, a, b = a, _rough(a), _rough(b)
    # uᵃ if the other term were absent. Double precision keeps the distance from a bounded end.
    power = (1 + np.where(a == -_ROUGH_ZERO, a, exact_a) * z).astype(np.float32)
    # Start from that inverse of one tail, corrected to be exact at the median.
    one_tail, at_median = np.log(power) / a, np.log(1 + a * median) / a
    w = one_tail - (at_median - _LOG_HALF) * np.exp(np.maximum(1 - a, 0) * (one_tail - at_median))
    steep = a > 0.5
    if steep.any():  # the other term, about u, then matters down to the end of the support
        w = np.where(steep, np.minimum(w, np.log(power / a)), w)
    w = np.fmin(w, _LOG_HALF)
    u = np.exp(w)
    left, right = np.exp(a * w), np.exp(b * np.log(1 - u))
    return _halley_step(w, (left - power) / a - (right - 1) / b, u, left, right, a, b)[0].astype(float)


def _refine(w: Array, z: Array, a: Array, b: Array) -> Array:
    """Halley's iteration in double precision. One step settles most points, and bisection takes the last few."""
    w, settled = _exact_step(w, z, a, b)
    beyond = (a * z <= -1) & (a > 0) | (z == -np.inf)
    w[beyond] = -np.inf
    if settled.all():
        return w
    todo = np.flatnonzero(~(settled | beyond | np.isnan(z)))
    lost = todo[np.isnan(w[todo])]
    if lost.size:  # too far out for single precision, where one tail's term is all that matters
        w[lost] = np.minimum(np.log1p(a[lost] * z[lost]) / a[lost], _LOG_HALF)
    for _ in range(10):
        if not todo.size:
            break
        w[todo], settled = _exact_step(w[todo], z[todo], a[todo], b[todo])
        todo = todo[~settled]
    if todo.size:
        w[todo] = _bisect(z[todo], a[todo], b[todo])
    return w


def _exact_step(w: Array, z: Array, a: Array, b: Array) -> tuple[Array, Array]:
    u = np.exp(w)
    left, right = np.expm1(a * w), np.expm1(b * np.log1p(-u))
    residual = left / a - right / b - z
    moved, newton = _halley_step(w, residual, u, left + 1, right + 1, a, b)
    # The error after a step is about its cube, so a step this small ends at rounding level.
    settled = (np.abs(newton) * (1 + np.abs(a) + np.abs(b)) < 5e-5) & (moved < _HIGHEST)
    if settled.all():
        return moved, settled
    # Next to a bounded end S is so flat that rounding decides the step, and w is as good as it gets.
    flat = ~settled & (np.abs(residual) < 4e-16 * np.abs(z))
    moved[flat] = w[flat]
    return moved, settled | flat


def _halley_step(
    w: Array, residual: Array, u: Array, left: Array, right: Array, a: Array, b: Array
) -> tuple[Array, Array]:
    """The next w and the length of Newton's step, given left = uᵃ and right = vᵇ."""
    odds = u / (1 - u)
    right_slope = right * odds
    slope = left + right_slope
    bend = (a * left + right_slope * (1 - (b - 1) * odds)) / slope
    newton = residual / slope
    return np.minimum(w - newton / np.maximum(1 - 0.5 * newton * bend, 0.5), _HIGHEST), newton


def _bisect(z: Array, a: Array, b: Array) -> Array:
    near, far = np.full_like(z, 1e-16), np.full_like(z, 1e308)
    for _ in range(64):
        middle = np.sqrt(near) * np.sqrt(far)
        too_far = box_cox(-middle, a) - box_cox(np.log1p(-np.exp(-middle)), b) < z
        near, far = np.where(too_far, near, middle), np.where(too_far, middle, far)
    return -near


def standard_mean(a: Array, b: Array) -> Array:
    """1/(1 + b) − 1/(1 + a); a tail with a shape of −1 or less contributes an infinity."""
    infinite = np.where(b <= -1, np.inf, 0.0) - np.where(a <= -1, np.inf, 0.0)
    return np.where((a > -1) & (b > -1), (a - b) / ((1 + a) * (1 + b)), infinite)


def standard_variance(a: Array, b: Array) -> Array:
    """The variances of the two terms of S, less twice their covariance."""
    ratio = _log_gamma_ratio(a, b)
    covariance = ratio * special.exprel(a * b * ratio) / ((1 + a) * (1 + b))
    variance = 1 / ((1 + a) ** 2 * (1 + 2 * a)) + 1 / ((1 + b) ** 2 * (1 + 2 * b)) - 2 * covariance
    return np.where((a > -0.5) & (b > -0.5), variance, np.where((a <= -1) & (b <= -1), np.nan, np.inf))


def _log_gamma_ratio(a: Array, b: Array) -> Array:
    """log[Γ(2 + a) Γ(2 + b) / Γ(2 + a + b)] / (ab).

    It is a second difference of log Γ, so along a small shape it is integrated instead of differenced.
    """
    swap = np.abs(a) > np.abs(b)
    a, b = np.maximum(np.where(swap, b, a), -0.5), np.maximum(np.where(swap, a, b), -0.5)
    ratio = (special.gammaln(2 + a) + special.gammaln(2 + b) - special.gammaln(2 + a + b)) / (a * b)
    one, both = np.abs(a) < _SMALL_SHAPE, np.abs(b) < _SMALL_SHAPE
    p, q = a[one], b[one]
    ratio[one] = sum(w * (special.psi(2 + p * s) - special.psi(2 + p * s + q)) for s, w in _GAUSS) / q
    p, q = a[both], b[both]
    ratio[both] = -sum(w * v * special.zeta(2, 2 + p * s + q * r) for s, w in _GAUSS for r, v in _GAUSS)
    return ratio


def standard_entropy(a: Array, b: Array) -> Array:
    """∫ log(dS/du) du."""
    t, weights = logit_rule(0.05, 36.0)
    total = np.zeros_like(a)
    for log_u, log_v, weight in zip(special.log_expit(t), special.log_expit(-t), weights, strict=True):
        total += weight * np.logaddexp((a - 1) * log_u, (b - 1) * log_v)
    return total


def standard_superquantile(u: Array, a: Array, b: Array) -> Array:
    """The mean of S over the levels from u to 1, for 0 < u < 1."""
    log_u = np.log(u)
    lower_term = (box_cox(log_u, nonzero(a + 1)) - u * box_cox(log_u, nonzero(a))) / (1 - u)
    return np.where(b > -1, lower_term + (1 - box_cox(np.log1p(-u), nonzero(b))) / (1 + b), np.inf)


def standard_excess(log_u: Array, log_v: Array, a: Array, b: Array) -> Array:
    """∫ from u to 1 of (S(w) − S(u)) dw, which is ∫ (1 − w) dS(w)."""
    v = np.exp(log_v)
    exact = box_cox(log_u, nonzero(a + 1)) - box_cox(log_u, nonzero(a))
    series = v**2 * (1 / 2 - (a - 1) * v / 3 + (a - 1) * (a - 2) * v**2 / 8)
    lower_term = np.where(v * (1 + np.abs(a)) < 1e-4, series, exact)
    return np.where(b > -1, lower_term + np.exp((1 + b) * log_v) / (1 + b), np.inf)
