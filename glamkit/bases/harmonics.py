"""Sums of sines and cosines: the functions of the periodic basis."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_DEGREE

_MOST_WAVES = 2 * MAX_DEGREE + 1  # the widest table that the periodic basis makes


@attrs.frozen(eq=False)
class Harmonics(Functions):
    """The constant, and for each row of `amplitudes` its sum of 1, sin θ, cos θ, sin 2θ, cos 2θ, …

    The angle is θ = 2π (x − origin) / period.
    """

    origin: float = attrs.field(converter=float)
    period: float = attrs.field(converter=float)
    amplitudes: Array = attrs.field(converter=frozen)

    def __attrs_post_init__(self) -> None:
        if self.amplitudes.ndim != 2 or not self.degree < self.amplitudes.shape[1] <= _MOST_WAVES:
            raise ComponentError(f"Harmonics need a table of up to {_MOST_WAVES} columns, and fewer rows.")
        if not (np.isfinite(self.amplitudes).all() and math.isfinite(self.origin) and 0 < self.period < math.inf):
            raise ComponentError("Harmonics need finite numbers and a positive period.")

    @property
    def degree(self) -> int:
        return len(self.amplitudes)

    def values(self, x: Array, degree: int) -> Array:
        waves = waves_at(x, self.origin, self.period, self.amplitudes.shape[1])
        return np.vstack([np.ones(len(x)), self.amplitudes[:degree] @ waves])

    def to_arrays(self) -> dict[str, Array]:
        return {"origin": np.array(self.origin), "period": np.array(self.period), "amplitudes": self.amplitudes}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Harmonics":
        return cls(arrays["origin"].item(), arrays["period"].item(), arrays["amplitudes"])


def waves_at(x: Array, origin: float, period: float, count: int) -> Array:
    """The first `count` of 1, sin θ, cos θ, sin 2θ, … as rows."""
    # Reduced first, so that the two ends of a period give the very same numbers.
    angle = 2 * np.pi * (np.mod(x, period) - origin % period) / period
    waves = np.ones((count, len(x)))
    for row in range(1, count):
        wave = np.sin if row % 2 else np.cos
        waves[row] = wave((row + 1) // 2 * angle)
    return waves
