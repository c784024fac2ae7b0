"""Curves in a model file: the runs of each series, its held-out scores, and the model that samples them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from glamkit.compat.facts import with_peak_in_times
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.curve_method import CurveModel, CurveRuns
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_SERIES, MAX_TERMS, MAX_TIMES
from glamkit.curves.chain import N_CLUES
from glamkit.curves.components import ComponentModel
from glamkit.curves.decomposition import ComponentSeries, Decomposition
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.runs import digest
from glamkit.curves.sampler import SeriesSampler, varying
from glamkit.curves.scoring import SCORED, CurveCheck
from glamkit.curves.stepping import N_CLOCK_FEATURES, N_PATH_FEATURES, Stepping
from glamkit.curves.steps import StepModel, StepNetworks
from glamkit.curves.timeline import Timeline
from glamkit.io.models import emulator as shared
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.inputs import read_ranges, write_ranges
from glamkit.io.models.joint import read_numbers, write_numbers
from glamkit.io.models.members import read_layers, read_scale, read_terms, write_layers, write_scale
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import CURVE_METHODS
from glamkit.io.models.runs import read_runs, write_runs


def write_curves(root: Writer, emulators: Mapping[str, CurveEmulator]) -> None:
    """Some emulators of one fit, with all the series that are sampled together with theirs."""
    first = next(iter(emulators.values()))
    sampler, modelled = parts_of_curves(first)[1], []
    write_ranges(root, first.ranges)
    shared.write_support(root, first.record.support)
    root.group("curves").set(n_chosen=first.record.n_chosen)
    write_runs(root.group("curves"), sampler.series[0].runs)
    for index, (name, curves) in enumerate(sampler.by_name.items()):
        group = root.group("more_curves").group(index - 1) if index else root.group("curves")
        _write_series(group, curves)
        if name in emulators:
            _write_scores(group, emulators[name])
        if (position := sampler.position_of(name)) is not None:
            group.set(method=sampler.methods[position])
            modelled.append(group)
    _write_model(modelled, sampler.model)


def read_curves(root: Reader, inputs: Inputs, version: int) -> dict[str, CurveEmulator]:
    """The emulators in a file by name, every part checked against the others."""
    first = root.group("curves")
    groups = [first, *(root.numbered("more_curves", MAX_SERIES - 1) if root.has("more_curves") else ())]
    names = [(root if version < 5 else group).text("output") for group in groups]
    runs = read_runs(first, inputs)
    series = [_read_series(group, attrs.evolve(runs, output=name)) for group, name in zip(groups, names, strict=True)]
    y = digest(np.hstack([curves.values for curves in series]))
    series = [attrs.evolve(curves, runs=attrs.evolve(curves.runs, y=y)) for curves in series]
    modelled = [group for group, curves in zip(groups, series, strict=True) if curves.is_varying.any()]
    if len(set(names)) < len(names) or not modelled:
        raise root.fault("curves", "must have different names, and some must vary")
    methods = [
        ("steps" if own.has("steps") else "components") if version < 5 else own.text("method") for own in modelled
    ]
    sampler = SeriesSampler(tuple(series), _read_model(modelled, varying(series), version), tuple(methods))
    support = shared.read_support(root.group("cloud"), len(inputs))
    record = Record(support=support, n_chosen=first.count("n_chosen", len(runs.y)))
    if len(ranges := read_ranges(root)) != len(inputs):
        raise root.fault("inputs", f"must have one member for each of the {len(inputs)} inputs")
    return {
        name: CurveEmulator(
            output=name,
            ranges=ranges,
            notes=shared.read_notes(group),
            held_out=_read_scores(group.group("held_out"), curves, version),
            record=record,
            sampler=sampler,
        )
        for name, group, curves in zip(names, groups, series, strict=True)
        if group.has("held_out")
    }


def _write_series(group: Writer, curves: CurveRuns) -> None:
    group.set(output=curves.runs.output)
    group.arrays(times=curves.times, values=curves.values)
    if curves.time_labels:
        group.group("time_labels").set_json(texts=curves.time_labels)
    shared.write_observation(group.group("observation"), curves.observation)
    write_scale(group, curves.warp, None)


def _read_series(group: Reader, runs: Runs) -> CurveRuns:
    times = group.array("times", (range(2, MAX_TIMES + 1),))
    if (np.diff(times) <= 0).any():
        raise group.fault("times", "must rise")
    labels = _read_labels(group, times) if group.has("time_labels") else ()
    observation, warp = shared.read_observation(group.group("observation")), read_scale(group)[0]
    return CurveRuns(runs, group.array("values", (len(runs.y), len(times))), times, labels, observation, warp)


def _read_labels(group: Reader, times: Array) -> tuple[str, ...]:
    labels = group.group("time_labels").json("texts", list, str)
    with suppress(DataError):
        if len(labels) == len(times) and np.array_equal((timeline := Timeline.read(labels)).numbers, times):
            return timeline.labels
    raise group.fault("time_labels", "must be the dates or durations of the times")


def _write_scores(group: Writer, emulator: CurveEmulator) -> None:
    check = emulator.held_out
    shared.write_notes(group, emulator.notes)
    scores: dict[str, Any] = {"crps": check.crps, "skill": check.skill_constant, "pit": check.pit}
    group.group("held_out").arrays(**{name: [own[reading] for reading in SCORED] for name, own in scores.items()})
    if check.missed_lag:
        group.group("held_out").arrays(lag=check.missed_lag)


def _read_scores(group: Reader, curves: CurveRuns, version: int) -> CurveCheck:
    crps, skill = (group.array(name, (len(SCORED),), finite=False).tolist() for name in ("crps", "skill"))
    levels = group.array("pit", (len(SCORED), range(1, len(curves) + 1)))
    crps, skill, pit = (dict(zip(SCORED, own, strict=True)) for own in (crps, skill, levels))
    lag = tuple(group.array("lag", (3,)).tolist()) if group.has("lag") else ()
    crps = with_peak_in_times(crps, curves.times) if version < 5 else crps
    return CurveCheck(output=curves.runs.output, crps=crps, skill_constant=skill, pit=pit, missed_lag=lag)


def _write_model(groups: Sequence[Writer], model: CurveModel) -> None:
    """What belongs to one series goes into its group, and what they share goes into the first."""
    if isinstance(model, StepModel):
        for group, stepping, networks in zip(groups, model.steppings, model.networks, strict=True):
            group.arrays(reach=stepping.reach)
            _write_steps(group.group("steps"), stepping, networks)
        if len(groups) > 1:
            groups[0].group("steps").arrays(turns=model.turns.astype(np.uint8))
        if model.leader is not None:
            _write_model([groups[position].group("led") for position in model.leading], model.leader)
    elif isinstance(model, ComponentModel):
        for group, own in zip(groups, model.series, strict=True):
            group.arrays(reach=own.reach)
            group.group("components").arrays(**attrs.asdict(own.decomposition))
            group.group("components").set(has_size=own.has_size)
        write_numbers(groups[0].group("components"), model.scores)
    else:
        CURVE_METHODS.write(groups[0].group("model"), model)


def _read_model(groups: Sequence[Reader], series: Sequence[CurveRuns], version: int, may_be_led: bool = True) -> Any:
    if groups[0].has("model"):
        return CURVE_METHODS.read(groups[0].group("model"), series)
    if not (may_be_led and groups[0].has("steps")):
        return _read_components(groups, series, version)
    steppings = tuple(_read_stepping(group, curves) for group, curves in zip(groups, series, strict=True))
    leading = [position for position, group in enumerate(groups) if group.has("led")]
    networks = [
        None if position in leading else _read_networks(group.group("steps"), series[0].runs.inputs, len(series))
        for position, group in enumerate(groups)
    ]
    lengths, first = [len(curves.times) for curves in series], groups[0].group("steps")
    turns = first.array("turns", (sum(lengths),), whole=True) if len(series) > 1 else np.zeros(lengths[0], int)
    if [np.sum(turns == position) for position in range(len(series))] != lengths or not any(networks):
        raise first.fault("turns", "must give each series a turn for each of its times, and some must have networks")
    led = [groups[position].group("led") for position in leading], [series[position] for position in leading]
    return StepModel(
        steppings, tuple(networks), turns.astype(int), _read_model(*led, version, False) if leading else None
    )


def _scale_of(group: Reader, curves: CurveRuns) -> dict[str, Any]:
    """The fields that both built-in models have for each series."""
    reach = read_scale(group)[1]
    if reach is None or not np.isfinite(reach).all():
        raise group.fault("reach", "must be given, and finite")
    return {"reach": reach} | {name: getattr(curves, name) for name in ("observation", "warp", "fixed", "direction")}


def _read_components(groups: Sequence[Reader], series: Sequence[CurveRuns], version: int) -> ComponentModel:
    scores, parts = read_numbers(groups[0].group("components"), series[0].runs.inputs, version), []
    n_outputs = len(models_of(scores))
    for group, curves in zip(groups, series, strict=True):
        own, (n_runs, n_times) = group.group("components"), curves.values.shape
        count = len(own.array("components", (range(1, n_outputs + 1), n_times)))
        shapes = (n_times,), (count, n_times), (n_runs, count), (n_runs, n_times)
        arrays = (own.array(name, shape) for name, shape in zip(attrs.fields_dict(Decomposition), shapes, strict=True))
        has_size = n_outputs > count if version < 5 else own.flag("has_size")
        parts.append(ComponentSeries(Decomposition(*arrays), has_size, **_scale_of(group, curves)))
    if sum(own.n_targets for own in parts) != n_outputs:
        raise groups[0].fault("components", "must have an emulator for the scores of each")
    return ComponentModel(tuple(parts), scores)


def _write_steps(group: Writer, stepping: Stepping, networks: StepNetworks | None) -> None:
    group.set(before=stepping.before, start_input=stepping.start_column + 1, stays=stepping.stays)
    group.arrays(durations=stepping.durations, usual_changes=stepping.usual_changes)
    group.arrays(clock=stepping.clock, ends=stepping.ends)
    if networks is None:
        return
    for index, functions in enumerate(networks.functions):
        write_functions(group.group("inputs").group(index), functions)
    write_layers(group, networks.layers, networks.error)
    group.arrays(terms=networks.terms.astype(np.uint8), feature_scales=networks.feature_scales)
    if len(networks.clues):
        group.arrays(clues=networks.clues.astype(np.uint8))


def _read_stepping(parent: Reader, curves: CurveRuns) -> Stepping:
    group, n_times = parent.group("steps"), len(curves.times)
    stepping = Stepping(
        before=group.number("before"),
        durations=group.array("durations", (n_times,)),
        usual_changes=group.array("usual_changes", (n_times,)),
        clock=group.array("clock", (N_CLOCK_FEATURES, n_times)),
        start_column=group.count("start_input", len(curves.runs.inputs)) - 1,
        ends=group.array("ends", (range(3),)),
        stays=group.flag("stays"),
        **_scale_of(parent, curves),
    )
    if not (np.isfinite(stepping.before) and (stepping.usual_changes > 0).all()):
        raise group.fault("usual_changes", "must be positive, from a finite start")
    return stepping


def _read_networks(group: Reader, inputs: Inputs, n_series: int) -> StepNetworks:
    functions = tuple(read_functions(group.group("inputs").group(str(index))) for index in range(len(inputs)))
    terms, clues = read_terms(group, functions, range(MAX_TERMS + 1)).astype(int), np.empty((0, 2), int)
    if group.has("clues"):
        clues = group.array("clues", (range((n_series - 1) * N_CLUES + 1), 2), whole=True).astype(int)
    if ((clues < 0) | (clues >= [n_series, N_CLUES])).any():
        raise group.fault("clues", "must each name a series and a kind of clue")
    scales = group.array("feature_scales", (4, N_PATH_FEATURES + len(clues)))
    if not (scales[-1] > 0).all():
        raise group.fault("feature_scales", "must have positive deviations")
    layers, error = read_layers(group, scales.shape[1] + N_CLOCK_FEATURES + len(terms))
    return StepNetworks(functions, terms, clues, scales, layers, error)
