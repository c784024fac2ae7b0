"""Each run's law as it would be had the run's site been left out, by one Newton step away from the fit."""

from itertools import combinations_with_replacement

import numpy as np

from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.intervals import run_derivatives
from glamkit.core.fitting.regressors import Regressors
from glamkit.core.support.arrays import TINY, Array
from glamkit.pipeline import Fitted

_MOST_LEVERAGE = 0.95  # a site that alone decides a term says nothing of how well it would be predicted
_MOST_MOVE, _MOST_ERRORS = 1.0, 2.0  # of a scale or shape, as is and in standard errors; beyond, the step is no guide


def held_out_predictors(fitted: Fitted, runs: Array) -> Array:
    """η − (I − V H)⁻¹ V s for some runs, where s and H are their site's score and information, and V = Cov(η)."""
    likelihood, x = fitted.likelihood, fitted.standard.values
    data, terms = likelihood.data, likelihood.regressors.terms
    sites = data.sites[runs]
    scores = data.totals(run_derivatives(likelihood.family, data, likelihood.predictors(x))[1])[:, sites].T
    information = np.moveaxis(data.totals(likelihood.run_information(x))[:, :, sites], -1, 0)
    regressors = likelihood.regressors if len(runs) == len(data.y) else Regressors(data.subset(runs), terms)
    covariance = np.empty(information.shape)
    for i, j in combinations_with_replacement(range(len(terms)), 2):
        covariance[:, i, j] = covariance[:, j, i] = regressors.covariance(fitted.covariance, i, j)

    # Tempered as in the fit, or every replicated site would seem to decide its own prediction.
    scores, information = scores / fitted.overdispersion, information / fitted.overdispersion
    hat = covariance @ information
    # The largest leverage of any one predictor stands for the matrix's largest eigenvalue.
    largest = np.maximum(np.einsum("nii->ni", hat).max(axis=1), _MOST_LEVERAGE)
    hat *= (_MOST_LEVERAGE / largest)[:, None, None]
    pulls = covariance @ scores[:, :, None] * (_MOST_LEVERAGE / largest)[:, None, None]
    moves = np.linalg.solve(np.eye(len(terms)) - hat, pulls)[:, :, 0].T
    # A move is shortened as a whole, because its parts often nearly cancel.
    others = ~has_role(likelihood.family, "location")
    reach = np.minimum(_MOST_ERRORS * np.sqrt(np.einsum("nii->in", covariance)), _MOST_MOVE)
    moves /= np.max(np.abs(moves[others]) / (reach[others] + TINY), axis=0, initial=1.0)
    return regressors.predictors(x) - moves
