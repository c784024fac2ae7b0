"""The log of the odds."""

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.warped import LARGEST_END, Warp
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import between


@attrs.frozen(kw_only=True)
class Logit(Warp):
    """z = log((y − lower) / (upper − y)), for a share, or any output between two ends that it never reaches."""

    lower: float = attrs.field(default=0.0, validator=between(-LARGEST_END, LARGEST_END))
    upper: float = attrs.field(default=1.0, validator=between(-LARGEST_END, LARGEST_END))

    def __attrs_post_init__(self) -> None:
        if self.lower >= self.upper:
            raise ComponentError(f"Logit: lower must be less than upper, but they are {self.lower} and {self.upper}.")

    @property
    def domain(self) -> tuple[float, float]:
        return self.lower, self.upper

    def forward(self, y: Array) -> Array:
        return np.log(y - self.lower) - np.log(self.upper - y)

    def inverse(self, z: Array) -> Array:
        from_end = (self.upper - self.lower) * special.expit(-np.abs(z))
        return np.where(z < 0, self.lower + from_end, self.upper - from_end)

    def log_slope(self, y: Array) -> Array:
        return np.log(self.upper - self.lower) - np.log(y - self.lower) - np.log(self.upper - y)
