"""Where the title, the names, the units and the data are, judged from the top of a table."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits
from glamkit.io.tables.cells import Notes, is_boolean, is_number, is_word, restore_name, shown
from glamkit.io.tables.rows import SPACES, Row, split_line

_ALL_QUOTED = re.compile(r'(?=")("[^"]*"[,;\t ]?)*("[^"]*)?')  # the last name may go on in the next line
_EITHER_FLAG = "Give --header if it holds names, or --no-header if it does not."
_NO_HEADER = "The table has no header, so its columns are named x1, x2, ... by position."

_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_NO_UNIT = ("", "-", "–", "—")
_UNIT = re.compile(
    r"[^\W\d]{1,3}[23]?"  # kg, MPa, m2
    r"|.*[/%‰°^²³·*$€£¥].*"  # 1/s, °C
    r"|[a-z ]+s|(in|per) .+"  # days, per year
    r"|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re)|second|watt|volt|mol|bar)|minute|hour|week|month|year"
    r"|kelvin|newton|pascal|joule|degree|radian|tonne|inch|feet|euro|dollar|k?eur|k?usd"
    r"|count|number|people|percent|fraction|ratio|unit",
    re.IGNORECASE,
)
_FEW_LEVELS = 5  # a column with no more distinct numbers may be one of codes
_LONGEST_PREAMBLE = 20  # rows; details of an export that look like data end before this


class Layout(NamedTuple):
    """The names as written (empty where there is none), and the line from which rows are data."""

    names: list[str]
    has_header: bool
    first_line: int
    least_cells: int  # a row may leave out, or add, empty cells after this many
    doubtful_header: int = 0  # a later line that is taken for a bad row, but may be the real header


class _Body:
    """The shape that most rows of data have."""

    def __init__(self, head: list[Row]) -> None:
        rows = [row for row in head if not row.comment and _holds_values(row)]
        # Where rows of two lengths are equally common, the header shows which is right.
        words = [row for row in head if row.line < rows[0].line and not row.comment]
        lengths = [len(row.cells) for row in rows]
        self.width = _commonest(2 * lengths + [len(row.cells) for row in words[-1:]])
        limits.check_limit(self.width, limits.MAX_COLUMNS, "columns")
        self.rows = [row for row in rows if len(row.cells) == self.width]
        self.reach = _commonest([row.reach for row in self.rows])
        found = [{i for i, cell in enumerate(row.cells) if is_number(cell) or is_boolean(cell)} for row in self.rows]
        counts = Counter(i for columns in found for i in columns)
        self.numeric = sorted(i for i in counts if 2 * counts[i] >= max(counts.values()))
        self.spacing = min((b.line - a.line for a, b in itertools.pairwise(rows)), default=1)  # 2 if double-spaced
        whole = (row for row, columns in zip(self.rows, found, strict=True) if columns >= set(self.numeric))
        self.first_whole = next(whole, self.rows[0])

    def fits(self, row: Row) -> bool:
        """Tell whether a row has a cell for every column, and none to spare."""
        return len(row.cells) == self.width or (len(row.cells) >= self.reach >= row.reach)

    def numeric_cells(self, row: Row) -> list[str]:
        """Return a row's cells in the columns that hold numbers."""
        return [row.cells[i].strip() for i in self.numeric if i < len(row.cells)]

    def has_row_names(self) -> bool:
        """Tell whether the first column looks like R's row names: distinct labels, or a count."""
        labels = [row.cells[0].strip() for row in self.rows]
        if any(labels == [str(i + start) for i in range(len(labels))] for start in (0, 1)):
            return True
        quoted = all(row.text.startswith('"') and not row.text.endswith('"') for row in self.rows)
        return len(set(labels)) == len(labels) and (quoted or 0 not in self.numeric)


def find_layout(head: list[Row], header: bool | None, delimiter: str | None, notes: Notes) -> Layout:
    """Find the layout, or refuse to guess. `delimiter` is None for a workbook."""
    if not any(_holds_values(row) for row in head if not row.comment):
        return _layout_of_text(head, header, notes)
    _refuse_runs_in_columns(head)
    body = _Body(head)
    later = None if header is False else _later_names(head, body, delimiter)
    if later is not None and _ends_preamble(later, head, body):
        _note_title(head, later.line, notes)
        head = [row for row in head if row.line >= later.line]
        return _layout_of_numbers(head, _Body(head), header, delimiter, notes)
    layout = _layout_of_numbers(head, body, header, delimiter, notes)
    if later is None or later.line < layout.first_line:
        return layout
    notes.add(f"Line {later.line} looks like a header, but stands among the data: {_content(later)}.")
    return layout._replace(doubtful_header=later.line)


def _refuse_runs_in_columns(head: list[Row]) -> None:
    for row in head[:_LONGEST_PREAMBLE]:
        if row.cells[0] == "[run number]" and any(map(is_number, row.cells[1:2])):
            raise DataError(
                f"line {row.line} numbers the runs from left to right, as BehaviorSpace's spreadsheet output does. "
                "Export its table output (--table), which has one run a row."
            )


