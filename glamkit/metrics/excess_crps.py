"""The CRPS above the least that any prediction could reach."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.evaluation import Metric
from glamkit.core.laws.distribution import Distribution
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.metrics.arguments import paired_laws

_LEVELS = (np.arange(400)[:, None] + 0.5) / 400  # the midpoint rule for the CRPS, as an integral over quantiles


@attrs.frozen
class ExcessCRPS(Metric):
    """100 · (Σ CRPS / Σ least CRPS − 1), where the least is that of the true law. Lower is better.

    It has no units, and holds for point masses. It needs true laws, or two or more replications at each point.
    Replications give an unbiased numerator and denominator, so chance can make the score negative.
    """

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        least = _least_crps(truth)
        if least == 0:
            raise DataError("The excess CRPS needs an output that is random, but no replications differ.")
        return float(100 * (_crps(predicted.ppf(_LEVELS), truth) / least - 1))


def _crps(quantiles: Array, truth: Distribution) -> float:
    """Twice the mean pinball loss, E (Y − q)⁺ + (1 − level) (q − E Y)."""
    pinball = truth.expected_excess(quantiles) + (1 - _LEVELS) * (quantiles - truth.mean())
    return float(2 * pinball.mean())


def _least_crps(truth: Distribution) -> float:
    """E |Y − Y′| / 2, for two different runs at one point."""
    count = getattr(truth, "n_replications", None)
    if count is None:
        return _crps(truth.ppf(_LEVELS), truth)
    if count == 1:
        raise DataError("The excess CRPS needs two or more replications at each point. For single runs, use the CRPS.")
    below = np.arange(1, count)
    ordered = truth.quantiles((np.arange(count) + 0.5) / count)
    pairs_across = below * (count - below)  # each gap between neighbours
    return float(np.mean(np.diff(ordered) @ pairs_across) / (count * (count - 1)))
