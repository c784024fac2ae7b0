"""What every metric accepts, in one form."""

from typing import Any

import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.metrics.integration import on_steps


def paired(prediction: Any, reference: Any) -> tuple[Distribution, Distribution | Array]:
    """n predicted laws, with n true laws or an (R, n) array of runs."""
    predicted = as_distribution(prediction)
    shape, n = predicted.shape, int(np.prod(predicted.shape))
    if n == 0:
        raise DataError("There is no prediction to score.")
    if isinstance(reference, Distribution) or callable(getattr(reference, "cdf", None)):
        truth = as_distribution(reference)
        if truth.shape != shape and not n == np.prod(truth.shape) == 1:
            raise DataError(
                f"The prediction has shape {shape}, but the reference distributions have shape {truth.shape}."
            )
        return _flat(predicted), _flat(truth)
    runs = as_floats(reference, "The reference")
    if runs.size == 0 or not (runs.shape in (shape, (*shape, 1)) or runs.shape[1:] == shape):
        raise DataError(
            f"The reference must be {n} distributions, runs of shape ({n},) or replications of shape (R, {n}), "
            f"but has shape {runs.shape}."
        )
    if not np.isfinite(runs).all():
        raise DataError(f"The reference must be finite, but holds {runs[~np.isfinite(runs)][0]}.")
    return _flat(predicted), on_steps(predicted, runs.reshape(-1, n))


def paired_laws(prediction: Any, reference: Any) -> tuple[Distribution, Distribution]:
    """n predicted laws with n true ones; runs stand for their empirical laws."""
    predicted, truth = paired(prediction, reference)
    return predicted, truth if isinstance(truth, Distribution) else Empirical.of_replications(truth)


def _flat(law: Distribution) -> Distribution:
    if len(law.shape) == 1:
        return law
    return law[np.unravel_index(np.arange(np.prod(law.shape)), law.shape)] if law.shape else law[None]
