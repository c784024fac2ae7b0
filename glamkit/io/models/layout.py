"""The root of a model file: its format, and which kind of model it holds. docs/model-files.md is the specification."""

from importlib import import_module
from typing import Any

from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.errors import FileFormatError
from glamkit.emulator import Emulator
from glamkit.io.models.emulator import read_emulator, write_emulator
from glamkit.io.models.inputs import read_inputs, write_inputs
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import METHODS, UnsavableError

FORMAT = "glamkit model"
VERSION = 2  # it only adds to format 1, so one reader serves both


def write_model(root: Writer, model: Any) -> None:
    """Fill an empty file with an emulator, or with a method's own kind of model."""
    output = Subject(model).output
    if not isinstance(getattr(model, "inputs", None), Inputs) or not isinstance(output, str):
        raise UnsavableError(
            f"{type(model).__name__} cannot be saved yet. Give it the `inputs` and the `output` of its runs."
        )
    root.set(format=FORMAT, format_version=VERSION, written_by=f"glamkit {import_module('glamkit').__version__}")
    root.set(output=output)
    write_inputs(root, model.inputs)
    if isinstance(model, Emulator):
        write_emulator(root, model)
    else:
        METHODS.write(root.group("model"), model)


def read_model(root: Reader) -> Any:
    """The model in a file."""
    version = _read_version(root)
    inputs, output = read_inputs(root), root.text("output")
    if version > 1 and root.has("model"):  # in format 1 that name is free for other programs
        return METHODS.read(root.group("model"), inputs, output)
    return read_emulator(root, inputs, output, version)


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
