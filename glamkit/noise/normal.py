"""Normal errors."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.core.fitting.noise import Noise
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import DataError, phrased
from glamkit.noise.settings import not_negative, whole_window

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@attrs.frozen(eq=False)
class Normal(Noise):
    """A normal error is added to the true value, or to its logarithm.

    Args:
        sd: The error's standard deviation: a number, an array with one for each observation, or a prior such as
            `gk.Range(0.1, 5)`, in which case it is inferred. 0 stands for an exact measurement.
        correlation_time: The time in which the correlation of two errors falls to 0.37, as a number or a prior. It
            allows for a gauge that drifts, and for a simulator that is not quite right.
        relative: Whether the error is that of the logarithm, so that `sd=0.1` is about 10 % of the value.
        window: A measurement is of the total over this many of a curve's times: its own, and those just before it.

    Examples:
        >>> import glamkit as gk
        >>> drifting = gk.noise.Normal(sd=gk.Range(0.1, 5), correlation_time=gk.Range(1, 30, log=True))
        >>> float(gk.noise.Normal(sd=2).measure(10.0, scores=1.5, sd=2))
        13.0
    """

    sd: Any = attrs.field(default=1.0, validator=not_negative)
    correlation_time: Any = attrs.field(default=0.0, validator=not_negative)
    relative: bool = attrs.field(default=False, kw_only=True)
    window: int = attrs.field(default=1, kw_only=True, validator=whole_window)

    @property
    def settings(self) -> Mapping[str, Any]:
        return {"sd": self.sd}

    def distribution(self, values: Array, **settings: Array) -> Any:
        if self.relative:
            return stats.lognorm(settings["sd"], scale=np.maximum(values, TINY))
        return stats.norm(values, settings["sd"])

    def is_exact(self, **settings: Array) -> Array:
        return np.equal(settings.get("sd", np.nan), 0)

    def check(self, observed: Array) -> None:
        if self.relative and (observed <= 0).any():
            raise DataError(
                f"A relative error needs values above 0, but one is {observed.min():g}. Use an error that is not "
                f"relative, or {phrased('gk.noise.Counts', '--noise counts')}."
            )

    def log_density(self, observed: Array, values: Array, **settings: Array) -> Array:
        scale = settings["sd"] * (observed if self.relative else 1)
        return -(self.scores(observed, values, **settings) ** 2) / 2 - np.log(scale) - _LOG_ROOT_TWO_PI

    def scores(self, observed: Array, values: Array, **settings: Array) -> Array:
        errors = np.log(observed) - np.log(np.maximum(values, TINY)) if self.relative else observed - values
        return errors / settings["sd"]

    def measure(self, values: Array, scores: Array, **settings: Array) -> Array:
        errors = settings["sd"] * scores
        return values * np.exp(errors) if self.relative else np.add(values, errors)

    def true_values(self, observed: Array, scores: Array, **settings: Array) -> Array:
        return self.measure(observed, -scores, **settings)
