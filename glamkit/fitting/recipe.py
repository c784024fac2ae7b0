"""Recipes, and the fit of outputs that are numbers."""

from collections.abc import Iterable, Mapping, Sequence
from functools import singledispatch
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.contracts import (
    Basis,
    Estimator,
    Initializer,
    Method,
    Optimizer,
    Parts,
    Selector,
    functions_of,
)
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.levels import split_by_level
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.runs import Output, Runs, is_constant, validate_runs
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.fitting.standardise import standardise
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.core.support.settings import value_of_text
from glamkit.emulator import Emulator
from glamkit.fitting.pipeline import PART_KINDS, fit_parts
from glamkit.joint.constant import constant_emulator
from glamkit.joint.outputs import runs_by_output
from glamkit.members.glam import fit_glam
from glamkit.members.held_out import candidate_of
from glamkit.registry import REGISTRY
from glamkit.selectors import AOLS

USUAL_PARTS = {
    "family": "gld",
    "basis": "smoothed",
    "selector": "pursuit",
    "initializer": "robust-fgls",
    "estimator": "shrinkage",
    "optimizer": "trust-region",
}
_SINGLE_MEMBER = Diagnostic(
    "single-member",
    "This fit is a single member, whereas the default mixes several, and chooses the output's transform and bounds.",
    "To change only one part of the default, give the part to a stack: method=gk.Stack(...).",
)


@attrs.frozen(kw_only=True)
class Recipe(Method):
    """A method that fits one member. Each part is a name or an instance, and a part left out is that of "auto".

    Attributes:
        family: The distribution of the output at one input.
        basis: The functions of each input, such as polynomials or splines.
        selector: The part that chooses the terms of a regression.
        initializer: The part that finds the terms and the starting coefficients, with the selector.
        estimator: The part that fits the coefficients, with the optimizer.
        optimizer: The part that minimises the estimator's objective.
        warp: The scale on which the family describes y. None means the scale of y itself.
    """

    family: Family | str | None = None
    basis: Basis | str | None = None
    selector: Selector | str | None = None
    initializer: Initializer | str | None = None
    estimator: Estimator | str | None = None
    optimizer: Optimizer | str | None = None
    warp: Warp | str | None = attrs.field(default=None, metadata={"described if set": True})

    heeds = ("output", "censored", "groups", "crashed")

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        parts = resolved_parts(self)
        return fit_parts(parts, runs, rng, [] if parts == resolved_parts(paper_recipe()) else [_SINGLE_MEMBER])

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterable[Candidate]:
        """Return one candidate, in which the recipe's parts replace the stack's. Its held-out laws need no refits."""
        if type(self).fit is not Recipe.fit:  # a subclass that fits in another way is a method like any other
            return super().stack_candidates(task, rng)
        parts = _resolved({}, {**task.named_parts, **named_parts(self)})
        is_same_basis = parts.basis == task.parts.basis
        functions = task.functions if is_same_basis else functions_of(parts.basis, task.runs.inputs)
        standardised = standardise(task.runs, parts.family, functions, parts.warp, task.observation)
        return [candidate_of(fit_glam(parts, functions, standardised, rng), task.scored, task.units)]


def paper_recipe() -> Recipe:
    """The algorithm of Zhu and Sudret (2021)."""
    return Recipe(
        family="gld",
        basis="auto",
        selector=AOLS(by_site=False),
        initializer="modified-fgls",
        estimator="mle",
        optimizer="fallback",
    )


def resolved_parts(recipe: Recipe) -> Parts:
    """An instance for each of its parts."""
    return _resolved({}, named_parts(recipe))


def named_parts(recipe: Recipe) -> dict[str, Any]:
    """Those that it does not leave out."""
    return {part: getattr(recipe, part) for part in PART_KINDS if getattr(recipe, part) is not None}


def _resolved(defaults: Mapping[str, Any], chosen: Mapping[str, Any]) -> Parts:
    """The user's choice wins, then what the family prefers, then the named method's parts, then `auto`'s."""
    defaults = {**USUAL_PARTS, **defaults}
    family = REGISTRY.resolve("families", chosen.get("family", defaults["family"]))
    parts = {**defaults, **family.preferred_parts(), **chosen, "family": family}
    return Parts(**{part: REGISTRY.resolve(kind, parts[part]) for part, kind in PART_KINDS.items() if part in parts})


def resolve_method(method: Any, parts: Mapping[str, Any]) -> Method:
    """The method with these parts replaced and no name left in it, so that it also runs in another process."""
    unknown = sorted(parts.keys() - PART_KINDS.keys())
    if unknown:
        raise _no_such_part(unknown[0])
    method, choices = _name_and_choices(method)
    named = {key: text for key, text in choices if key in PART_KINDS}
    parts = named | {part: given for part, given in parts.items() if given is not None}
    if others := [choice for choice in choices if choice[0] not in PART_KINDS]:
        method = with_choices(REGISTRY.resolve("methods", method), others)
    resolved = REGISTRY.resolve("methods", method)
    if not isinstance(resolved, Recipe):
        if parts:
            raise ComponentError(f"The method {method!r} is not a recipe, so it has no {next(iter(parts))} to replace.")
        return resolved
    if parts and isinstance(method, str) and method == "auto":  # released programs expect a single member then
        resolved = Recipe()
    return completed(resolved, parts, isinstance(method, str))


