"""The square root."""

import attrs
import numpy as np

from glamkit.core.distributions.warped import LARGEST_END, Warp
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.settings import between


@attrs.frozen(kw_only=True)
class Sqrt(Warp):
    """z = √(y − origin), for an output whose variance grows in proportion to it, as a count's does.

    Below `origin` it is −√(origin − y), so it also serves an output that stays under a ceiling.
    """

    origin: float = attrs.field(default=0.0, validator=between(-LARGEST_END, LARGEST_END))

    def forward(self, y: Array) -> Array:
        return np.sign(y - self.origin) * np.sqrt(np.abs(y - self.origin))

    def inverse(self, z: Array) -> Array:
        return self.origin + z * np.abs(z)

    def log_slope(self, y: Array) -> Array:
        return -0.5 * np.log(4 * np.maximum(np.abs(y - self.origin), TINY))
