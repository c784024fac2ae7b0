"""Reported counts."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.fitting.noise import Noise
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import DataError, phrased
from glamkit.noise.settings import not_negative, positive, whole_window

_LEAST_ROOT = 0.05  # of a gamma variable with the mean 1, where Wilson and Hilferty's rule would pass 0


@attrs.frozen(eq=False)
class Counts(Noise):
    """A count is reported, whose mean is a share of the true value. It is Poisson, or else negative binomial.

    Args:
        share: The share that is reported: a number, an array with one for each observation, or a prior such as
            `gk.Range(0.3, 0.8)`, in which case it is inferred.
        window: A count is of the total over this many of a curve's times: its own, and those just before it.
        dispersion: With this k, a count whose mean is μ has the variance μ + μ² / k. So a small k allows for much
            more scatter than Poisson's. It is a number, an array or a prior.
        correlation_time: The time in which the correlation of two errors falls to 0.37, as a number or a prior.

    Examples:
        >>> import glamkit as gk
        >>> weekly = gk.noise.Counts(share=gk.Range(0.3, 0.8), window=7)
        >>> float(gk.noise.Counts(share=0.5).distribution(40.0, share=0.5).var())
        20.0
    """

    share: Any = attrs.field(default=1.0, validator=positive)
    window: int = attrs.field(default=1, kw_only=True, validator=whole_window)
    dispersion: Any = attrs.field(default=None, kw_only=True, validator=attrs.validators.optional(positive))
    correlation_time: Any = attrs.field(default=0.0, kw_only=True, validator=not_negative)

    @property
    def settings(self) -> Mapping[str, Any]:
        return {"share": self.share} | ({} if self.dispersion is None else {"dispersion": self.dispersion})

    def distribution(self, values: Array, **settings: Array) -> Any:
        mean, k = np.maximum(settings["share"] * values, 0), settings.get("dispersion")
        return stats.poisson(mean) if k is None else stats.nbinom(k, k / (k + mean))

    def check(self, observed: Array) -> None:
        if (is_odd := (observed < 0) | (observed != np.round(observed))).any():
            raise DataError(
                f"Counts are whole numbers of 0 or more, but one is {observed[is_odd][0]:g}. Leave a gap in place of a "
                f"value that is no count, or use {phrased('gk.noise.Normal', '--noise normal')}."
            )

    def log_density(self, observed: Array, values: Array, **settings: Array) -> Array:
        mean, k = np.maximum(settings["share"] * values, TINY), settings.get("dispersion")
        if k is None:
            return observed * np.log(mean) - mean - special.gammaln(observed + 1)
        log_ways = -special.betaln(k, observed + 1) - np.log(k + observed)
        return log_ways + observed * np.log(mean / (k + mean)) - k * np.log1p(mean / k)

    def true_values(self, observed: Array, scores: Array, **settings: Array) -> Array:
        """The mean behind a count is a ratio of two gamma variables, whose cube roots are nearly normal."""
        shape = observed + 0.5
        of_count, of_dispersion = 1 / shape, 1 / settings.get("dispersion", np.inf)  # their relative variances
        pull = scores / np.sqrt(of_count + of_dispersion) / 3
        above = np.maximum(1 - of_count * (1 / 9 + pull), 0)
        below = np.maximum(1 - of_dispersion * (1 / 9 - pull), _LEAST_ROOT)
        return shape * (above / below) ** 3 / settings["share"]
