"""The default fit from start to end: a scale of y, a few members on it, and their weights."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from glamkit.auto.candidates import Candidate, Task
from glamkit.auto.feature_member import feature_member
from glamkit.auto.network_member import MOST_UNSCREENED, network_member
from glamkit.auto.scales import Scale, best_scale, is_beyond_the_pilot
from glamkit.auto.stacking import Stack
from glamkit.auto.stretched_member import stretched_member
from glamkit.core.distributions.observation import Observation
from glamkit.core.expansions.functions import Contrasts, Functions
from glamkit.core.fitting.contracts import Method, functions_of
from glamkit.core.fitting.ensemble import Deferred, Ensemble
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.outliers import most_outliers
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output, Runs, distinct
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import one_blas_thread
from glamkit.diagnostics.report import far_runs
from glamkit.diagnostics.shared_noise import are_codes, rough_inputs
from glamkit.emulator import Emulator
from glamkit.fitting.pipeline import Fitted, Parts, emulator_of, fit_member, recipe_text
from glamkit.fitting.recipe import USUAL_PARTS, Recipe, resolved_parts

_OUTLIER_GAP = 2.0  # ranges of all the other runs, for a run that no scale will explain
_WITHIN_REACH = 1.03  # times the best held-out CRPS; stretching a GLaM seldom gains more
_SEED = 0  # the searches are repeatable, and do not depend on the user's generator

Weighted = list[tuple[Candidate, float]]


@attrs.frozen(kw_only=True)
class Auto(Recipe):
    """The default: several members made of the usual parts, weighted by how well they predict unseen runs.

    With any other part it is a recipe like the others, of one member.
    """

    _chooses_members = True

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        parts = resolved_parts(self)
        if parts != resolved_parts(Recipe()):
            return super().fit(runs, rng)
        return _fit(_stacked_members, parts, runs, Record(recipe=recipe_text(parts), method="auto"))


@attrs.frozen
class NetworkMethod(Method):
    """The default's density network alone, with the scale, the bounds and the step that the default would find."""

    heeds = Recipe.heeds

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        record = Record(recipe={"method": "network"}, method="network")
        return _fit(_network_alone, resolved_parts(Recipe()), runs, record)


def auto_recipe() -> Recipe:
    """The default."""
    return Auto(**USUAL_PARTS)


def _stacked_members(task: Task) -> Weighted:
    """A GLaM and a density network; and further GLaMs, which cost time, where they have a chance."""
    smooth = _smooth_glam(task)
    stack = Stack(task, Candidate.of(task, smooth))
    stack.add(network_member(task, smooth))
    _add_variants(stack, task, smooth, position=0)
    if task.scale.warp is not None and is_beyond_the_pilot(smooth):
        unwarped = attrs.evolve(task, scale=Scale())
        smooth = _smooth_glam(unwarped)
        stack.add(Candidate.of(unwarped, smooth))
        _add_variants(stack, unwarped, smooth, position=len(stack.candidates) - 1)
    return list(zip(stack.candidates, stack.weights().tolist(), strict=True))


def _add_variants(stack: Stack, task: Task, smooth: Fitted, position: int) -> None:
    """Those of the GLaM at this position in the stack: with a learned feature, and in stretched inputs."""
    stack.add(feature_member(task, smooth))
    losses = stack.losses()
    if losses[position] <= _WITHIN_REACH * losses.min():
        stack.add(stretched_member(task, smooth))


def _network_alone(task: Task) -> Weighted:
    is_wide = len(task.functions) > MOST_UNSCREENED
    return [(network_member(task, _smooth_glam(task) if is_wide else None), 1.0)]


def _fit(members_of: Callable[[Task], Weighted], parts: Parts, given: Runs, record: Record) -> Emulator:
    observation, runs = observation_of(given, given.declared or Output()), distinct(given)[0]
    with one_blas_thread(), np.errstate(all="ignore"):
        functions = _with_codes_as_levels(runs, functions_of(parts.basis, given.inputs))
        # Few users ask for the plain GLaM, so it is fitted only then, unless it was tried as a member.
        deferred = Deferred(partial(_plain_glam, parts, runs, functions))
        tamed = _without_gross_outliers(runs, deferred)
        scale = best_scale(tamed, functions, observation)
        task = Task(parts, tamed, functions, observation, np.random.default_rng(_SEED), scale)
        tried = sorted(members_of(task), key=lambda pair: not _is_plain(pair[0], task))
        first, first_weight = tried[0]
        plain: Deferred | None = deferred
        if isinstance(first.member, Glam) and _is_plain(first, task):
            plain = None if first_weight else Deferred(first.member)
        used, weights = zip(*((candidate, weight) for candidate, weight in tried if weight), strict=True)
        outcomes = attrs.evolve(task.outcomes, outputs=runs.y[task.kept])  # outliers count as failures too
        members = tuple(each.member for each in used)
        ensemble = Ensemble(members, weights, observation, is_chosen=True, plain=plain)
        record = attrs.evolve(record, held_out=ensemble.predicted_runs(outcomes, [each.held_out for each in used]))
        return emulator_of(ensemble, [each.account for each in used], given, record, functions)


def _is_plain(candidate: Candidate, task: Task) -> bool:
    """Whether it is the GLD of y at face value."""
    member = candidate.member
    is_unchanged = member.family == task.parts.family and member.functions is task.functions
    return is_unchanged and member.warp is None and not task.observation


def _smooth_glam(task: Task) -> Fitted:
    """A GLD on the task's scale, with the bounds and steps in its likelihood."""
    fitted = fit_member(attrs.evolve(task.parts, warp=task.scale.warp), task.functions, task.standardised, task.rng)
    return attrs.evolve(fitted, glam=attrs.evolve(fitted.glam, reach=task.scale.reach))


def _plain_glam(parts: Parts, runs: Runs, functions: tuple[Functions, ...]) -> Glam:
    """The GLD of y at face value, as `family="gld"` fits it."""
    with one_blas_thread(), np.errstate(all="ignore"):
        return _smooth_glam(Task(parts, runs, functions, Observation(), np.random.default_rng(_SEED), Scale())).glam


def _with_codes_as_levels(runs: Runs, given: tuple[Functions, ...]) -> tuple[Functions, ...]:
    """The functions, with contrasts for each input whose whole numbers act like the codes of a category."""
    functions = list(given)
    for column in rough_inputs(runs, given):
        levels, counts = np.unique(runs.X[:, column], return_counts=True)
        if are_codes(levels):
            functions[column] = Contrasts.of(levels, counts)
    return tuple(functions)


def _without_gross_outliers(runs: Runs, plain: Deferred) -> Runs:
    """The runs, with each of a few that lie far from their law and from all others drawn in to the others' range."""
    y, few = runs.y, most_outliers(len(runs.y))
    if len(y) > 2 * few and not _is_lone(y, y[few:-few]).any():  # then there is no need for a fit
        return runs
    others = np.delete(y, far_runs(plain.glam.law(runs.X), y)[0])
    return attrs.evolve(runs, y=np.where(_is_lone(y, others), y.clip(others.min(), others.max()), y))


def _is_lone(y: Array, others: Array) -> Array:
    gaps = np.abs(y - y.clip(others.min(), others.max()))
    return (gaps > _OUTLIER_GAP * np.ptp(others)) & (np.ptp(others) > 0)
