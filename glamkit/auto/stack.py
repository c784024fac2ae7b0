"""A stack from start to end: the bounds and the scale of y, each member's candidates, and their weights."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.auto.roster import as_members, roster
from glamkit.auto.scales import SEARCHED_WARPS, best_scale, scale_of
from glamkit.auto.stack_text import with_stack_choices
from glamkit.auto.weights import Scoreboard, Standing
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.expansions.functions import Contrasts, Functions
from glamkit.core.fitting.contracts import Method, Parts, StackMember, functions_of
from glamkit.core.fitting.held_out_runs import held_out_units, outcomes_of
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.outliers import most_outliers
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output, Runs, distinct
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, GlamkitError
from glamkit.core.support.fingerprint import description
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.settings import as_tuple, in_brief
from glamkit.core.support.shown import quoted
from glamkit.diagnostics.report import far_runs
from glamkit.diagnostics.shared_noise import are_codes, rough_inputs
from glamkit.emulator import Emulator
from glamkit.fitting.pipeline import emulator_of, recipe_text
from glamkit.fitting.recipe import Recipe, completed, named_parts, resolved_parts, with_choices, with_instances
from glamkit.fitting.settings import stored_or_none
from glamkit.members.ensemble import Deferred, Ensemble
from glamkit.members.glam import Glam
from glamkit.members.smooth import fit_plain, on_own_scale, on_stacks_scale
from glamkit.registry import REGISTRY

_USUAL_MEMBERS = ("glam", "network", "feature", "stretched")  # the last is tried only if it can catch up with those
_OUTLIER_GAP = 2.0  # ranges of all the other runs, for a run that no scale will explain
_NOTHING_TO_ADD = "It found nothing to add to the others."
_SPECIAL_RUNS = {"censored": "censored runs", "groups": "groups of runs"}  # a member must heed those that there are


@attrs.frozen(kw_only=True, repr=False)
class Stack(Recipe):
    """Several members, mixed with the weights under which they best predict runs that they have not seen.

    `Stack()` is the default method. It takes the parts of a `Recipe` too. A part replaces that part in every member
    that uses it, unless that member names its own, and nothing else changes. `warp=` fixes the scale of y.

    Attributes:
        members: The members to try, in a list or by label. Each is a `Recipe`, any `Method` or `StackMember`, or the
            name of a member, a method or a family. None means "glam", "network", "feature" and "stretched".
        extra_members: Members to try in addition to `members`, given in the same way.
        warps: The scales to try beside y's own. The origins of "sqrt", "log" and "logit" are fitted where the runs
            suit them. Any other name, or an instance, is tried as it is.
        settings: Settings of members by their labels, such as `{"network": {"units": 48}}`.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs, method=gk.Stack(selector="lars"))
        >>> round(sum(member.weight for member in emulator.members), 6)
        1.0
    """

    members: Any = attrs.field(default=None, converter=as_members, hash=False)
    extra_members: Any = attrs.field(default=(), converter=as_members, hash=False)
    warps: Sequence[Any] = attrs.field(default=SEARCHED_WARPS, converter=as_tuple)
    settings: Mapping[str, Mapping[str, Any]] = attrs.field(default={}, converter=dict, hash=False)

    def __repr__(self) -> str:
        return in_brief(self)

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        stack = with_instances(self)
        if stack == Stack():
            return _fit(stack, runs, rng, Record(method="auto"))
        return _fit(stack, runs, rng, Record(method="stack", parts={"method": stored_or_none("methods", stack) or {}}))


@attrs.frozen
class NetworkMethod(Method):
    """The default's density network alone, with the scale, the bounds and the step that the default would find."""

    heeds = Recipe.heeds

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        return _fit(Stack(members="network"), runs, rng, Record(method="network"))


with_choices.register(Stack, with_stack_choices)


@completed.register
def _completed(stack: Stack, parts: Mapping[str, Any], is_named: bool) -> Stack:
    """A part that is left out stays so, since a member's family may prefer its own."""
    return with_instances(attrs.evolve(stack, **parts))


@with_instances.register
def _with_instances(stack: Stack) -> Stack:
    warps = [warp if warp in SEARCHED_WARPS else REGISTRY.resolve("warps", warp) for warp in stack.warps]
    stack = attrs.evolve(with_instances.dispatch(Recipe)(stack), warps=warps)
    if stack.members is None and not (stack.extra_members or stack.settings):
        return stack
    return attrs.evolve(stack, members=_members_of(stack), extra_members=(), settings={})


def _members_of(stack: Stack) -> dict[str, StackMember]:
    return roster(
        _USUAL_MEMBERS if stack.members is None else stack.members, stack.extra_members or (), settings=stack.settings
    )


