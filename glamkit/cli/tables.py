"""Reading a command's table, and speaking of its rows by their lines."""

import argparse
import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from glamkit.campaigns.store.logfile import is_store
from glamkit.cli import console
from glamkit.cli.stores import read_store
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import (
    Diagnostic,
    cited_rows,
    citing,
    prefixed,
)
from glamkit.core.support.errors import DataError, listening, warn
from glamkit.io.tables import Kind, Table, read_table
from glamkit.io.tables.decoding import STANDARD_INPUT

_LINES_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser, metavar: str, content: str, *, is_optional: bool = False) -> None:
    """The table itself, and the flags that settle how it is read."""
    about = f"{content}: CSV, other text, xlsx, a run store, or - for a pipe"
    # With nargs="?", argparse would refuse a table that follows a flag.
    parser.add_argument("table", type=_path, metavar=metavar, help=about).required = not is_optional
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that settle how any table of a command is read."""
    group = parser.add_argument_group("reading the table", "What is not given is detected.")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument("--delimiter", metavar="CHAR", help="one character, tab or space")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether there is a row of names")
    group.add_argument("--sheet", metavar="SHEET", help="a workbook's sheet, by name or by position from 1")
    group.add_argument(
        "--drop-bad-rows", action="store_true", help="leave out failed runs, and rows with a missing or unreadable cell"
    )


def _path(text: str) -> str:
    return STANDARD_INPUT if text == "-" else text


def read(args: argparse.Namespace, path: str | None = None) -> Table:
    """The command's table, or that at another path, after its notes are printed."""
    flags = {name: getattr(args, name) for name in ("encoding", "delimiter", "decimal", "header", "sheet")}
    if getattr(args, "curve", None) and args.header is None:  # its names may be bare numbers
        flags["header"] = True
    path = path or args.table
    table = read_store(path) if is_store(path) else read_table(path, **flags)
    for note in table.notes:
        console.note(prefixed(f"{table.source}: ", note))
    return table


def select(
    table: Table,
    kinds: Mapping[str, Kind],
    args: argparse.Namespace,
    targets: Collection[str] = (),
    flags: Collection[str] = (),
) -> tuple[dict[str, Array], Array]:
    """Each column read as its kind, and the line of each row, after any dropped lines are listed.

    With `targets`, the dropped rows that lack only those, and their censoring `flags`, come back with NaN there.
    """
    as_labels = [name for name, kind in kinds.items() if kind in (Kind.LABELS, Kind.CODES)]
    found = table.select(list(kinds), as_labels, drop_bad_rows=args.drop_bad_rows)
    if count := len(found.dropped_lines):
        listed = ", ".join(map(str, found.dropped_lines[:_LINES_LISTED])) + (", ..." if count > _LINES_LISTED else "")
        rows = "1 bad row (line" if count == 1 else f"{count:,} bad rows (lines"
        console.note(Diagnostic("dropped-rows", f"{table.source}: Dropped {rows} {listed})."))
    if targets:
        found = table.select_with_crashes(list(kinds), as_labels, targets, flags)
    columns = dict(zip(kinds, found.columns, strict=True))
    for name, kind in kinds.items():
        if kind is Kind.BOOLEANS and np.isin(columns[name], (0, 1)).all():
            columns[name] = columns[name].astype(bool)
    return columns, found.lines


def side_by_side(columns: Sequence[Array]) -> Array:
    """Columns as one array, in which labels and Booleans stay what they are."""
    are_numbers = all(column.dtype == float for column in columns)
    return np.column_stack(columns if are_numbers else [column.astype(object) for column in columns])


@contextlib.contextmanager
def citing_lines(lines: Array) -> Iterator[None]:
    """The library counts rows from 0, where the user has a file with lines. Reword its messages."""

    def cite(row: int) -> str:
        return f"line {lines[row]}" if row < len(lines) else f"row {row}"

    try:
        with listening(lambda note: warn(citing(note, cite))):
            yield
    except DataError as error:
        if error.args and isinstance(error.args[0], Diagnostic):
            raise DataError(citing(error.args[0], cite)) from error
        raise


def locate_rows(notes: Iterable[Diagnostic], table: Table, lines: Array) -> None:
    """Say where the rows that some notes name are. The notes themselves do not depend on the file's layout."""
    for row in sorted({row for note in notes for row in cited_rows(note)}):
        if row < len(lines):
            console.note(f"Row {row} is line {lines[row]} of {table.source}.")
