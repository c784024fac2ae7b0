"""The replication-based start of Zhu and Sudret (2020)."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.fitting.contracts import Initializer, Selector
from glamkit.core.fitting.data import Data, at_runs, count_sites
from glamkit.core.fitting.family import Family, has_role, scale_powers
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.settings import between

_STEPS = 40


@attrs.frozen(kw_only=True)
class PerSite(Initializer):
    """Fit the family to each site's replications, then regress each of its predictors on the inputs.

    Attributes:
        min_replications: Sites with fewer distinct runs are left out of the start. The estimator still uses them.
    """

    min_replications: int = attrs.field(default=10, validator=between(3, np.inf, whole=True))

    def initialize(self, data: Data, family: Family, selector: Selector) -> Sequence[Expansion]:
        counts = np.bincount(data.sites)
        usable = counts >= self.min_replications
        if usable.sum() < max(3, count_sites(data) / 2):
            raise DataError(
                f"The per-site initializer needs {self.min_replications} or more replications at half of the sites "
                f"and at 3 at least, but {usable.sum()} of {count_sites(data)} sites have them. "
                "Use another initializer."
            )
        replicated = data.subset(usable[data.sites])
        sites = replicated.by_site()
        degrees = [p.degree if p.role == "shape" else data.max_degree for p in family.parameters]
        return [
            selector.select(sites.with_output(values, max_degree=degree)).expansion
            for values, degree in zip(fit_sites(replicated, family), degrees, strict=True)
        ]


def fit_sites(data: Data, family: Family) -> Array:
    """Each site's predictors, by Fisher scoring of all sites at once.

    A weak Gaussian prior holds the shapes, which a few dozen runs do not determine.
    """
    sites = data.by_site()
    mean, counts = sites.y, sites.weights
    variance = data.totals((data.y - at_runs(data, mean)) ** 2) / counts
    start = family.predictors(family.start(mean, np.maximum(variance, 1e-20))).reshape(len(family.parameters), -1)
    start = np.broadcast_to(start, (len(start), len(counts)))
    precision = has_role(family, "shape") / np.array([2 * p.prior_sd for p in family.parameters]) ** 2

    def log_posterior(predictors: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            log_density, scores, _ = family.derivatives(data.y, at_runs(data, predictors))
            value = np.nan_to_num(data.totals(log_density), nan=-np.inf, neginf=-np.inf)
        gap = predictors - start
        return value - precision @ gap**2 / 2, np.nan_to_num(data.totals(scores)) - precision[:, None] * gap

    current, length = start.copy(), np.ones(len(counts))
    value, gradient = log_posterior(current)
    for _ in range(_STEPS):
        information = np.moveaxis(family.information(current) * counts, -1, 0) + np.diag(precision)
        information += 1e-9 * information * np.eye(len(start)) + 1e-30 * np.eye(len(start))
        step = np.linalg.solve(information, gradient.T[..., None])[..., 0].T
        infeasible = value == -np.inf
        if not infeasible.any() and np.max(length * np.sum(step * gradient, axis=0)) < 1e-4:
            break
        step /= np.maximum(np.abs(step[~has_role(family, "location")]).max(axis=0, initial=1.0), 1)
        trial = current + np.where(infeasible, 0.2 * scale_powers(family)[:, None], length * step)
        trial_value, trial_gradient = log_posterior(trial)
        better = infeasible | (trial_value > value)
        current[:, better], value[better], gradient[:, better] = (
            trial[:, better],
            trial_value[better],
            trial_gradient[:, better],
        )
        length = np.where(better, np.minimum(2 * length, 1), length / 4)
    return current
