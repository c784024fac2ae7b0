"""A GLaM's held-out predictions: each run as it would be predicted without its site or group, by one Newton step."""

from itertools import combinations_with_replacement

import attrs
import numpy as np

from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.groups import folds_of
from glamkit.core.fitting.intervals import run_derivatives
from glamkit.core.fitting.likelihood import Likelihood, Regressors
from glamkit.core.fitting.member import Candidate
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import inverse_root
from glamkit.members.estimation import Fitted

# In the CRPS of one run, for each coefficient of a fit without a prior. Its terms were kept because they suit all the
# runs, which a step away from the fit does not undo; fresh runs show a gap of about this size.
_CHOICE_COST = 0.5
_MOST_LEVERAGE = 0.95  # a site that alone decides a term says nothing of how well it would be predicted
_MOST_MOVE, _MOST_ERRORS = 1.0, 2.0  # of a scale or shape, as is and in standard errors; beyond, the step is no guide


def candidate_of(fitted: Fitted, scored: Array, units: Array | None) -> Candidate:
    """The fit with the held-out predictors of the `scored` runs. Without `units`, single runs are held out."""
    standardised = fitted.standardised
    rows, position = np.unique(standardised.row_of_run[scored], return_inverse=True)
    standard = held_out_predictors(fitted, rows, by_run=units is None)
    predictors = standardised.units.predictors(fitted.glam.family, standard)
    unshrunk = fitted.degrees_of_freedom if fitted.standard.penalty is None else 0.0
    optimism = _CHOICE_COST * unshrunk * fitted.overdispersion / standardised.data.weights.sum()
    return attrs.evolve(fitted.candidate, held_out=predictors[:, position], optimism=float(optimism))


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
