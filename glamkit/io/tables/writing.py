"""CSV output, and the check that output spares the input."""

import os
import re
import stat
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import TextIO

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import Verbatim, is_word, protect_label, protect_name

_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n#`\ufeff]')
_ROWS_AT_ONCE = 10_000


def write_csv(stream: TextIO, names: Sequence[str], array: ArrayLike) -> None:
    """Write a header and one line a row, with the digits that give each float back exactly.

    An object array may also hold text, Booleans, and None for an empty cell. Text that a spreadsheet
    would run or convert gets a leading apostrophe, which `read_table` takes off again. Spaces around
    text are not kept.
    """
    is_numeric = isinstance(array, np.ndarray) and array.dtype.kind == "f"
    values = np.asarray(array, dtype=np.float64 if is_numeric else object)
    if values.ndim != 2 or values.shape[1] != len(names):
        raise DataError(f"{len(names)} column names do not go with an array of shape {values.shape}.")
    cells = [name.strip() for name in names]
    if not cells or not all(cells):
        raise DataError("Every column of a CSV file needs a name.")
    cells = [protect_name(cell) for cell in cells]
    # Quoting all of the names marks the row as a header even where they look like numbers.
    words = cells[0].split() if len(cells) == 1 else []  # with no comma, spaces could pass for delimiters
    if any(_NEEDS_QUOTES.search(cell) or not is_word(cell) for cell in cells + words):
        cells = [_quoted(cell) for cell in cells]
    stream.write(",".join(cells) + "\n")
    spell = repr if is_numeric else _cell
    for start in range(0, len(values), _ROWS_AT_ONCE):
        rows = values[start : start + _ROWS_AT_ONCE].tolist()
        stream.write("".join(",".join(map(spell, row)) + "\n" for row in rows))


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, Verbatim):
        return _quoted(value) if _NEEDS_QUOTES.search(value) else value
    text = "" if value is None else protect_label(str(value).strip())
    words = text.split()
    # A bare empty cell could make a blank line, and a number between spaces could pass for a column.
    is_plain = len(words) == 1 or (len(words) > 1 and all(map(is_word, words)))
    return text if is_plain and not _NEEDS_QUOTES.search(text) else _quoted(text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def refuse_overwriting(output_path: str | os.PathLike[str], input_paths: Iterable[str | os.PathLike[str]]) -> None:
    """Raise `DataError` if the output is one of the inputs, under any spelling or link."""
    # A writer may resolve "missing/../runs.csv" although the system cannot open it as it stands.
    output = _file_identity(output_path) or _file_identity(os.path.realpath(output_path))
    for path in input_paths:
        if output is not None and output == _file_identity(path):
            raise DataError(
                f"The output {os.fspath(output_path)} is the same file as the input {os.fspath(path)}, "
                "which would be lost. Choose another name for the output."
            )


def _file_identity(path: str | os.PathLike[str]) -> tuple[int, int] | None:
    """Identify a regular file. A terminal may well be both input and output."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
