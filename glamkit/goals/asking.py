"""Asking a goal for points or for its answer, with checks of what goes in and of what comes out."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter, ModelLike, model_of
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.inputs.joint import labelled
from glamkit.core.inputs.run_support import possible_points
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, for_qmc
from glamkit.core.support.errors import ComponentError, DataError, UnknownUncertaintyError, muted
from glamkit.core.support.limits import MAX_RUNS, check_limit
from glamkit.core.support.linalg import one_blas_thread
from glamkit.goals.optimum import Maximum, Minimum, best_answer
from glamkit.registry import REGISTRY

_SPARES = 8  # proposals for each point that is to be replaced
_WORTH_RUNNING = 0.5  # of the best chance of finishing among the proposals


def suggest(model: ModelLike, n: int, goal: Goal | str, *, rng: Seed = None) -> Array:
    """Choose the next n points to run, where they would tell most about a goal's question.

    Args:
        model: Any emulator, or another model that has `draws`.
        n: The number of points. They are meant to be run together, and a point may stand more than once.
        goal: One of `gk.goals`, or a goal's name. For several outputs or a curve, it must name its `output`.
        rng: A seed or generator.

    Returns:
        An (n, m) array like that of `Inputs.sample`. Add its runs below the earlier ones, and fit again with
        `inputs=`: a distribution that is taken from such runs is not that of the inputs.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.suggest(emulator, 5, goal=gk.goals.Failure(above=2.8), rng=0).shape
        (5, 2)
    """
    chosen, n, generator = REGISTRY.resolve("goals", goal), as_count(n, "n"), for_qmc(as_generator(rng))
    check_limit(n, MAX_RUNS, "points", "Ask for fewer.")
    adapter = adapter_for(chosen, model, "suggest")
    return labelled(adapter.inputs, proposed(chosen, adapter, n, generator))


def adapter_for(goal: Goal, model: Any, asker: str) -> ModelAdapter:
    """The model that the goal gets: that of its output, which must know its own error, or else the joint one."""
    adapter = ModelAdapter.of(model, "The goal", goal.output)
    goal.check(adapter.inputs)
    if not adapter.draws(1, np.random.default_rng(0)):
        raise UnknownUncertaintyError(
            f"{asker} puts runs where a model is unsure, but this {type(adapter.model).__name__} does not know its "
            "own error: it gives no `draws`. Use an emulator that gk.fit made from runs."
        )
    for other in goal.other_outputs:
        model_of(model, other, "The goal")
    return ModelAdapter(model) if set(goal.other_outputs) - {adapter.output} else adapter


def proposed(
    goal: Goal,
    adapter: ModelAdapter,
    n: int,
    rng: np.random.Generator,
    crash_probability: Callable[[Array], Array] | None = None,
) -> Array:
    """The goal's n points, as floats. Those that would be wasted give way to further proposals that are less so.

    A model stays unsure where no run finishes, so a goal alone would send every round there. Points are compared with
    each other, since crashes that come everywhere alike speak against none. If the inputs' law was not declared, only
    the runs show which combinations of them are possible.
    """
    is_declared = not all(getattr(marginal, "is_sample", False) for marginal in adapter.inputs.marginals)
    support = None if is_declared else ModelAdapter.of_first(adapter.model).support

    def chance_of_use(points: Array) -> Array:
        is_off = support is not None and support.far_off(points, with_rim=True)
        return np.where(is_off, 0, 1 - (crash_probability or adapter.crash_probability)(points))

    batch = _asked(goal, adapter, n, rng)
    n_doubtful = int(np.sum(chance_of_use(batch) < _WORTH_RUNNING))
    if not n_doubtful:
        return batch
    spares = rng.permutation(_asked(goal, adapter, _SPARES * n_doubtful, rng))  # a goal may list them by their kind
    points = np.vstack([batch, spares])
    chances = chance_of_use(points)
    return points[np.resize(np.flatnonzero(chances >= _WORTH_RUNNING * chances.max()), n)]


def _asked(goal: Goal, adapter: ModelAdapter, n: int, rng: np.random.Generator) -> Array:
    name = f"{type(goal).__name__}.propose"
    with one_blas_thread():
        table = goal.propose(adapter.model, n, rng)
    try:
        points = possible_points(adapter.inputs, table, "A point")
    except DataError as error:
        raise ComponentError(f"{name} gave points that cannot be run: {error}") from error
    if len(points) != n:
        raise ComponentError(f"{name} was asked for {n} points, but gave {len(points)}.")
    return points


def answered(goal: Any, adapter: ModelAdapter, rng: np.random.Generator, is_interim: bool = False) -> Answer:
    """The goal's answer. Its doubts stand in its notes, and are not warned of here.

    A full search under limits costs several fits, which an answer that only shows the progress is not worth.
    """
    is_brief = is_interim and type(goal) in (Minimum, Maximum) and goal.subject_to  # a subclass has its own answer
    with one_blas_thread(), muted():
        answer = best_answer(goal, adapter.model, rng, is_brief=True) if is_brief else goal.answer(adapter.model, rng)
    if not isinstance(answer, Answer):
        raise ComponentError(f"{type(goal).__name__}.answer gave {type(answer).__name__}, not a gk.core.Answer.")
    return answer


def goal_named(name: str, settings: Mapping[str, Any]) -> Goal:
    """A goal from the name and settings in a file or on the command line."""
    REGISTRY.resolve("goals", name)
    factory: Any = REGISTRY.entries("goals")[name].factory
    keywords = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    parameters = inspect.signature(factory).parameters.values()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known = [parameter.name for parameter in parameters]
        for unknown in sorted(keywords.keys() - set(known)):
            raise DataError(
                f"The goal {name!r} has no setting {unknown!r}. Its settings are {', '.join(known) or 'none'}."
            )
    try:
        return REGISTRY.resolve("goals", factory(**keywords))
    except TypeError as error:
        raise DataError(f"The goal {name!r} cannot take these settings: {error}") from error