def _later_names(head: list[Row], body: _Body, delimiter: str | None) -> Row | None:
    """Find names below the first row of data: distinct words in the columns of numbers, which no other row repeats."""
    if len(body.numeric) < 2:  # one word in place of a number is a failed run
        return None
    for row in reversed(head[:_LONGEST_PREAMBLE]):
        if body.first_whole.line < row.line < body.rows[-1].line and not row.comment:
            names = _as_names(row, body, delimiter)
            if names and _are_own_words(names, [other for other in head if other is not row], body):
                return names
    return None


def _are_own_words(row: Row, others: list[Row], body: _Body) -> bool:
    words = body.numeric_cells(row)
    is_repeated = any(body.numeric_cells(other) == words for other in others)
    return len(set(filter(is_word, words))) == len(words) and not is_repeated


def _ends_preamble(names: Row, head: list[Row], body: _Body) -> bool:
    """Tell whether only a title and one row of details, such as the size of a model's world, stand above it."""
    n_like_data = sum(row.line < names.line and _holds_values(row) for row in body.rows)
    return n_like_data == 1 and not head[0].comment and head[0].reach < body.reach


def _layout_of_numbers(
    head: list[Row], body: _Body, header: bool | None, delimiter: str | None, notes: Notes
) -> Layout:
    above = [row for row in head if row.line < body.first_whole.line]
    names = None
    if header is not False:
        names = _row_of_words(above, body, delimiter) or _names_after_gap(head, body, delimiter)
    if names is None:
        first = next(row for row in head if _could_be_data(row, body, header))
        if header is None:
            _refuse_misfit([row for row in above if row.line < first.line and not row.comment], body)
            header = _is_header_of_numbers(first, body, notes)
        if not header:
            _note_title(head, first.line, notes)
            notes.add(_NO_HEADER)
            return Layout([""] * body.width, False, first.line, body.reach)
        names = first
    _note_title(head, names.line, notes)
    if names.comment:
        notes.add(f"The comment on line {names.line} was read as the names of the columns.")
    last = next((row for row in above if row.line > names.line and not row.comment), None)
    if last is not None and _is_units(last, body.rows, body.numeric):
        notes.add(f"Line {last.line} was skipped as a row of units: {_content(last)}.")
    else:
        last = names
    cells = [restore_name(cell.strip()) for cell in (names.cells + [""] * body.width)[: max(body.width, names.reach)]]
    return Layout(cells, True, last.line + 1, max(names.reach, body.reach))


def _layout_of_text(head: list[Row], header: bool | None, notes: Notes) -> Layout:
    """With no numbers to go by, the first row of the usual length holds the names."""
    rows = [row for row in head if not row.comment]
    if not rows:
        raise DataError("it has comments but no data.")
    reach = _commonest([row.reach for row in rows])
    first = next(row for row in rows if row.reach >= reach)
    limits.check_limit(len(first.cells), limits.MAX_COLUMNS, "columns")
    _note_title(head, first.line, notes)
    if header is False:
        notes.add(_NO_HEADER)
        return Layout([""] * len(first.cells), False, first.line, reach)
    if header is None:
        notes.add(
            f"No numbers were found at the top, and line {first.line} was read as names.",
            "If that is wrong, give --no-header or --delimiter.",
        )
    return Layout([restore_name(cell.strip()) for cell in first.cells], True, first.line + 1, first.reach)


def _holds_values(row: Row) -> bool:
    """Tell a row with a number, or with nothing but TRUE and FALSE. One "true" among words is a name."""
    return any(map(is_number, row.cells)) or (any(map(is_boolean, row.cells)) and not any(map(is_word, row.cells)))


def _commonest(values: list[int]) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def _row_of_words(above: list[Row], body: _Body, delimiter: str | None) -> Row | None:
    """Find a header that holds no numbers. A real row is preferred to a comment."""
    found = [names for row in above if (names := _as_names(row, body, delimiter))]
    rows = [row for row in found if not row.comment]
    if not rows:
        return next((row for row in reversed(found) if not _is_in_brackets(row)), None)
    # Of adjacent rows of words the first is taken, so the others are reported as data and not lost.
    while len(rows) > 1 and rows[-1].line - rows[-2].line <= body.spacing and _filled(rows[-2]) >= _filled(rows[-1]):
        rows.pop()
    return rows[-1]


