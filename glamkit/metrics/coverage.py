"""The coverage of central intervals."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.quantities import checked_confidence
from glamkit.core.fitting.contracts import Metric
from glamkit.core.support.arrays import Array
from glamkit.metrics.arguments import paired_laws


@attrs.frozen
class Coverage(Metric):
    """The share of outcomes inside the predicted central intervals, ends included. It should equal `confidence`.

    An outcome on a predicted point mass counts by the share of that mass which the interval needs. That is the
    expectation of a randomised PIT.
    """

    confidence: float = attrs.field(default=0.9, converter=checked_confidence, kw_only=True)

    @property
    def ideal(self) -> float:
        return self.confidence

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        lower, upper = predicted.interval(self.confidence)
        tail, before = (1 - self.confidence) / 2, np.nextafter(lower, -np.inf)
        covered = truth.cdf(upper) - truth.cdf(before)
        for end, beyond in ((lower, predicted.cdf(before)), (upper, predicted.sf(upper))):
            covered = covered - truth.pmf(end) * _share(tail - beyond, predicted.pmf(end))
        return float(np.mean(covered))


def _share(part: Array, mass: Array) -> Array:
    """part / mass, and 0 where there is no mass."""
    return np.divide(np.clip(part, 0, mass), mass, out=np.zeros(len(mass)), where=mass > 0)
