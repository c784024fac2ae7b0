"""A `CurveEmulator` in a model file: its runs, its held-out scores, and its networks or its components."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_RUNS, MAX_TERMS, MAX_TIMES
from glamkit.curves.components import ComponentModel, Decomposition
from glamkit.curves.emulator import CurveEmulator, CurveModel, parts_of_curves
from glamkit.curves.runs import CurveRuns, digest
from glamkit.curves.scoring import READINGS, CurveCheck
from glamkit.curves.stepping import N_CLOCK_FEATURES, N_PATH_FEATURES, Stepping
from glamkit.curves.steps import StepModel
from glamkit.curves.timeline import Timeline
from glamkit.io.models import emulator as shared
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.inputs import read_ranges, write_ranges
from glamkit.io.models.members import read_layers, read_scale, read_terms, write_layers, write_scale
from glamkit.io.models.nodes import Reader, Writer

_OPTIONAL = "groups", "is_drawn"


def write_curves(root: Writer, emulator: CurveEmulator, write_scores: Callable[[Writer, Any], None]) -> None:
    """`write_scores` writes an emulator or a joint one into a group."""
    (curves, model), group = parts_of_curves(emulator), root.group("curves")
    runs, check = curves.runs, emulator.held_out
    root.set(output=emulator.output)
    write_ranges(root, emulator.ranges)
    shared.write_support(root, emulator.record.support)
    shared.write_notes(group, emulator.notes)
    group.set(n_chosen=emulator.record.n_chosen)
    group.arrays(times=curves.times, values=curves.values, points=runs.X, weights=runs.weights, rows=runs.rows)
    if curves.time_labels:
        group.group("time_labels").set_json(texts=curves.time_labels)
    group.arrays(**{} if runs.groups is None else {"groups": runs.groups})
    group.arrays(**{} if runs.is_drawn is None else {"is_drawn": runs.is_drawn.astype(np.uint8)})
    scores: dict[str, Any] = {"crps": check.crps, "skill": check.skill_constant, "pit": check.pit}
    group.group("held_out").arrays(**{name: [own[reading] for reading in READINGS] for name, own in scores.items()})
    if check.missed_lag:
        group.group("held_out").arrays(lag=check.missed_lag)
    own = model.stepping if isinstance(model, StepModel) else model
    shared.write_observation(group.group("observation"), own.observation)
    write_scale(group, own.warp, own.reach)
    if isinstance(model, StepModel):
        _write_steps(group.group("steps"), model)
    else:
        group.group("components").arrays(**attrs.asdict(model.decomposition))
        write_scores(group.group("components"), model.scores)


def read_curves(root: Reader, inputs: Inputs, read_scores: Callable[[Reader], Any]) -> CurveEmulator:
    """The emulator in a file, every part checked against the others."""
    group, output = root.group("curves"), root.text("output")
    curves, scores = _read_runs(group, inputs, output), group.group("held_out")
    crps, skill = (scores.array(name, (len(READINGS),), finite=False).tolist() for name in ("crps", "skill"))
    levels = scores.array("pit", (len(READINGS), range(1, len(curves) + 1)))
    crps, skill, pit = (dict(zip(READINGS, own, strict=True)) for own in (crps, skill, levels))
    support = shared.read_support(root.group("cloud"), len(inputs))
    if len(ranges := read_ranges(root)) != len(inputs):
        raise root.fault("inputs", f"must have one member for each of the {len(inputs)} inputs")
    lag = scores.array("lag", (3,)).tolist() if scores.has("lag") else ()
    return CurveEmulator(
        ranges=ranges,
        notes=shared.read_notes(group),
        held_out=CurveCheck(output=output, crps=crps, skill_constant=skill, pit=pit, missed_lag=tuple(lag)),
        record=Record(support=support, n_chosen=group.count("n_chosen", len(curves))),
        curves=curves,
        model=_read_model(group, curves, read_scores),
    )


def _read_runs(group: Reader, inputs: Inputs, output: str) -> CurveRuns:
    times = group.array("times", (range(2, MAX_TIMES + 1),))
    values = group.array("values", (range(2, MAX_RUNS + 1), len(times)))
    shape = (len(values),)
    points, weights = group.array("points", (*shape, len(inputs))), group.array("weights", shape)
    groups, is_drawn = (group.array(name, shape, whole=True) if group.has(name) else None for name in _OPTIONAL)
    if (np.diff(times) <= 0).any() or (weights <= 0).any():
        raise group.fault("times", "must rise, and the weights must be positive")
    if groups is not None and ((groups < 0) | (groups >= len(values))).any():
        raise group.fault("groups", "must lie from 0 to one less than the number of runs")
    runs = Runs(points, digest(values), weights, inputs, output, group.array("rows", shape, whole=True), groups=groups)
    runs = attrs.evolve(runs, is_drawn=None if is_drawn is None else is_drawn > 0)
    return CurveRuns(runs, values, times, _read_labels(group, times) if group.has("time_labels") else ())


def _read_labels(group: Reader, times: Array) -> tuple[str, ...]:
    labels = group.group("time_labels").json("texts", list, str)
    with suppress(DataError):
        if len(labels) == len(times) and np.array_equal((timeline := Timeline.read(labels)).numbers, times):
            return timeline.labels
    raise group.fault("time_labels", "must be the dates or durations of the times")


def _read_model(group: Reader, curves: CurveRuns, read_scores: Callable[[Reader], Any]) -> CurveModel:
    (warp, reach), observation = read_scale(group), shared.read_observation(group.group("observation"))
    if reach is None or not np.isfinite(reach).all():
        raise group.fault("reach", "must be given, and finite")
    common: dict[str, Any] = {"observation": observation, "warp": warp, "reach": reach}
    common |= {"fixed": curves.fixed, "direction": curves.direction}
    if group.has("steps"):
        return _read_steps(group.group("steps"), curves, common)
    own, (n_runs, n_times) = group.group("components"), curves.values.shape
    scores = read_scores(own)
    outputs = len(models_of(scores))  # the last may be the size of the chance
    count = len(own.array("components", (range(max(outputs - 1, 1), outputs + 1), n_times)))
    shapes = (n_times,), (count, n_times), (n_runs, count), (n_runs, n_times)
    arrays = (own.array(name, shape) for name, shape in zip(attrs.fields_dict(Decomposition), shapes, strict=True))
    return ComponentModel(Decomposition(*arrays), scores, **common)


def _write_steps(group: Writer, model: StepModel) -> None:
    own = model.stepping
    for index, functions in enumerate(model.functions):
        write_functions(group.group("inputs").group(index), functions)
    write_layers(group, model.layers, model.error)
    group.set(before=own.before, start_input=own.start_column + 1, stays=own.stays)
    group.arrays(terms=model.terms.astype(np.uint8), feature_scales=model.feature_scales)
    group.arrays(durations=own.durations, usual_changes=own.usual_changes, clock=own.clock, ends=own.ends)


def _read_steps(group: Reader, curves: CurveRuns, common: dict[str, Any]) -> StepModel:
    n_inputs, n_times = len(curves.runs.inputs), len(curves.times)
    functions = tuple(read_functions(group.group("inputs").group(str(index))) for index in range(n_inputs))
    terms = read_terms(group, functions, range(MAX_TERMS + 1)).astype(int)
    scales = group.array("feature_scales", (4, N_PATH_FEATURES))
    stepping = Stepping(
        before=group.number("before"),
        durations=group.array("durations", (n_times,)),
        usual_changes=group.array("usual_changes", (n_times,)),
        clock=group.array("clock", (N_CLOCK_FEATURES, n_times)),
        start_column=group.count("start_input", n_inputs) - 1,
        ends=group.array("ends", (range(3),)),
        stays=group.flag("stays"),
        **common,
    )
    if not (np.isfinite(stepping.before) and (stepping.usual_changes > 0).all() and (scales[-1] > 0).all()):
        raise group.fault("usual_changes", "must be positive, as must the features' deviations, from a finite start")
    layers, error = read_layers(group, N_PATH_FEATURES + N_CLOCK_FEATURES + len(terms))
    return StepModel(stepping, functions, terms, scales, layers, error)