def _names_after_gap(head: list[Row], body: _Body, delimiter: str | None) -> Row | None:
    """Find a header set off by a blank line from a few details, such as Seed,42, that look like data."""
    for before, row in itertools.pairwise(head[: min(_LONGEST_PREAMBLE, len(head) // 2 + 1)]):
        if row.line > before.line + 1 and not row.comment and (names := _as_names(row, body, delimiter)):
            return names
    return None


def _as_names(row: Row, body: _Body, delimiter: str | None) -> Row | None:
    """Return a row with one name a column, if it can be read so."""
    if any(map(is_number, row.cells)) or not any(map(is_word, row.cells)):
        return None
    splits = [row.cells]
    text = row.text.strip().lstrip("#").strip() if row.comment else row.text.strip()
    if delimiter == SPACES:
        splits.append(re.split(r"\s{2,}|\t", text))  # aligned names may hold single spaces
    if row.comment:
        splits += [split_line(text, ","), split_line(text, SPACES)]  # savetxt leaves the header as given
    elif delimiter is not None and min(map(len, splits)) < body.width and body.has_row_names():
        splits += [["", *cells] for cells in splits]
    for cells in splits:
        names = row._replace(cells=cells)
        named = [cell for cell in body.numeric_cells(names) if cell]
        # A title padded with separators fits too, but leaves most columns without a name.
        enough = 2 * len(named) > len(body.numeric) or (named and not cells[0].strip())
        if body.fits(names) and enough and any(map(is_word, named)):
            return names
    return None


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells[1:])


def _could_be_data(row: Row, body: _Body, header: bool | None) -> bool:
    """Tell a first row, perhaps a faulty one, from a title."""
    if row.comment:
        return False
    if header:
        return body.fits(row) and (_filled(row) > 0 or body.reach == 1)
    if any(map(is_number, row.cells)):
        return body.fits(row) or 2 * sum(map(is_number, row.cells)) > row.reach
    return not any(map(is_word, row.cells)) or (body.fits(row) and row.reach == body.reach)


def _refuse_misfit(skipped: list[Row], body: _Body) -> None:
    """Refuse to take what may be a header of the wrong length for a title."""
    if skipped and _filled(row := skipped[-1]):
        count = sum(bool(cell.strip()) for cell in row.cells)
        raise DataError(
            f"line {row.line} has {count} names, but line {body.first_whole.line} has "
            f"{body.first_whole.reach} cells. Mend the names, check --delimiter, or give --no-header if "
            f"line {row.line} is a title."
        )


def _is_header_of_numbers(first: Row, body: _Body, notes: Notes) -> bool:
    """Decide on a first row that is not all words, or refuse where it could be either."""
    below = [row for row in body.rows if row.line > first.line]
    if below and _ALL_QUOTED.fullmatch(first.text) and not any('"' in row.text for row in below):
        notes.add(f"Line {first.line} was read as names, because it alone is in quotes.")
        return True
    cells = body.numeric_cells(first)
    if body.fits(first) and (word := next(filter(is_word, cells), None)):
        raise DataError(
            f"line {first.line} holds both numbers and text ({shown(word)}), so it could be the header "
            f"or a faulty row. {_EITHER_FLAG}"
        )
    indexed = not first.cells[0].strip()
    labels = cells[1:] if indexed and 0 in body.numeric else cells
    if labels and labels == [str(i) for i in range(len(labels))]:
        if indexed and below and all(row.cells[0].strip() == str(i) for i, row in enumerate(below)):
            return True
        raise DataError(
            f"line {first.line} counts from 0, as pandas does for columns without names, so it could "
            f"be the header or data. {_EITHER_FLAG}"
        )
    return False


def _note_title(head: list[Row], start: int, notes: Notes) -> None:
    if skipped := [row for row in head if row.line < start]:
        first, last = skipped[0], skipped[-1]
        lines = f"Line {first.line} was" if first is last else f"Lines {first.line} to {last.line} were"
        notes.add(f"{lines} skipped as a title: {_content(first)}.")


def _content(row: Row) -> str:
    return shown((row.text or " ".join(row.cells)).strip())


def _is_in_brackets(row: Row) -> bool:
    """Tell a row such as [m], (kg), which can be nothing but units."""
    cells = [cell.strip() for cell in row.cells if cell.strip() not in _NO_UNIT]
    return bool(cells) and all(_BRACKETED.fullmatch(cell) and not is_number(cell[1:-1]) for cell in cells)


def _is_units(row: Row, body: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Tell units from a first run that is faulty. `numeric` are the positions of the body's columns of numbers.

    Without brackets, a unit must stand above numbers, and nothing in the row may look like the data below it.
    """
    below = [other for other in body if other.line > row.line]
    cells = {i: cell.strip() for i, cell in enumerate(row.cells) if cell.strip() not in _NO_UNIT}
    columns = {i: {other.cells[i].strip() for other in below if i < len(other.cells)} for i in cells}
    words = {i: cell for i, cell in cells.items() if is_word(cell)}
    if any(word in columns[i] for i, word in words.items()):
        return False
    if _is_in_brackets(row) or (not cells and row.reach > 1):  # a dash is the unit of a pure number
        return True
    units = [i for i, word in words.items() if i in numeric and (_UNIT.fullmatch(word) or _BRACKETED.fullmatch(word))]
    values = {cell for cell in cells.values() if is_number(cell) or is_boolean(cell)}
    if values:  # 1 is the unit of a pure number
        return values == {"1"} and len({words[i] for i in units}) > 1
    could_be_a_code = len(numeric) == 1 and all(_are_codes(columns[i]) for i in units)
    return bool(units) and not could_be_a_code


def _are_codes(cells: set[str]) -> bool:
    return len(cells) <= _FEW_LEVELS and all(cell.isalnum() for cell in cells)
