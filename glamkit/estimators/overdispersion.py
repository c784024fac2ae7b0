"""How many replications count as one run, where they share the expansion's lack of fit."""

import numpy as np

from glamkit.core import Likelihood
from glamkit.core.fitting.data import count_sites
from glamkit.core.fitting.family import has_role
from glamkit.core.support.arrays import TINY, Array, are_counts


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
