"""The root of a model file: its format, and which kind of model it holds. docs/model-files.md is the specification."""

from importlib import import_module
from typing import Any

import attrs

from glamkit.core.fitting.adapter import ModelAdapter, curves_of
from glamkit.core.fitting.record import Crashes
from glamkit.core.support.errors import FileFormatError
from glamkit.curves.emulator import parts_of_curves
from glamkit.emulator import with_crashes
from glamkit.io.models.curves import read_curves, write_curves
from glamkit.io.models.inputs import read_inputs, write_inputs
from glamkit.io.models.joint import read_numbers, read_output, write_numbers, write_output
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.runs import read_kept, write_kept
from glamkit.io.models.together import read_together, write_together
from glamkit.joint.emulator import JointEmulator, parts_of_joint

FORMAT = "glamkit model"
VERSION = 5  # each only adds to the one before, so one reader serves all


def write_model(root: Writer, model: Any) -> None:
    """Fill an empty file with an emulator, a joint one, one of curves, or a method's own kind of model."""
    root.set(format=FORMAT, format_version=VERSION, written_by=f"glamkit {import_module('glamkit').__version__}")
    curves, is_joint = curves_of(model), isinstance(model, JointEmulator)
    if curves:
        write_curves(root, curves)
    else:
        write_numbers(root, model)
    if curves and is_joint:
        write_together(root.group("together"), model)
    if is_joint and (kept := parts_of_joint(model)[1]) is not None:
        write_kept(root.group("runs"), kept)
    write_inputs(root, model.inputs)
    if (crashes := ModelAdapter.of_first(model).record.crashes) is not None:
        group = root.group("crashes")
        group.set(share=crashes.share, trust=crashes.trust)
        write_output(group, crashes.emulator, crashes.emulator.output)


def read_model(root: Reader) -> Any:
    """The model in a file."""
    version, inputs = _read_version(root), read_inputs(root)
    curves = read_curves(root, inputs, version) if version > 2 and root.has("curves") else None
    model: Any
    if curves is None:
        model = read_numbers(root, inputs, version)
    elif curves and root.has("together"):
        model = read_together(root.group("together"), inputs, curves, version)
    elif len(curves) == 1:
        (model,) = curves.values()
    else:
        raise root.fault("curves", "must have the held-out scores of one series")
    if version > 4 and isinstance(model, JointEmulator) and root.has("runs"):
        values = {name: parts_of_curves(own)[0].values for name, own in (curves or {}).items()}
        model = attrs.evolve(model, kept=read_kept(root.group("runs"), inputs, values))
    if version < 3 or not root.has("crashes"):
        return model
    group = root.group("crashes")
    crashes = Crashes(read_output(group, inputs, version), group.number("share"), group.number("trust"))
    if not (0 <= crashes.share <= 1 and 0 <= crashes.trust <= 1):
        raise group.fault("share", "must lie from 0 to 1, and so must the trust")
    return with_crashes(model, crashes)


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
