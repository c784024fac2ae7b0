"""A prior that learns from the data which kinds of term matter.

Each coefficient is N(0, exp(ℓ)). Its log-variance ℓ has a logistic law about a level that is linear in
features of the term, and the features' weights are Gaussian. Expectation propagation averages over both.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from glamkit.core.fitting.family import Parameter
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import inverse_root

# Mean and standard deviation of each weight, in units of log-variance.
_LEVEL = {"location": (-3.0, 3.0), "scale": (-4.5, 1.5), "inverse-scale": (-4.5, 1.5), "shape": (-4.0, 1.5)}
_COSTS = (
    (-3.5, 1.5),  # each further interacting input
    (-3.0, 1.5),  # Σ log degree: algebraic decay
    (-0.3, 0.4),  # Σ (degree − 1): geometric decay
    (-0.5, 1.0),  # not being linear
)
_SHARED_RELEVANCE_SD, _OWN_RELEVANCE_SD, _OWN_DECAY_SD = 2.2, 0.6, 0.8
_SCATTER, _SCATTER_SD, _SCATTER_RANGE = 1.2, 1.5, (0.5, 15.0)  # the variance of ℓ about its level
_EDGES = np.linspace(-6, 6, 15)  # of bins in ℓ, about the value that the coefficient's estimate suggests
_CENTRES = np.concatenate([[_EDGES[0] - 2], (_EDGES[1:] + _EDGES[:-1]) / 2, [_EDGES[-1] + 1.5]])
_FEW_INPUTS = 4
_IMAGINED_INPUTS = 2
_DAMPING, _SWEEPS = 0.7, 2


@attrs.frozen(eq=False)
class Verdict:
    """The posterior of coefficients that were each estimated with Gaussian noise.

    Attributes:
        kept: The posterior mean as a share of the estimate.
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


