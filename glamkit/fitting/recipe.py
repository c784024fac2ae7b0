"""Recipes, and `fit`."""

from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.contracts import Basis, Estimator, Initializer, Method, Optimizer, Selector
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.runs import Output, Runs, validate_runs
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.errors import ComponentError
from glamkit.emulator import Emulator
from glamkit.fitting.pipeline import PART_KINDS, Parts, fit_parts
from glamkit.joint.outputs import runs_by_output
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


@attrs.frozen(kw_only=True)
class Recipe(Method):
    """A method of one member, made of parts, each a name or an instance. Those left out are `auto`'s.

    Attributes:
        family: The distribution of the output at one input.
        basis: The functions of each input, such as polynomials or splines.
        selector: Chooses the terms of a regression.
        initializer: Finds terms and starting coefficients, with the selector.
        estimator: Fits the coefficients, with the optimizer.
        optimizer: Minimises the estimator's objective.
        warp: The scale on which the family describes y. None is y's own.
    """

    family: Family | str | None = None
    basis: Basis | str | None = None
    selector: Selector | str | None = None
    initializer: Initializer | str | None = None
    estimator: Estimator | str | None = None
    optimizer: Optimizer | str | None = None
    warp: Warp | str | None = attrs.field(default=None, metadata={"described if set": True})

    heeds = ("output", "censored", "groups", "crashed")
    _chooses_members = False  # if a subclass does, naming a part turns that off

    def fit(self, runs: Runs, rng: np.random.Generator) -> Emulator:
        return fit_parts(resolved_parts(self), runs, rng)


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
    return _resolved({}, _given_parts(recipe))


def _given_parts(recipe: Recipe) -> dict[str, Any]:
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
        raise ComponentError(f"There is no part named {unknown[0]!r}. The parts are {', '.join(PART_KINDS)}.")
    parts = {part: given for part, given in parts.items() if given is not None}
    resolved = REGISTRY.resolve("methods", method)
    if not isinstance(resolved, Recipe):
        if parts:
            raise ComponentError(f"The method {method!r} is not a recipe, so it has no {next(iter(parts))} to replace.")
        return resolved
    own = _given_parts(resolved)
    complete = _resolved(own, parts if isinstance(method, str) else {**own, **parts})
    if parts and resolved._chooses_members:  # noqa: SLF001 (no plugin needs it)
        resolved = Recipe()
    return attrs.evolve(resolved, **attrs.asdict(complete, recurse=False))


def fit(
    X: Any,
    y: Any,
    *,
    inputs: Any = None,
    weights: Any = None,
    output: Output | str | Mapping[str, Output | str] | None = None,
    censored: Any = None,
    groups: Any = None,
    crashed: Any = None,
    method: Method | str = "auto",
    rng: Seed = None,
    executor: Any = None,
    **parts: Any,
) -> Emulator:
    """Fit an emulator of the distribution of y at any input.

    Args:
        X: An (n, m) array or nested list, an (n,) array for one input, or a data frame, whose
            column names are kept. Columns of text or Booleans, and categorical ones, are categories.
        y: The outputs, of shape (n,) or (n, 1). Replications are repeated rows. A data frame or a mapping of
            two or more named outputs gives a `JointEmulator`; `output` and `censored` are then mappings by name.
            `Curves` give a `CurveEmulator`.
        inputs: Ranges, scipy marginals or categories in a list or by name, or `Inputs`. None means the sample's own.
        weights: One number a run, or "per-site" for 1/R on each of R replications. Whole numbers
            count as repeated rows; others are relative.
        output: Its name, or an `Output` with its bounds and step. The default infers what is left out;
            `paper` and other recipes do so only if they are given an `Output`.
        censored: For each run, whether its true output is at least y; or −1, 0 and +1 for at most, exactly
            and at least. The emulator predicts the uncut output.
        groups: A label for each run. Runs with the same label share their noise, as the rows of one time series do.
        crashed: For each run, whether it gave no result; its y is then ignored, and may be NaN. The emulator predicts
            the runs that finish, and its `crash_probability` gives the chance of the others.
        method: "auto", "paper", "network", a `Recipe`, or a plugin's method, which returns its own kind of model.
            For curves: "auto", "steps" or "components".
        rng: A seed or generator for the optimizers that search at random. None acts as seed 0,
            so the same runs give the same emulator.
        executor: A `concurrent.futures.Executor` or a Dask client, on which several outputs are fitted at once.
            The result does not depend on it.
        **parts: `family`, `basis`, `selector`, `initializer`, `estimator`, `optimizer` or `warp`, each a
            name or an instance that replaces that part of the recipe. Naming any gives a single member.
    """
    given = {"inputs": inputs, "weights": weights, "output": output, "censored": censored, "groups": groups}
    fitting = fit_by_kind.dispatch(type(y))  # not through its wrapper, at whose frame warnings would point
    return fitting(y, X, **given, crashed=crashed, method=method, rng=rng, executor=executor, parts=parts)


@singledispatch
def fit_by_kind(
    y: Any, X: Any, *, method: Any, parts: Mapping[str, Any], rng: Seed, executor: Any, **given: Any
) -> Any:
    """`fit` by the kind of y. Curves, which build on this room, register their own way."""
    chosen = resolve_method(method, parts)
    return fit_runs(chosen, checked_runs(chosen, X, y, **given), rng, executor)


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
) -> list[Runs]:
    """The runs of each output, for the arguments of `fit`. A campaign also knows which rows were drawn."""

    def validate(values: Any, declared: Any, sides: Any, may_be_constant: bool) -> Runs:
        runs = validate_runs(
            X, values, inputs, weights, declared, sides, groups, crashed, may_be_constant=may_be_constant
        )
        check_heeded(method, runs)
        return runs if is_drawn is None else _knowing(runs, is_drawn)

    return runs_by_output(y, output, censored, validate)


def _knowing(runs: Runs, is_drawn: Array) -> Runs:
    every = None if runs.crashed is None else _knowing(runs.crashed, is_drawn)
    return attrs.evolve(runs, is_drawn=is_drawn[runs.rows], crashed=every)


def fit_runs(method: Method, all_runs: Sequence[Runs], rng: Seed = None, executor: Any = None) -> Any:
    """The model of these outputs."""
    generator = as_generator(0 if rng is None else rng)
    if len(all_runs) == 1:
        model = method.fit(all_runs[0], generator)
    else:
        from glamkit.joint.fitting import fit_joint  # on use, which keeps `import glamkit` cheap

        model = fit_joint(method, all_runs, generator, executor)
    if all_runs[0].crashed is None:
        return model
    from glamkit.fitting.crashes import remembering  # likewise

    return remembering(model, all_runs[0].crashed)


def check_heeded(method: Method, runs: Runs) -> None:
    """Refuse what the method would silently ignore."""
    is_declared = runs.declared is not None and runs.declared != Output(runs.declared.name)
    given = {"output": is_declared, "censored": runs.censored is not None, "groups": runs.groups is not None}
    given["crashed"] = runs.crashed is not None
    for argument, is_given in given.items():
        if is_given and argument not in method.heeds:
            raise ComponentError(f"The method {type(method).__name__} cannot make use of {argument}=. Leave it out.")
