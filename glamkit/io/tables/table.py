"""A table that has been read: its names, and its numbers and labels on request."""

import contextlib
import functools
import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import describe_fault, describe_gap, is_blank, is_gap, restore_label, shown
from glamkit.io.tables.columns import Column, Kind, kind_of

BLANK = -np.inf  # stands for a cell that may be empty, and is; no number in a table is infinite

_LABELS_SHARED = 10_000  # equal labels are one object, as long as there are no more than these
_SIGN_OF_RESULT = re.compile(r"\d|\*\*")  # a digit, or the asterisks of a field that was too narrow


class Numbers(NamedTuple):
    """Finite values (rows, columns), the file line of each row, and the lines of the dropped rows."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    dropped_lines: NDArray[np.int64]


class Selection(NamedTuple):
    """As `Numbers`, but with a vector for each column: of floats, or of text in an object array."""

    columns: list[NDArray[Any]]
    lines: NDArray[np.int64]
    dropped_lines: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns. `notes` are sentences for the user on what was skipped or assumed."""

    source: str
    names: tuple[str, ...]
    has_header: bool
    notes: tuple[Diagnostic, ...]
    _columns: Sequence[Column] = field(repr=False)
    _lines: NDArray[np.int64] = field(repr=False)
    _ragged: dict[int, int] = field(repr=False)  # line -> its number of cells
    _width: int = field(repr=False)
    _doubtful_header: int = field(default=0, repr=False, kw_only=True)  # see `Layout`
    _may_be_blank: frozenset[str] = field(default=frozenset(), repr=False, kw_only=True)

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

    def kind(self, name: str) -> Kind:
        """What a column holds."""
        return kind_of(self._column(name))

    def has_bad_cells(self, name: str) -> bool:
        """Whether any of a column's cells is no number."""
        return bool(np.isnan(self._column(name).values).any())

    def labels(self, name: str) -> NDArray[np.object_]:
        """A column as text, whatever it holds, with None for an empty cell or a spreadsheet's error."""
        label = functools.lru_cache(_LABELS_SHARED)(lambda cell: None if is_gap(cell) else restore_label(cell))
        return np.fromiter(map(label, self._column(name).cells()), object, len(self._lines))

    def allowing_blanks(self, names: Collection[str]) -> Self:
        """The table in which an empty cell of these columns, or one such as NA, is `BLANK` and makes no row bad."""
        return replace(self, _may_be_blank=frozenset(names))

    def numbers(self, names: Sequence[str], *, drop_bad_rows: bool = False) -> Numbers:
        """Return the named columns as one array of numbers; see `select`."""
        columns, lines, dropped = self.select(names, drop_bad_rows=drop_bad_rows)
        return Numbers(np.column_stack(columns), lines, dropped)

    def select(
        self, names: Sequence[str], as_labels: Collection[str] = (), *, drop_bad_rows: bool = False
    ) -> Selection:
        """Return the named columns in that order, as numbers unless in `as_labels`. Others may hold anything.

        A row is bad if it has the wrong number of cells, or if a cell that is asked for is missing or,
        among numbers, is no finite number. A bad row is an error unless `drop_bad_rows` is set.
        """
        found = self._found_apart(names)
        labelled = set(map(self.find, as_labels))
        columns = [self.labels(name) if name in labelled else self._values(name) for name in found]
        bad = np.zeros(len(self._lines), dtype=bool)
        for column in columns:
            bad |= _is_bad(column)
        dropped = np.sort(np.concatenate([self._lines[bad], np.fromiter(self._ragged, np.int64)]))
        if dropped.size and (not drop_bad_rows or bad.all()):
            fault = self._first_fault(found, columns, int(dropped[0]))
            advice = _advice(dropped, bool(bad.all()))
            if self._doubtful_header in dropped:
                advice = (
                    f" If line {self._doubtful_header} is the header, delete the lines above it. If not, delete it."
                )
            raise DataError(f"{self.source}: {fault}{advice}")
        return Selection([column[~bad] for column in columns], self._lines[~bad], dropped)

    def select_with_crashes(
        self, names: Sequence[str], as_labels: Collection[str], targets: Collection[str], flags: Collection[str]
    ) -> Selection:
        """As `select` drops bad rows, but keep those that lack only some `targets`, and perhaps their `flags` too."""
        columns = [self.labels(name) if name in as_labels else self._values(name) for name in names]
        has_crashed = np.any([self._is_lacking(name) for name in targets], axis=0)
        bad = np.zeros(len(self._lines), dtype=bool)
        for name, column in zip(names, columns, strict=True):
            bad |= _is_bad(column) & ~(has_crashed & (name in targets or name in flags))
        return Selection([column[~bad] for column in columns], self._lines[~bad], self._lines[bad])

    def _is_lacking(self, name: str) -> NDArray[np.bool_]:
        """Which cells hold no number. One with digits, such as "(0.5)", is a result that could not be read."""
        is_lacking = np.isnan(self._values(name))
        is_lacking[is_lacking] = [not _SIGN_OF_RESULT.search(label or "") for label in self.labels(name)[is_lacking]]
        return is_lacking

    def _column(self, name: str) -> Column:
        return self._columns[self.names.index(self.find(name))]

    def _values(self, name: str) -> NDArray[np.float64]:
        column = self._column(name)
        if column.ambiguity:
            raise DataError(f"{self.source}: {column.ambiguity}")
        if name in self._may_be_blank and np.isnan(column.values).any():
            return np.where(list(map(is_blank, column.cells())), BLANK, column.values)
        return column.values

    def _found_apart(self, names: Sequence[str]) -> list[str]:
        found = [self.find(name) for name in names]
        asked_as: dict[str, str] = {}
        for name, own in zip(names, found, strict=True):
            if asked_as.setdefault(own, name) != name:
                raise DataError(
                    f"{self.source}: {shown(asked_as[own])} and {shown(name)} both match the one column {shown(own)}."
                )
        return found

    def _first_fault(self, names: list[str], columns: list[NDArray[Any]], line: int) -> str:
        if line in self._ragged:
            count = self._ragged[line]
            return f"line {line} has {count} {'cell' if count == 1 else 'cells'} where {self._width} are expected."
        row = int(np.searchsorted(self._lines, line))
        name, column = next(pair for pair in zip(names, columns, strict=True) if _is_bad(pair[1][row : row + 1])[0])
        cell = next(itertools.islice(self._column(name).cells(), row, None))
        describe = describe_gap if column.dtype == object else describe_fault
        return f"line {line}, column {shown(name)}: {describe(cell)}."


def _is_bad(column: NDArray[Any]) -> NDArray[np.bool_]:
    return np.equal(column, np.array(None)) if column.dtype == object else np.isnan(column)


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
