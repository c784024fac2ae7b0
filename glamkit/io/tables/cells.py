"""What the text of one cell means, and the apostrophe that keeps a spreadsheet from running or converting it."""

import re
from typing import NamedTuple

from glamkit.core.support.diagnostic import Diagnostic

BOOLEANS = {"true": 1.0, "false": 0.0}
_MISSING = {"", "na", "n/a", "<na>", "null", "none", "missing", "?", ".", "∞"}
_GAPS = {"", "nan", "<na>"}  # what programs write for no value; "NA" and "none" may be meant as labels
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0¡¿]+[!?]|##+)")
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula whose result the workbook does not hold
OVERFLOW = re.compile(r"\*{2,}")  # what Fortran writes for a number that is too wide for its field

_SPELLINGS = str.maketrans("−dD\xa0\u202f\u2009'’０１２３４５６７８９．，＋－", "-ee     0123456789.,+-")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:([.,])[0-9]*)?|([.,])[0-9]+)(?:[eE][+-]?[0-9]+)?")
# Fortran's Q for quadruple precision, and its exponent of three digits, which leaves no room for a letter. Both come
# only after a fraction, which keeps out the quarter 2020Q1, the month 2020-01 and the range 10-200.
_FORTRAN_EXPONENT = re.compile(r"([+-]?[0-9]?[.,][0-9]+)(?:[qQ]([+-]?[0-9]+)|([+-][0-9]{3}))")
_NOT_FINITE = re.compile(r"([+-]?(?:inf|infinity|nan))(?:\(\w*\))?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_GROUPING = re.compile(r"[, ]")
_DOUBTFUL = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_OTHER_MARK = {".": ",", ",": ".", " ": ""}

_FORMULA_START = re.compile(r"[=+\-@]|sep=", re.IGNORECASE)
_CALENDAR_WORD = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?|[ap]m)(?![a-z])|(?<=\d)t(?=\d\d:)",
    re.IGNORECASE,
)
_DIGITS_AND_SIGNS = re.compile(r"(?=.*\d)[\d\s.,:/()%$€£¥-]+", re.DOTALL)
_WHOLE = re.compile(r"0|[1-9][0-9]{0,10}")  # a spreadsheet shows and saves these as they were written


class Notes(list[Diagnostic]):
    """What was skipped or assumed in reading a file."""

    def add(self, finding: str, advice: str = "") -> None:
        """Note one more thing."""
        self.append(Diagnostic("reading-table", finding, advice))


class StoredNumber(str):
    """A number that a workbook stores as such, so that no decimal mark is in question."""


class Verbatim(str):
    """Text that is written as it is, since a spreadsheet is right to convert it: a date or a duration."""


class Reading(NamedTuple):
    """A cell's value, if `mark` is the decimal mark; `mark` is empty when either would do.

    A doubtful cell, such as 1,234, is a thousand times larger under the other mark.
    """

    value: float
    mark: str = ""
    doubtful: bool = False


def read_number(cell: str) -> Reading | None:
    """Read a cell as a number, or return None. Unlike `float`, refuse 1_000 and nan."""
    if isinstance(cell, StoredNumber):
        return Reading(float(cell))
    text = cell.strip()
    if text[:1].isalpha():
        return None
    text = text.translate(_SPELLINGS)
    if match := _PLAIN.fullmatch(text):
        mark = match[1] or match[2] or ""
        return Reading(float(text.replace(",", ".")), mark, bool(_DOUBTFUL.fullmatch(text)))
    if match := _FORTRAN_EXPONENT.fullmatch(text):
        return read_number(f"{match[1]}e{match[2] or match[3]}")
    if match := _GROUPED.fullmatch(text):
        return Reading(float(text.replace(match[1], "").replace(",", ".")), match[2] or _OTHER_MARK[match[1]])
    return None


def as_number(text: str) -> float | None:
    """One number as a program prints it, in any of Fortran's forms too, or None. The time is linear.

    The decimal mark is a point, and digits are not grouped. Infinity and NaN are numbers here.
    """
    if match := _NOT_FINITE.fullmatch(text.strip()):
        return float(match[1])
    reading = read_number(text)
    if reading is None or reading.mark == "," or _GROUPING.search(text.strip().translate(_SPELLINGS)):
        return None
    return reading.value


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return read_number(cell) is not None


def is_boolean(cell: str) -> bool:
    """Tell whether a cell is TRUE or FALSE, in any letter case."""
    return cell.strip().lower() in BOOLEANS


def is_gap(cell: str) -> bool:
    """Tell whether a cell holds nothing, even in a column of labels."""
    text = cell.strip()
    return text.lower() in _GAPS or bool(SPREADSHEET_ERROR.fullmatch(text))


def is_blank(cell: str) -> bool:
    """Tell whether a cell says that there is no number, as opposed to a number that went wrong."""
    return cell.strip().lower() in (_MISSING | _GAPS) - {"∞"}


def is_word(cell: str) -> bool:
    """Tell whether a cell could only be a name or a label: no number, nor a stand-in for one."""
    text = cell.strip()
    plain = text.lower().lstrip("+-")
    is_fault = any(fault.fullmatch(text) for fault in (SPREADSHEET_ERROR, OVERFLOW, _NOT_FINITE))
    return not (plain in _MISSING or plain in BOOLEANS or is_fault or is_number(cell))


def shown(text: str) -> str:
    """Quote text from a file for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def describe_gap(cell: str) -> str:
    """Say why a cell gave no label."""
    return describe_fault(cell) if cell in ("", UNCOMPUTED) else f"{shown(cell)} stands for a missing value"


def describe_fault(cell: str) -> str:
    """Say why a cell gave no value."""
    if cell == UNCOMPUTED:
        return "the formula has no stored result (recalculate and save the workbook in a spreadsheet program)"
    text = cell.strip()
    if not text:
        return "the cell is empty"
    if OVERFLOW.fullmatch(text):
        return f"{shown(text)} stands for a number that was too wide for its field (widen the program's format)"
    if is_boolean(text):
        return f"{shown(text)} stands among numbers"
    reading = read_number(cell)
    if reading is not None and abs(reading.value) < float("inf"):
        return f"{shown(text)} does not go with the mark given by --decimal"
    if reading is not None or _NOT_FINITE.fullmatch(text):
        return f"{shown(text)} is not a finite number"
    return f"{shown(text)} is not a number"


def protect_name(name: str) -> str:
    """A column's name, which is never run as a formula.

    Text that already looks protected gets an apostrophe too, which makes taking one off an exact inverse.
    """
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
