"""The fit of a run that gives curves, and perhaps numbers too."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.curve_method import CurveMethod, CurveRuns
from glamkit.core.fitting.inference import describe_observation
from glamkit.core.fitting.placeholders import placeholder_notes, shared_placeholder_notes
from glamkit.core.fitting.record import Crashes, Record
from glamkit.core.fitting.runs import Output, Runs
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, muted, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import quoted
from glamkit.curves.choice import Trials, Tried
from glamkit.curves.emulator import CurveEmulator
from glamkit.curves.joint import CurveDependence
from glamkit.curves.links import missed_links
from glamkit.curves.numbers import NumbersGivenCurves, fit_given_curves
from glamkit.curves.runs import Curves, crashed_runs, read_series
from glamkit.diagnostics.report import crash_notes, design_notes, warnings_of
from glamkit.fitting.crashes import learned_crashes
from glamkit.fitting.recipe import checked_runs, fit_runs, resolve_method
from glamkit.joint.emulator import JointEmulator
from glamkit.joint.outputs import by_output, check_distinct
from glamkit.joint.reduction import KeptRuns
from glamkit.registry import REGISTRY

_FEW_CURVES = 50


@attrs.frozen(eq=False)
class OutputRuns:
    """The validated runs of each output, and the methods for them.

    Attributes:
        outputs: The names of all, in the user's order.
        curve_method: None for the default's choice.
    """

    outputs: tuple[str, ...]
    series: Sequence[CurveRuns]
    numbers: Sequence[Runs]
    curve_method: CurveMethod | None
    number_method: Method

    @classmethod
    def read(
        cls,
        X: Any,
        columns: Mapping[str, Any],
        method: Any,
        parts: Mapping[str, Any],
        output: Any,
        censored: Any,
        **shared: Any,
    ) -> "OutputRuns":
        """From the arguments of `fit`, with its `y` by name."""
        names = list(columns)
        if len(names) == 1:  # its arguments need no name
            output = output if isinstance(output, Mapping) else {names[0]: output}
            censored = censored if isinstance(censored, Mapping) else {names[0]: censored}
        declared, sides = by_output(output, "output", names), by_output(censored, "censored", names)
        curves = {name: y for name, y in columns.items() if isinstance(y, Curves)}
        values = {name: y for name, y in columns.items() if name not in curves}
        if any(sides.get(name) is not None for name in curves):
            raise ComponentError("A fit of curves cannot make use of censored=. Leave it out.")
        curve_method, number_method = _methods(method, parts, has_numbers=bool(values))
        series, numbers = read_series(X, curves, declared, **shared), []
        if values:
            own = [{name: given[name] for name in values if name in given} for given in (declared, sides)]
            shared["crashed"] = crashed_runs(shared["crashed"], *curves.values())
            with muted():  # what there is to say of X has been said
                numbers = checked_runs(
                    number_method, X, values, output=own[0], censored=own[1], may_be_constant=True, **shared
                )
        every = [*(own.runs for own in series), *numbers]
        renamed = {name: runs.output for name, runs in zip([*curves, *values], every, strict=True)}
        check_distinct(list(renamed.values()), "output")
        return cls(tuple(renamed[name] for name in names), series, numbers, curve_method, number_method)

    @property
    def shared(self) -> Runs:
        """The runs of one output, for the points, weights and groups that all have."""
        return self.series[0].runs if self.series else self.numbers[0]

    @property
    def exact_values(self) -> dict[str, Array]:
        """The values of each output that is not censored."""
        values = {curves.runs.output: curves.values for curves in self.series}
        values |= {runs.output: runs.y for runs in self.numbers if runs.censored is None}
        return {name: values[name] for name in self.outputs if name in values}


def is_curve_method(method: Any) -> bool:
    """Whether a user's `method=` is one for curves."""
    if isinstance(method, str):
        return method in REGISTRY.entries("curve_methods")
    return isinstance(method, CurveMethod) or (isinstance(method, type) and issubclass(method, CurveMethod))


def _methods(method: Any, parts: Mapping[str, Any], *, has_numbers: bool) -> tuple[CurveMethod | None, Method]:
    """A method and parts serve the kind of output that they are for, and the other kind gets its default."""
    if not has_numbers and (unheeded := [name for name, part in parts.items() if part is not None]):
        raise ComponentError(f"A fit of curves cannot make use of {unheeded[0]}=. Leave it out.")
    if is_curve_method(method):
        return REGISTRY.resolve("curve_methods", method), resolve_method("auto", parts)
    if not has_numbers and not (isinstance(method, str) and method == "auto"):
        known = ", ".join(map(repr, ["auto", *REGISTRY.entries("curve_methods")]))
        raise ComponentError(f"The methods for curves are {known}, not {quoted(method)}.")
    resolved = resolve_method(method, parts)
    if resolved.predicted_level is not None:
        raise ComponentError(f"The method {type(resolved).__name__} cannot fit curves. Fit the numbers without them.")
    return None, resolved