def _fit(stack: Stack, given: Runs, rng: np.random.Generator, record: Record) -> Emulator:
    parts, members = resolved_parts(stack), _members_of(stack)
    observation, runs = observation_of(given, given.declared or Output()), distinct(given)[0]
    with one_blas_thread(), np.errstate(all="ignore"):
        functions = _with_codes_as_levels(runs, functions_of(parts.basis, given.inputs))
        # Few users ask for the plain GLaM, so it is fitted only then, unless it was tried as a member.
        deferred = Deferred(partial(_plain_glam, parts, runs, functions))
        tamed = _without_gross_outliers(runs, deferred)
        if parts.warp is None:
            scale = best_scale(tamed, functions, observation, stack.warps)
        else:
            scale = scale_of(parts.warp, tamed, observation)
        units, shared_work = held_out_units(tamed), dict[Any, Any]()
        outcomes = outcomes_of(tamed, units)
        scoreboard = Scoreboard(outcomes, observation)
        task = StackTask(
            runs=tamed,
            observation=observation,
            warp=scale.warp,
            reach=scale.reach,
            parts=parts,
            named_parts=named_parts(stack),
            functions=functions,
            units=units,
            were_weighted=bool(np.ptp(given.weights) > 0),
            relative_loss=scoreboard.relative_loss,
            shared_work=shared_work,
        )
        left_out = _enter_members(members, task, scoreboard, rng)
        standings = scoreboard.standings()
        plain = None if observation else _plain_among(shared_work)
        ensemble, candidates = _ensemble(standings, observation, plain, deferred)
        outcomes = attrs.evolve(outcomes, outputs=runs.y[task.scored])  # outliers count as failures too
        record = attrs.evolve(
            record,
            recipe=recipe_text(parts) | _text_of_choices(stack, members),
            unused=_unused(members, standings, left_out, runs.output),
            held_out=ensemble.predicted_runs(outcomes, [candidate.held_out for candidate in candidates]),
        )
        notes = [
            Diagnostic("member-left-out", f"The member {name} was left out.", why) for name, why in left_out.items()
        ]
        return emulator_of(ensemble, candidates, given, record, functions, notes)


def _ensemble(
    standings: Sequence[Standing], observation: Observation, plain: Glam | None, deferred: Deferred
) -> tuple[Ensemble, list[Candidate]]:
    """The members that got a weight, and their candidates. The `plain` GLaM comes first, if it is among them."""
    used = sorted((each for each in standings if each.weight), key=lambda each: each.candidate.model is not plain)
    names, candidates, weights, _ = zip(*used, strict=True)
    members = tuple(candidate.model for candidate in candidates)
    ensemble = Ensemble(members, weights, observation, is_chosen=True, names=names)
    if members[0] is not plain:
        ensemble = attrs.evolve(ensemble, plain=deferred if plain is None else Deferred(plain))
    return ensemble, list(candidates)


def _enter_members(
    members: Mapping[str, StackMember], task: StackTask, scoreboard: Scoreboard, rng: np.random.Generator
) -> dict[str, str]:
    """Put each member's candidates on the scoreboard, and give the reasons why any members were left out."""
    left_out, errors = {}, []
    for name, member in members.items():
        try:
            for kind, words in _SPECIAL_RUNS.items():
                if getattr(task.runs, kind) is not None and kind not in member.heeds:
                    raise ComponentError(f"{type(member).__name__} cannot allow for {words}.")
            # Each starts from the same random state, so that no member changes what another does.
            candidates = list(member.stack_candidates(task, copy.deepcopy(rng)))
            for candidate in candidates:
                _check_predicts(candidate, task.runs.X[[0, -1]])
            scoreboard.enter(name, candidates)
        except Exception as error:  # a plugin may raise anything
            cause = str(error) if isinstance(error, GlamkitError) else f"{type(error).__name__}: {error}"
            left_out[name] = f"{cause.rstrip('.')}."
            errors.append(error)
    if scoreboard.is_empty and errors and isinstance(errors[0], GlamkitError):
        raise errors[0]
    if scoreboard.is_empty:
        reasons = (f"{name}: {left_out.get(name, _NOTHING_TO_ADD)}" for name in members)
        raise ComponentError(f"No member of the stack gave a model. {' '.join(reasons)}") from next(iter(errors), None)
    return left_out


def _check_predicts(candidate: Candidate, points: Array) -> None:
    """The weights rest on held-out predictions alone, so a faulty model would else be found only once it has one."""
    if as_distribution(candidate.model.law(points)).shape != (len(points),):
        raise ComponentError("Its model must give one distribution for each point.")


def _unused(
    members: Mapping[str, StackMember], standings: Sequence[Standing], left_out: Mapping[str, str], output: str
) -> tuple[tuple[str, str, str], ...]:
    """The candidates that got no weight, and the members that gave none, as plain tuples for pickles."""
    unused = [
        (each.name, each.candidate.model.describe(output), f"Its held-out CRPS is {each.excess:.1%} above the best.")
        for each in standings
        if not each.weight
    ]
    entered = {each.name for each in standings}
    return (*unused, *((name, "", left_out.get(name, _NOTHING_TO_ADD)) for name in members if name not in entered))


def _text_of_choices(stack: Stack, members: Mapping[str, StackMember]) -> dict[str, str]:
    """What a stack adds to the text of its parts."""
    texts = {f"member {name}": description(member) for name, member in members.items()}
    if stack.warp is not None:
        return texts
    warps = [warp if isinstance(warp, str) else quoted(warp) for warp in stack.warps]
    return texts | {"warps": ", ".join(warps) or "none"}


def _plain_among(shared_work: Mapping[Any, Any]) -> Glam | None:
    """The smooth GLaM on y's own scale, if the members have fitted it."""
    fits = filter(None, map(shared_work.get, (on_stacks_scale, on_own_scale)))
    return next((fit.fitted.glam for fit in fits if fit.fitted.glam.warp is None), None)


def _plain_glam(parts: Parts, runs: Runs, functions: tuple[Functions, ...]) -> Glam:
    """The GLaM of y at face value. If the stack's parts cannot give one, the usual parts do."""
    usual = resolved_parts(Recipe())
    with one_blas_thread(), np.errstate(all="ignore"):
        if parts != usual:
            with suppress(Exception):  # the members that use these parts have been left out, with a warning
                return fit_plain(parts, runs, functions).glam
        return fit_plain(usual, runs, functions).glam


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
