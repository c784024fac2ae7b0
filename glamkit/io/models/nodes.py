"""The part of HDF5 that model files use: groups, fixed-size attributes and contiguous arrays.

`Reader` checks what an object is before it touches its value, so that a file can neither point
at another file nor ask for more memory than its own size accounts for.
"""

import contextlib
import io
import json
import math
from collections.abc import Iterator
from typing import Any

import attrs
import h5py
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import FileFormatError

MAX_TEXT_BYTES = 2**24  # of all a file's texts together
MAX_JSON_MARKS = 2_000_000  # likewise; each stands for a value or a key, which takes up to 100 bytes once parsed
_JSON_MARKS = ",:[{"
_ANY_LENGTH = range(2**30 + 1)  # as the largest file allows; an empty array could claim more along another axis

Shape = tuple[int | range, ...]


@attrs.frozen
class Writer:
    """A group of a file that is being made."""

    _group: h5py.Group

    def group(self, name: str | int) -> "Writer":
        """A subgroup, which is made if it is not there yet."""
        return Writer(self._group.require_group(str(name)))

    def set(self, **values: Any) -> None:
        """Attributes: texts, numbers or pairs of numbers."""
        for name, value in values.items():
            if isinstance(value, str):
                # The closing NUL keeps the length exact, for an empty text too.
                raw = value.encode(errors="surrogatepass") + b"\0"
                self._group.attrs.create(name, np.array(raw, h5py.string_dtype("utf-8", len(raw))))
            else:
                self._group.attrs.create(name, int(value) if isinstance(value, bool | np.bool_) else value)

    def set_json(self, **values: Any) -> None:
        """Attributes that hold strict JSON."""
        self.set(**{name: json.dumps(value, ensure_ascii=False, allow_nan=False) for name, value in values.items()})

    def arrays(self, **values: ArrayLike) -> None:
        """Datasets."""
        for name, value in values.items():
            self._group.create_dataset(name, data=value)


@attrs.define
class _Allowance:
    """What is left to read. Many links can lead to one large array or text, so the whole file has one count."""

    left: int
    text_bytes: int = MAX_TEXT_BYTES
    json_marks: int = MAX_JSON_MARKS


