"""A table that has been read: its names, and its numbers on request."""

import contextlib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import shown
from glamkit.io.tables.columns import Column


class Numbers(NamedTuple):
    """Finite values (rows, columns), the file line of each row, and the lines of the dropped rows."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    dropped_lines: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns. `notes` are sentences for the user on what was skipped or assumed."""

    source: str
    names: tuple[str, ...]
    has_header: bool
    notes: tuple[str, ...]
    _columns: Sequence[Column] = field(repr=False)
    _lines: NDArray[np.int64] = field(repr=False)
    _ragged: dict[int, int] = field(repr=False)  # line -> its number of cells
    _width: int = field(repr=False)

    def find(self, name: str) -> str:
        """Return the one column name that `name` stands for.

        An exact match wins. Failing that, letter case, spacing, underscores for spaces and the
        Unicode form are ignored.
        """
        matches = [own for own in self.names if own == name]
        matches = matches or [own for own in self.names if _loosely(own) == _loosely(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(
                f"{self.source}: {len(matches)} columns go by the name {shown(name)}: {_listed(matches)}. "
                "Give them distinct names."
            )
        hint = "" if self.has_header else " It was read as having no header (see --header)."
        raise DataError(
            f"{self.source}: there is no column {shown(name)}. The columns are {_listed(self.names)}.{hint}"
        )

    def has(self, name: str) -> bool:
        """Whether `name` stands for any column."""
        return _loosely(name) in map(_loosely, self.names)

    def holds_numbers(self, name: str) -> bool:
        """False for a column that has rows, and no number in any of them."""
        values = self._columns[self.names.index(self.find(name))].values
        return not len(values) or not np.isnan(values).all()

    def numbers(self, names: Sequence[str], *, drop_bad_rows: bool = False) -> Numbers:
        """Return the named columns, in the order asked for. Other columns may hold anything.

        A row is bad if it has the wrong number of cells, or if a cell that is asked for is missing,
        not finite or not a number. A bad row is an error unless `drop_bad_rows` is set.
        """
        found = [self.find(name) for name in names]
        asked_as: dict[str, str] = {}
        for name, own in zip(names, found, strict=True):
            if asked_as.setdefault(own, name) != name:
                raise DataError(
                    f"{self.source}: {shown(asked_as[own])} and {shown(name)} both match the one column {shown(own)}."
                )
        columns = [self._columns[self.names.index(name)] for name in found]
        values = np.empty((len(self._lines), len(columns)))
        for i, column in enumerate(columns):
            if column.ambiguity:
                raise DataError(f"{self.source}: {column.ambiguity}")
            values[:, i] = column.values
        bad = np.isnan(values).any(axis=1)
        dropped = np.sort(np.concatenate([self._lines[bad], np.fromiter(self._ragged, np.int64)]))
        if not dropped.size:
            return Numbers(values, self._lines.copy(), dropped)
        if drop_bad_rows and not bad.all():
            return Numbers(values[~bad], self._lines[~bad], dropped)
        raise DataError(
            f"{self.source}: {self._first_fault(found, columns, dropped)}{_advice(dropped, bool(bad.all()))}"
        )

    def _first_fault(self, names: list[str], columns: list[Column], bad_lines: NDArray[np.int64]) -> str:
        line = int(bad_lines[0])
        for name, column in zip(names, columns, strict=True):
            if (fault := column.first_fault) and fault.line == line:
                return f"line {line}, column {shown(name)}: {fault.text}."
        count = self._ragged[line]
        return f"line {line} has {count} {'cell' if count == 1 else 'cells'} where {self._width} are expected."


def _advice(bad_lines: NDArray[np.int64], all_bad: bool) -> str:
    further = ""
    if more := len(bad_lines) - 1:
        lines = ", ".join(map(str, bad_lines[1:6])) + (", ..." if more > 5 else "")
        further = f" {more:,} more {'row is bad (line' if more == 1 else 'rows are bad (lines'} {lines})."
    if all_bad:
        return f"{further} Every row is bad, so --drop-bad-rows would leave none."
    return f"{further} Mend the file, or give --drop-bad-rows to leave such rows out."


def _loosely(name: str) -> str:
    with contextlib.suppress(UnicodeError):  # under an ASCII locale, arguments arrive as escaped bytes
        name = name.encode(errors="surrogateescape").decode()
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(folded.replace("_", " ").split())


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:30])) + (f" and {len(names) - 30} more" if len(names) > 30 else "")
