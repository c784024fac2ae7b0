"""How many runs count as one: replications share the expansion's lack of fit, and the runs of a group their noise."""

import numpy as np

from glamkit.core import Likelihood
from glamkit.core.fitting.data import count_sites, varies_within_groups
from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.groups import group_sums
from glamkit.core.support.arrays import TINY, Array, are_counts
from glamkit.core.support.linalg import inverse_root

_DRAWS = 6  # of the coefficients' error; each is seen at every group, so a few will do
_UPDATES = 4  # from the cautious start; each closes most of the gap


def tempered(information: Array, overdispersion: float | Array) -> Array:
    """The information when so many runs count as one: for all the coefficients, or for each."""
    return information / np.sqrt(np.multiply.outer(overdispersion, overdispersion))


def site_overdispersion(likelihood: Likelihood, expected: Array, scores: Array, leverage: Array) -> float:
    """The variance of the location's scores between sites, over that which independent runs would give."""
    data, n_sites = likelihood.data, count_sites(likelihood.data)
    # Terms that can reach every site leave no lack of fit, as with inputs of a few levels.
    if n_sites == len(data.y) or n_sites <= max(map(len, likelihood.regressors.terms)):
        return 1.0
    block = has_role(likelihood.family, "location").argmax()  # the first location, or else the first parameter
    standard = scores[block] / np.sqrt(np.maximum(expected[block, block], TINY))
    sums, counts = data.totals(np.array([standard, np.ones(len(standard))]))
    free_sites = max(n_sites - float(data.weights @ leverage), 1.0)
    between = np.sum(sums**2 / counts) / free_sites
    # Whole weights count runs that happened to tie; others scale the variance of the site's sum.
    relative = 1.0 if are_counts(data.weights) else np.average(data.weights, weights=data.weights)
    independent = np.average(standard**2, weights=data.weights) * relative
    # Less one standard error, so that chance does not temper a model that fits.
    ratio = between / independent / (1 + np.sqrt(2 / free_sites))
    return float(np.clip(ratio, 1, counts.mean() + 1))


def cautious_overdispersion(likelihood: Likelihood) -> float | Array:
    """Before any residual is seen: 1, or with groups, that each counts as one run for every coefficient."""
    data = likelihood.data
    if data.groups is None:
        return 1.0
    sizes = np.bincount(data.groups, data.weights)
    return np.full(likelihood.regressors.blocks[-1].stop, max(np.average(sizes, weights=sizes), 1.0))


def group_overdispersion(likelihood: Likelihood, expected: Array, scores: Array, root: Array) -> Array:
    """For each coefficient, the variance of its score between groups, over that which independent runs would give.

    The fit has taken some of that variance out of the scores. It is put back from draws of the coefficients' error,
    whose covariance is root rootᵀ; or else a fit that follows each group's noise would seem to need no caution.
    Terms that differ only in inputs that no group varies see the same noise, and share one estimate.
    """
    data, regressors = likelihood.data, likelihood.regressors
    groups = np.asarray(data.groups)
    errors = np.random.default_rng(0).standard_normal((_DRAWS, len(root))) @ root.T / np.sqrt(_DRAWS)
    parts = np.array([scores, *(np.einsum("ijn,jn->in", expected, regressors.predictors(error)) for error in errors)])
    varies = varies_within_groups(data)
    ratios = []
    for block, terms in enumerate(regressors.terms):
        columns = np.ascontiguousarray(data.matrix(terms))
        together = sum(np.sum(group_sums(groups, data.weights * s, columns) ** 2, axis=0) for s in parts[:, block])
        apart = data.weights * np.sum(parts[:, block] ** 2, axis=0) @ columns**2
        kinds = np.unique(data.degrees(terms) * varies, axis=0, return_inverse=True)[1].ravel()
        ratios.append((np.bincount(kinds, together) / (np.bincount(kinds, apart) + TINY))[kinds])
    return np.maximum(np.concatenate(ratios), 1.0)


def group_covariance(likelihood: Likelihood, x: Array) -> tuple[Array, float]:
    """The covariance of coefficients that were fitted with no regard to the groups, and `of_location` for them."""
    expected, scores = likelihood.run_information(x), likelihood.run_scores(x)
    information, overdispersion = likelihood.information(x), cautious_overdispersion(likelihood)
    prior = 0.0 if likelihood.penalty is None else likelihood.penalty.precision
    root = inverse_root(tempered(information + prior, overdispersion))
    for _ in range(_UPDATES):
        overdispersion = group_overdispersion(likelihood, expected, scores, root)
        root = inverse_root(tempered(information + prior, overdispersion))
    return root @ root.T, of_location(likelihood, overdispersion)


def of_location(likelihood: Likelihood, overdispersion: float | Array) -> float:
    """One number for all: the greatest among the coefficients of the first location."""
    at = likelihood.regressors.blocks[has_role(likelihood.family, "location").argmax()]
    return float(np.max(overdispersion[at]) if isinstance(overdispersion, np.ndarray) else overdispersion)
