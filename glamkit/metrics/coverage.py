"""The coverage of central intervals."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.evaluation import Metric
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.quantities import checked_confidence
from glamkit.metrics.arguments import paired_laws


@attrs.frozen
class Coverage(Metric):
    """The share of outcomes inside the predicted central intervals, ends included. It should equal `confidence`."""

    confidence: float = attrs.field(default=0.9, converter=checked_confidence, kw_only=True)

    @property
    def ideal(self) -> float:
        return self.confidence

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        lower, upper = predicted.interval(self.confidence)
        return float(np.mean(truth.cdf(upper) - truth.cdf(np.nextafter(lower, -np.inf))))
