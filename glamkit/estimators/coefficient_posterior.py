"""The posterior of a coefficient c ~ N(0, exp ℓ), with a logistic ℓ, given an estimate r ~ N(c, v).

For a known ℓ it is Gaussian, and keeps the share κ = exp ℓ / (exp ℓ + v) of r. Here ℓ is integrated out on bins.
"""

import attrs
import numpy as np
from scipy import special

from glamkit.core.support.arrays import TINY, Array

USUAL_SCATTER = 1.2  # the variance of ℓ about its level, before the runs say otherwise

# The bins' edges lie about log(v + r²), which is where the evidence for ℓ changes. The outer two bins are open.
_EDGES = np.linspace(-6, 6, 15)
_CENTRES = np.concatenate([[_EDGES[0] - 2], (_EDGES[1:] + _EDGES[:-1]) / 2, [_EDGES[-1] + 1.5]])
_MOST_LOGIT = 300.0  # products of two tail probabilities stay above 0
_LEAST_LOG_RATIO = -20.0  # of the prior's variance to the noise; a coefficient is then as good as dropped
_MOST_LOGNORMAL_VARIANCE = 4.0  # beyond it, E[exp ℓ] is a matter of the far tail alone
_MOST_CAUTION = 10.0  # how many times wider than the prior for the mean that for the variance may be


@attrs.frozen(eq=False)
class CoefficientPosterior:
    """What the evidence says of each of several coefficients.

    Attributes:
        kept: E[κ], the posterior mean as a share of the estimate.
        precision: That of the Gaussian prior that gives the same posterior mean.
        cautious_precision: That of the one that gives about the same posterior variance.
        slope: The first derivative of the log evidence in the level.
        curvature: Minus the second.
    """

    kept: Array
    precision: Array
    cautious_precision: Array
    slope: Array
    curvature: Array


@attrs.frozen(eq=False)
class _Bins:
    """The prior's mass in each bin, a row for each coefficient; and the derivatives of its log in the level."""

    mass: Array
    slope: Array
    curvature: Array


def weigh(estimate: Array, noise: Array, level: Array, variance: Array | float = USUAL_SCATTER) -> CoefficientPosterior:
    """The posterior, given estimates r of variance `noise`, where ℓ has the mean `level` and this variance."""
    z_squared = estimate**2 / noise
    # From here on, ℓ is measured from log v.
    suggested, level = np.log1p(z_squared)[:, None], level - np.log(noise)
    bins = _logistic_bins(suggested + _EDGES - level[:, None], variance)
    ratio = np.exp(_log_ratios(suggested, level, variance))
    dropped = 1 / (1 + ratio)  # 1 − κ

    evidence = np.sqrt(dropped) * np.exp(-0.5 * z_squared[:, None] * dropped)  # ∝ N(r; 0, v + exp ℓ)
    posterior = bins.mass * evidence + TINY
    posterior /= posterior.sum(axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        return np.einsum("ij,ij->i", posterior, values)

    kept, mean_dropped = mean(ratio * dropped), mean(dropped)
    precision = mean_dropped / kept / noise
    variance_of_kept = np.maximum(mean(dropped**2) - mean_dropped**2, 0)
    variance_share = kept + z_squared * variance_of_kept  # Var(c) / v
    cautious = np.clip((1 / variance_share - 1) / noise, precision / _MOST_CAUTION, precision)
    slope = mean(bins.slope)
    curvature = slope**2 - mean(bins.slope**2 - bins.curvature)
    return CoefficientPosterior(kept, precision, cautious, slope, curvature)


def _logistic_bins(edges: Array, variance: Array | float) -> _Bins:
    """The bins of a logistic law F with mean 0."""
    scale = np.sqrt(3 * np.reshape(variance, (-1, 1))) / np.pi
    logits = np.clip(edges / scale, -_MOST_LOGIT, _MOST_LOGIT)
    one = np.ones((len(logits), 1))
    below_end = np.hstack([special.expit(logits), one])  # F(b), for a bin from a to b
    above_start = np.hstack([one, special.expit(-logits)])  # 1 − F(a)
    # F(b) − F(a) = F(b) (1 − F(a)) (1 − eᵃ⁻ᵇ), which keeps its digits in the tails.
    mass = below_end * above_start
    mass[:, 1:-1] *= -np.expm1((_EDGES[0] - _EDGES[1]) / scale)
    slope = (below_end - above_start) / scale
    curvature = (above_start * (1 - above_start) + below_end * (1 - below_end)) / scale**2
    return _Bins(mass, slope, curvature)


def _log_ratios(suggested: Array, level: Array, variance: Array | float) -> Array:
    """The ℓ that stands for each bin. The open lowest one holds all of a prior that is far tighter than the noise."""
    log_ratios = suggested + _CENTRES
    log_mean = level + np.minimum(variance, _MOST_LOGNORMAL_VARIANCE) / 2
    log_ratios[:, 0] = np.minimum(log_ratios[:, 0], np.maximum(log_mean, _LEAST_LOG_RATIO))
    return log_ratios
