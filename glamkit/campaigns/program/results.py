"""Reading what a program has written: one number, a JSON object of numbers, or a CSV table of one row."""

import csv
import json
import os
import re
import reprlib
from pathlib import Path
from typing import Any

from glamkit.core.support.errors import DataError

RESULT_BYTES = 2**20  # room for tens of thousands of outputs
_FORMS = "one number, a JSON object of numbers or a CSV table of one row"
_DELIMITERS = "\t;,"
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)


def end_of(path: Path, size: int) -> str:
    """The text in a file's last bytes."""
    with open(path, "rb") as file:
        file.seek(max(0, os.fstat(file.fileno()).st_size - size))
        return file.read(size).decode("utf-8-sig", "replace")


def from_file(path: Path) -> Any:
    """The results in a file that holds nothing else."""
    if not path.is_file():
        raise DataError(f"wrote no {path.name}")
    if path.stat().st_size > RESULT_BYTES:
        raise DataError(f"wrote more than {RESULT_BYTES:,} bytes to {path.name}, which must hold {_FORMS}")
    lines = _lines(end_of(path, RESULT_BYTES))
    if (results := _parsed(lines)) is None:
        raise DataError(f"wrote {reprlib.repr(' '.join(lines))} to {path.name}, which is not {_FORMS}")
    return results


def from_stdout(path: Path) -> Any:
    """The results on the last line. A table's header or the start of an object may stand above it."""
    lines = _lines(end_of(path, RESULT_BYTES))
    if not lines:
        raise DataError("printed nothing")
    if lines[-1].endswith("}"):
        first = max((row for row, line in enumerate(lines) if line.startswith("{")), default=-1)
    else:
        first = -2 if any(mark in lines[-1] for mark in _DELIMITERS) else -1
    if (results := _parsed(lines[first:])) is None:
        raise DataError(f"printed {lines[-1][:200]!r} last, which is not {_FORMS}")
    return results


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _parsed(lines: list[str]) -> Any:
    try:
        if lines and lines[0].startswith("{"):
            # C prints nan and inf, which must cost the run only those outputs.
            text = re.sub(r'("(?:[^"\\]|\\.)*")|-?\b(?:nan|inf)\b', lambda found: found[1] or "NaN", " ".join(lines))
            return json.loads(text, object_pairs_hook=_once_each)
        if len(lines) == 2:
            return _row(lines)
    except (ValueError, RecursionError, csv.Error):
        return None
    return _cell(lines[0]) if len(lines) == 1 and _NUMBER.fullmatch(lines[0]) else None


def _row(lines: list[str]) -> dict[str, Any] | None:
    delimiter = next((mark for mark in _DELIMITERS if mark in lines[0]), ",")
    names, cells = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter))
    if any(map(_NUMBER.fullmatch, names)):
        return None
    return _once_each(list(zip(names, map(_cell, cells), strict=True)))


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("A name stands twice.")
    return dict(pairs)


def _cell(text: str) -> float | str:
    """Fortran writes a D for the exponent. Text stays, for the run's error to show."""
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else text
