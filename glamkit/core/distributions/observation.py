"""How a continuous value is seen: clipped to bounds, and rounded to a step."""

import attrs
import numpy as np

from glamkit.core.support.arrays import Array, frozen
from glamkit.pickles import Portable

ON_STEP = 1e-3  # of a step: how far from its place printed digits or single precision may put a value
ROUNDING_VARIANCE = 1 / 12  # in squared steps: that of a uniform error
_EXACT = 1e-14  # relative error of a product that would be exact but for rounding


@attrs.frozen(eq=False)
class Observation(Portable):
    """y = the latent output, rounded to origin + k · step and clipped to [lower, upper].

    Attributes:
        step: 0 for an output that is not rounded.
        spellings: Rising values that stand in for the nearest origin + k · step. The runs may hold
            0.30000001 for 0.3, and the cdf must then jump exactly there.
    """

    lower: float = -np.inf
    upper: float = np.inf
    step: float = 0.0
    origin: float = 0.0
    spellings: Array = attrs.field(default=(), converter=frozen)

    def __bool__(self) -> bool:
        """Whether it changes anything."""
        return bool(self.step or self.lower > -np.inf or self.upper < np.inf)

    def observe(self, latent: Array) -> Array:
        """y for latent outputs."""
        rounded = self.value(np.ceil(self.position(latent) - 0.5)) if self.step else latent
        return np.clip(rounded, self.lower, self.upper)

    def position(self, y: Array) -> Array:
        """How many steps above the origin."""
        return (y - self.origin) / self.step

    def value(self, k: Array) -> Array:
        """The output at whole positions."""
        per_unit = np.round(1 / self.step)
        # 3 / 10 is the 0.3 that a user types, and 3 · 0.1 is not.
        values = self.origin + (k / per_unit if abs(per_unit * self.step - 1) < _EXACT else k * self.step)
        if not self.spellings.size:
            return values
        nearest = self.spellings.take(np.searchsorted(self.spellings, values - self.step / 2), mode="clip")
        return np.where(np.abs(nearest - values) < self.step / 2, nearest, values)

    def threshold(self, y: Array) -> Array:
        """The latent output up to which y or less is seen."""
        edge = y
        if self.step:
            k = np.round(self.position(y))
            edge = self.origin + (k - (self.value(k) > y) + 0.5) * self.step
        return np.select([y < self.lower, y >= self.upper], [-np.inf, np.inf], edge)

    def cell(self, y: Array) -> tuple[Array, Array]:
        """The ends of the latent outputs that are seen as y; both are y where it is seen exactly."""
        centre = self.origin + np.round(self.position(y)) * self.step if self.step else y
        first, last = centre - self.step / 2, centre + self.step / 2
        return np.where(first <= self.lower, -np.inf, first), np.where(last >= self.upper, np.inf, last)

    def is_possible(self, y: Array) -> Array:
        """Which outputs lie within the bounds and on a step."""
        slack = ON_STEP * self.step
        inside = (y >= self.lower - slack) & (y <= self.upper + slack)
        if not self.step:
            return inside
        with np.errstate(invalid="ignore"):
            return inside & (np.abs(y - self.value(np.round(self.position(y)))) <= slack)
