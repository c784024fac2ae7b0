"""Families and a warp as a plugin would write them."""

import attrs
import numpy as np
from scipy import stats

from glamkit.core import Family, Parameter, Warp


@attrs.frozen
class Logistic(Family):
    parameters = (Parameter("centre", "location"), Parameter("width", "scale"))

    def distribution(self, centre, width):
        return stats.logistic(centre, width)

    def start(self, mean, variance):
        return mean, np.sqrt(3 * variance) / np.pi


@attrs.frozen
class Poisson(Family):
    parameters = (Parameter("mean", link="log"),)

    def distribution(self, mean):
        return stats.poisson(mean)

    def start(self, mean, variance):
        return (mean,)


@attrs.frozen
class ScaledPoisson(Poisson):
    parameters = (Parameter("mean", "scale"),)
    output_range = (0, np.inf)


@attrs.frozen
class NegativeBinomial(Family):
    parameters = (Parameter("mean", "scale"), Parameter("size", link="log"))
    output_range = (0, np.inf)

    def distribution(self, mean, size):
        return stats.nbinom(size, size / (size + mean))

    def start(self, mean, variance):
        return mean, mean**2 / np.maximum(variance - mean, 0.1 * mean)


@attrs.frozen
class BareNegativeBinomial(Family):
    """In scipy's own parameters, with no roles, no range, and a start that needs a variance above the mean."""

    parameters = (Parameter("n", link="log"), Parameter("p", link="logit"))

    def distribution(self, n, p):
        return stats.nbinom(n, p)

    def start(self, mean, variance):
        return mean**2 / (variance - mean), mean / variance


@attrs.frozen
class Binomial(Family):
    trials: int = 12
    parameters = (Parameter("p", link="logit"),)

    def distribution(self, p):
        return stats.binom(self.trials, p)

    def start(self, mean, variance):
        return (mean / self.trials,)


@attrs.frozen
class Asinh(Warp):
    width: float = 1.0

    def forward(self, y):
        return np.arcsinh(y / self.width)

    def inverse(self, z):
        return self.width * np.sinh(z)

    def log_slope(self, y):
        return -np.log(np.hypot(y, self.width))
