"""Each run's law as it would be had its site or group been left out, by one Newton step away from the fit."""

from itertools import combinations_with_replacement

import numpy as np

from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.groups import folds_of
from glamkit.core.fitting.intervals import run_derivatives
from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.fitting.regressors import Regressors
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import inverse_root
from glamkit.pipeline import Fitted

_MOST_LEVERAGE = 0.95  # a site that alone decides a term says nothing of how well it would be predicted
_MOST_MOVE, _MOST_ERRORS = 1.0, 2.0  # of a scale or shape, as is and in standard errors; beyond, the step is no guide


def held_out_predictors(fitted: Fitted, runs: Array, *, by_run: bool = False) -> Array:
    """The predictors of some runs, each without its site or its group, or else without that one run."""
    likelihood, x = fitted.likelihood, fitted.standard.values
    data, terms = likelihood.data, likelihood.regressors.terms
    regressors = likelihood.regressors if len(runs) == len(data.y) else Regressors(data.subset(runs), terms)
    covariance = np.empty((len(runs), len(terms), len(terms)))
    for i, j in combinations_with_replacement(range(len(terms)), 2):
        covariance[:, i, j] = covariance[:, j, i] = regressors.covariance(fitted.covariance, i, j)
    scores, information = (
        run_derivatives(likelihood.family, data, likelihood.predictors(x))[1],
        likelihood.run_information(x),
    )
    if by_run:
        share = np.minimum(data.weights[runs], 1) / fitted.overdispersion
        moves = _pulls_of_sites(covariance, share * scores[:, runs], share * information[..., runs])
    elif data.groups is None:
        # Tempered as in the fit, or every replicated site would seem to decide its own prediction.
        at_sites = (data.totals(each)[..., data.sites[runs]] / fitted.overdispersion for each in (scores, information))
        moves = _pulls_of_sites(covariance, *at_sites)
    else:
        moves = _pulls_of_groups(likelihood, folds_of(data.groups), scores, information)[:, runs]
    # A move is shortened as a whole, because its parts often nearly cancel.
    others = ~has_role(likelihood.family, "location")
    reach = np.minimum(_MOST_ERRORS * np.sqrt(np.einsum("nii->in", covariance)), _MOST_MOVE)
    moves /= np.max(np.abs(moves[others]) / (reach[others] + TINY), axis=0, initial=1.0)
    return regressors.predictors(x) - moves


def _pulls_of_sites(covariance: Array, scores: Array, information: Array) -> Array:
    """(I − V H)⁻¹ V s, where s and H are a site's score and information, and V = Cov(η)."""
    hat = covariance @ np.moveaxis(information, -1, 0)
    # The largest leverage of any one predictor stands for the matrix's largest eigenvalue.
    largest = np.maximum(np.einsum("nii->ni", hat).max(axis=1), _MOST_LEVERAGE)
    hat *= (_MOST_LEVERAGE / largest)[:, None, None]
    pulls = covariance @ scores.T[:, :, None] * (_MOST_LEVERAGE / largest)[:, None, None]
    return np.linalg.solve(np.eye(len(scores)) - hat, pulls)[:, :, 0].T


def _pulls_of_groups(likelihood: Likelihood, folds: list[Array], scores: Array, information: Array) -> Array:
    """Ψ (H − H_fold + the prior's precision)⁻¹ s_fold at each fold's runs."""
    regressors, pulls = likelihood.regressors, np.empty(scores.shape)
    prior = 0.0 if likelihood.penalty is None else likelihood.penalty.precision
    for fold in folds:
        root = inverse_root(regressors.hessian(information * ~fold) + prior)
        pulls[:, fold] = regressors.predictors(root @ (regressors.gradient(scores * fold) @ root))[:, fold]
    return pulls
