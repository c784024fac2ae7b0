"""Where the cdf of a bounded or rounded law jumps, so that no rule has to search for it."""

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.support.arrays import Array

_WINDOW = 32  # steps on each side of the median; ignoring the rounding further out errs by about 1e-4 of a score


def on_steps(law: Distribution, y: Array) -> Array:
    """The runs as the law spells them: 3 · 0.1 is its step 0.3, and not just above it."""
    seen = latent_and_observation(law)[1]
    return np.where(seen.is_possible(y), seen.observe(y), y) if seen.step else y


@attrs.frozen(eq=False)
class Jumps:
    """The jumps of n laws.

    Attributes:
        bounds: The finite ones, of shape (b, n).
        steps: The steps around each law's middle, of shape (k, n). There are none if it is not rounded.
    """

    law: Distribution
    bounds: Array
    steps: Array

    @classmethod
    def of(cls, law: Distribution) -> "Jumps":
        seen = latent_and_observation(law)[1]
        ends = np.array([seen.lower, seen.upper])
        bounds = np.tile(ends[np.isfinite(ends), None], len(law))
        if not seen.step:
            return cls(law, bounds, np.empty((0, len(law))))
        positions = np.round(seen.position(law.median())) + np.arange(-_WINDOW, _WINDOW + 1)[:, None]
        return cls(law, bounds, np.clip(seen.value(positions), seen.lower, seen.upper))

    @property
    def places(self) -> Array:
        """The bounds and the steps."""
        return np.concatenate([self.bounds, self.steps])

    def cdf_between(self, rows: Array, z: Array) -> Array:
        """The cdf of each law of `rows` on its column of z, which rises and has none of `places` inside it.

        A flat stretch takes one evaluation. Beyond the listed steps, the latent cdf stands in for the staircase.
        """
        latent, seen = latent_and_observation(self.law)
        middle = z[len(z) // 2]
        is_flat = (middle < seen.lower) | (middle > seen.upper)
        if seen.step:
            is_flat |= (middle > self.steps[0, rows]) & (middle < self.steps[-1, rows])
        values = np.empty(z.shape)
        if is_flat.any():
            values[:, is_flat] = self.law[rows[is_flat]].cdf(middle[is_flat])
        if not is_flat.all():
            values[:, ~is_flat] = latent[rows[~is_flat]].cdf(z[:, ~is_flat])
        return values
