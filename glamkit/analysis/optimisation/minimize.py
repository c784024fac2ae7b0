"""`minimize` and `maximize`: the best setting of the inputs that the user controls, within limits on probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.optimisation.best_setting import BestSetting, assess, shown
from glamkit.analysis.optimisation.limits import Limit, as_limits, first_limited
from glamkit.analysis.optimisation.restrictions import Restriction, Rule, Where
from glamkit.analysis.optimisation.search import Found, Problem, ranked_combinations, search
from glamkit.analysis.optimisation.search_space import SearchSpace, controlled_columns, domains_within_runs
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.slices import fixed_columns
from glamkit.core.distributions.quantities import Quantity, checked_confidence
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.inputs.joint import InputsLike
from glamkit.core.inputs.run_support import warn_of_extrapolation
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import NoSettingError, phrased, warned

_LEAST_SCENARIOS = 16


def minimize(
    emulator: ModelLike,
    of: Quantity = "mean",
    *,
    objective: Rule | None = None,
    over: Sequence[str] | str | None = None,
    at: Mapping[str, Any] | None = None,
    subject_to: Limit | str | Sequence[Limit | str] | None = None,
    where: Where = None,
    output: str | None = None,
    inputs: InputsLike | None = None,
    confidence: float = 0.95,
    n: int = 256,
    rng: Seed = None,
) -> BestSetting:
    """Find the setting that makes a quantity of the output least, among settings where runs were made and finish.

    Args:
        of: The quantity, as in `Emulator.band`. It is read from the output's distribution over the noise and the random
            inputs.
        objective: A known function of the inputs that are set, such as a price, to optimise in place of the output:
            a linear sum such as "a + 2 * b", or a function that takes their arrays by name.
        over: The inputs that you control; by default all that `at` does not hold. The others stay random, under
            their distribution given the setting.
        at: Values at which to hold some inputs.
        subject_to: A `Limit` on a probability, text such as "P(wait > 2) <= 0.05", or several. If a setting meets them
            only by its estimate, it warns; if none does, it raises a `DataError`.
        where: A restriction of the inputs that are set: a linear inequality such as "a + 2 * b <= 1.5", a function
            that takes their arrays by name and gives Booleans, or a list of those.
        output: Which output of several, or which reading of a curve, such as "peak beds".
        inputs: `Inputs` or marginals by name, which replace the emulator's distribution of the named inputs. A
            controlled input stays within its distribution.
        confidence: The level of the intervals.
        n: The size of the sample of the random inputs at each setting, rounded up to a power of 2.
        rng: A seed or generator for that sample, the search and the draws of the coefficients.

    Returns:
        A `BestSetting`, with the inputs' values `x` by name, and the quantity's `value` and `interval` there.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal((4 * x[0] - 2) ** 2 + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(gk.analysis.minimize(emulator, over=["load"], rng=0).x["load"], 1)
        0.5
    """
    problem, notes = posed(1, emulator, of, objective, over, at, subject_to, where, output, inputs)
    return solved(problem, notes, confidence, n, rng)


def maximize(
    emulator: ModelLike,
    of: Quantity = "mean",
    *,
    objective: Rule | None = None,
    over: Sequence[str] | str | None = None,
    at: Mapping[str, Any] | None = None,
    subject_to: Limit | str | Sequence[Limit | str] | None = None,
    where: Where = None,
    output: str | None = None,
    inputs: InputsLike | None = None,
    confidence: float = 0.95,
    n: int = 256,
    rng: Seed = None,
) -> BestSetting:
    """Find the setting that makes a quantity of the output greatest. The arguments are those of `minimize`.

    Returns:
        A `BestSetting`, with the inputs' values `x` by name, and the quantity's `value` and `interval` there.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(x[1] - (4 * x[0] - 2) ** 2, 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> round(gk.analysis.maximize(emulator, over=["load"], rng=0).x["load"], 1)
        0.5
    """
    problem, notes = posed(-1, emulator, of, objective, over, at, subject_to, where, output, inputs)
    return solved(problem, notes, confidence, n, rng)


def posed(
    sign: int,
    emulator: Any,
    of: Quantity,
    objective: Any,
    over: Any,
    at: Any,
    subject_to: Any,
    where: Where,
    output: Any,
    inputs: Any,
) -> tuple[Problem, list[Diagnostic]]:
    """The problem that the arguments of `minimize` state, and the notes on its inputs. A `sign` of −1 maximises."""
    limits = as_limits(subject_to)
    if objective is not None and output is None:
        output = first_limited(limits)
    model = ModelAdapter.of(emulator, "minimize" if sign > 0 else "maximize", output)
    fixed = fixed_columns(model.inputs, at, ())
    columns = controlled_columns(model.inputs, over, fixed)
    joint, notes = law_of_inputs(model.of_all_runs, inputs, [*columns, *fixed])
    restriction = Restriction.of(where, joint, [*columns, *fixed])
    space = SearchSpace(joint, domains_within_runs(model, joint, columns), fixed, restriction)
    if fixed:
        warn_of_extrapolation(model.inputs, model.ranges, None, space.points(space.middle)[0])
    return Problem.of(Target.of_quantity(model, of, objective, space), sign, emulator, limits), notes


def solved(problem: Problem, notes: list[Diagnostic], confidence: float, n: int, rng: Seed) -> BestSetting:
    """The best setting: first by the limits' estimates, and then within their margins of safety."""
    confidence, n, generator = checked_confidence(confidence), as_count(n, "n", _LEAST_SCENARIOS), as_generator(rng)
    scenarios = problem.scenarios(n, generator)
    found = unguarded = search(problem, scenarios, n, generator)
    if found.breach > 0:
        raise NoSettingError(_why_none_is_allowed(problem, found, scenarios))
    rivals = np.vstack([found.setting, found.rivals])
    guarded = attrs.evolve(problem, constraints=[each.guarded(rivals, generator) for each in problem.constraints])
    if guarded.breach(found.setting[None], scenarios)[0] > 0:
        found = search(guarded, scenarios, n, generator, looser=unguarded)
    if found.breach > 0:  # the one that comes nearest is the likeliest to hold
        is_allowed = problem.breach(found.setting[None], scenarios)[0] == 0
        found = attrs.evolve(unguarded, setting=found.setting if is_allowed else unguarded.setting)
        notes += warned(_limits_in_doubt(guarded, found.setting, scenarios))
        ranked = found.setting[None]
    else:
        problem, ranked = guarded, ranked_combinations(guarded, found, scenarios, generator)
    if not found.is_converged:
        finding = "The search did not settle, so there may be a better setting."
        notes += warned([Diagnostic("not-converged", finding, "Try another seed, or fewer inputs.")])
    result = assess(problem, attrs.evolve(found, setting=ranked[0]), scenarios, n, confidence, generator)
    # On the same scenarios the differences are precise.
    unguarded_value, best, *others = problem.objective.values(np.vstack([unguarded.setting, ranked]), scenarios[0])
    values = (float(result.value + other - best) for other in others)
    return attrs.evolve(
        result,
        margin_cost=max(float(problem.sign * (best - unguarded_value)), 0.0) if problem.constraints else 0.0,
        runners_up=tuple(zip(map(problem.space.by_name, ranked[1:]), values, strict=True)),
        notes=(*notes, *result.notes),
    )


def _limits_in_doubt(guarded: Problem, setting: Array, scenarios: Sequence[Scenarios]) -> list[Diagnostic]:
    return [
        Diagnostic(
            "limit-in-doubt",
            f"No setting keeps {each.target.describe()} at most {each.limit.probability:g} with a confidence of "
            f"{each.limit.confidence:.0%}. This one comes nearest, and meets the limit only by its estimate.",
            "Add runs near it, or loosen the limit.",
        )
        for each, own in zip(guarded.constraints, scenarios[1:], strict=True)
        if each.excess(setting[None], own)[0] > 0
    ]


def _why_none_is_allowed(problem: Problem, found: Found, scenarios: Sequence[Scenarios]) -> str:
    space = problem.space
    if np.isinf(found.breach):
        allowed = f" that {phrased('where=', '--where')} allows" if space.restriction else ""
        given = phrased("at= or inputs=", "--at, --input or --conditions")
        return (
            f"No setting of {', '.join(space.names)}{allowed} lies near the runs: the values in {given} do "
            "not go with any run that finished, or the emulators' runs do not overlap."
        )
    setting = ", ".join(f"{name} = {shown(value)}" for name, value in space.by_name(found.setting).items())
    reached = " and ".join(
        f"{each.target.describe()} = {each.target.values(found.setting[None], own)[0]:.3g} against a limit of "
        f"{each.limit.probability:g}"
        for each, own in zip(problem.constraints, scenarios[1:], strict=True)
    )
    limits = "limits" if len(problem.constraints) > 1 else "limit"
    return f"No setting within the runs' range meets the {limits}. The nearest is {setting}, where {reached}."
