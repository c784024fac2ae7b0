"""Exact derivatives of the GLD's log-density in (λ1, log λ2, a, b), with a = λ3 and b = λ4.

With t = logit u, the level solves G = S(t, a, b) − λ2 (y − λ1) = 0, and the log-density is
log λ2 − D(t, a, b), where D = log dS/du. Differentiating G = 0 gives the derivatives of t.
"""

from functools import cache
from math import factorial

import numpy as np

from glamkit.core.distributions.quadrature import logit_rule
from glamkit.core.support.arrays import Array
from glamkit.families.gld_standard import invert, standard_quantile
from glamkit.families.intervals import End

_SERIES = [1 / (factorial(n) * (n + 3)) for n in reversed(range(9))]
# From a shape of ½ up the information is infinite, and near it a few extreme runs dominate it.
_INFORMATION_SHAPES = np.linspace(-0.3, 0.35, 14)


def log_density_derivatives(y: Array, predictors: Array) -> tuple[Array, Array, Array]:
    """The log-density, gradient and Hessian; −inf with zero derivatives from the support's ends outward."""
    l1, log_l2, a, b = predictors
    with np.errstate(all="ignore"):
        l2 = np.exp(log_l2)
        z = l2 * (y - l1)
        log_slope, gradient, hessian = _derivatives_at_level(*invert(z, a, b), z, l2, a, b)
        value = log_l2 - log_slope
        outside = ~np.isfinite(value + hessian.sum(axis=(0, 1)))
    value[outside], gradient[:, outside], hessian[:, :, outside] = -np.inf, 0.0, 0.0
    return value, gradient, hessian


def cdf_derivatives(y: Array, predictors: Array) -> End:
    """The cdf u solves S(u, a, b) = z. With A = ∂(z − S)/∂θ at fixed u, its gradient is A / (dS/du)."""
    l1, log_l2, a, b = predictors
    l2 = np.exp(log_l2)
    z = l2 * (y - l1)
    log_u, log_v = invert(z, a, b)
    d, p, q = _log_slope(log_u, log_v, a, b)
    d_t = p * (a - 1) * np.exp(log_v) - q * (b - 1) * np.exp(log_u)
    (s_a, s_b), (s_aa, s_bb) = _shape_derivatives(np.array([log_u, log_v]), np.array([a, b]))
    first = np.array([-l2, z, -s_a, s_b])

    # The Hessian is (∂A/∂θ − m Aᵀ − A mᵀ) / (dS/du), where m is ∂D/∂θ with half of its part through u.
    m = 0.5 * d_t * np.exp(-d - log_u - log_v) * first
    m[2] += p * log_u
    m[3] += q * log_v
    second = -m[:, None] * first
    second[0, 1] -= l2
    second = second + second.transpose(1, 0, 2)
    second[1, 1] += z
    second[2, 2] -= s_aa
    second[3, 3] += s_bb
    return End(log_u, log_v, -d, first, second)


def _log_slope(log_u: Array, log_v: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """D, and the shares of the two terms in dS/du."""
    left, right = (a - 1) * log_u, (b - 1) * log_v
    ratio = np.exp(-np.abs(left - right))  # of the lesser term to the greater
    greater = 1 / (1 + ratio)
    p, q = np.where(left > right, (greater, ratio * greater), (ratio * greater, greater))
    return np.maximum(left, right) + np.log1p(ratio), p, q


def _derivatives_at_level(
    log_u: Array, log_v: Array, z: Array, l2: Array, a: Array, b: Array
) -> tuple[Array, Array, Array]:
    u, v = np.exp(log_u), np.exp(log_v)
    d, p, q = _log_slope(log_u, log_v, a, b)
    pq, gap = p * q, (a - 1) * v + (b - 1) * u
    d_t = p * (a - 1) * v - q * (b - 1) * u
    d_tt = pq * gap**2 - u * v * (p * (a - 1) + q * (b - 1))
    d_a, d_b = p * log_u, q * log_v

    per_slope = np.exp(-d - log_u - log_v)  # 1 / (dS/dt)
    (s_a, s_b), (s_aa, s_bb) = _shape_derivatives(np.array([log_u, log_v]), np.array([a, b]))
    t_first = np.array([-l2, z, -s_a, s_b]) * per_slope

    gradient = -d_t * t_first
    gradient[1] += 1
    gradient[2] -= d_a
    gradient[3] -= d_b

    # The terms with a factor ∂t/∂θ form the symmetric matrix m tᵀ + t mᵀ.
    m = 0.5 * (d_t * (v - u + d_t) - d_tt) * t_first
    m[2] += d_t * d_a - p * v - pq * gap * log_u
    m[3] += d_t * d_b + q * u + pq * gap * log_v
    hessian = m[:, None] * t_first
    hessian[0, 1] -= d_t * t_first[0]
    hessian[2, 3] += pq * log_u * log_v
    hessian = hessian + hessian.transpose(1, 0, 2)
    hessian[1, 1] -= d_t * t_first[1]
    hessian[2, 2] += d_t * s_aa * per_slope - pq * log_u**2
    hessian[3, 3] -= d_t * s_bb * per_slope + pq * log_v**2
    return d, gradient, hessian


def _shape_derivatives(log_u: Array, shape: Array) -> tuple[Array, Array]:
    """The first two derivatives of (u^shape − 1)/shape = log u · E(shape · log u), E(x) = expm1(x)/x."""
    x = shape * log_u
    grown = np.expm1(x)
    power = grown + 1
    first = (power - grown / x) / x
    second = (power - 2 * first) / x
    small = np.abs(x) < 0.1
    near_zero = x[small]
    second[small] = series = np.polyval(_SERIES, near_zero)
    first[small] = (power[small] - near_zero * series) / 2
    squared = log_u * log_u
    return squared * first, squared * log_u * second


def expected_information(predictors: Array) -> Array:
    """E[score scoreᵀ], interpolated in a table, at shapes clipped to where it is well behaved."""
    grid = _INFORMATION_SHAPES
    position = (np.clip(predictors[2:], grid[0], grid[-1] - 1e-9) - grid[0]) / (grid[1] - grid[0])
    cell = position.astype(int)
    s, r = position - cell
    corner = cell[0] * len(grid) + cell[1]
    table = _information_table()
    information = table.take(corner, axis=2) * ((1 - s) * (1 - r))
    information += table.take(corner + 1, axis=2) * ((1 - s) * r)
    information += table.take(corner + len(grid), axis=2) * (s * (1 - r))
    information += table.take(corner + len(grid) + 1, axis=2) * (s * r)
    l2 = np.exp(np.clip(predictors[1], -300, 300))
    information[0] *= l2
    information[:, 0] *= l2
    return information


@cache
def _information_table() -> Array:
    t, weights = logit_rule(0.25, 60.0)
    a, b, t = (axis.ravel() for axis in np.meshgrid(_INFORMATION_SHAPES, _INFORMATION_SHAPES, t, indexing="ij"))
    log_u, log_v = -np.logaddexp(0, -t), -np.logaddexp(0, t)
    with np.errstate(all="ignore"):
        z = standard_quantile(log_u, log_v, a, b)
        scores = _derivatives_at_level(log_u, log_v, z, np.ones_like(z), a, b)[1].reshape(4, -1, len(weights))
    return np.einsum("icq,jcq,q->ijc", scores, scores, weights)
