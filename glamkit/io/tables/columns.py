"""The cells of one column, the decimal mark that they are read with, and whether they are numbers or labels."""

import enum
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glamkit.io.tables.cells import BOOLEANS, Notes, is_boolean, is_number, is_word, read_number, shown

_NUMERALS = b"0123456789eEdD+-., \t"  # of such text, `float` accepts no more than `read_number` does
_LONGEST_CODE = 8  # characters, and the size of a float; longer decimals are measurements, whose text is not kept
_BETWEEN_CELLS = "\0"  # no accepted file holds it

_FEW = 0.1  # a smaller share of a column's cells are exceptions, and do not decide what it holds
_REPEATS = 3  # a label stands at least so often on average, and a measurement seldom does
_AMOUNT = re.compile(r"[<>~≈$€£¥]\s*-?[\d.,]+|[-+]?[\d.,]*\d(\s*[%$€£¥°].?|\s+[^\d\s]+)|[-+]?\d*[.,]\d+[^\d\s]+")


class Example(NamedTuple):
    """A cell that a message can point to."""

    line: int
    text: str


class Column:
    """Collects cells as floats, with NaN for the bad ones.

    Only the whole column tells whether it holds labels, so its text is kept too: one string a batch,
    which takes no more memory than the file did.
    """

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal
        self.is_empty = True
        self.is_boolean = False
        self.marks: dict[str, Example] = {}  # cells that prove a decimal mark
        self.ambiguity: str | None = None
        self._values = array("d")
        self._batches: list[str | slice] = []  # the text, or else where its values are
        self._doubtful: dict[str, tuple[Example, array[int]]] = {}
        self._booleans = {word: array("q") for word in BOOLEANS}

    @property
    def values(self) -> NDArray[np.float64]:
        """One value a row."""
        return np.frombuffer(self._values, dtype=np.float64)

    def extend(self, cells: Sequence[str], lines: Sequence[int], *, from_text: bool) -> None:
        """Add cells, all at once where they are plain numbers in a text file."""
        joined = " ".join(cells)
        self.is_empty = self.is_empty and not joined.strip()
        only_numerals = from_text and not joined.encode().translate(None, _NUMERALS)
        start = len(self._values)
        is_plain = only_numerals and self._add_plain(cells, lines, joined)
        if not is_plain:
            for cell, line in zip(cells, lines, strict=True):
                self._values.append(self._read(cell, line))
        is_measured = is_plain and len(joined) > _LONGEST_CODE * len(cells) and ("." in joined or "," in joined)
        self._batches.append(slice(start, len(self._values)) if is_measured else _BETWEEN_CELLS.join(cells))

    def cells(self) -> Iterator[str]:
        """The text of each row, without the spaces around it."""
        for batch in self._batches:
            if isinstance(batch, slice):
                yield from map(repr, self._values[batch])
            else:
                yield from map(str.strip, batch.split(_BETWEEN_CELLS))

    def _add_plain(self, cells: Sequence[str], lines: Sequence[int], joined: str) -> bool:
        mark = "," if "," in joined else "." if "." in joined else ""
        if mark and (self.decimal not in (None, mark) or (mark == "," and "." in joined)):
            return False
        plain = cells
        if mark == "," or "d" in joined or "D" in joined:
            plain = "\0".join(cells).replace(",", ".").replace("d", "e").replace("D", "e").split("\0")
        try:
            values = array("d", map(float, plain))
        except ValueError:
            return False
        if not np.isfinite(values).all():
            return False
        if mark and self.decimal is None and mark not in self.marks:
            for cell, line in zip(cells, lines, strict=True):
                if mark in cell and (reading := read_number(cell)) and not reading.doubtful:
                    self.marks[mark] = Example(line, cell)
                    break
            else:
                return False
        self._values.extend(values)
        return True

    def _read(self, cell: str, line: int) -> float:
        reading = read_number(cell)
        if reading is not None and math.isfinite(reading.value):
            value, mark, doubtful = reading
            if doubtful:
                if mark not in self._doubtful:
                    self._doubtful[mark] = Example(line, cell), array("q")
                self._doubtful[mark][1].append(len(self._values))
                return value
            if not mark or self.decimal in (None, mark):
                if mark and mark not in self.marks:
                    self.marks[mark] = Example(line, cell)
                return value
        if (word := cell.strip().lower()) in BOOLEANS:
            self._booleans[word].append(len(self._values))
        return math.nan

    def settle(self, name: str, file_marks: set[str], delimiter: str | None, notes: Notes) -> None:
        """Decide what only the whole file can tell: cells such as 1,234, and TRUE and FALSE.

        What stays open is put in `ambiguity`, and matters only if the column is asked for.
        """
        values = self.values
        if any(self._booleans.values()) and np.isnan(values).all():
            for word, rows in self._booleans.items():
                values[np.asarray(rows)] = BOOLEANS[word]
            self.is_boolean = True
        if len(self.marks) > 1:
            point, comma = self.marks["."], self.marks[","]
            self.ambiguity = (
                f"column {shown(name)} has a decimal point on line {point.line} ({shown(point.text)}) and "
                f"a decimal comma on line {comma.line} ({shown(comma.text)}). Mend one, or give --decimal."
            )
            return
        proven = {self.decimal} if self.decimal else set(self.marks) or file_marks
        for mark, (example, rows) in self._doubtful.items():
            if proven == {mark}:
                continue
            where = f"line {example.line}, column {shown(name)}: {shown(example.text)}"
            # With semicolons, or as text in a workbook, 1.234 may well mean 1234; with tabs it seldom does.
            if not proven and mark == "." and delimiter not in (";", None):
                if delimiter == "\t":
                    notes.add(f"On {where} was read with a decimal point.", "If wrongly, give --decimal ','.")
                continue
            if len(proven) != 1:
                self.ambiguity = (
                    f"{where} could hold a decimal mark or a thousands separator. "
                    "Give the decimal mark with --decimal '.' or --decimal ','."
                )
                return
            values[np.asarray(rows)] = np.rint(values[np.asarray(rows)] * 1000)
            if self.decimal is None:
                notes.add(
                    f"On {where} was read as {values[rows[0]]:.0f}, because other cells use the other decimal mark.",
                    "If that is wrong, mend the file or give --decimal.",
                )


