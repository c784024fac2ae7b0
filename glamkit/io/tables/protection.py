"""The leading apostrophe that keeps a spreadsheet from running or converting text, and taking it off again.

Text that already looks protected gets one too, which makes taking one off an exact inverse.
"""

import re

from glamkit.io.tables.cells import is_boolean, is_gap, is_number

_FORMULA_START = re.compile(r"[=+\-@]|sep=", re.IGNORECASE)
_CALENDAR_WORD = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?|[ap]m)(?![a-z])|(?<=\d)t(?=\d\d:)",
    re.IGNORECASE,
)
_DIGITS_AND_SIGNS = re.compile(r"(?=.*\d)[\d\s.,:/()%$€£¥-]+", re.DOTALL)
_WHOLE = re.compile(r"0|[1-9][0-9]{0,10}")  # a spreadsheet shows and saves these as they were written


def protect_name(name: str) -> str:
    """A column's name, which is never run as a formula."""
    return "'" + name if _is_formula(name) else name


def restore_name(cell: str) -> str:
    """Undo `protect_name`."""
    return cell.removeprefix("'") if _is_formula(cell) else cell


def protect_label(label: str) -> str:
    """A label, which is not run, nor turned into a number or a date, as 007, 1-2 and MARCH1 would be."""
    return "'" + label if _is_at_risk(label) else label


def restore_label(cell: str) -> str:
    """Undo `protect_label`."""
    return cell[1:] if cell.startswith("'") and _is_at_risk(cell) else cell


def _is_formula(text: str) -> bool:
    return bool(_FORMULA_START.match(text.lstrip("'")))


def _is_at_risk(text: str) -> bool:
    bare = text.lstrip("'")
    if not bare or _WHOLE.fullmatch(bare):
        return False
    is_date_or_amount = bool(_DIGITS_AND_SIGNS.fullmatch(_CALENDAR_WORD.sub(" ", bare)))
    return is_date_or_amount or _is_formula(bare) or is_number(bare) or is_boolean(bare) or is_gap(bare)
