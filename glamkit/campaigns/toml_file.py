"""A TOML file of settings, read within limits, which gives each mistake its line."""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import attrs

from glamkit.campaigns.program.placeholders import MistakeError, nearest
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.io.tables.cells import Notes
from glamkit.io.tables.decoding import read_bytes, to_utf8

_MAX_BYTES = 2**20  # 500 inputs with 100 labels each take half of it
_MAX_TABLES = 1000  # in one array
_MAX_DEPTH = 16  # of tables and lists; tomllib's memory is quadratic in the parts of a dotted key
_MAX_DIGITS = 300  # of a whole number, so that it is a float too
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""  # possessive, which keeps a search linear
_DEEP_KEY = rf"(?:\.[ \t]*+{_KEY_PART}){{{_MAX_DEPTH}}}"

_HINTS = {
    "Invalid value": " Text and distributions go in straight double quotes.",
    "Unescaped '\\'": " Write a path with /, or in single quotes.",
    "Invalid hex": " Write a path with /, or in single quotes.",
    "Expected newline": " A number has a decimal point and no unit, and a comment starts with #.",
}


@attrs.frozen
class Section:
    """One table of the file: its values, and the line (from 0) at which it starts.

    `tomllib` keeps no places, so those of mistakes are sought in the text.
    """

    path: str
    lines: list[str]
    values: dict[str, Any]
    title: str = "The file"
    start: int = 0

    def mistake(self, message: str, key: str = "", text: str = "") -> DataError:
        """The error for a mistake at a key, or at a piece of text in its value."""
        line = self._line_of(key)
        if text:
            line = self._first(re.escape(text), line)
        return DataError(f"{self.path}, line {line + 1}: {message}")

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Give the place of a key to any refusal within the block."""
        try:
            yield
        except MistakeError as error:
            raise self.mistake(str(error), error.key, error.text) from error
        except (ComponentError, DataError) as error:
            raise self.mistake(str(error), key) from error

    def check_keys(self, known: Collection[str], needed: Collection[str] = ()) -> None:
        """Refuse a key that is unknown, or else one that is missing."""
        for key in self.values:
            if key not in known:
                raise self.mistake(f"{self.title} has the unknown key {key!r:.100}. {nearest(key, known)}", key)
        for key in needed:
            if key not in self.values:
                raise self.mistake(f"{self.title} lacks {key!r}.")

    def typed(self, key: str, kind: type, wanted: str, default: Any = None) -> Any:
        """A key's value, which must be of this type."""
        value = self.values.get(key, default)
        if key in self.values and (not isinstance(value, kind) or value == ""):
            raise self.mistake(f"{key} must be {wanted}, but got {value!r:.80}.", key)
        return value

    def table(self, key: str) -> "Section":
        """The table under a key."""
        values = self.typed(key, dict, f"a table, such as [{key}] with its keys below", {})
        return Section(self.path, self.lines, values, f"[{key}]", self._line_of(key))

    def tables(self, key: str) -> Iterator["Section"]:
        """Each table of an array of them."""
        start, listed = -1, self.typed(key, list, f"written [[{key}]], in double brackets", [])
        if len(listed) > _MAX_TABLES:
            raise self.mistake(f"{len(listed):,} [[{key}]] tables are past the limit of {_MAX_TABLES:,}.", key)
        for values in listed:
            if not isinstance(values, dict):
                raise self.mistake(f"Each entry of {key} must be a table under [[{key}]].", key)
            start = self._first(rf"^\s*\[\[\s*{key}\s*\]\]|^\s*{key}\s*=", start + 1)
            yield Section(self.path, self.lines, values, f"[[{key}]]", start)

    def _line_of(self, key: str) -> int:
        return (
            self._first(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=.\]]""", self.start) if key else self.start
        )

    def _first(self, pattern: str, start: int) -> int:
        lines, search = islice(enumerate(self.lines), start, None), re.compile(pattern).search
        return next((row for row, line in lines if search(line) and line.lstrip()[:1] != "#"), start)


def read_settings(path: str) -> Section:
    """The file's top level. It may have a byte-order mark, be UTF-16, or have any line ends."""
    assumed = Notes()
    try:
        data = read_bytes(path, _MAX_BYTES)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error
    try:
        text = to_utf8(data, None, assumed).decode()
    except DataError as error:
        raise DataError(f"{path}: {error if error.__cause__ else 'it is not a TOML file of text.'}") from error
    lines = re.split(r"\r\n|\r|\n", text)
    if assumed:  # a label read in the wrong code page would reach the program as another
        rows = [row for row, line in enumerate(lines) if not line.partition(" #")[0].isascii() and line[:1] != "#"]
        if rows:
            raise DataError(f"{path}, line {rows[0] + 1}: this is not UTF-8. Save the file as UTF-8.")
    text = "\n".join(lines)
    if deep := re.search(_DEEP_KEY, text):
        raise _too_deep(f"{path}, line {text.count(chr(10), 0, deep.start()) + 1}")
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(path) from None
    except tomllib.TOMLDecodeError as error:
        hint = next((hint for start, hint in _HINTS.items() if str(error).startswith(start)), "")
        found = re.search(r"at line (\d+)", str(error))
        shown = f" The line is {lines[int(found[1]) - 1]!r:.100}." if found else ""  # this shows invisible characters
        raise DataError(f"{path} is not valid TOML: {error}.{hint}{shown}") from error
    except ValueError as error:  # Python's own limit on digits
        raise _too_long(path) from error
    _check_values(values, path)
    return Section(path, lines, values)


def _check_values(value: Any, path: str, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise _too_deep(path)
    if isinstance(value, int) and abs(value) >= 10**_MAX_DIGITS:
        raise _too_long(path)
    for entry in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _check_values(entry, path, depth + 1)


def _too_deep(place: str) -> DataError:
    return DataError(f"{place}: keys and lists are nested past the limit of {_MAX_DEPTH} levels.")


def _too_long(place: str) -> DataError:
    return DataError(f"{place}: a number is past the limit of {_MAX_DIGITS} digits.")