def fit_curves(given: OutputRuns, rng: Seed = None, executor: Any = None) -> CurveEmulator | JointEmulator:
    """The emulator of a lone curve, or the joint one of several outputs."""
    generator, runs = as_generator(0 if rng is None else rng), given.shared
    numbers: Any = None
    given_curves, models = None, {}
    if given.numbers:
        numbers = fit_runs(given.number_method, given.numbers, copy.deepcopy(generator), executor)
        models = models_of(numbers)
    with one_blas_thread(), np.errstate(all="ignore"):
        if given.numbers:
            given_curves = fit_given_curves(given.number_method, given.numbers, numbers, given.series, executor)
        joined = partial(CurveDependence, numbers=numbers, given_curves=given_curves)
        exact = {own.output: own.y for own in given.numbers if own.censored is None}
        trials = Trials(given.series, exact, joined, generator, executor)
        tried = trials.best() if given.curve_method is None else trials.by(given.curve_method)
    record = Record(crashes=_crashes(runs, numbers)).on(runs)
    curves = {name: _emulator(name, tried, record) for name in tried.sampler.by_name}
    notes = _notes_on_all(tried, given_curves)
    warned(dict.fromkeys(warnings_of([note for emulator in curves.values() for note in emulator.notes] + notes)))
    if len(given.outputs) == 1:
        return curves[runs.output]
    return JointEmulator(
        inputs=runs.inputs,
        notes=(*(numbers.notes if len(models) > 1 else ()), *notes),
        models={name: (curves | models)[name] for name in given.outputs},
        dependence=joined(tried.sampler, links=tried.comparison.links),
        kept=KeptRuns(runs, given.exact_values),
    )


def _crashes(runs: Runs, numbers: Any) -> Crashes | None:
    """The fit of any numbers has learned where runs crash already."""
    if runs.crashed is None:
        return None
    known = None if numbers is None else ModelAdapter.of_first(numbers).record.crashes
    return known or learned_crashes(runs.crashed)


def _emulator(name: str, tried: Tried, record: Record) -> CurveEmulator:
    curves, held_out = tried.sampler.by_name[name], tried.comparison.checks[name]
    notes, ranges = (*held_out.findings, *_notes(curves, record)), input_ranges(curves.runs.inputs, curves.runs.X)
    return CurveEmulator(
        output=name, ranges=ranges, notes=notes, held_out=held_out, record=record, sampler=tried.sampler
    )


def _notes_on_all(tried: Tried, given_curves: NumbersGivenCurves | None) -> list[Diagnostic]:
    """On how the outputs go together."""
    notes = missed_links(tried.comparison.links)
    for name, model in models_of(given_curves.model).items() if given_curves else ():
        fault = tried.comparison.number_faults.get(name)
        if not ModelAdapter(model).reported("converged", True):
            fault = "its fit to the curves did not converge"
        if fault:
            finding = f"In sampled runs, {name} is unlike the real one ({fault})."
            advice = f"Its own emulator, model[{name!r}], is not affected."
            notes.append(Diagnostic("missed-dependence", finding, advice))
    return notes


def _notes(curves: CurveRuns, record: Record) -> list[Diagnostic]:
    runs, name = curves.runs, curves.runs.output
    notes = [*runs.notes, *describe_observation(curves.observation, runs.declared or Output(), name, curves.values)]
    if not curves.is_varying.any():
        return [Diagnostic("constant-output", f"{name} is the same curve in every run, and is predicted to be so.")]
    notes += _placeholder_notes(curves)
    if curves.direction:
        finding = f"{name} is taken never to {'fall' if curves.direction > 0 else 'rise'}, since it does so in no run."
        notes.append(Diagnostic("inferred-bound", finding))
    if len(curves) < _FEW_CURVES:
        finding = f"{len(curves)} curves say little of how they depend on the inputs."
        notes.append(Diagnostic("few-runs", finding, "About 200 would do."))
    return notes + design_notes(runs, record) + crash_notes(runs, "The curves are those of runs that finish.")


def _placeholder_notes(curves: CurveRuns) -> list[Diagnostic]:
    """On a value that fills whole curves; or else on a far one in some, as where runs fail on the way."""
    runs = curves.runs
    if filling := shared_placeholder_notes(curves.values, [runs], f"at every time of {runs.output}"):
        return filling
    return placeholder_notes(runs, curves.values)
