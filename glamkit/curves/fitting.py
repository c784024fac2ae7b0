"""The fit of curves: a method or two, and the choice between them by their curves at held-out runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glamkit.core.fitting.inference import describe_observation
from glamkit.core.fitting.placeholders import placeholder_notes, shared_placeholder_notes
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.run_support import input_ranges
from glamkit.core.support.arrays import TINY, Array, Seed, as_generator, thinned
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import ComponentError, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import quoted
from glamkit.curves.components import Decomposition, fit_components
from glamkit.curves.emulator import CurveEmulator, CurveModel
from glamkit.curves.runs import CurveRuns, Curves, warped
from glamkit.curves.scoring import CurveCheck, compared
from glamkit.curves.steps import fit_steps
from glamkit.diagnostics.report import crash_notes, design_notes, warnings_of
from glamkit.fitting.crashes import learned_crashes

_METHODS = ("auto", "steps", "components")
_MOST_SCORED, _SAMPLES = 500, 19  # runs, and curves at each, whose range is then a 90 % interval
_COARSE = 0.01  # of the curves' range: with such steps they are not smooth, however few patterns they have
_PILOT, _WITHIN_REACH = 0.25, 0.1  # a share of the training, and what the rest may gain in the log of the CRPS
_FAULT_COST = 0.05  # in that log, for curves that are unlike the runs; the CRPS hardly sees a missed dependence
_FEW_CURVES = 50

Tried = tuple[CurveModel, CurveCheck]


def fit_curves(
    X: Any,
    given: Curves,
    *,
    method: Any,
    parts: Mapping[str, Any],
    censored: Any,
    rng: Seed,
    executor: Any,
    **rest: Any,
) -> CurveEmulator:
    """For the arguments of `fit`."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ComponentError(f"The methods for curves are {', '.join(map(repr, _METHODS))}, not {quoted(method)}.")
    if unheeded := [name for name, value in {**parts, "censored": censored}.items() if value is not None]:
        raise ComponentError(f"A fit of curves cannot make use of {unheeded[0]}=. Leave it out.")
    curves = CurveRuns.read(X, given, **rest)
    with one_blas_thread(), np.errstate(all="ignore"):
        model, held_out = min(_tried(curves, method, as_generator(0 if rng is None else rng), executor), key=_loss)
    runs = curves.runs
    record = Record(crashes=None if runs.crashed is None else learned_crashes(runs.crashed)).on(runs)
    notes = (*held_out.findings, *_notes(curves, record))
    warned(warnings_of(notes))
    ranges = input_ranges(runs.inputs, runs.X)
    return CurveEmulator(ranges=ranges, notes=notes, held_out=held_out, record=record, curves=curves, model=model)


def _tried(curves: CurveRuns, method: str, rng: np.random.Generator, executor: Any) -> list[Tried]:
    """Each method costs seconds, so the default tries the likelier first, and the other only if it has a chance."""

    def steps(effort: float = 1.0) -> Tried:
        return _scored(fit_steps(curves, rng, effort), curves)

    def components() -> Tried:
        return _scored(fit_components(curves, decomposition, executor), curves)

    if method == "steps":
        return [steps()]
    decomposition = Decomposition.of(warped(curves.warp, curves.values))
    if method == "components":
        return [components()]
    is_coarse = curves.observation.step > _COARSE * np.ptp(curves.values)
    if is_coarse or not decomposition.is_smooth:
        first = steps()
        return [first, components()] if first[1].findings else [first]
    first = components()
    return [first, steps()] if _loss(steps(_PILOT)) < _loss(first) + _WITHIN_REACH else [first]


def _scored(model: CurveModel, curves: CurveRuns) -> Tried:
    rows, rng = thinned(len(curves), _MOST_SCORED), np.random.default_rng(0)

    def sample(some: Array) -> Array:
        return model.held_out(curves, rows[some], _SAMPLES, rng)

    return model, compared(curves.runs.output, curves.values[rows], sample, _SAMPLES, curves.runs.weights[rows])


def _loss(tried: Tried) -> float:
    """The readings count alike, whatever their units. One that is the same in every run does not count."""
    ratios = np.maximum(1 - np.array(list(tried[1].skill_constant.values())), TINY)
    return float(np.nanmean(np.log(ratios))) + _FAULT_COST * bool(tried[1].findings)


def _notes(curves: CurveRuns, record: Record) -> list[Diagnostic]:
    runs, name = curves.runs, curves.runs.output
    notes = [*runs.notes, *describe_observation(curves.observation, runs.declared or Output(), name, curves.values)]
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
