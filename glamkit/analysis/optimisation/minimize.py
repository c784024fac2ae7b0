"""`minimize` and `maximize`: the best setting of the inputs that the user controls, within limits on probabilities."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.events import Event
from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.optimisation.best_setting import BestSetting, assess, shown
from glamkit.analysis.optimisation.search import Found, Problem, search
from glamkit.analysis.optimisation.search_space import SearchSpace, controlled_columns, domains_within_runs
from glamkit.analysis.optimisation.targets import Target
from glamkit.analysis.slices import fixed_columns
from glamkit.core.distributions.quantities import Quantity, checked_confidence
from glamkit.core.fitting.adapter import ModelAdapter, adapters_of
from glamkit.core.inputs.run_support import warn_of_extrapolation
from glamkit.core.support.arrays import Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warned
from glamkit.core.support.shown import quoted
from glamkit.joint.outputs import check_known
from glamkit.pickles import Portable

_LEAST_SCENARIOS = 16


@attrs.frozen(eq=False)
class Limit(Portable):
    """P(Y ≤ below) or P(Y > above) may be at most `probability`.

    Attributes:
        output: What Y is: the name of an output of the `JointEmulator`, or another emulator, whose inputs are
            matched by name. By default it is the output that is optimised.
    """

    probability: float
    below: float | None = attrs.field(default=None, kw_only=True)
    above: float | None = attrs.field(default=None, kw_only=True)
    output: Any = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.probability, Real) or not 0 < float(self.probability) < 1:
            raise DataError(
                f"A limit's probability must lie between 0 and 1, such as 0.05, not {quoted(self.probability)}."
            )
        Event.of(self.below, self.above)


def _listed_limits(subject_to: Any) -> list[Limit]:
    """The user's `subject_to`, which is None, one limit or several."""
    limits = [] if subject_to is None else list(subject_to) if isinstance(subject_to, list | tuple) else [subject_to]
    if not all(isinstance(limit, Limit) for limit in limits):
        raise DataError(
            f"subject_to takes gk.analysis.Limit(0.05, above=...), or a list of them, not {quoted(subject_to)}."
        )
    return limits


def minimize(
    emulator: Any,
    of: Quantity = "mean",
    *,
    over: Sequence[str] | str | None = None,
    at: Mapping[str, Any] | None = None,
    subject_to: Limit | Sequence[Limit] | None = None,
    output: str | None = None,
    inputs: Any = None,
    confidence: float = 0.95,
    n: int = 256,
    rng: Seed = None,
) -> BestSetting:
    """The setting that makes a quantity of the output least, within the range and the support of the runs.

    Args:
        of: The quantity, as in `Emulator.band`. It is that of the output's law over the noise and the random inputs.
        over: The inputs that you control; by default all that `at` does not hold. The others stay random, under
            their law given the setting.
        at: Values at which to hold some inputs.
        subject_to: A `Limit` on a probability, or several. If no setting meets them, it raises a `DataError`.
        output: Which output of a `JointEmulator` to optimise.
        inputs: Marginals or `Inputs` to use in place of the emulator's own. A controlled input stays within its law.
        confidence: The level of the intervals.
        n: The size of the sample of the random inputs at each setting, rounded up to a power of 2.
        rng: A seed or generator for that sample, the search and the draws of the coefficients.
    """
    problem, notes = _problem(1, emulator, of, over, at, subject_to, output, inputs)
    return _solve(problem, notes, confidence, n, rng)


def maximize(
    emulator: Any,
    of: Quantity = "mean",
    *,
    over: Sequence[str] | str | None = None,
    at: Mapping[str, Any] | None = None,
    subject_to: Limit | Sequence[Limit] | None = None,
    output: str | None = None,
    inputs: Any = None,
    confidence: float = 0.95,
    n: int = 256,
    rng: Seed = None,
) -> BestSetting:
    """The setting that makes a quantity of the output greatest. The arguments are those of `minimize`."""
    problem, notes = _problem(-1, emulator, of, over, at, subject_to, output, inputs)
    return _solve(problem, notes, confidence, n, rng)


def _problem(
    sign: int, emulator: Any, of: Quantity, over: Any, at: Any, subject_to: Any, output: str | None, inputs: Any
) -> tuple[Problem, list[Diagnostic]]:
    model = _model_of(emulator, output, "minimize" if sign > 0 else "maximize")
    limits = _listed_limits(subject_to)
    fixed = fixed_columns(model.inputs, at, ())
    columns = controlled_columns(model.inputs, over, fixed)
    joint, notes = law_of_inputs(model, inputs, [*columns, *fixed])
    space = SearchSpace(joint, domains_within_runs(model, joint, columns), fixed)
    if fixed:
        warn_of_extrapolation(model.inputs, model.ranges, None, space.points(space.middle)[0])
    limited = []
    for limit in limits:
        if isinstance(limit.output, str):
            other = _model_of(emulator, limit.output, "Limit")
        else:
            other = model if limit.output is None else ModelAdapter.of(limit.output, "Limit")
        limited.append((Target(other, Event.of(limit.below, limit.above), space), float(limit.probability)))
    return Problem(Target.of_quantity(model, of, space), sign, limited), notes


def _model_of(emulator: Any, output: str | None, asker: str) -> ModelAdapter:
    """The model of the named output."""
    if output is None:
        return ModelAdapter.of(emulator, asker)
    models = adapters_of(emulator, asker)
    if len(models) == 1 and output not in models:
        raise DataError(
            f"{asker} names the output {output!r}, but this emulator has only {next(iter(models))!r}. "
            "Pass a JointEmulator, or give the limit another emulator as its output=."
        )
    check_known([output], list(models), "You asked for")
    return models[output]


def _solve(problem: Problem, notes: list[Diagnostic], confidence: float, n: int, rng: Seed) -> BestSetting:
    confidence, n, generator = checked_confidence(confidence), as_count(n, "n", _LEAST_SCENARIOS), as_generator(rng)
    scenarios = problem.scenarios(n, generator)
    found = search(problem, scenarios, n, generator)
    if found.breach > 0:
        raise DataError(_why_none_is_allowed(problem, found, scenarios))
    if not found.is_converged:
        finding = "The search did not settle, so there may be a better setting."
        notes += warned([Diagnostic("not-converged", finding, "Try another rng, or fewer inputs.")])
    result = assess(problem, found, scenarios, n, confidence, generator)
    return attrs.evolve(result, notes=(*notes, *result.notes))


def _why_none_is_allowed(problem: Problem, found: Found, scenarios: Sequence[Scenarios]) -> str:
    if np.isinf(found.breach):
        return (
            f"No setting of {', '.join(problem.space.names)} lies near the runs: the values in at= or inputs= do "
            "not go with any run, or the emulators' runs do not overlap."
        )
    setting = ", ".join(f"{name} = {shown(value)}" for name, value in problem.space.by_name(found.setting).items())
    reached = " and ".join(
        f"{target.describe()} = {target.values(found.setting[None], own)[0]:.3g} against a limit of {limit:g}"
        for (target, limit), own in zip(problem.limits, scenarios[1:], strict=True)
    )
    limits = "limits" if len(problem.limits) > 1 else "limit"
    return f"No setting within the runs' range meets the {limits}. The nearest is {setting}, where {reached}."
