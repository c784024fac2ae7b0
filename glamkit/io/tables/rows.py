"""Rows of cells, and how lines of text are split into them."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits
from glamkit.io.tables.cells import SPREADSHEET_ERROR, is_number

SPACES = " "
ONE_COLUMN = "\0"  # a delimiter that no accepted text holds
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_FENCE = re.compile(r"```\w*\s*")


class Row(NamedTuple):
    """A row that is not blank. `text` is its first line as written, and is empty in a workbook."""

    line: int
    cells: list[str]
    text: str = ""
    comment: bool = False

    @property
    def reach(self) -> int:
        """The number of cells, leaving out empty ones at the end."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1].strip()), 0)


def take_head(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows to tell the layout from."""
    head, cells = [], 0
    for row in rows:
        head.append(row)
        cells += len(row.cells)
        if len(head) >= 1000 or (cells > 20_000 and len(head) >= 20):
            break
    return head


def split_rows(data: bytes, delimiter: str, notes: list[str]) -> Iterator[Row]:
    """Yield the rows of UTF-8 text one at a time, so that their cells are never all in memory."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    longest = limits.MAX_LINE_LENGTH
    lines = iter(functools.partial(stream.readline, longest + 1), "")
    number, noted = 0, False
    for line in lines:
        number += 1
        if len(line) > longest:  # tested here first, to save a call on each line
            limits.check_limit(len(line), longest, "characters in one line")
        text = line.rstrip("\r\n")
        if text.lstrip()[:1] in "#`":
            if _FENCE.fullmatch(text):
                continue
            if _is_comment(text.strip(" "), delimiter):
                yield Row(number, split_line(text.lstrip().lstrip("#"), delimiter), text, comment=True)
                continue
        first = number
        if delimiter == SPACES or '"' not in text:
            cells = split_line(text, delimiter)
        else:
            cells, length = _split_quoted(line, lines, delimiter, number)
            number += length - 1
            if length > 1 and not noted:
                notes.append(f"Lines {first} to {number} are one row, because a quoted cell spans them.")
                noted = True
        if any(map(str.strip, cells)) or text == '""':  # pandas writes a lone missing value so
            yield Row(first, cells, text)


def split_line(text: str, delimiter: str) -> list[str]:
    """Split a single line, forgiving misplaced quotes."""
    if delimiter == SPACES:
        if text.isascii() and '"' not in text:
            return text.split()
        # `str.split` would also cut at the no-break space between thousands.
        return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(text)]
    if '"' not in text:
        return text.split(delimiter)
    if len(text) < csv.field_size_limit():
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    # That limit is the whole process's, so it stays as it is.
    cell = re.compile(rf'(?:^|{re.escape(delimiter)})(?: *"((?:[^"]+|"")*+)"|([^{re.escape(delimiter)}]*))')
    return [bare or quoted.replace('""', '"') for quoted, bare in cell.findall(text)]


def _split_quoted(line: str, lines: Iterator[str], delimiter: str, number: int) -> tuple[list[str], int]:
    """Return the cells of a row with quotes, and how many lines it takes."""
    # Strict, because otherwise a stray quote swallows the rows below it without a word.
    reader = csv.reader(itertools.chain([line], lines), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error as error:
        if reader.line_num == 1 and line.count('"') % 2 == 0:
            return split_line(line.rstrip("\r\n"), delimiter), 1
        raise DataError(f'line {number} opens a quote (") that is not properly closed.') from error


def _is_comment(text: str, delimiter: str) -> bool:
    """Tell a comment from a row that starts with #N/A, with an id such as #12, or with the name #."""
    if not text.startswith("#"):
        return False
    cells = split_line(text, delimiter)
    if SPREADSHEET_ERROR.fullmatch(cells[0]) and set(text) != {"#"}:
        return False
    if delimiter != SPACES and cells[0].strip() == "#" and len(cells) > 1:
        return False
    if set(text) == {"#"}:
        return not (delimiter == ONE_COLUMN and len(text) > 2)  # a number too wide for its column
    return text.lstrip("#")[0].isspace() or not any(map(is_number, cells))