def weigh(estimate: Array, noise: Array, level: Array, variance: Array | float = _SCATTER) -> Verdict:
    """Integrate over ℓ, of mean `level` and this variance, for estimates whose own variance is `noise`."""
    z_squared = estimate**2 / noise
    scale = np.sqrt(3 * np.reshape(variance, (-1, 1))) / np.pi
    suggested = np.log1p(z_squared)[:, None]
    t = np.clip((suggested + _EDGES + (np.log(noise) - level)[:, None]) / scale, -300, 300)
    one = np.ones((len(t), 1))
    below = special.expit(t)
    upper, above_lower = np.hstack([below, one]), np.hstack([one, special.expit(-t)])
    mass = upper * above_lower  # F(b) − F(a) = F(b) (1 − F(a)) (1 − eᵃ⁻ᵇ), which keeps its digits in the tails
    mass[:, 1:-1] *= -np.expm1((_EDGES[0] - _EDGES[1]) / scale)

    log_ratio = suggested + _CENTRES  # of the prior's variance to the noise
    # The open lowest bin holds all of a prior that is far tighter than the noise.
    expected = np.maximum(level + np.minimum(variance, 4) / 2 - np.log(noise), -20)
    log_ratio[:, 0] = np.minimum(log_ratio[:, 0], expected)
    ratio = np.exp(log_ratio)
    dropped = 1 / (1 + ratio)
    posterior = mass * np.sqrt(dropped) * np.exp(-0.5 * z_squared[:, None] * dropped) + 1e-300
    posterior /= posterior.sum(axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        return np.einsum("ij,ij->i", posterior, values)

    score = (upper - above_lower) / scale
    bend = (above_lower * (1 - above_lower) + upper * (1 - upper)) / scale**2
    slope, kept, mean_dropped = mean(score), mean(ratio * dropped), mean(dropped)
    precision = mean_dropped / kept / noise
    variance_share = kept + z_squared * np.maximum(mean(dropped**2) - mean_dropped**2, 0)
    cautious = np.clip((1 / variance_share - 1) / noise, precision / 10, precision)
    return Verdict(kept, precision, cautious, slope, slope**2 - mean(score**2 - bend))


class TermPrior:
    """The posterior of the features' weights, with one Gaussian site for each term in the model."""

    def __init__(self, parameters: Sequence[Parameter], varying: Array) -> None:
        n_inputs = len(varying)
        # The more inputs there are, the less each matters on average, and the more they differ.
        crowding = np.log(max(varying.sum() / _FEW_INPUTS, 1))
        self._relevance_sd = _SHARED_RELEVANCE_SD + 0.8 * crowding
        priors = [(0.0, self._relevance_sd)] * n_inputs
        for parameter in parameters:
            mean, sd = _LEVEL[parameter.role]
            mean += 2 * np.log(parameter.prior_sd) if parameter.role == "shape" else 0
            priors.append((mean - crowding, sd))
            priors += [*_COSTS, *[(0.0, _OWN_RELEVANCE_SD)] * n_inputs, *[(0.0, _OWN_DECAY_SD)] * n_inputs]
        self._prior_mean, self._prior_sd = np.transpose(priors)
        self._mean, self._root = self._prior_mean, np.diag(self._prior_sd)
        self._scatter, self._shared = _SCATTER, np.flatnonzero(varying)
        self._features = np.empty((0, len(priors)))
        self._site_precision, self._site_shift = np.empty(0), np.empty(0)

    def _features_of(self, block: int, terms: Array) -> Array:
        active, logs, degree = terms > 0, np.log(np.maximum(terms, 1).astype(float)), terms.sum(axis=1)
        count = active.sum(axis=1)
        own = np.column_stack([count > 0, count - 1, logs.sum(axis=1), degree - count, degree > 1, active, logs])
        features = np.zeros((len(terms), len(self._mean)))
        features[:, : terms.shape[1]] = active
        features[:, terms.shape[1] + block * own.shape[1] :][:, : own.shape[1]] = own
        return features

    def level(self, block: int, terms: Array) -> Array:
        """The expected log-variance of terms of the parameter at position `block`."""
        return self._features_of(block, terms) @ self._mean

    def level_variance(self, block: int, terms: Array) -> Array:
        """The variance of their log-variance."""
        return self._scatter + np.sum((self._features_of(block, terms) @ self._root) ** 2, axis=1)

    def insert(self, position: int, block: int, terms: Array) -> None:
        """Make room for further terms, before the one at `position`."""
        at = [position] * len(terms)
        self._features = np.insert(self._features, at, self._features_of(block, terms), axis=0)
        self._site_precision = np.insert(self._site_precision, at, 0.0)
        self._site_shift = np.insert(self._site_shift, at, 0.0)

    def learn(self, estimate: Array, noise: Array) -> Verdict:
        """Update the weights from each coefficient's estimate, and judge the coefficients."""
        features = self._features
        used = np.flatnonzero(features.any(axis=0))  # the other weights keep their prior
        features, prior_precision = features[:, used], self._prior_sd[used] ** -2
        mean, root = self._mean[used], self._root[np.ix_(used, used)]
        for _ in range(_SWEEPS):
            # Each term is judged by what the others say of its level.
            level, variance = features @ mean, np.sum((features @ root) ** 2, axis=1)
            variance = variance / np.maximum(1 - variance * self._site_precision, 1e-3)
            level = level + variance * (self._site_precision * level - self._site_shift)
            verdict = weigh(estimate, noise, level, variance + self._scatter)
            curvature = np.maximum(verdict.curvature, 0)
            gain = 1 / np.maximum(1 - variance * curvature, 0.05)
            self._site_precision += _DAMPING * (gain * curvature - self._site_precision)
            self._site_shift += _DAMPING * (gain * (verdict.slope + curvature * level) - self._site_shift)
            root = inverse_root((features.T * self._site_precision) @ features + np.diag(prior_precision))
            mean = root @ ((prior_precision * self._prior_mean[used] + self._site_shift @ features) @ root)
        self._mean = self._prior_mean.copy()
        self._mean[used], self._root[np.ix_(used, used)] = mean, root
        self._learn_spreads(verdict)
        return verdict

    def _learn_spreads(self, verdict: Verdict) -> None:
        """Let terms scatter more about their level, and inputs differ more in relevance, if the data say so."""
        gradient = np.sum(verdict.slope**2 - verdict.curvature) / 2 - (self._scatter - _SCATTER) / _SCATTER_SD**2
        information = np.sum(np.maximum(verdict.curvature, 0) ** 2) / 2 + _SCATTER_SD**-2
        self._scatter = float(np.clip(self._scatter + _DAMPING * gradient / information, *_SCATTER_RANGE))
        # MacKay's update, with a few imagined inputs at the prior's spread.
        shared = self._shared
        determined = np.sum(1 - np.sum(self._root[shared] ** 2, axis=1) / self._prior_sd[shared] ** 2)
        squares = np.sum(self._mean[shared] ** 2) + _IMAGINED_INPUTS * self._relevance_sd**2
        self._prior_sd[shared] = min(np.sqrt(squares / (max(determined, 0) + _IMAGINED_INPUTS)), 5.0)
