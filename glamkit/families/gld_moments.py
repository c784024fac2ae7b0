"""Moments and other integrals of the standard FKML law, in forms that hold at shapes of 0."""

import numpy as np
from scipy import special

from glamkit.core.distributions.quadrature import logit_rule
from glamkit.core.support.arrays import Array
from glamkit.families.gld_quantile import box_cox, nonzero

_SMALL_SHAPE = 0.02
_GAUSS = tuple(zip(*special.roots_sh_legendre(3), strict=True))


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
