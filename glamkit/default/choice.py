"""Which members the default tries. The costly ones wait until the runs call for them."""

from functools import partial

import attrs
import numpy as np

from glamkit.core.expansions.contrasts import Contrasts
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.runs import Runs, distinct
from glamkit.core.support.blas import one_blas_thread
from glamkit.default.candidates import Candidate, Task
from glamkit.default.curve_member import curve_member
from glamkit.default.evidence import Standing, weights_of
from glamkit.default.feature_member import feature_member
from glamkit.default.members import plain_member, stretched_member, warped_member
from glamkit.default.scales import ranked_warps
from glamkit.default.yardstick import Yardstick
from glamkit.emulator import Emulator
from glamkit.families.normal import NormalFamily
from glamkit.pipeline import Parts, emulator_of, recipe_text
from glamkit.report import far_runs
from glamkit.shared_noise import are_codes, rough_inputs

_LEAST_WARP_GAIN = 2.0  # in the sketch's log posterior; the best of several warps gains nearly as much by chance
_WARP_DOUBT = 8.0  # in that log posterior, which takes the noise to be normal and so overstates its case
_LEAST_PLAIN_ODDS = 0.1  # held-out evidence must still be able to bring the plain member back
_NORMAL_SHAPE, _NEAR_NORMAL = 0.14, 0.1  # a GLD whose shapes lie so near that is worth trying as a normal law
_OUTLIER_GAP = 2.0  # ranges of all the other runs, for a run that no scale will explain
_NO_GAIN = 0.03  # as a share of the CRPS
_SEED = 0  # the searches are repeatable, and do not depend on the user's generator


def fit_default(parts: Parts, given: Runs) -> Emulator:
    """Fit a few members, weight them by held-out evidence, and warn of what the user must not miss."""
    observation = observation_of(given, given.declared or Output())
    with one_blas_thread(), np.errstate(all="ignore"):
        functions = functions_of(parts.basis, given.inputs)
        task = Task(parts, distinct(given)[0], functions, observation, np.random.default_rng(_SEED))
        task = attrs.evolve(task, functions=_with_codes_as_levels(task))
        plain = plain_member(task)
        task = _without_gross_outliers(task, plain)
        standings, plain_odds = _standings(task, plain)
        pairs = zip(standings, weights_of(standings, plain_odds), strict=True)
        kept = [
            (standing.candidate.with_feature_counted(), weight)
            for standing, weight in pairs
            if weight or standing.candidate is plain
        ]
        fits, weights = zip(*kept, strict=True)
        ensemble = Ensemble(tuple(fit.glam for fit in fits), weights, observation, is_chosen=True)
        return emulator_of(ensemble, fits, given, recipe_text(parts))


def _standings(task: Task, plain: Candidate) -> tuple[list[Standing], float]:
    """The members tried, the plain one first; and the odds on that one, given what the runs show of the scale of y."""
    gain, warp = ranked_warps(task.runs, task.functions, task.observation)[0]
    gain /= plain.fitted.runs_as_one
    warp = warp if gain > _LEAST_WARP_GAIN else None
    smooth = warped_member(task, warp) if warp is not None or task.observation else plain
    judged = partial(Standing.of, task, yardstick=Yardstick.of(task, smooth.held_out))
    standings = [judged(plain)] if smooth is plain else [judged(plain), judged(smooth)]
    featured = feature_member(task, smooth)
    if featured is not None:
        standings.append(judged(featured))
    leader = min(standings, key=lambda standing: np.nan_to_num(standing.loss, nan=np.inf))
    like = smooth if leader.candidate is plain else leader.candidate
    if leader.is_misshapen or leader.misses_tail or not leader.candidate.converged:
        # Rare jumps or a point mass can make a warp look right, although it then gains nothing.
        if like.fitted.glam.warp is not None and standings[0].loss < leader.loss + _NO_GAIN:
            like = warped_member(task, None) if task.observation else plain
        standings.append(judged(curve_member(task, like)))
    elif like is smooth:
        is_near_normal = np.abs(like.predictors[2:].mean(axis=1) - _NORMAL_SHAPE).max() < _NEAR_NORMAL
        stretched = stretched_member(task, like, NormalFamily() if is_near_normal else task.parts.family)
        standings += [] if stretched is None else [judged(stretched)]
    if smooth is plain:
        return standings, 1.0
    return standings, _LEAST_PLAIN_ODDS if task.observation else max(np.exp(-gain / _WARP_DOUBT), _LEAST_PLAIN_ODDS)


def _with_codes_as_levels(task: Task) -> tuple[Functions, ...]:
    """The functions, with contrasts for each input whose whole numbers act like the codes of a category."""
    functions, runs = list(task.functions), task.runs
    for column in rough_inputs(runs, task.functions):
        levels, counts = np.unique(runs.X[:, column], return_counts=True)
        if are_codes(levels):
            functions[column] = Contrasts.of(levels, counts)
    return tuple(functions)


def _without_gross_outliers(task: Task, plain: Candidate) -> Task:
    """The task with each of a few lone runs, far from its law and from all others, drawn in to the others' range."""
    y = task.runs.y
    far = far_runs(plain.fitted.glam.law(task.runs.X), y)[0]
    others = np.delete(y, far)
    drawn_in = np.clip(y, others.min(), others.max())
    is_lone = np.abs(y - drawn_in) > _OUTLIER_GAP * np.ptp(others)
    if not is_lone.any() or np.ptp(others) == 0:
        return task
    return attrs.evolve(task, runs=attrs.evolve(task.runs, y=np.where(is_lone, drawn_in, y)))
