"""Wasserstein distances of order two, W₂² = ∫ (Q(u) − Q̂(u))² du."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.contracts import Metric
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.metrics.arguments import paired_laws
from glamkit.metrics.integration import quantile_nodes


@attrs.frozen
class Wasserstein(Metric):
    """The mean of W₂ / σ(Y | x), the error of Zhu and Sudret (2021).

    Predicting the true mean with no spread scores 1. A prediction with no finite variance scores inf.
    """

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        variance = _finite_variance(truth)
        if (flat := (truth.ppf(0.0) == truth.isf(0.0)) | (variance <= 0)).any():
            raise DataError(
                f"The reference has no spread at row {flat.argmax()}, so the Wasserstein distance cannot be "
                "normalised. It needs true distributions or replications of shape (R, n); score single runs with CRPS."
            )
        return float(np.mean(np.sqrt(_squared_distances(predicted, truth) / variance)))


@attrs.frozen
class UQLabWasserstein(Metric):
    """E[W₂²] / Var(Y), as UQLab reports it. Var(Y) includes the variation of the mean over the rows."""

    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        predicted, truth = paired_laws(prediction, reference)
        variance = np.mean(_finite_variance(truth)) + np.var(truth.mean())
        if np.min(truth.ppf(0.0)) == np.max(truth.isf(0.0)):
            raise DataError("The reference is constant, so the Wasserstein distance cannot be normalised.")
        return float(np.mean(_squared_distances(predicted, truth)) / variance)


def _finite_variance(truth: Distribution) -> Array:
    variance = truth.var()
    if not np.isfinite(variance).all():
        raise DataError(
            f"The reference has no finite variance at row {np.isfinite(variance).argmin()}, "
            "so the Wasserstein distance cannot be normalised."
        )
    return variance


def _squared_distances(predicted: Distribution, truth: Distribution) -> Array:
    total = np.zeros(len(truth))
    for weights, (ours, theirs) in quantile_nodes(predicted, truth):
        with np.errstate(over="ignore", invalid="ignore"):
            total += np.sum(weights * (ours - theirs) ** 2, axis=0)
    return np.where(np.isfinite(predicted.var()), total, np.inf)