@attrs.frozen
class Reader:
    """A group of a file that is not trusted."""

    _group: h5py.Group
    _path: str
    _allowance: _Allowance

    def fault(self, name: str, problem: str) -> FileFormatError:
        """The error for a member or attribute of this group."""
        return FileFormatError(f"it is not a valid model file: {self._path}/{name} {problem}.")

    def has(self, name: str) -> bool:
        """Whether there is a link of this name. It is not followed."""
        return bool(self._group.id.links.exists(name.encode()))

    def group(self, name: str) -> "Reader":
        """A subgroup."""
        return Reader(self._member(name, h5py.Group), f"{self._path}/{name}", self._allowance)

    def numbered(self, name: str, most: int) -> list["Reader"]:
        """The groups 0, 1, … that make up a subgroup."""
        parent = self.group(name)
        count = len(self._member(name, h5py.Group))
        if not 1 <= count <= most:
            raise self.fault(name, f"has {count:,} members, and the limit is 1 to {most:,}")
        return [parent.group(str(index)) for index in range(count)]

    def array(self, name: str, shape: Shape, *, whole: bool = False, finite: bool = True) -> Array:
        """A dataset. Each entry of `shape` is a length or a range of lengths."""
        stored = self._dataset(name, "iu" if whole else "iuf", shape)
        values = stored if whole else stored.astype(float, copy=False)
        if finite and not np.isfinite(values).all():
            raise self.fault(name, "holds NaN or inf")
        return values

    def any_array(self, name: str) -> Array:
        """A dataset of real numbers of any shape, in the type that it is stored in."""
        return self._dataset(name, "iuf", None)

    def text(self, name: str) -> str:
        """A text attribute."""
        raw = self._attribute(name, "S", ()).tobytes().removesuffix(b"\0")
        try:
            return raw.decode(errors="surrogatepass")
        except UnicodeDecodeError:
            raise self.fault(name, "is not UTF-8") from None

    def json(self, name: str, kind: type, of: type = object) -> Any:
        """A JSON attribute: a list or dict whose values are of one type."""
        text = self.text(name)
        self._allowance.json_marks -= sum(map(text.count, _JSON_MARKS))
        if self._allowance.json_marks < 0:
            raise self.fault(name, f"is past the limit of {MAX_JSON_MARKS:,} JSON values for all of a file's texts")
        try:
            value = json.loads(text)
        except (ValueError, RecursionError):
            raise self.fault(name, "is not JSON") from None
        entries = value.values() if isinstance(value, dict) else value
        if type(value) is not kind or not all(isinstance(entry, of) for entry in entries):
            raise self.fault(name, "holds JSON of the wrong form")
        return value

    def number(self, name: str) -> float:
        """A real attribute."""
        return float(self._attribute(name, "iuf", ()))

    def count(self, name: str, most: int = 2**53) -> int:
        """An attribute that is a whole number from 0."""
        value = int(self._attribute(name, "iu", ()))
        if not 0 <= value <= most:
            raise self.fault(name, f"is {value}, which is not from 0 to {most:,}")
        return value

    def flag(self, name: str) -> bool:
        """An attribute that is 0 or 1."""
        return bool(self.count(name, 1))

    def interval(self, name: str) -> tuple[float, float]:
        """An attribute that is a lower and an upper end, which may be infinite."""
        lower, upper = map(float, self._attribute(name, "iuf", (2,)))
        if not lower <= upper:
            raise self.fault(name, "is not a lower and an upper end")
        return lower, upper

    def _member(self, name: str, kind: type) -> Any:
        if not self.has(name):
            raise self.fault(name, "is missing")
        if self._group.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise self.fault(name, "is a soft or external link, which is never followed")
        member = self._group[name]
        if not isinstance(member, kind):
            raise self.fault(name, f"is not a {kind.__name__.lower()}")
        return member

    def _dataset(self, name: str, kinds: str, shape: Shape | None) -> Array:
        dataset = self._member(name, h5py.Dataset)
        self._check_type(name, dataset.id, kinds)
        # Before the shape, because a virtual dataset opens its sources to find that.
        layout = dataset.id.get_create_plist()
        if layout.get_layout() == h5py.h5d.VIRTUAL or layout.get_external_count():
            raise self.fault(name, "keeps its values in another file, which is never read")
        self._check_size(name, dataset.id, (_ANY_LENGTH,) * dataset.id.rank if shape is None else shape)
        if layout.get_nfilters() or layout.get_layout() == h5py.h5d.CHUNKED:
            raise self.fault(name, "is chunked, compressed or filtered, and model files are not")
        if dataset.id.get_storage_size() != dataset.size * dataset.dtype.itemsize:
            raise self.fault(name, "declares values that the file does not hold")
        return np.asarray(dataset[()])

    def _attribute(self, name: str, kinds: str, shape: Shape) -> Array:
        if name not in self._group.attrs:
            raise self.fault(name, "is missing")
        attribute = self._group.attrs.get_id(name)
        self._check_type(name, attribute, kinds)
        self._check_size(name, attribute, shape)
        value = np.zeros(attribute.shape, attribute.dtype)
        attribute.read(value)
        return value

    def _check_type(self, name: str, stored: Any, kinds: str) -> None:
        # A variable-length value has the kind "O". It states its own length, which could be anything.
        if stored.dtype.kind not in kinds or (kinds != "S" and stored.dtype.itemsize > 8):
            wanted = {"S": "fixed-length text", "iu": "whole numbers", "iuf": "real numbers"}[kinds]
            raise self.fault(name, f"must hold {wanted}")
        if kinds == "S":
            self._allowance.text_bytes -= stored.dtype.itemsize
            if self._allowance.text_bytes < 0:
                raise self.fault(name, f"is past the limit of {MAX_TEXT_BYTES:,} bytes for all of a file's texts")

    def _check_size(self, name: str, stored: Any, shape: Shape) -> None:
        found = stored.shape
        allowed = [size if isinstance(size, range) else range(size, size + 1) for size in shape]
        if found is None or len(found) != len(shape) or any(n not in r for n, r in zip(found, allowed, strict=True)):
            wanted = ", ".join(f"{r.start}" if len(r) == 1 else f"{r.start} to {r.stop - 1:,}" for r in allowed)
            raise self.fault(name, f"has shape {found}, where the model and the limits allow ({wanted})")
        self._allowance.left -= math.prod(found) * stored.dtype.itemsize
        if self._allowance.left < 0:
            raise self.fault(name, "declares values that the file does not hold")


@contextlib.contextmanager
def writing(buffer: io.BytesIO) -> Iterator[Writer]:
    """The root of a new file, in the format of HDF5 1.8: the oldest whose attributes can pass 64 KiB."""
    with h5py.File(buffer, "w", libver=("v108", "v108")) as file:
        yield Writer(file)


@contextlib.contextmanager
def reading(data: bytes) -> Iterator[Reader]:
    """The root of a file in memory, so that the bytes that were checked are the bytes that are parsed."""
    with h5py.File(io.BytesIO(data), "r") as file:
        yield Reader(file["/"], "", _Allowance(len(data)))