def _name_and_choices(method: Any) -> tuple[Any, list[tuple[str, str]]]:
    """Text such as "stack:selector=lars" has choices after the method's name."""
    if not isinstance(method, str) or method in REGISTRY.entries("methods"):
        return method, []
    name, *pieces = method.split(":")
    if not all("=" in piece for piece in pieces):
        raise DataError(f"A method is NAME or NAME:PART=CHOICE, such as stack:selector=lars, but got {method!r}.")
    return name, [(key, text) for key, _, text in (piece.partition("=") for piece in pieces)]


def _no_such_part(name: str, hint: str = "") -> ComponentError:
    return ComponentError(f"There is no part named {name!r}. The parts are {', '.join(PART_KINDS)}.{hint}")


@singledispatch
def with_choices(method: Method, choices: Sequence[tuple[str, str]]) -> Method:
    """The method with those choices of its text that are no parts. They are its own settings, unless it is a stack."""
    if isinstance(method, Recipe):
        raise _no_such_part(choices[0][0], " Only a stack has members and warps to choose.")
    cls: type = type(method)
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    current = {field.alias: getattr(method, field.name) for field in fields if field.init}
    settings = {}
    for name, text in choices:
        if name not in current:
            known = ", ".join(current) or "none"
            raise ComponentError(f"The method {type(method).__name__} has no setting {name!r}. It has {known}.")
        settings[name] = text if isinstance(current[name], str) else value_of_text(text)
    return attrs.evolve(method, **settings)  # type: ignore[misc]


@singledispatch
def completed(recipe: Recipe, parts: Mapping[str, Any], is_named: bool) -> Recipe:
    """With these parts, and an instance for every other. Those of a named recipe yield to what a family prefers."""
    own = named_parts(recipe)
    complete = _resolved(own, parts if is_named else {**own, **parts})
    return attrs.evolve(recipe, **attrs.asdict(complete, recurse=False))


@singledispatch
def with_instances(member: Any) -> Any:
    """A member of a stack with an instance for each name that it holds."""
    return member


@with_instances.register
def _with_instances(recipe: Recipe) -> Recipe:
    parts = {part: REGISTRY.resolve(PART_KINDS[part], given) for part, given in named_parts(recipe).items()}
    return attrs.evolve(recipe, **parts)


def checked_runs(
    method: Method,
    X: Any,
    y: Any,
    inputs: Any = None,
    weights: Any = None,
    output: Any = None,
    censored: Any = None,
    groups: Any = None,
    is_drawn: Array | None = None,
    crashed: Any = None,
    may_be_constant: bool = False,
) -> list[Runs]:
    """The runs of each output, for the arguments of `fit`. A campaign also knows which rows were drawn.

    Beside curves, all the numbers `may_be_constant`.
    """

    def validate(values: Any, declared: Any, sides: Any, has_others: bool) -> Runs:
        is_lenient = may_be_constant or has_others
        runs = validate_runs(X, values, inputs, weights, declared, sides, groups, crashed, may_be_constant=is_lenient)
        check_heeded(method, runs)
        if is_drawn is not None:
            runs = _knowing(runs, is_drawn)
        return split_by_level(runs, method.predicted_level, is_declared=inputs is not None, may_be_constant=is_lenient)

    return runs_by_output(y, output, censored, validate)


def _knowing(runs: Runs, is_drawn: Array) -> Runs:
    every = None if runs.crashed is None else _knowing(runs.crashed, is_drawn)
    return attrs.evolve(runs, is_drawn=is_drawn[runs.rows], crashed=every)


def fit_runs(method: Method, all_runs: Sequence[Runs], rng: Seed = None, executor: Any = None) -> Any:
    """The model of these outputs."""
    generator = as_generator(0 if rng is None else rng)
    if len(all_runs) == 1:
        (runs,) = all_runs
        model = constant_emulator(runs) if is_constant(runs.y) else method.fit(runs, generator)
    else:
        from glamkit.joint.fitting import fit_joint  # on use, which keeps `import glamkit` cheap

        model = fit_joint(method, all_runs, generator, executor)
    if all_runs[0].crashed is None:
        return model
    from glamkit.fitting.crashes import with_learned_crashes  # likewise

    return with_learned_crashes(model, all_runs[0].crashed)


def check_heeded(method: Method, runs: Runs) -> None:
    """Refuse what the method would silently ignore."""
    is_declared = runs.declared is not None and runs.declared != Output(runs.declared.name)
    given = {"output": is_declared, "censored": runs.censored is not None, "groups": runs.groups is not None}
    given["crashed"] = runs.crashed is not None
    for argument, is_given in given.items():
        if is_given and argument not in method.heeds:
            raise ComponentError(f"The method {type(method).__name__} cannot make use of {argument}=. Leave it out.")