class Kind(enum.Enum):
    """What a column holds, apart from its bad cells."""

    NUMBERS = enum.auto()
    BOOLEANS = enum.auto()
    LABELS = enum.auto()
    CODES = enum.auto()  # labels of which many are whole numbers, such as 1, 2 and 3a
    NOTHING = enum.auto()  # empty cells, or stand-ins such as NA


def kind_of(column: Column) -> Kind:
    """Judge a column. In doubt it holds numbers, so that its words are reported and not fitted."""
    plain = Kind.BOOLEANS if column.is_boolean else Kind.NUMBERS
    values = column.values[~np.isnan(column.values)]
    if len(values) == len(column.values):
        return plain
    words = Counter(filter(is_word, column.cells()))
    if not words:
        return plain if len(values) else _without_values(column)
    filled = len(values) + words.total()
    distinct = len(np.unique(values))
    if len(values) < _FEW * filled and distinct <= len(words):  # else most runs failed, and say so in a word
        return Kind.NUMBERS if _are_amounts(words) else Kind.LABELS
    are_codes = not (values % 1).any() and len(values) >= _REPEATS * distinct
    return Kind.CODES if are_codes and words.total() >= max(_FEW * filled, _REPEATS) else plain


def _without_values(column: Column) -> Kind:
    """Spreadsheet errors and numbers that could not be read are faults, where blanks are not."""
    is_faulty = any(cell.startswith(("#", "**")) or is_number(cell) or is_boolean(cell) for cell in column.cells())
    return Kind.NUMBERS if is_faulty else Kind.NOTHING


def _are_amounts(words: Counter[str]) -> bool:
    """Tell measurements with a sign or a unit, such as 5.3% or 12 kg, from a few doses that are labels."""
    amounts = sum(count for word, count in words.items() if _AMOUNT.fullmatch(word))
    return 2 * amounts > words.total() and words.total() < _REPEATS * len(words)
