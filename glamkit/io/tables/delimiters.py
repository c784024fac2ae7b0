"""Which character separates the cells of a text file."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import is_number, shown
from glamkit.io.tables.rows import ONE_COLUMN, SPACES, Row, split_rows, take_head

_CANDIDATES = ("\t", ";", ",", "|")  # a tie goes to the earlier
_SAMPLE_BYTES = 2**20
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_SEP_LINE = re.compile(rb'"?sep=([\t ,;:|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)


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
        yield from split_rows(data, delimiter, [])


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
