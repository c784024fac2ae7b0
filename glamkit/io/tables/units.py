"""Whether the row under the names gives the columns' units."""

import re
from collections.abc import Sequence

from glamkit.io.tables.cells import is_boolean, is_number, is_word
from glamkit.io.tables.rows import Row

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


def is_in_brackets(row: Row) -> bool:
    """Tell a row such as [m], (kg), which can be nothing but units."""
    cells = [cell.strip() for cell in row.cells if cell.strip() not in _NO_UNIT]
    return bool(cells) and all(_BRACKETED.fullmatch(cell) and not is_number(cell[1:-1]) for cell in cells)


def is_units(row: Row, body: Sequence[Row], numeric: Sequence[int]) -> bool:
    """Tell units from a first run that is faulty. `numeric` are the positions of the body's columns of numbers.

    Without brackets, a unit must stand above numbers, and nothing in the row may look like the data below it.
    """
    below = [other for other in body if other.line > row.line]
    cells = {i: cell.strip() for i, cell in enumerate(row.cells) if cell.strip() not in _NO_UNIT}
    columns = {i: {other.cells[i].strip() for other in below if i < len(other.cells)} for i in cells}
    words = {i: cell for i, cell in cells.items() if is_word(cell)}
    if any(word in columns[i] for i, word in words.items()):
        return False
    if is_in_brackets(row):
        return True
    units = [i for i, word in words.items() if i in numeric and (_UNIT.fullmatch(word) or _BRACKETED.fullmatch(word))]
    values = {cell for cell in cells.values() if is_number(cell) or is_boolean(cell)}
    if values:  # 1 is the unit of a pure number
        return values == {"1"} and len({words[i] for i in units}) > 1
    could_be_a_code = len(numeric) == 1 and all(_are_codes(columns[i]) for i in units)
    return bool(units) and not could_be_a_code


def _are_codes(cells: set[str]) -> bool:
    return len(cells) <= _FEW_LEVELS and all(cell.isalnum() for cell in cells)
