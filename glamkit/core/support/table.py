"""A table of numbers and labels: as cells of text, and as a data frame."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from glamkit.core.support.errors import require

Columns: TypeAlias = Mapping[str, Any]

GAP = "…"
QUANTILES_SHOWN = {"q0.05": 0.05, "q0.5": 0.5, "q0.95": 0.95}  # of a law's quantiles, named as by `glamkit predict`
MOST_PRINTED = 1000  # rows of a table of arrays; numpy prints as many entries
_ROWS_AT_EACH_END = 5  # of a table that is cut
_COLUMNS_AT_EACH_END = 7
_ROWS_AT_ONCE = 1024  # a law's moments may take thousands of values each
_DIGITS = 4
_MOST_DIGITS = 15
_WRITTEN_OUT = 1e9  # smaller numbers read better without an exponent


@attrs.frozen(eq=False)
class Table:
    """Named columns of one length. None is an empty cell.

    Attributes:
        columns: Each one's values by its name. If they are costly, a function that gives them at some rows' positions.
        axes: The labels of the rows, by name. With several, the rows are their combinations, the last changing fastest.
        caption: A line above it.
        formats: Format specifications by column, where four significant digits do not suit.
        interval: The columns of an interval's ends. A row gets more digits where it needs them to tell these apart.
        most_printed: The number of rows beyond which even `print` shows only the first and the last.
        has_header: Whether the columns' names are shown.
    """

    columns: Columns | Callable[[NDArray[Any]], Columns]
    axes: Mapping[str, Sequence[Any]] = attrs.field(factory=dict)
    caption: str = ""
    formats: Mapping[str, str] = attrs.field(factory=dict)
    interval: tuple[str, str] | None = None
    most_printed: float = math.inf
    has_header: bool = True

    @classmethod
    def of_records(cls, records: Sequence[Columns], names: Iterable[str] = (), **settings: Any) -> "Table":
        """One row for each mapping. `names` are columns that it has even without any row."""
        every = dict.fromkeys([*names, *(name for record in records for name in record)])
        return cls({name: [record.get(name) for record in records] for name in every}, **settings)

    @classmethod
    def of_text(cls, rows: Iterable[Sequence[str]], caption: str = "") -> "Table":
        """Rows of finished cells, without a header."""
        columns = {str(place): column for place, column in enumerate(zip(*rows, strict=True))}
        return cls(columns, caption=caption, has_header=False)

    def __len__(self) -> int:
        if self.axes or callable(self.columns):
            return math.prod(map(len, self.axes.values()))
        return len(next(iter(self.columns.values()), ()))

    def excerpt(self, most_rows: float) -> "Excerpt":
        """The cells as text. Of more than `most_rows`, only those at each end are computed."""
        is_cut = len(self) > min(most_rows, self.most_printed)
        rows = np.r_[:_ROWS_AT_EACH_END, len(self) - _ROWS_AT_EACH_END : len(self)] if is_cut else np.arange(len(self))
        values = self._values_at(rows)
        digits = self._digits(values, len(rows))
        header, columns, is_numeric = [], [], []
        for name, column in [*self._labels_at(rows).items(), *values.items()]:
            cells = [_cell(value, self.formats.get(name), n) for value, n in zip(column, digits, strict=True)]
            header.append(name)
            columns.append([*cells[:_ROWS_AT_EACH_END], GAP, *cells[_ROWS_AT_EACH_END:]] if is_cut else cells)
            is_numeric.append(not any(isinstance(value, str) for value in column))
        left_out = [f"{len(self):,} rows"] if is_cut else []
        if len(header) > 2 * _COLUMNS_AT_EACH_END + 1:
            left_out.append(f"{len(values):,} columns")
            middle = slice(_COLUMNS_AT_EACH_END, -_COLUMNS_AT_EACH_END)
            header[middle], columns[middle], is_numeric[middle] = [GAP], [[GAP] * len(columns[0])], [False]
        return Excerpt(
            caption=self.caption,
            header=header if self.has_header else None,
            rows=list(zip(*columns, strict=True)),
            is_numeric=is_numeric,
            footer=f"{' and '.join(left_out)} in all" if left_out else "",
        )

    def frame(self) -> Any:
        """Every row at full precision, indexed by the axes."""
        pandas = require("pandas", "pandas")
        if callable(self.columns):
            blocks = np.array_split(np.arange(len(self)), 1 + len(self) // _ROWS_AT_ONCE)
            frame = pandas.concat([pandas.DataFrame(self.columns(rows)) for rows in blocks], ignore_index=True)
        else:
            frame = pandas.DataFrame(self.columns)
        if self.axes:
            index = pandas.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
            frame.index = index if len(self.axes) > 1 else index.get_level_values(0)
        return frame.infer_objects()

    def _values_at(self, rows: NDArray[Any]) -> Columns:
        if callable(self.columns):
            return self.columns(rows)
        return {name: [column[row] for row in rows] for name, column in self.columns.items()}

    def _labels_at(self, rows: NDArray[Any]) -> Columns:
        places = np.unravel_index(rows, tuple(map(len, self.axes.values()))) if self.axes else ()
        return {name: [axis[at] for at in own] for (name, axis), own in zip(self.axes.items(), places, strict=True)}

    def _digits(self, values: Columns, n_rows: int) -> list[int]:
        if self.interval is None:
            return [_DIGITS] * n_rows
        return [_digits_between(*ends) for ends in zip(*(values[name] for name in self.interval), strict=True)]


@attrs.frozen(kw_only=True)
class Excerpt:
    """What a reader gets to see of a table. `is_numeric` has a flag for each column."""

    caption: str
    header: Sequence[str] | None
    rows: Sequence[Sequence[str]]
    is_numeric: Sequence[bool]
    footer: str


def axes_of(shape: tuple[int, ...]) -> dict[str, range]:
    """The axes of a table with a row for each entry of an array."""
    names = ["point"] if len(shape) == 1 else [f"axis {axis}" for axis in range(len(shape))]
    return dict(zip(names, map(range, shape), strict=True))


def inputs_before(inputs: Columns, others: Columns) -> dict[str, Any]:
    """The columns of the user's inputs and then others. An input with the name of one of those is marked."""
    return {**{f"{name} (input)" if name in others else name: x for name, x in inputs.items()}, **others}


def _digits_between(lower: float | None, upper: float | None) -> int:
    if lower is None or upper is None or not 0 < upper - lower < math.inf:
        return _DIGITS
    shared = math.log10(max(abs(lower), abs(upper)) / (upper - lower))
    return min(_DIGITS + max(int(shared), 0), _MOST_DIGITS)


def _cell(value: Any, form: str | None, digits: int) -> str:
    if value is None:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    size = abs(float(value))
    whole_digits = len(f"{size:.0f}") if size < _WRITTEN_OUT else 0
    return format(value, form or f".{max(digits, whole_digits)}g")
