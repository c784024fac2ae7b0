"""A joint emulator with curves in a model file: what it adds to its series."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glamkit.core.fitting.adapter import models_of
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.limits import MAX_INPUTS
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.joint import CurveDependence
from glamkit.curves.links import Link
from glamkit.curves.numbers import N_FEATURES, N_THRESHOLDS, NumbersGivenCurves
from glamkit.io.models.emulator import read_notes, write_notes
from glamkit.io.models.inputs import read_inputs, write_inputs
from glamkit.io.models.joint import read_numbers, write_numbers
from glamkit.io.models.nodes import Reader, Writer
from glamkit.joint.emulator import JointEmulator, parts_of_joint


def write_together(group: Writer, joint: JointEmulator) -> None:
    """The outputs' order, the models of the numbers, and the correlations that the fit measured."""
    dependence: Any = parts_of_joint(joint)[0]
    links, given = dependence.links, dependence.given_curves
    write_notes(group, joint.notes)
    group.set_json(outputs=joint.outputs, links=[link.between for link in links])
    pairs = [(joint.outputs.index(link.first), joint.outputs.index(link.second), link.is_missed) for link in links]
    group.arrays(pairs=np.reshape(pairs, (-1, 3)).astype(np.uint8))
    group.arrays(correlations=np.reshape([(link.real, link.sampled) for link in links], (-1, 2)))
    if dependence.numbers is not None:
        write_numbers(group.group("numbers"), dependence.numbers)
    if given is not None:
        group.group("given_curves").arrays(thresholds=given.thresholds, loadings=given.loadings)
        write_numbers(group.group("given_curves"), given.model)
        write_inputs(group.group("given_curves"), given.model.inputs)


def read_together(group: Reader, inputs: Inputs, curves: Mapping[str, CurveEmulator], version: int) -> JointEmulator:
    """These emulators of curves, joined by what a group holds."""
    numbers = read_numbers(group.group("numbers"), inputs, version) if group.has("numbers") else None
    of_numbers, outputs = {} if numbers is None else models_of(numbers), group.json("outputs", list, str)
    sampler = parts_of_curves(next(iter(curves.values())))[1]
    is_whole = curves.keys() == sampler.by_name.keys() and len(set(outputs)) == len(outputs) > 1
    if not is_whole or sorted(outputs) != sorted([*curves, *of_numbers]):
        raise group.fault("outputs", "must list each curve and each number once")
    given = (
        _read_given(group.group("given_curves"), inputs, len(curves), version) if group.has("given_curves") else None
    )
    if given is not None and list(models_of(given.model)) != list(of_numbers):
        raise group.fault("given_curves", "must have a model of each number")
    dependence = CurveDependence(sampler, numbers, given, _read_links(group, outputs))
    models = {name: {**curves, **of_numbers}[name] for name in outputs}
    return JointEmulator(inputs=inputs, notes=read_notes(group), models=models, dependence=dependence)


def _read_given(group: Reader, inputs: Inputs, n_series: int, version: int) -> NumbersGivenCurves:
    loadings, extended = group.array("loadings", (n_series * N_FEATURES, range(1, MAX_INPUTS))), read_inputs(group)
    if len(extended) != len(inputs) + loadings.shape[1]:
        raise group.fault("inputs", "must be the model's inputs and then one for each summary")
    thresholds = group.array("thresholds", (n_series, N_THRESHOLDS))
    return NumbersGivenCurves(thresholds, loadings, read_numbers(group, extended, version))


def _read_links(group: Reader, outputs: list[str]) -> tuple[Link, ...]:
    readings = group.json("links", list, str)
    pairs = group.array("pairs", (len(readings), 3), whole=True)
    if ((pairs < 0) | (pairs >= len(outputs))).any():
        raise group.fault("pairs", "must hold the positions of outputs")
    rows = zip(pairs.tolist(), readings, group.array("correlations", (len(readings), 2)).tolist(), strict=True)
    return tuple(
        Link(outputs[a], outputs[b], between, real, sampled, bool(missed))
        for (a, b, missed), between, (real, sampled) in rows
    )
