"""`save` and `load`."""

import io
import os

import numpy as np

from glamkit.core.fitting.model import Model
from glamkit.core.support.errors import DataError, FileFormatError, GlamkitError, warn
from glamkit.emulator import Emulator
from glamkit.io.access import FilePath, explained, replacing
from glamkit.io.models.seal import SIGNATURE, is_sealed, seal_of
from glamkit.joint.emulator import JointEmulator

MAX_FILE_BYTES = 2**30
_READ_AT_ONCE = 2**22


def save(emulator: Model | JointEmulator, path: FilePath) -> None:
    """Write a model to an HDF5 file. If that fails or is interrupted, an older file there stays whole.

    An emulator's family must have a name, from a plugin or from `register`, and so must a basis that gives
    no polynomials. Any other model needs `to_arrays` and `from_arrays`, and a named method whose `model_class` it is.
    """
    from glamkit.io.models import layout, nodes  # these import h5py

    if not callable(getattr(emulator, "predict", None)):
        raise DataError(
            f"save takes a model such as an Emulator and then a path, but got a {type(emulator).__name__} first."
        )
    _check_path(path)
    buffer = io.BytesIO()
    with nodes.writing(buffer) as root:
        layout.write_model(root, emulator)
    body = buffer.getvalue()
    seal = seal_of(body)
    try:
        _check_size(len(body) + len(seal))
        _parse(body)
    except FileFormatError as error:
        raise type(error)(f"Cannot save {os.fspath(path)}, because it would not load again: {error}") from error
    with replacing(path) as stream:
        stream.write(body)
        stream.write(seal)


def load(path: FilePath) -> Emulator:
    """Read a model that `save` wrote. This runs no code from the file and reads no other file.

    As with `fit`, several outputs give a `JointEmulator`, and a plugin's method gives its own kind of model.

    Raises:
        FileFormatError: The file is missing, damaged, foreign, newer, oversized or inconsistent,
            or needs a family, basis or method that is not installed.
    """
    _check_path(path)
    with explained("load", path), open(path, "rb") as stream:
        try:
            data = _read_bytes(stream)
            sealed = is_sealed(data)
            emulator = _parse(data)
        except FileFormatError as error:
            raise type(error)(f"Cannot load {os.fspath(path)}: {error}") from error.__cause__
    if not sealed:
        warn(f"{os.fspath(path)} has no checksum, so another program has changed it since it was saved.")
    return emulator


def _check_path(path: FilePath) -> None:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise DataError(f"path must be a file's name, as text or a Path, but got {path!r:.60}.")


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FileFormatError(f"it is past the limit of {MAX_FILE_BYTES:,} bytes for a model file.")


def _read_bytes(stream: io.BufferedReader) -> bytes:
    start = stream.read(len(SIGNATURE))
    if not start:
        raise FileFormatError("it is empty.")
    if not SIGNATURE.startswith(start):
        raise FileFormatError("it is not a glamkit model: it does not start as an HDF5 file does.")
    _check_size(os.fstat(stream.fileno()).st_size)
    buffer = io.BytesIO()
    buffer.write(start)
    while piece := stream.read(_READ_AT_ONCE):  # a pipe does not tell its size
        buffer.write(piece)
        _check_size(buffer.tell())
    return buffer.getvalue()


def _parse(data: bytes) -> Emulator:
    from glamkit.io.models import layout, nodes

    try:
        with nodes.reading(data) as root, np.errstate(all="ignore"):
            return layout.read_model(root)
    except (FileFormatError, Warning):
        raise
    except GlamkitError as error:  # the constructors check the rest
        raise FileFormatError(f"it is not a valid model file: {error!s:.300}") from error
    except Exception as error:  # h5py, scipy and a plugin's family each raise many kinds
        raise FileFormatError(
            f"it is damaged or not a valid model file ({type(error).__name__}: {error!s:.300})."
        ) from error
