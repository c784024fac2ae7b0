"""`save` and `load`, and the checksum after the HDF5 data, which is tested before libhdf5 sees a byte.

libhdf5 can crash or hang on damaged bytes. It ignores what follows its own data, and drops that
when it changes a file, so an edited file has no seal while a damaged one has a wrong seal.
"""

import hashlib
import io
import os
from typing import Any

import numpy as np

from glamkit.core.fitting.model import Model
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, FileFormatError, GlamkitError, warn
from glamkit.core.support.shown import quoted
from glamkit.curves.emulator import CurveEmulator
from glamkit.io.access import FilePath, explained, replacing
from glamkit.joint.emulator import JointEmulator

MAX_FILE_BYTES = 2**30
_READ_AT_ONCE = 2**22

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"\nglamkit sha256 "
_LENGTH = len(_MARK) + 64 + 1
# Where each version of the superblock keeps the size of an address, and the address of the data's end.
_SUPERBLOCKS = {0: (13, 40), 1: (13, 44), 2: (9, 28), 3: (9, 28)}


def save(emulator: Model | JointEmulator | CurveEmulator, path: FilePath) -> None:
    """Write a model to an HDF5 file. If that fails or is interrupted, an older file there stays whole.

    An emulator's family must have a name, from a plugin or from `register`, and so must a basis that gives
    no polynomials. Any other model needs `to_arrays` and `from_arrays`, and a named method whose `model_class` it is.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> gk.save(emulator, "model.h5")
    """
    if not callable(getattr(emulator, "predict", None)):
        raise DataError(
            f"save takes a model such as an Emulator and then a path, but got a {type(emulator).__name__} first."
        )
    _check_path(path)
    body = as_bytes(emulator)
    seal = seal_of(body)
    try:
        _check_size(len(body) + len(seal))
        from_bytes(body)
    except FileFormatError as error:
        raise type(error)(f"Cannot save {os.fspath(path)}, because it would not load again: {error}") from error
    with replacing(path) as stream:
        stream.write(body)
        stream.write(seal)


def load(path: FilePath) -> Any:
    """Read a model that `save` wrote. This runs no code from the file and reads no other file.

    As with `fit`, several outputs give a `JointEmulator`, curves a `CurveEmulator`, and a plugin's method its own kind
    of model.

    Raises:
        FileFormatError: The file is missing, damaged, foreign, newer, oversized or inconsistent,
            or needs a family, basis or method that is not installed.

    Returns:
        The model, of the class that was saved.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> gk.save(gk.fit(X, y, inputs=inputs), "model.h5")
        >>> gk.load("model.h5").inputs.names
        ('load', 'age')
    """
    _check_path(path)
    with explained("load", path), open(path, "rb") as stream:
        try:
            data = _read_bytes(stream)
            sealed = _is_sealed(data)
            emulator = from_bytes(data)
        except FileFormatError as error:
            raise type(error)(f"Cannot load {os.fspath(path)}: {error}") from error.__cause__
        except MemoryError:
            raise FileFormatError(
                f"Cannot load {os.fspath(path)}: it does not fit in the memory that is left."
            ) from None
    if not sealed:
        finding = f"{os.fspath(path)} has no checksum, so another program has changed it since it was saved."
        warn(Diagnostic("edited-file", finding))
    return emulator


def _check_path(path: FilePath) -> None:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise DataError(f"path must be a file's name, as text or a Path, but got {quoted(path):.60}.")


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise FileFormatError(f"it is past the limit of {MAX_FILE_BYTES:,} bytes for a model file.")


def _read_bytes(stream: io.BufferedReader) -> bytes:
    start = stream.read(len(_SIGNATURE))
    if not start:
        raise FileFormatError("it is empty.")
    if not _SIGNATURE.startswith(start):
        raise FileFormatError("it is not a glamkit model: it does not start as an HDF5 file does.")
    _check_size(os.fstat(stream.fileno()).st_size)
    buffer = io.BytesIO()
    buffer.write(start)
    while piece := stream.read(_READ_AT_ONCE):  # a pipe does not tell its size
        buffer.write(piece)
        _check_size(buffer.tell())
    return buffer.getvalue()


def as_bytes(model: Any) -> bytes:
    """The content of the model's file, without the seal."""
    from glamkit.io.models import layout, nodes  # these import h5py

    buffer = io.BytesIO()
    with nodes.writing(buffer) as root:
        layout.write_model(root, model)
    return buffer.getvalue()


def from_bytes(data: bytes) -> Any:
    """The model in the content of a file."""
    from glamkit.io.models import layout, nodes

    try:
        with nodes.reading(data) as root, np.errstate(all="ignore"):
            return layout.read_model(root)
    except (FileFormatError, MemoryError, Warning):
        raise
    except GlamkitError as error:  # the constructors check the rest
        raise FileFormatError(f"it is not a valid model file: {error!s:.300}") from error
    except Exception as error:  # h5py, scipy and a plugin's family each raise many kinds
        raise FileFormatError(
            f"it is damaged or not a valid model file ({type(error).__name__}: {error!s:.300})."
        ) from error


def seal_of(body: bytes | memoryview) -> bytes:
    """The line that follows these bytes."""
    return _MARK + hashlib.sha256(body).hexdigest().encode() + b"\n"


def _is_sealed(data: bytes) -> bool:
    """True for a right seal, and False for complete HDF5 data with none. Anything else is refused."""
    if data[-_LENGTH:].startswith(_MARK):
        if data[-_LENGTH:] != seal_of(memoryview(data)[:-_LENGTH]):
            raise FileFormatError("it is damaged: its content does not match its checksum. Copy or save it again.")
        return True
    end = _declared_end(data)
    if end is None or len(data) > end + _LENGTH - 1:
        raise FileFormatError("it is damaged, or is not a glamkit model: it does not end where its header says.")
    if len(data) != end:
        raise FileFormatError(f"it is truncated: it breaks off after {len(data):,} bytes. Copy or save it again.")
    return False


def _declared_end(data: bytes) -> int | None:
    if len(data) < 64:
        return 64
    if data[8] not in _SUPERBLOCKS:
        return None
    size_at, end_at = _SUPERBLOCKS[data[8]]
    return int.from_bytes(data[end_at : end_at + 8], "little") if data[size_at] == 8 else None
