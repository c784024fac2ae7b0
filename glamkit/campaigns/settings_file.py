"""A TOML file whose mistakes are refused with their line. `tomllib` keeps no places, so they are sought in the text."""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import attrs

from glamkit.campaigns.placeholders import MistakeError, nearest
from glamkit.core.support.errors import ComponentError, DataError
from glamkit.io.tables.decoding import read_bytes, to_utf8

_HINTS = {
    "Invalid value": " Text and laws go in straight double quotes.",
    "Unescaped '\\'": " Write a path with /, or in single quotes.",
    "Invalid hex": " Write a path with /, or in single quotes.",
    "Expected newline": " A number has a decimal point and no unit, and a comment starts with #.",
}


@attrs.frozen
class Section:
    """One table of the file: its values, and the line (from 0) at which it starts."""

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
                raise self.mistake(f"{self.title} has the unknown key {key!r}. {nearest(key, known)}", key)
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
        start = -1
        for values in self.typed(key, list, f"written [[{key}]], in double brackets", []):
            if not isinstance(values, dict):
                raise self.mistake(f"Each entry of {key} must be a table under [[{key}]].", key)
            start = self._first(rf"^\s*\[\[\s*{key}\s*\]\]|^\s*{key}\s*=", start + 1)
            yield Section(self.path, self.lines, values, f"[[{key}]]", start)

    def _line_of(self, key: str) -> int:
        return (
            self._first(rf"""(^|[\[{{,.])\s*["']?{re.escape(key)}["']?\s*[=.\]]""", self.start) if key else self.start
        )

    def _first(self, pattern: str, start: int) -> int:
        lines = list(enumerate(self.lines))[start:]
        return next((row for row, line in lines if re.search(pattern, line) and line.lstrip()[:1] != "#"), start)


def read_settings(path: str) -> Section:
    """The file's top level. It may have a byte-order mark, be UTF-16, or have any line ends."""
    assumed: list[str] = []
    try:
        text = to_utf8(read_bytes(path), None, assumed).decode()
    except DataError as error:
        raise DataError(f"{path}: {error if error.__cause__ else 'it is not a TOML file of text.'}") from error
    lines = re.split(r"\r\n|\r|\n", text)
    if assumed:  # a label read in the wrong code page would reach the program as another
        rows = [row for row, line in enumerate(lines) if not line.partition(" #")[0].isascii() and line[:1] != "#"]
        if rows:
            raise DataError(f"{path}, line {rows[0] + 1}: this is not UTF-8. Save the file as UTF-8.")
    try:
        return Section(path, lines, tomllib.loads("\n".join(lines)))
    except tomllib.TOMLDecodeError as error:
        hint = next((hint for start, hint in _HINTS.items() if str(error).startswith(start)), "")
        found = re.search(r"at line (\d+)", str(error))
        shown = f" The line is {lines[int(found[1]) - 1]!r:.100}." if found else ""  # this shows invisible characters
        raise DataError(f"{path} is not valid TOML: {error}.{hint}{shown}") from error
