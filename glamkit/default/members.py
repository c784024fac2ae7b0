"""The kinds of member that the default can fit."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.expansions.expansion import Expansion, blocks, constant_positions
from glamkit.core.expansions.functions import TensorBasis
from glamkit.core.expansions.terms import union
from glamkit.core.fitting.data import Data, lowest_terms, make_data
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.standardise import Standardised, standardise
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.laws.curves import CURVE_LEVELS
from glamkit.core.laws.distribution import spread
from glamkit.core.laws.warped import Warp, latent_values
from glamkit.core.support.arrays import Array
from glamkit.default.candidates import Candidate, Feature, Task, pinball_crps
from glamkit.default.features import find_network
from glamkit.default.held_out import held_out_predictors
from glamkit.default.stretching import stretched_functions
from glamkit.estimators.shrinkage import Shrinkage
from glamkit.families.curve import CurveFamily
from glamkit.families.normal import NormalFamily
from glamkit.pipeline import Fitted, fit_member

_WARP_REACH = 0.5  # of the runs' range, beyond either end of it
_WARM_ROUNDS = 6  # of the estimator, from the terms of another member
_FEATURE_ROUNDS = 8  # the feature leaves few terms to find
_CURVE_ROUNDS = (3, 5)  # a pass that sharpens the residuals, and one on their law
_MOST_SEARCHED = 4000  # runs in the search for a feature
_FEATURE_DEGREE = 6  # enough to bend a feature into a link
_MOST_LEVERAGE = 0.9  # of a site on the feature
_OPTIMISM_ALONE = 1.6  # a network's error on new runs exceeds its held-out one by so many times its mean leverage
_WORTH_TRYING = 1.02  # of the smooth member's error; a feature that is nearly as good still helps in a mixture
_BEND_TERMS, _Q_NORM = 12, 0.7  # a curve's shape may follow the inputs to about the second degree
_CUSHION = 0.5  # of the mean residual; laws narrower than this count no more for being so
_MOST_OVERRATING = 30.0  # of the location's temper over the tilt's, as with rare jumps; the tilt then gets few terms
_SIGNIFICANT = 1.0  # standard errors from 0, for a term to be handed on


def plain_member(task: Task) -> Candidate:
    """The GLD of y at face value, as `family="gld"` fits it."""
    standardised = standardise(task.runs, task.parts.family, task.functions)
    return Candidate.of(task, fit_member(task.parts, task.functions, standardised, task.rng))


def warped_member(task: Task, warp: Warp | None) -> Candidate:
    """A GLD on this scale, with the bounds and steps in its likelihood."""
    standardised = standardise(task.runs, task.parts.family, task.functions, warp, task.observation)
    fitted = fit_member(attrs.evolve(task.parts, warp=warp), task.functions, standardised, task.rng)
    if warp is None:
        return Candidate.of(task, fitted)
    # The warp was chosen for the runs. An exponential would blow up any error of the expansions far beyond them.
    least, greatest = task.runs.y.min(), task.runs.y.max()
    reach = latent_values(warp, np.array([least, greatest]) + _WARP_REACH * (greatest - least) * np.array([-1, 1]))
    return Candidate.of(task, _with(fitted, reach=tuple(reach.tolist())))


def stretched_member(task: Task, like: Candidate, family: Family) -> Candidate | None:
    """A member on the same scale, in stretched inputs; None if it would be just like `like`."""
    glam, standardised = like.fitted.glam, like.fitted.standardised
    functions = stretched_functions(like)
    if functions == glam.functions and family == glam.family:
        return None
    old = standardised.data
    data = attrs.evolve(make_data(standardised.points, old.y, old.weights, functions), intervals=old.intervals)
    # The start is the other member's law, as nearly as these terms and this family can give it.
    law = like.latent_law
    targets = (
        family.predictors(family.start(law.median(), spread(law) ** 2)) if family != glam.family else like.predictors
    )
    start = [
        data.with_output(target).regress(expansion.terms[data.admits(expansion.terms)])
        for target, expansion in zip(targets, _significant(like.fitted), strict=False)
    ]
    parts = attrs.evolve(task.parts, family=family, warp=glam.warp, estimator=Shrinkage(rounds=_WARM_ROUNDS))
    fitted = fit_member(parts, functions, attrs.evolve(standardised, data=data), task.rng, start)
    choices = sum(new is not own for new, own in zip(functions, glam.functions, strict=True))
    return attrs.evolve(Candidate.of(task, _with(fitted, reach=glam.reach)), choices=choices)


def feature_member(task: Task, like: Candidate) -> Candidate | None:
    """A GLD on the same scale with a learned feature as one more input; None if no feature promises a gain."""
    standardised = like.fitted.standardised
    data = standardised.data
    exact = attrs.evolve(data, y=imputed(like.latent_law, data, 0.5), intervals=None)
    searched = np.arange(0, len(data.y), 1 + (len(data.y) - 1) // _MOST_SEARCHED)
    basis = TensorBasis(task.functions, standardised.points[searched])
    found = find_network(exact.subset(searched), basis, _relevance(like.fitted), task.rng)
    if found is None:
        return None
    network, leverage = found.network, np.zeros(len(data.y))
    leverage[searched] = found.leverage
    feature = network.values(task.functions, standardised.points)
    residuals = exact.y - feature
    of_site = np.minimum(np.bincount(data.sites, leverage), _MOST_LEVERAGE)
    pulls = (np.bincount(data.sites, leverage * residuals) / (1 - of_site))[data.sites]
    error = data.weights @ np.abs(residuals + pulls)
    mean_leverage = leverage.sum() / data.weights[searched].sum()
    if error * np.exp(_OPTIMISM_ALONE * mean_leverage) > _WORTH_TRYING * _held_out_error(like, exact):
        return None

    # The network has taken the share `leverage` out of each squared residual, and the fit gets that back.
    restored = residuals * (1 / np.sqrt(1 - leverage / np.maximum(data.weights, 1)) - 1)
    functions = (*task.functions, SmoothedBasis(degree=_FEATURE_DEGREE).functions(DiscreteMarginal.of_sample(feature)))
    points = np.column_stack([standardised.points, feature])
    wider = make_data(points, data.y + restored, data.weights, functions)
    wider = attrs.evolve(wider, intervals=None if data.intervals is None else data.intervals + restored)
    standardised = attrs.evolve(standardised, data=wider, points=points, exact_y=wider.y)
    parts = attrs.evolve(task.parts, warp=like.fitted.glam.warp, estimator=Shrinkage(rounds=_FEATURE_ROUNDS))
    optimism = mean_leverage + sum(len(unit.parameters) for unit in network.units) / data.weights[searched].sum()
    start = parts.initializer.initialize(wider.with_output(exact.y + restored), parts.family, parts.selector)
    return Candidate.of(
        task,
        _with(
            fit_member(parts, functions, standardised, task.rng, start), network=network, reach=like.fitted.glam.reach
        ),
        Feature(pulls, float(leverage.sum()), optimism),
    )


def curve_member(task: Task, like: Candidate) -> Candidate:
    """A free-form law on the same scale and inputs, fitted by its CRPS.

    A quantile inside the bounds depends only on which side of it a run lies, so clipped runs may be drawn from `like`.
    """
    data = like.fitted.standardised.data
    data = attrs.evolve(data, y=imputed(like.latent_law, data, task.rng.random(len(data.y))), intervals=None)
    standardised = attrs.evolve(like.fitted.standardised, data=data, exact_y=data.y)
    flat = Expansion(data.terms(0), [0.0])
    trend = task.parts.initializer.initialize(data, NormalFamily(), task.parts.selector)
    # A trend in the mean may come from a law that moves, or from modes that stay and trade their probability.
    first_rounds, last_rounds = _CURVE_ROUNDS
    drafts = [
        _fitted_like(task, like, standardised, *_curve_start(data, *start), first_rounds)
        for start in ((*trend, flat), (flat, flat, flat))
    ]
    draft = min(drafts, key=_training_crps)
    fitted = _fitted_like(task, like, standardised, *_curve_start(data, *_significant(draft)[:3]), last_rounds)
    return Candidate.of(task, min(draft, fitted, key=_training_crps), like.feature)


def _training_crps(fitted: Fitted) -> float:
    """The mean CRPS at some of its own runs, charged for its degrees of freedom."""
    data = fitted.likelihood.data
    rows = np.arange(0, len(data.y), 1 + len(data.y) // _MOST_SEARCHED)
    law = fitted.glam.family.law(fitted.likelihood.predictors(fitted.standard.values)[:, rows])
    crps = np.average(pinball_crps(law.quantiles(CURVE_LEVELS) - data.y[rows, None]), weights=data.weights[rows])
    return float(crps * np.exp(fitted.degrees_of_freedom / data.weights.sum() / 2))


def _curve_start(
    data: Data, location: Expansion, log_scale: Expansion, tilt: Expansion
) -> tuple[CurveFamily, list[Expansion]]:
    """The family whose base is the law of the scaled residuals, and a start with no bends."""
    scales, residuals = np.exp(data.values(log_scale)), data.y - data.values(location)
    distance = float(np.average(np.abs(residuals), weights=data.weights))
    # Rare jumps would give the scale a wild score. The wider cushion makes the loss more like the plain CRPS.
    standard = np.abs(residuals / scales)
    heaviness = (
        np.average(standard**2, weights=data.weights) / np.average(standard, weights=data.weights) ** 2 / (np.pi / 2)
    )
    cushion = _CUSHION * distance * max(float(heaviness), 1) ** 2
    family, factor = CurveFamily.of_residuals(
        residuals / scales, data.values(tilt), data.weights * scales / (scales + cushion), cushion
    )
    terms = union(data.terms(1), lowest_terms(data, _BEND_TERMS, _Q_NORM))
    bends = [Expansion(terms, np.zeros(len(terms)))] * (len(family.parameters) - 3)
    start = [
        location,
        log_scale.shifted(np.log(factor)),
        tilt.on(union(tilt.terms, terms, lowest_terms(data, 2 * _BEND_TERMS, _Q_NORM))),
        *bends,
    ]

    # Under a true likelihood a score's variance is its information. One temper cannot make it so for both
    # the location and the tilt. It takes the more cautious value, unless that would all but silence the location.
    predictors = np.array([data.values(expansion) for expansion in start])
    scores, information = family.derivatives(data.y, predictors)[1], family.information(predictors)
    tempers = [
        float(weights @ information[j, j] / (weights @ scores[j] ** 2))
        for j, weights in ((0, data.weights * scales**2), (2, data.weights))
    ]
    if tempers[0] > _MOST_OVERRATING * tempers[1]:
        return attrs.evolve(family, temper=tempers[0]), [*start[:2], tilt.on(data.terms(0)), *bends]
    return attrs.evolve(family, temper=min(tempers)), start


def _fitted_like(
    task: Task, like: Candidate, standardised: Standardised, family: Family, start: Sequence[Expansion], rounds: int
) -> Fitted:
    """Another family, fitted on the scale and the inputs of a member."""
    glam = like.fitted.glam
    parts = attrs.evolve(task.parts, family=family, warp=glam.warp, estimator=Shrinkage(rounds=rounds))
    fitted = fit_member(parts, glam.functions, standardised, task.rng, start)
    return _with(fitted, network=glam.network, reach=glam.reach)


def _held_out_error(member: Candidate, exact: Data) -> float:
    """The weighted sum of the distances from the runs to its held-out medians."""
    rows = np.arange(0, len(exact.y), 1 + (len(exact.y) - 1) // _MOST_SEARCHED)
    medians = member.fitted.glam.family.law(held_out_predictors(member.fitted, rows)).median()
    return float(np.average(np.abs(exact.y[rows] - medians), weights=exact.weights[rows]) * exact.weights.sum())


def _with(fitted: Fitted, **changes: Any) -> Fitted:
    return attrs.evolve(fitted, glam=attrs.evolve(fitted.glam, **changes))


def _significant(fitted: Fitted) -> list[Expansion]:
    """The standardised expansions, without the terms that the prior has shrunk to nothing."""
    standard = fitted.standard
    stands_out = np.abs(standard.values) > _SIGNIFICANT * np.sqrt(np.diag(fitted.covariance))
    stands_out[constant_positions(standard.terms)] = True
    return [
        Expansion(terms[stands_out[at]], standard.values[at][stands_out[at]])
        for terms, at in zip(standard.terms, blocks(standard.terms), strict=True)
    ]


def _relevance(fitted: Fitted) -> Array:
    """Each input's total variance in the location."""
    location = fitted.glam.expansions[0]
    return location.coefficients**2 @ (location.terms > 0)
