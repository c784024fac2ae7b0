"""A table that a spreadsheet has opened with the wrong delimiter, and saved with each line in one cell."""

import re
from collections import Counter

from glamkit.io.tables.cells import Notes, is_number
from glamkit.io.tables.rows import Row, split_line

_ONE_CELL = re.compile(rb'(?:^|(?<=\r))"((?:[^"\r\n]|"")*+)"[,;\t]*+(?=[\r\n]|\Z)', re.MULTILINE)
_DELIMITERS = ",;\t"
_SAMPLE_BYTES = 2**18
_FINDING = "Each line was in one cell, as a spreadsheet may save it, and was split into its columns."


def unpacked_text(data: bytes, notes: Notes) -> bytes:
    """The text without the quotes around its lines, if they hold a table; and else the text as it is."""
    sample = data[:_SAMPLE_BYTES]
    quoted = _ONE_CELL.findall(sample)
    if 2 * len(quoted) <= sum(bool(line.strip()) for line in sample.splitlines()):
        return data
    if not _hold_a_table(_unquoted(sample).decode(errors="replace").splitlines()):
        return data
    notes.add(_FINDING)
    return _unquoted(data)


def unpacked_sheet(rows: list[Row], notes: Notes) -> bytes | list[Row]:
    """The text in a sheet of one column, with a line for each of its rows, if that is a table; and else the rows."""
    if not rows or len(rows[0].cells) > 1 or not _hold_a_table([row.cells[0] for row in rows]):
        return rows
    notes.add(_FINDING)
    texts = {row.line: row.cells[0] for row in rows}
    return "".join(texts.get(line, "") + "\n" for line in range(1, rows[-1].line + 1)).encode()


def _unquoted(data: bytes) -> bytes:
    return _ONE_CELL.sub(lambda cell: cell[1].replace(b'""', b'"'), data)


def _hold_a_table(lines: list[str]) -> bool:
    """Whether most lines split into as many cells as a line of names does, with numbers among them.

    A true column of labels may split too, but its name does not.
    """
    if 2 * sum(map(is_number, lines)) > len(lines):  # with decimal commas or grouped thousands
        return False
    for delimiter in _DELIMITERS:
        rows = [split_line(line, delimiter) for line in lines]
        widths = Counter(len(cells) for cells in rows if any(map(is_number, cells)))
        names = {len(cells) for cells in rows if any(cells) and not any(map(is_number, cells))}
        if any(width > 1 and width in names for width, _ in widths.most_common(1)):
            return True
    return False
