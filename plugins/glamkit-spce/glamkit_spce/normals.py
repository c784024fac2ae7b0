"""Mixtures of many normal laws in whole arrays. `core.Mixture` would take their components one by one."""

import attrs
import numpy as np
from scipy import special

from glamkit_spce.latent import Array

_ROOT_TWO_PI = np.sqrt(2 * np.pi)
_FAR = 38.0  # standard deviations, beyond which the normal density is less than the least float


@attrs.frozen(eq=False)
class Normals:
    """r mixtures, with (r, K) centres and standard deviations and K common weights. Methods take (r, v) outputs."""

    centres: Array
    sds: Array
    weights: Array

    def _scores(self, y: Array) -> Array:
        return (y[..., None] - self.centres[:, None]) / self.sds[:, None]

    def cdf(self, y: Array) -> Array:
        return self._probability(self._scores(y))

    def sf(self, y: Array) -> Array:
        return self._probability(-self._scores(y))

    def _probability(self, scores: Array) -> Array:
        # The weights add up to 1 only within rounding.
        return np.where(scores.min(axis=-1) > _FAR, 1.0, np.minimum(special.ndtr(scores) @ self.weights, 1))

    def logpdf(self, y: Array) -> Array:
        logs = np.log(self.weights / (_ROOT_TWO_PI * self.sds))[:, None] - self._scores(y) ** 2 / 2
        top = logs.max(axis=-1)
        return np.where(top == -np.inf, top, top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))

    def expected_excess(self, y: Array) -> Array:
        scores = self._scores(y)
        excess = np.exp(-(scores**2) / 2) / _ROOT_TWO_PI - scores * special.ndtr(-scores)
        return np.where(y == np.inf, 0.0, (excess * self.sds[:, None]) @ self.weights)

    def probit(self, y: Array) -> tuple[Array, Array, Array]:
        """Φ⁻¹ of the cdf, its slope, and its second derivative over that slope. The lower tail keeps its digits."""
        scores = self._scores(y)
        probit = special.ndtri(np.minimum(special.ndtr(scores) @ self.weights, 1))
        densities = np.exp(-0.5 * scores * scores) / self.sds[:, None]
        density = densities @ self.weights
        slope = density / np.exp(-(probit**2) / 2)
        return probit, slope, probit * slope - (densities * scores / self.sds[:, None]) @ self.weights / density
