"""The normalised mean squared error of a quantity."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.contracts import Metric
from glamkit.core.support.errors import DataError
from glamkit.metrics.arguments import paired_laws


@attrs.frozen
class NormalizedMSE(Metric):
    """Σ (b̂ − b)² / Σ (b − b̄)² over the rows: the share of the variance of a quantity b that is not explained.

    Attributes:
        of: The quantity, as for `Emulator.band`. ("excess", K) is the payoff of a call with the strike K.
    """

    of: Quantity = "mean"

    def __attrs_post_init__(self) -> None:
        if not callable(self.of):
            Statistic.of(self.of)  # refuses an unknown quantity before any fit is spent

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        true = Statistic.of(self.of)(truth)
        if not np.isfinite(true).all() or np.ptp(true) <= 1e-13 * np.abs(true).max():
            raise DataError(
                f"The reference's {Statistic.of(self.of)} must be finite and vary from row to row, "
                "or its mean squared error cannot be normalised."
            )
        with np.errstate(over="ignore"):
            return float(np.mean((Statistic.of(self.of)(predicted) - true) ** 2) / np.var(true))
