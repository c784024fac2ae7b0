"""Warps of the output, and the law of an output whose warp has a known law."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution, leading
from glamkit.core.distributions.expectations import Effort, Rule, expectation, logit_of, moments, parts_of, rule_between
from glamkit.core.distributions.observation import Observation
from glamkit.core.support.arrays import Array, Seed, as_floats, broadcast_shape
from glamkit.core.support.settings import between
from glamkit.pickles import Portable

# A law stays exact out to both, which is as far as a usual number of runs can show.
KNEE_WIDTHS, _KNEE_TAIL = 6.0, 1e-3
_LIGHT_WIDTHS, _LIGHT_TAIL = 8.0, 1e-12  # a normal law has less than this probability beyond so many widths
LARGEST_END = 1e300  # of a warp's domain, so that differences stay finite

Knees = tuple[Array, Array]


class Warp(Portable, ABC):
    """A rising map z = forward(y). The family then describes z, the latent output.

    `inverse` must take every real z into the `domain`.
    """

    @abstractmethod
    def forward(self, y: Array) -> Array:
        """Return the latent output z for each output y inside the domain."""

    @abstractmethod
    def inverse(self, z: Array) -> Array:
        """Return the output y for each latent output z."""

    @abstractmethod
    def log_slope(self, y: Array) -> Array:
        """Return log dz/dy at each output y."""

    @property
    def domain(self) -> tuple[float, float]:
        """The open interval of outputs that it maps."""
        return -np.inf, np.inf


@attrs.frozen(kw_only=True)
class Log(Warp):
    """z = log(y − origin), for an output whose spread grows in proportion to its distance from `origin`.

    Attributes:
        origin: The output that is never reached.
        mirrored: Whether the outputs lie below it. Then z = −log(origin − y).
    """

    origin: float = attrs.field(default=0.0, validator=between(-LARGEST_END, LARGEST_END))
    mirrored: bool = False

    @property
    def domain(self) -> tuple[float, float]:
        return (-np.inf, self.origin) if self.mirrored else (self.origin, np.inf)

    def forward(self, y: Array) -> Array:
        return -np.log(self.origin - y) if self.mirrored else np.log(y - self.origin)

    def inverse(self, z: Array) -> Array:
        return self.origin - np.exp(-z) if self.mirrored else self.origin + np.exp(z)

    def log_slope(self, y: Array) -> Array:
        return -np.log(np.abs(y - self.origin))


def latent_values(warp: Warp, y: Array) -> Array:
    """`warp.forward`, with ∓inf from the ends of its domain outward."""
    lower, upper = warp.domain
    with np.errstate(all="ignore"):
        inside = warp.forward(np.clip(y, lower, upper))
    return np.where(y <= lower, -np.inf, np.where(y >= upper, np.inf, inside))


def straightened(warp: Warp, knees: Knees | tuple[float, float], y: Array) -> tuple[Array, Array]:
    """z under a warp that goes on straight beyond its knees; and the output at which it has the slope at y."""
    z = latent_values(warp, y)
    bent = np.array(np.clip(z, *knees))
    beyond = z != bent
    if not beyond.any():
        return z, y
    on_curve = np.array(np.broadcast_to(y, bent.shape))
    with np.errstate(all="ignore"):
        at_knee = warp.inverse(bent[beyond])
        rise = (on_curve[beyond] - at_knee) * np.exp(warp.log_slope(at_knee))
        bent[beyond] += np.where(np.isnan(rise), (z - bent)[beyond], rise)  # a knee can overflow
    on_curve[beyond] = at_knee
    return bent, on_curve


def knees_of(latent: Distribution, warp: Warp, reach: tuple[float, float], *, even_if_light: bool = False) -> Knees:
    """The latent outputs beyond which the warp goes on as a straight line.

    They lie in the law's far tails, or at the ends of `reach` if those come first. A tail that is no heavier
    than a normal one needs none.
    """
    lower_tail = np.array([_LIGHT_TAIL, _KNEE_TAIL, 0.25])
    ends, far_ends, quartiles = np.stack(
        [latent.ppf(leading(lower_tail, latent)), latent.isf(leading(lower_tail, latent))], 1
    )
    centre, width = quartiles.mean(axis=0), (quartiles[1] - quartiles[0]) / NORMAL_IQR
    knees = []
    for side, sign in enumerate((-1, 1)):
        distance = np.maximum(sign * (far_ends[side] - centre), KNEE_WIDTHS * width)
        is_light = (sign * (ends[side] - centre) < _LIGHT_WIDTHS * width) & (not even_if_light)
        knees.append(centre + sign * np.where(is_light, np.inf, distance))
    return within_reach((knees[0], knees[1]), warp, reach)


def within_reach(knees: Knees, warp: Warp, reach: tuple[float, float]) -> Knees:
    """The knees, drawn in to `reach`. Towards an end of its domain a warp blows nothing up, so only `reach` counts."""
    lower, upper = (
        np.where(np.isinf(end), np.clip(knee, *reach), limit)
        for knee, end, limit in zip(knees, warp.domain, reach, strict=True)
    )
    return lower, upper


@attrs.frozen(eq=False, repr=False)
class Warped(Distribution):
    """Y = warp.inverse(Z) between the `knees`, and linear in Z beyond them.

    The exponential of a power-law tail has no mean, however thin that tail is. The knees keep such a
    tail, which no run has shown, from deciding the moments.
    """

    latent: Distribution
    warp: Warp
    knees: Knees = attrs.Factory(
        lambda self: (np.full(self.shape, -np.inf), np.full(self.shape, np.inf)), takes_self=True
    )

    def _quoted_as(self) -> str:
        return f"<{type(self.warp).__name__.lower()}-warped distribution of shape {self.shape}>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.latent.shape

    def __getitem__(self, index: Any) -> "Warped":
        return Warped(self.latent[index], self.warp, (self.knees[0][index], self.knees[1][index]))

    def ppf(self, q: ArrayLike) -> Array:
        return self._output(self.latent.ppf(q))

    def isf(self, q: ArrayLike) -> Array:
        return self._output(self.latent.isf(q))

    def cdf(self, y: ArrayLike) -> Array:
        return self.latent.cdf(self._latent(y)[0])

    def sf(self, y: ArrayLike) -> Array:
        return self.latent.sf(self._latent(y)[0])

    def logpdf(self, y: ArrayLike) -> Array:
        z, on_curve = self._latent(y)
        with np.errstate(all="ignore"):
            log_slope = np.where(np.isinf(z), 0, self.warp.log_slope(on_curve))
            log_density = self.latent.logpdf(z)
            return np.where(log_density == -np.inf, -np.inf, log_density + log_slope)[()]

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        return self._output(self.latent.sample(size, rng=rng))

    def var(self) -> Array:
        is_single = len(parts_of(self.latent)) == 1
        return moments(self, Observation(), 2)[1] if is_single and np.isfinite(self.knees).any() else super().var()

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        if np.isfinite(self.knees).any():
            return expectation(
                self, Observation(), function, function, as_floats(lower, "lower"), as_floats(upper, "upper")
            )
        ends = (end if np.ndim(end) == 0 and np.isinf(end) else self._latent(end)[0] for end in (lower, upper))
        return self.latent.expect(lambda z: function(self._output(z)), *ends)

    def rule(self, start: Array, end: Array, effort: Effort) -> Rule:
        """As `rule_between`, with a rule for each side of a knee, where the curvature jumps."""
        knees = (np.clip(logit_of(self.latent, knee), start, end) for knee in self.knees)
        stretches = [(low, high) for low, high in pairwise([start, *knees, end]) if (low < high).any()]
        rule = Rule.joined([rule_between(self.latent, *ends, effort) for ends in stretches or [(start, end)]])
        return Rule(self._output(rule.values), rule.weights, rule.is_remainder)

    def _output(self, z: Array) -> Array:
        bent = np.clip(z, *self.knees)
        with np.errstate(all="ignore"):
            y = np.array(self.warp.inverse(bent), float)
            beyond = (z != bent) & np.isfinite(y)
            if beyond.any():
                y[beyond] += (z - bent)[beyond] * np.exp(-self.warp.log_slope(y[beyond]))
        return y[()]

    def _latent(self, y: ArrayLike) -> tuple[Array, Array]:
        y = as_floats(y, "y")
        broadcast_shape(y, self.knees[0])
        return straightened(self.warp, self.knees, y)


rule_between.register(Warped, Warped.rule)


@parts_of.register
def _parts(law: Warped) -> list[tuple[Array, Distribution]]:
    return [(weight, Warped(part, law.warp, law.knees)) for weight, part in parts_of(law.latent)]
