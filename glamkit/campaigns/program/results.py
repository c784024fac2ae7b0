"""Reading what a program has written: a number, JSON, a CSV row or a table of curves; or a log, by patterns."""

import csv
import json
import os
import re
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from glamkit.campaigns.curve import Curve
from glamkit.campaigns.program.patterns import SEARCH_SECONDS, LogPattern, compiled
from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import as_number

RESULT_BYTES = 2**20  # room for tens of thousands of outputs
_FORMS = "one number, a JSON list or object, or a CSV table of one row (for a row a time, set time)"
_TABLE_BYTES = 2**24  # room for a hundred curves of the greatest length, with all their digits
_BRACKETS = {"}": "{", "]": "["}
_DELIMITERS = "\t;,"
_JSON_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|(?P<bare>[^\s",:{}\[\]]++)')
# UTF-16 begins with its mark, or else has a zero beside each ASCII character.
_UTF16 = {"utf-16-le": re.compile(rb"\xff\xfe|[^\0]\0[^\0]\0"), "utf-16-be": re.compile(rb"\xfe\xff|\0[^\0]\0[^\0]")}
# Each byte that is no part of UTF-8, as `surrogateescape` gives it, and its meaning in Windows-1252.
_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def end_of(path: Path, size: int) -> str:
    """The text in a file's last bytes."""
    with open(path, "rb") as file:
        end = os.fstat(file.fileno()).st_size
        return _text_between(file, max(0, end - size), end)


def from_file(path: Path) -> Any:
    """The results in a file that holds nothing else."""
    if path.stat().st_size > RESULT_BYTES:
        raise DataError(f"wrote more than {RESULT_BYTES:,} bytes to {path.name}, which must hold {_FORMS}")
    lines = _lines(end_of(path, RESULT_BYTES))
    if (results := _parsed(lines)) is None:
        raise DataError(f"wrote {reprlib.repr(' '.join(lines))} to {path.name}, which is not {_FORMS}")
    return results


def from_stdout(path: Path, success: str | None) -> Any:
    """The results on the last line, or above a last one that reports success. They may begin on earlier lines."""
    lines = _lines(end_of(path, RESULT_BYTES))
    if path.stat().st_size > RESULT_BYTES and not (lines := lines[1:]):  # the first is only the end of a line
        raise DataError(f"printed a last line of more than {RESULT_BYTES:,} bytes")
    if not lines:
        raise DataError("printed nothing")
    results = _at_the_end(lines)
    if results is None and success and success in lines[-1] and len(lines) > 1:
        results = _at_the_end(lines := lines[:-1])
    if results is None:
        raise DataError(f"printed {lines[-1][:200]!r} last, which is not {_FORMS}")
    return results


def from_table(path: Path, time: str, success: str | None, *, is_alone: bool) -> dict[str, Curve]:
    """The curves in a table with a row a time. Unless it is alone in its file, anything may come before it."""
    if is_alone and path.stat().st_size > _TABLE_BYTES:
        raise DataError(f"wrote more than {_TABLE_BYTES:,} bytes to {path.name}")
    lines = _lines(end_of(path, _TABLE_BYTES))
    if success and lines and success in lines[-1]:
        lines.pop()
    try:
        headers = [row for row, line in enumerate(lines) if time in line and _is_header(line, time)]
        if not headers:
            raise DataError(f"wrote no CSV table to {path.name} that has the column {time!r} and another")
        names, *rows = _split(lines[headers[0 if is_alone else -1] :])
    except csv.Error as error:
        raise DataError(f"wrote a table to {path.name} that cannot be read: {error}") from error
    if len(set(names)) < len(names):
        raise DataError(f"wrote a table to {path.name} in which a name stands twice")
    numbers = [list(map(as_number, row)) for row in rows]
    for row, own in zip(rows, numbers, strict=True):
        if len(own) != len(names) or None in own:
            raise DataError(f"wrote the row {', '.join(row)!r:.200}, where its table needs {len(names)} numbers")
    columns: dict[str, Any] = {name: [own[column] for own in numbers] for column, name in enumerate(names)}
    try:
        return {name: Curve.of(values, columns[time]) for name, values in columns.items() if name != time}
    except DataError as error:
        raise DataError(f"wrote {error}") from error


def from_log(path: Path, patterns: Mapping[str, str]) -> dict[str, float | str]:
    """Each output, from the last match of its pattern."""
    sought = {name: compiled(text) for name, text in patterns.items()}
    results, missed = dict[str, float | str](), dict[str, str]()
    for window in _windows_from_the_end(path):
        for name in [name for name in sought if name not in results]:
            with _in_time(name):
                match = sought[name].last_match(window)
                line = sought[name].missed_line(window, match.end() if match else 0, sought.values())
            if line is not None:
                missed[name] = line
            if match:
                results[name] = _captured(sought[name], match, missed.get(name), name)
        if len(results) == len(sought):
            return {name: results[name] for name in sought}
    missing = ", ".join(repr(name) for name in sought if name not in results)
    nearest = f", although it wrote {next(iter(missed.values()))!r:.200}" if missed else ""
    raise DataError(f"wrote nothing to {path.name} that matches the pattern of {missing}{nearest}")


@contextmanager
def _in_time(name: str) -> Iterator[None]:
    try:
        yield
    except TimeoutError:
        raise DataError(
            f"wrote a log in which the search for what matches the pattern of {name!r} passed the time limit of "
            f"{SEARCH_SECONDS:g} s. Begin the pattern with plain text, and put no repeat within a repeat"
        ) from None


def _captured(pattern: LogPattern, match: Any, missed: str | None, name: str) -> float | str:
    """The value of a last match, unless it is a piece of a number or a later line was `missed`."""
    if around := pattern.cut_number(match):
        raise DataError(f"wrote {around!r}, where the pattern of {name!r} takes only a piece of a number")
    if missed is not None:
        raise DataError(
            f"wrote {missed!r:.200}, which the pattern of {name!r} does not match, so its last match may be of an "
            r"earlier step. Allow any alignment and any value, as 'drag = *(\S+)' does. If that line is about "
            r"something else, exclude it with a lookahead, as 'Energy (?!minimisation)(\S+)' does"
        )
    return _cell((match[1] or "").strip())


def has_text(path: Path, text: str) -> bool:
    """Whether a file of any size holds this text."""
    return any(text in window for window in _windows_from_the_end(path))


def count_lines(path: Path) -> int:
    """Those of a file of any size."""
    with open(path, "rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(RESULT_BYTES), b""))


def _windows_from_the_end(path: Path) -> Iterator[str]:
    """Whole lines, with Unix line ends. Any stretch of up to `RESULT_BYTES` lies whole in some window."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        for end in range(size, 0, -RESULT_BYTES):
            start = max(0, end - 2 * RESULT_BYTES)
            text = _text_between(file, start, end).replace("\r\n", "\n").replace("\r", "\n")
            text = text.partition("\n")[2] if start else text
            yield text.rpartition("\n")[0] if end < size else text
            if not start:
                return


def _text_between(file: BinaryIO, start: int, end: int) -> str:
    """Some of a file in UTF-16, or else in UTF-8, where a byte that does not fit is taken for Windows-1252."""
    file.seek(0)
    head = file.read(4)
    wide = next((encoding for encoding, signature in _UTF16.items() if signature.match(head)), None)
    start = file.seek(start + start % 2 if wide else start)
    data = file.read(max(end - start, 0))
    text = data.decode(wide, "replace") if wide else data.decode(errors="surrogateescape").translate(_AS_WINDOWS)
    return text.removeprefix("\ufeff")


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.splitlines() if line.strip()]


def _at_the_end(lines: list[str]) -> Any:
    if opening := _BRACKETS.get(lines[-1][-1]):
        first = max((row for row, line in enumerate(lines) if line.startswith(opening)), default=-1)
    else:
        first = -2 if any(mark in lines[-1] for mark in _DELIMITERS) else -1
    return _parsed(lines[first:])


def _parsed(lines: list[str]) -> Any:
    try:
        if lines and _BRACKETS.get(lines[-1][-1]) == lines[0][0]:
            return json.loads(_JSON_TOKEN.sub(_as_json, " ".join(lines)), object_pairs_hook=_once_each)
        if len(lines) == 2:
            return _row(lines)
    except (ValueError, RecursionError, csv.Error):
        return None
    return as_number(lines[0]) if len(lines) == 1 else None


def _as_json(token: re.Match[str]) -> str:
    """C prints nan, and Fortran .5D+03, which JSON does not allow."""
    number = as_number(token["bare"]) if token["bare"] else None
    return token[0] if number is None else json.dumps(number)


def _split(lines: list[str]) -> list[list[str]]:
    delimiter = next((mark for mark in _DELIMITERS if mark in lines[0]), ",")
    return [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]


def _is_header(line: str, time: str) -> bool:
    (names,) = _split([line])
    return time in names and len(names) > 1


def _row(lines: list[str]) -> dict[str, Any] | None:
    names, cells = _split(lines)
    if any(as_number(name) is not None for name in names):
        return None
    return _once_each(list(zip(names, map(_cell, cells), strict=True)))


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise ValueError("A name stands twice.")
    return dict(pairs)


def _cell(text: str) -> float | str:
    """Text that is no number stays, for the run's error to show."""
    number = as_number(text)
    return text if number is None else number
