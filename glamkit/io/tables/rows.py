"""Rows of cells: which character separates them, and how lines of text are split at it."""

import contextlib
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits
from glamkit.io.tables.cells import SPREADSHEET_ERROR, Notes, is_number, shown

SPACES = " "
ONE_COLUMN = "\0"  # a delimiter that no accepted text holds
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_FENCE = re.compile(r"```\w*\s*")

_CANDIDATES = ("\t", ";", ",", "|")  # a tie goes to the earlier
_SAMPLE_BYTES = 2**20
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_SEP_LINE = re.compile(rb'"?sep=([\t ,;:|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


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


def split_rows(data: bytes, delimiter: str, notes: Notes) -> Iterator[Row]:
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
                notes.add(f"Lines {first} to {number} are one row, because a quoted cell spans them.")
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


class _Trial(NamedTuple):
    """How the top of a file looks when split one way."""

    rows: list[Row]
    digits: int  # in cells that are numbers: a wrong split glues numbers to their neighbours
    splits: bool  # most rows with a number have several cells
    all_numbers: bool  # most rows with a number hold nothing else


def settle_delimiter(data: bytes, given: str | None, decimal: str | None) -> tuple[bytes, str]:
    """Return the text with Excel's `sep=` line made blank, and the delimiter."""
    if declared := _SEP_LINE.match(data):
        data = data[declared.end() :]
        given = declared[1].decode() if given is None else given
    if given is None:
        return data, _detect(data, decimal)
    delimiter = _NAMED.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n.+-#':
        raise DataError(f"--delimiter takes one separating character, 'tab' or 'space', not {given!r}.")
    return data, delimiter


def _detect(data: bytes, decimal: str | None) -> str:
    if (cut := max(data.find(b"\n", _SAMPLE_BYTES), 0) or data.find(b"\r", _SAMPLE_BYTES)) > 0:
        data = data[:cut]
    trials = {delimiter: _try(data, delimiter) for delimiter in _CANDIDATES if delimiter.encode() in data}
    whole, spaced = _try(data, ONE_COLUMN), _try(data, SPACES)
    viable = [delimiter for delimiter, trial in trials.items() if trial.splits]
    best = max(viable, key=lambda delimiter: trials[delimiter].digits, default=None)
    # Splitting at spaces goes line by line, and would look inside a quoted name that spans lines.
    if best is None and any(re.search("[\r\n]", row.cells[0]) for row in whole.rows[:1]):
        return ONE_COLUMN
    # Labels such as "run 12" hold spaces too, so spaces win only where they explain everything.
    if spaced.splits and (best is None or (spaced.all_numbers and not trials[best].all_numbers)):
        return SPACES
    if best is None:
        return ONE_COLUMN if whole.digits else _between_labels(trials)
    if best == "," and whole.digits >= trials[best].digits:
        return _comma_or_one_column(whole.rows, decimal)
    return best


def _between_labels(trials: dict[str, _Trial]) -> str:
    """With no numbers to go by, take the delimiter that splits the most rows, if it splits most."""
    for delimiter, trial in sorted(trials.items(), key=lambda item: -_count_split(item[1])):
        if 2 * _count_split(trial) > len(trial.rows):
            return delimiter
    return ONE_COLUMN


def _count_split(trial: _Trial) -> int:
    return sum(len(row.cells) > 1 for row in trial.rows)


def _rows_before_fault(data: bytes, delimiter: str) -> Iterator[Row]:
    with contextlib.suppress(DataError):  # a fault that is real comes up again in the reading proper
        yield from split_rows(data, delimiter, Notes())


def _try(data: bytes, delimiter: str) -> _Trial:
    rows = take_head(_rows_before_fault(data, delimiter))
    digits = with_numbers = split = pure = 0
    for row in rows:
        numbers = [] if row.comment else list(filter(is_number, row.cells))
        if numbers:
            digits += sum(map(str.isdigit, "".join(numbers)))
            with_numbers += 1
            split += len(row.cells) > 1
            pure += len(numbers) == sum(bool(cell.strip()) for cell in row.cells)
    return _Trial(rows, digits, 2 * split >= with_numbers > 0, 2 * pure > with_numbers)


def _comma_or_one_column(lines: list[Row], decimal: str | None) -> str:
    """Settle a file of lines such as 1,5, which only a header or an option can do."""
    if decimal == ",":
        return ONE_COLUMN
    numbers = [row for row in lines if not row.comment and is_number(row.cells[0])]
    if any("," in row.text for row in lines if row.line < numbers[0].line):
        return ","
    example = next((row for row in numbers if "," in row.text), numbers[0])
    raise DataError(
        f"line {example.line}, {shown(example.text)}, could be one number or several. Give --decimal ',' "
        "for one column with decimal commas, or --delimiter ',' for several columns."
    )
