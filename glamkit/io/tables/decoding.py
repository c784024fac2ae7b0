"""From a path to bytes, and from bytes in any encoding to UTF-8."""

import codecs
import contextlib
import os
import re

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits
from glamkit.io.tables.cells import Notes

STANDARD_INPUT = "/dev/stdin"

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file, such as a saved model",
    b"\x93NUMPY": "a NumPy array file",
    b"PAR1\x15": "a Parquet file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"%PDF-": "a PDF document",
}
_STRAY = re.compile("[\udc80-\udcff]")  # how "surrogateescape" keeps a byte that is not UTF-8
_VALID_FOR_EACH_STRAY = 2  # characters; text in another code page has fewer by chance


def read_bytes(path: str | os.PathLike[str], limit: int | None = None) -> bytes:
    """Read a file or a pipe once, from start to end, within the size limit."""
    blocks, size, limit = [], 0, limit or limits.MAX_FILE_BYTES
    try:
        # By its descriptor: a socket cannot be opened by name, and Windows has no such name.
        is_standard = path == STANDARD_INPUT
        with open(0 if is_standard else path, "rb", closefd=not is_standard) as file:
            limits.check_limit(os.fstat(file.fileno()).st_size, limit, "bytes")
            while block := file.read(2**20):  # a pipe does not tell its size
                size += len(block)
                limits.check_limit(size, limit, "bytes")
                blocks.append(block)
    except OSError as error:
        raise DataError(f"it cannot be read ({error.strerror or error}).") from error
    return b"".join(blocks)


def to_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Return text as UTF-8 with no byte-order mark, and note an encoding that had to be assumed."""
    for signature, description in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise DataError(f"it is {description}. Save the table as CSV or xlsx.")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding is not None:
        data = _recode(data, encoding)
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _assume_windows(data, notes)
    if (position := data.find(b"\0")) >= 0:
        raise DataError(
            f"line {count_line_ends(data[:position]) + 1} holds a zero byte, so the file is damaged or "
            "is not text. If it is text, give --encoding."
        )
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z


def count_line_ends(data: bytes) -> int:
    """Count line ends of all three kinds."""
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def _assume_windows(data: bytes, notes: Notes) -> bytes:
    """Digits and separators are the same in every code page, so only names and labels are at stake."""
    text = data.decode(errors="surrogateescape")
    n_strays = len(data) - len(data.decode(errors="ignore").encode())
    n_valid = len(text) - n_strays - len(text.encode("ascii", "ignore"))
    if n_valid > _VALID_FOR_EACH_STRAY * n_strays:
        notes.add("Some bytes are not UTF-8 and were read as Windows-1252.", "Check the names and labels.")
        return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text).encode()
    notes.add("The file is not UTF-8 and was read as Windows-1252.", "If names or labels look wrong, give --encoding.")
    return data.decode("cp1252", "replace").encode()


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero that goes with each ASCII character."""
    even, odd = data[:4096:2], data[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 > low.count(0):
            return name
    return None


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        before = data[: error.start]
        with contextlib.suppress(ValueError):
            before = before.decode(encoding).encode()
        line = count_line_ends(before) + 1
        raise DataError(
            f"line {line} is not valid {encoding}. The file is damaged, or needs another --encoding."
        ) from error
    except (LookupError, ValueError) as error:
        raise DataError(f"--encoding {encoding!r} is not a text encoding such as utf-8 or cp1250.") from error
