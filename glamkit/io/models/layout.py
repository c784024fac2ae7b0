"""The root of a model file: its format, and which kind of model it holds. docs/model-files.md is the specification."""

from functools import partial
from importlib import import_module
from typing import Any

import attrs

from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.record import Crashes
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.errors import FileFormatError
from glamkit.core.support.limits import MAX_OUTPUTS
from glamkit.curves.emulator import CurveEmulator
from glamkit.emulator import Emulator
from glamkit.fitting.crashes import with_crashes
from glamkit.io.models.curves import read_curves, write_curves
from glamkit.io.models.emulator import read_any_model, write_any_model
from glamkit.io.models.inputs import read_inputs, write_inputs
from glamkit.io.models.joint import read_joint, write_copula
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import UnsavableError
from glamkit.joint.emulator import JointEmulator

FORMAT = "glamkit model"
VERSION = 4  # each only adds to the one before, so one reader serves all


def write_model(root: Writer, model: Any) -> None:
    """Fill an empty file with an emulator, a joint one, one of curves, or a method's own kind of model."""
    root.set(format=FORMAT, format_version=VERSION, written_by=f"glamkit {import_module('glamkit').__version__}")
    if isinstance(model, CurveEmulator):
        write_curves(root, model, _write_outputs)
    else:
        _write_outputs(root, model)
    write_inputs(root, model.inputs)
    first = next(iter(models_of(model).values()))
    if isinstance(first, Emulator | CurveEmulator) and (crashes := first.record.crashes) is not None:
        group = root.group("crashes")
        group.set(share=crashes.share, trust=crashes.trust)
        _write_output(group, crashes.emulator, crashes.emulator.output)


def read_model(root: Reader) -> Any:
    """The model in a file."""
    version, inputs = _read_version(root), read_inputs(root)
    read_outputs = partial(_read_outputs, inputs=inputs, version=version)
    model = read_curves(root, inputs, read_outputs) if version > 2 and root.has("curves") else read_outputs(root)
    if version < 3 or not root.has("crashes"):
        return model
    group = root.group("crashes")
    crashes = Crashes(_read_output(group, inputs, version), group.number("share"), group.number("trust"))
    if not (0 <= crashes.share <= 1 and 0 <= crashes.trust <= 1):
        raise group.fault("share", "must lie from 0 to 1, and so must the trust")
    if isinstance(model, CurveEmulator):
        return attrs.evolve(model, record=attrs.evolve(model.record, crashes=crashes))
    return with_crashes(model, crashes)


def _write_outputs(root: Writer, model: Any) -> None:
    if isinstance(model, JointEmulator):
        for index, output in enumerate(model.outputs):
            _write_output(root.group("outputs").group(index), model[output], output)
        write_copula(root.group("copula"), model)
        return
    output = ModelAdapter(model).output
    if not isinstance(getattr(model, "inputs", None), Inputs) or not isinstance(output, str):
        raise UnsavableError(
            f"{type(model).__name__} cannot be saved yet. Give it the `inputs` and the `output` of its runs."
        )
    _write_output(root, model, output)


def _read_outputs(root: Reader, inputs: Inputs, version: int) -> Any:
    if version == 1 or not root.has("outputs"):
        return _read_output(root, inputs, version)
    groups = root.numbered("outputs", MAX_OUTPUTS)
    models = {group.text("output"): _read_output(group, inputs, version) for group in groups}
    if len(models) < max(len(groups), 2):
        raise root.fault("outputs", "must hold two or more outputs, with different names")
    return read_joint(root.group("copula"), inputs, models)


def _write_output(group: Writer, model: Any, output: str) -> None:
    group.set(output=output)
    write_any_model(group, model)


def _read_output(group: Reader, inputs: Inputs, version: int) -> Any:
    return read_any_model(group, inputs, group.text("output"), version)


def _read_version(root: Reader) -> int:
    try:
        is_model = root.text("format") == FORMAT
    except FileFormatError:
        is_model = False
    if not is_model:
        raise FileFormatError("it is an HDF5 file, but not a glamkit model.")
    version = root.count("format_version")
    if version > VERSION:
        raise FileFormatError(
            f"it has format version {version}, from a newer glamkit. This one reads up to {VERSION}, so upgrade."
        )
    if version < 1:
        raise root.fault("format_version", "must be at least 1")
    return version
