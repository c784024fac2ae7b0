"""A member on trial, with its held-out predictions: each run as it would be predicted without its site or group."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import attrs
import numpy as np

from glamkit.auto.scales import Scale
from glamkit.core.distributions.observation import Observation
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.ensemble import AnyMember
from glamkit.core.fitting.family import has_role
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.groups import folds_of
from glamkit.core.fitting.intervals import run_derivatives
from glamkit.core.fitting.likelihood import Likelihood, Regressors
from glamkit.core.fitting.record import MOST_HELD_OUT, Outcomes
from glamkit.core.fitting.runs import Runs, sides_of, unit_labels
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import inverse_root
from glamkit.diagnostics.report import Account
from glamkit.estimators.shrinkage import Shrinkage
from glamkit.fitting.pipeline import Fitted, Parts, fit_member

_ENOUGH = 4000  # rows; more would only confirm the weights, or a feature
_FEWEST_SITES = 15  # to hold out; a fit without one of fewer is another fit altogether

_MOST_LEVERAGE = 0.95  # a site that alone decides a term says nothing of how well it would be predicted
_MOST_MOVE, _MOST_ERRORS = 1.0, 2.0  # of a scale or shape, as is and in standard errors; beyond, the step is no guide


def held_out_units(runs: Runs) -> Array | None:
    """Labels of the runs that are held out together: a group, or else a site. None if single runs are.

    That is so where the sites are very few, are levels of categories, or fill a grid. Predictions are then
    wanted at the sites themselves, and the others may tell nothing of a missing one.
    """
    labels = unit_labels(runs)
    n_sites, grid_size = labels.max() + 1, math.prod(len(np.unique(x)) for x in runs.X.T)
    are_all_categories = len(categories_of(runs.inputs)) == len(runs.inputs)
    is_by_run = n_sites < _FEWEST_SITES or n_sites == grid_size or are_all_categories
    return None if runs.groups is None and is_by_run else labels


@attrs.frozen(eq=False)
class Task:
    """What all the members of one fit share. The runs are distinct, and in order of y."""

    parts: Parts
    runs: Runs
    functions: tuple[Functions, ...]
    observation: Observation
    rng: np.random.Generator
    scale: Scale = attrs.Factory(Scale)

    @cached_property
    def standardised(self) -> Standardised:
        """The runs on the chosen scale."""
        return standardise(self.runs, self.parts.family, self.functions, self.scale.warp, self.observation)

    @cached_property
    def units(self) -> Array | None:
        return held_out_units(self.runs)

    @cached_property
    def kept(self) -> Array:
        """The runs that get held-out predictions."""
        return thinned(len(self.runs.y), MOST_HELD_OUT)

    @cached_property
    def outcomes(self) -> Outcomes:
        """Those of the kept runs."""
        runs, kept = self.runs, self.kept
        units = None if self.units is None else np.unique(self.units[kept], return_inverse=True)[1]
        left_out = 1 - len(kept) / len(runs.y)
        return Outcomes(runs.y[kept], runs.weights[kept], sides_of(runs)[kept], units, left_out, runs.rows[kept])


@attrs.frozen(eq=False)
class Candidate:
    """A fitted member.

    Attributes:
        held_out: Its held-out predictors, with the task's kept runs along the last axis.
        optimism: By what share the loss of those still flatters it, since something was chosen on all the runs.
    """

    member: AnyMember
    held_out: Array
    account: Account
    optimism: float = 0.0

    @classmethod
    def of(cls, task: Task, fitted: Fitted) -> "Candidate":
        standardised = fitted.standardised
        rows, position = np.unique(standardised.row_of_run[task.kept], return_inverse=True)
        standard = held_out_predictors(fitted, rows, by_run=task.units is None)
        predictors = standardised.units.predictors(fitted.glam.family, standard)
        return cls(fitted.glam, predictors[:, position], fitted.account)


def fitted_like(task: Task, model: Glam, standardised: Standardised, start: Sequence[Expansion], rounds: int) -> Fitted:
    """A fit with all of the model but its coefficients, from a start that needs only so many rounds."""
    parts = attrs.evolve(task.parts, family=model.family, warp=model.warp, estimator=Shrinkage(rounds=rounds))
    fitted = fit_member(parts, model.functions, standardised, task.rng, start)
    return attrs.evolve(fitted, glam=attrs.evolve(model, coefficients=fitted.glam.coefficients))


def relevances(fitted: Fitted) -> Array:
    """Each input's total variance in each predictor, in standardised units: shape (k, m)."""
    expansions = fitted.likelihood.expansions(fitted.standard.values)
    return np.array([expansion.coefficients**2 @ (expansion.terms > 0) for expansion in expansions])


def thinned(count: int, most: int = _ENOUGH) -> Array:
    """Evenly spaced positions among so many rows, no more than a comparison or a search needs."""
    stride = 1 + (count - 1) // most
    return np.arange((count - 1) % stride // 2, count, stride)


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
