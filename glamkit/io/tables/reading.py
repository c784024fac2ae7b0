"""From a file to a `Table`, in one pass over its rows."""

import itertools
import os
import re
import statistics
from array import array
from collections.abc import Iterator

import numpy as np

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits
from glamkit.io.tables.cells import Notes, shown
from glamkit.io.tables.columns import Column
from glamkit.io.tables.decoding import count_line_ends, read_bytes, to_utf8
from glamkit.io.tables.layout import Layout, find_layout
from glamkit.io.tables.packed import unpacked_sheet, unpacked_text
from glamkit.io.tables.rows import Row, settle_delimiter, split_rows, take_head
from glamkit.io.tables.table import Table
from glamkit.io.tables.xlsx import is_workbook, read_sheet

_ROWS_AT_ONCE = 200  # with many more alive at once, garbage collection takes a third of the time
_CELLS_AT_ONCE = 200_000
_INDEX_NAME = re.compile(r"|Unnamed: 0(\.\d+)*|\.\.\.1")  # as written, or as read and written again


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read delimited text or an xlsx workbook from a file or a pipe. Any fault is a `DataError`.

    The options settle what the file leaves open; None means that it is detected.

    Args:
        path: The file. Its content decides the format, not its extension.
        encoding: The encoding of text that has no byte-order mark.
        delimiter: One character, "tab", or "space" for any run of spaces and tabs.
        decimal: "." or ",".
        header: Whether the table has a row of names.
        sheet: The name of a workbook's sheet, or its position from 1. Text files ignore it.
    """
    source = os.fspath(path)
    notes = Notes()
    try:
        if decimal not in (None, ".", ","):
            raise DataError(f"--decimal takes '.' or ',', not {decimal!r}.")
        data = read_bytes(path)
        if is_workbook(data):
            content = unpacked_sheet(read_sheet(data, sheet, notes), notes)
        else:
            content = unpacked_text(to_utf8(data, encoding, notes), notes)
        if isinstance(content, list):
            rows, length, delimiter = iter(content), len(content), None
        else:
            length = count_line_ends(content)
            limits.check_limit(length, limits.MAX_LINES, "lines")
            data, delimiter = settle_delimiter(content, delimiter, decimal)
            rows = split_rows(data, delimiter, notes)
        head = take_head(rows)
        if not head:
            raise DataError("it is empty.")
        layout = find_layout(head, header, delimiter, notes)
        limits.check_limit(length * len(layout.names), limits.MAX_CELLS, "cells")
        body = _Collector(layout, decimal, delimiter)
        body.collect(itertools.chain(head, rows), notes)
        if delimiter is not None and not data.endswith((b"\n", b"\r")):
            body.note_short_end(notes)
        return body.to_table(source, notes)
    except DataError as error:
        raise DataError(f"{source}: {error}") from error.__cause__


class _Collector:
    """Sorts the rows below the header into columns. `delimiter` is None for a workbook."""

    def __init__(self, layout: Layout, decimal: str | None, delimiter: str | None) -> None:
        self.layout = layout
        self.delimiter = delimiter
        self.columns = [Column(decimal) for _ in layout.names]
        self.lines = array("q")
        self.ragged: dict[int, int] = {}
        self.last_rows: list[Row] = []

    def collect(self, rows: Iterator[Row], notes: Notes) -> None:
        """Convert the rows a batch at a time."""
        rows = self._data_rows(rows, notes)
        size = max(1, min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(self.columns)))
        while batch := list(itertools.islice(rows, size)):
            lines = [row.line for row in batch]
            self.lines.extend(lines)
            for column, cells in zip(self.columns, zip(*(r.cells for r in batch), strict=True), strict=True):
                column.extend(cells, lines, from_text=self.delimiter is not None)
            self.last_rows = (self.last_rows + batch[-20:])[-20:]
        if not self.lines and not self.ragged:
            raise DataError("it has names but no data.")

    def _data_rows(self, rows: Iterator[Row], notes: Notes) -> Iterator[Row]:
        width, first_line, least = len(self.columns), self.layout.first_line, self.layout.least_cells
        comments, first_comment = 0, 0
        for row in rows:
            if row.line < first_line:
                continue
            if row.comment:
                comments, first_comment = comments + 1, first_comment or row.line
            elif len(row.cells) == width:
                yield row
            elif len(row.cells) >= least >= row.reach:
                yield row._replace(cells=(row.cells + [""] * width)[:width])
            else:  # cells may have shifted or been cut, so none of them is trusted
                self.ragged[row.line] = len(row.cells)
        if comments:
            more = f", and so were {comments - 1:,} more" if comments > 1 else ""
            notes.add(f"Line {first_comment} starts with # and was skipped as a comment{more}.")

    def note_short_end(self, notes: Notes) -> None:
        """Point out an unfinished last line whose last cell is shorter than those above it."""
        lengths = [len(row.cells[-1]) for row in self.last_rows]
        is_last = len(lengths) > 1 and self.lines[-1] > max(self.ragged, default=0)
        if is_last and lengths[-1] < statistics.median(lengths[:-1]):
            notes.add(
                f"Line {self.lines[-1]} has no line end and its last cell is short "
                f"({shown(self.last_rows[-1].cells[-1])}).",
                "Check that the file is complete.",
            )

    def to_table(self, source: str, notes: Notes) -> Table:
        """Set aside empty and index columns, name the rest and settle their numbers."""
        has_header = self.layout.has_header
        pairs = list(zip(self.layout.names, self.columns, strict=True))
        kept = [(name, column) for name, column in pairs if name or not column.is_empty]
        if not has_header:  # columns are known by position, so an empty one within the table stays
            kept = pairs[: pairs.index(kept[-1]) + 1] if kept else pairs
        while has_header and len(kept) > 1 and _is_index(*kept[0]):
            name = kept.pop(0)[0]
            which = f"Column {shown(name)}" if name else "The first column has no name and"
            notes.add(f"{which} was set aside as an index from pandas or R.")
        names = [name or f"x{i}" for i, (name, _) in enumerate(kept, start=1)]
        if has_header and (unnamed := [new for new, (old, _) in zip(names, kept, strict=True) if not old]):
            notes.add(f"Columns without a name are named by position: {', '.join(unnamed)}.")
        columns = [column for _, column in kept]
        marks = {mark for column in columns for mark in column.marks}
        for name, column in zip(names, columns, strict=True):
            column.settle(name, marks, self.delimiter, notes)
        lines = np.array(self.lines, dtype=np.int64)
        width = self.layout.least_cells
        fields = source, tuple(names), has_header, tuple(notes), columns, lines, self.ragged, width
        return Table(*fields, _doubtful_header=self.layout.doubtful_header)


def _is_index(name: str, column: Column) -> bool:
    """An index holds whole numbers or labels; fractions are data whose name is missing."""
    return bool(_INDEX_NAME.fullmatch(name)) and not (column.values % 1 > 0).any()
