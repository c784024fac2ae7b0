"""The logarithmic score."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.contracts import Metric
from glamkit.metrics.arguments import paired
from glamkit.metrics.integration import quantile_nodes

_REACH = 25.0  # further out a quantile rounds onto the end of a bounded support, where the density is 0


@attrs.frozen
class LogScore(Metric):
    """The mean of −log f̂(y), or its expectation under true distributions. Lower is better.

    At a point mass f̂ is the mass. The score is infinite when an outcome lies outside a predicted support, so score
    `predict(X, uncertainty=True)`.
    """

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired(prediction, reference)
        if not isinstance(truth, Distribution):
            return float(-np.mean(predicted.logpdf(truth)))
        nodes = quantile_nodes(truth, reach=_REACH)
        terms = (weights * np.where(weights > 0, predicted.logpdf(y), 0) for weights, (y,) in nodes)
        return float(-sum(map(np.sum, terms)) / len(truth))
