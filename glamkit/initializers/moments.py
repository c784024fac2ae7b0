"""From expansions of the mean and the log-variance to a start for any family."""

import numpy as np

from glamkit.core.expansions.expansion import Expansion, union
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.family import Family, has_role
from glamkit.core.support.arrays import Array

# E[log Z²] for a standard normal Z: by this much a log squared residual falls short of the log-variance.
_LOG_SQUARE_BIAS = -1.2703628454614782


def log_squares(residuals: Array) -> Array:
    """Unbiased observations of the log-variance, finite even where a residual is 0."""
    floor = 1e-6 * (np.median(np.abs(residuals)) or 1e-8)
    return 2 * np.log(np.maximum(np.abs(residuals), floor)) - _LOG_SQUARE_BIAS


def precision_weights(data: Data, log_variance: Expansion) -> Array:
    """The weights of weighted least squares, within a range that the normal equations can hold."""
    values = data.values(log_variance)
    return data.weights * np.exp(-np.clip(values - np.median(values), -12, 12))


def parameter_terms(data: Data, family: Family, mean_terms: Array, variance_terms: Array) -> list[Array]:
    """Locations take the mean's terms, scales the variance's, and shapes those of their own degree."""
    if not has_role(family, "location").any():  # the other parameters must then carry the mean too
        variance_terms = union(mean_terms, variance_terms)
        return [union(variance_terms, data.terms(p.degree if p.role == "shape" else 0)) for p in family.parameters]
    by_role = {"location": mean_terms, "scale": variance_terms, "inverse-scale": variance_terms}
    terms = [by_role[p.role] if p.role in by_role else data.terms(p.degree) for p in family.parameters]
    if 2 * sum(map(len, terms)) > len(data.y):  # too few runs to tell how the shapes vary
        return [by_role.get(p.role, data.terms(0)) for p in family.parameters]
    return terms


def start_from_moments(data: Data, family: Family, mean: Expansion, log_variance: Expansion) -> list[Expansion]:
    """Project the family's start at each run on each parameter's terms."""
    means = data.values(mean)
    lower, upper = family.output_range
    if not family.log_output:  # a fitted mean can stray outside the outputs that the family describes
        means = np.clip(means, data.y.min() if lower > -np.inf else lower, data.y.max() if upper < np.inf else upper)
    variances = np.exp(np.clip(data.values(log_variance), -200, 200))
    predictors = family.predictors(family.start(means, variances)).reshape(len(family.parameters), -1)
    terms = parameter_terms(data, family, mean.terms, log_variance.terms)
    return [
        data.with_output(np.broadcast_to(predictor, data.y.shape)).regress(block)
        for predictor, block in zip(predictors, terms, strict=True)
    ]
