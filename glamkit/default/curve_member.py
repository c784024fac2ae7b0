"""The member that needs no likelihood: a free-form law, fitted by its CRPS."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, shifted
from glamkit.core.expansions.terms import union
from glamkit.core.fitting.data import Data
from glamkit.core.fitting.intervals import imputed
from glamkit.core.fitting.truncation import lowest_terms
from glamkit.core.laws.curves import CURVE_LEVELS
from glamkit.core.support.arrays import Array
from glamkit.default.candidates import Candidate, Task, fitted_like, pinball_crps, significant, thinned
from glamkit.families.curve import CurveFamily
from glamkit.families.normal import NormalFamily
from glamkit.pipeline import Fitted

_FIRST_ROUNDS, _LAST_ROUNDS = 3, 5  # of the estimator: a pass that sharpens the residuals, and one on their law
_BEND_TERMS, _TILT_TERMS, _Q_NORM = 12, 24, 0.7  # they may follow a few inputs to about the second and third degree
_CUSHION = 0.5  # of the mean residual; laws narrower than this count no more for being so
_MOST_OVERRATING = 30.0  # of the location's temper over the tilt's, as with rare jumps; the tilt then gets few terms


def curve_member(task: Task, like: Candidate) -> Candidate:
    """A free-form law on the same scale and inputs as `like`.

    A quantile inside the bounds depends only on which side of it a run lies, so clipped runs may be drawn from `like`.
    """
    data = like.fitted.standardised.data
    data = attrs.evolve(data, y=imputed(like.latent_law, data, task.rng.random(len(data.y))), intervals=None)
    standardised = attrs.evolve(like.fitted.standardised, data=data, exact_y=data.y)

    def fitted_from(expansions: Sequence[Expansion], rounds: int) -> Fitted:
        family, start = _tempered(data, *_start(data, *expansions))
        return fitted_like(task, attrs.evolve(like.fitted.glam, family=family), standardised, start, rounds)

    # A trend in the mean may come from a law that moves, or from modes that stay and trade their probability.
    flat = Expansion(data.terms(0), [0.0])
    mean, log_sd = task.parts.initializer.initialize(data, NormalFamily(), task.parts.selector)
    drafts = [fitted_from(start, _FIRST_ROUNDS) for start in ((mean, log_sd, flat), (flat, flat, flat))]
    draft = min(drafts, key=_training_crps)
    second = fitted_from(significant(draft)[:3], _LAST_ROUNDS)
    return Candidate.of(task, min(draft, second, key=_training_crps), like.feature)


def _start(
    data: Data, location: Expansion, log_scale: Expansion, tilt: Expansion
) -> tuple[CurveFamily, list[Expansion]]:
    """The family whose base is the law of the scaled residuals, and a start with no bends."""
    scales, residuals = np.exp(data.values(log_scale)), data.y - data.values(location)
    standard = residuals / scales
    # Rare jumps would give the scale a wild score. A wider cushion makes the loss more like the plain CRPS.
    cushion = _CUSHION * _mean(data, np.abs(residuals)) * max(_heaviness(data, standard), 1) ** 2
    weights = data.weights * scales / (scales + cushion)
    family, factor = CurveFamily.of_residuals(standard, data.values(tilt), weights, cushion)

    bend_terms = union(data.terms(1), lowest_terms(data, _BEND_TERMS, _Q_NORM))
    tilt_terms = union(tilt.terms, bend_terms, lowest_terms(data, _TILT_TERMS, _Q_NORM))
    start = [location, shifted(log_scale, np.log(factor)), tilt.on(tilt_terms)]
    start += [Expansion(bend_terms, np.zeros(len(bend_terms)))] * (len(family.parameters) - len(start))
    return family, start


def _tempered(data: Data, family: CurveFamily, start: list[Expansion]) -> tuple[CurveFamily, list[Expansion]]:
    """The family tempered so that, as under a true likelihood, a score's variance is its information.

    One temper cannot do that for both the location and the tilt. It takes the more cautious value, unless that
    would all but silence the location.
    """
    location, log_scale, tilt, *bends = start
    predictors = np.array([data.values(expansion) for expansion in start])
    scores, information = family.derivatives(data.y, predictors)[1], family.information(predictors)
    squared_scales = np.exp(2 * predictors[1])
    for_location = _mean(data, squared_scales * information[0, 0]) / _mean(data, squared_scales * scores[0] ** 2)
    for_tilt = _mean(data, information[2, 2]) / _mean(data, scores[2] ** 2)
    if for_location > _MOST_OVERRATING * for_tilt:
        return attrs.evolve(family, temper=for_location), [location, log_scale, tilt.on(data.terms(0)), *bends]
    return attrs.evolve(family, temper=min(for_location, for_tilt)), start


def _training_crps(fitted: Fitted) -> float:
    """The mean CRPS at some of its own runs, charged for its degrees of freedom."""
    data, rows = fitted.likelihood.data, thinned(len(fitted.likelihood.data.y))
    law = fitted.glam.family.law(fitted.likelihood.predictors(fitted.standard.values)[:, rows])
    crps = np.average(pinball_crps(law.quantiles(CURVE_LEVELS) - data.y[rows, None]), weights=data.weights[rows])
    return float(crps * np.exp(fitted.degrees_of_freedom / data.weights.sum() / 2))


def _heaviness(data: Data, residuals: Array) -> float:
    """Their mean square over their squared mean size, relative to that of normal ones."""
    return _mean(data, residuals**2) / _mean(data, np.abs(residuals)) ** 2 / (np.pi / 2)


def _mean(data: Data, values: Array) -> float:
    return float(np.average(values, weights=data.weights)) + 1e-100  # never 0, even when squared
