"""The density of a number's measurement under any noise: a sum over cells of the true value's distribution.

Half of the cells' edges follow the distribution and half the measurement, so the narrower of the two is resolved.
"""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.fitting.noise import MOST_SCORE, Noise, innovations, persistence
from glamkit.core.support.arrays import TINY, Array
from glamkit.joint.normal import FARTHEST, log_mass, truncated_moments

_NODES = np.linspace(-4, 4, 13)[:, None]  # in deviations
_LEAST_PASSING = 1e-6  # of a score's variance, so that two measurements at one time still have a density


@attrs.frozen(eq=False)
class Gauge:
    """A noise, with the settings of each of n measurements.

    Attributes:
        correlation_time: That of each measurement's error.
    """

    noise: Noise
    settings: Mapping[str, Array]
    correlation_time: Array

    def __getitem__(self, rows: Array) -> "Gauge":
        return Gauge(self.noise, {name: own[rows] for name, own in self.settings.items()}, self.correlation_time[rows])

    def rough_error(self, y: Array) -> tuple[Array, Array]:
        """The likeliest true value behind each measurement, and its deviation."""
        lower, likeliest, upper = self.noise.true_values(y, np.array([[1.0], [0.0], [-1.0]]), **self.settings)
        return likeliest, (upper - lower) / 2


class Cells(NamedTuple):
    """Of n true values, along the first axis: the ends of their normal scores, and the value that stands for each."""

    lower: Array
    upper: Array
    values: Array
    log_masses: Array
    gauge: Gauge
    y: Array

    @classmethod
    def of(cls, law: Distribution, y: Array, gauge: Gauge, centre: Array, width: Array) -> "Cells":
        """`centre` and `width` describe the latent distributions roughly, and only place the edges."""
        latent, seen = latent_and_observation(law)
        nodes = np.vstack([centre + width * _NODES, gauge.noise.true_values(y, -_NODES, **gauge.settings)])
        if seen.step:  # no cell may hold a part of a step
            outward = np.where(np.vstack([_NODES, _NODES]) < 0, -0.5, 0.5)
            nodes = seen.origin + (np.round(seen.position(nodes)) + outward) * seen.step
        nodes = np.sort(np.clip(np.where(np.isfinite(nodes), nodes, centre), seen.lower, seen.upper), axis=0)
        scores = np.clip(special.ndtri(latent.cdf(nodes)), -MOST_SCORE, MOST_SCORE)
        ends = np.pad(np.maximum.accumulate(scores), [(1, 1), (0, 0)], constant_values=(-np.inf, np.inf))
        middles = np.vstack([nodes[0] - seen.step / 2, (nodes[1:] + nodes[:-1]) / 2, nodes[-1] + seen.step / 2])
        log_masses = np.where(ends[:-1] < ends[1:], log_mass(ends[:-1], ends[1:]), -np.inf)
        return cls(ends[:-1], ends[1:], seen.observe(middles), log_masses, gauge, y)

    def weighed(self) -> tuple[Array, Array]:
        """The log density of each measurement, and the cells' probabilities given it."""
        logs = self.log_masses + self.gauge.noise.log_density(self.y, self.values, **self.gauge.settings)
        greatest = np.fmax(logs, -np.inf).max(axis=0)
        terms = np.nan_to_num(np.exp(logs - greatest))
        return greatest + np.log(terms.sum(axis=0)), terms / (terms.sum(axis=0) + TINY)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The mean and the variance of the true value's normal score, under these probabilities of the cells."""
        means, variances = map(np.nan_to_num, truncated_moments(self.lower, self.upper))
        mean = np.sum(weights * means, axis=0)
        return mean, np.sum(weights * ((means - mean) ** 2 + variances), axis=0)

    def score(self) -> Array:
        """The normal score of each measurement among all that its distribution and its noise can give."""
        errors = np.nan_to_num(self.gauge.noise.scores(self.y, self.values, **self.gauge.settings))
        below, above = (np.sum(np.exp(self.log_masses) * special.ndtr(side * errors), axis=0) for side in (1, -1))
        return np.where(below < above, 1, -1) * np.maximum(special.ndtri(np.minimum(below, above)), -FARTHEST)


def new_in_time(scores: Array, carried: Array, times: Array, correlation_time: Array) -> tuple[Array, Array]:
    """The innovations of measurements' scores, with a row for each time, and their deviations.

    Each score has the correlation `carried` with its error, and the errors persist as `correlation_time` says.
    """
    order = np.argsort(times, kind="stable")
    persistences = persistence(np.diff(times[order], prepend=-np.inf)[:, None], correlation_time)
    passing = np.sqrt(np.maximum(1 - carried[order] ** 2, _LEAST_PASSING))
    found, deviations = innovations(scores[order], carried[order], passing, persistences)
    return found[order.argsort()], deviations[order.argsort()]
