"""What a column of a table of runs holds: numbers, a category, or text that is no input."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.inputs import frames
from glamkit.core.inputs.categorical import Categorical, encode, folded, observed_category, spellings_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row, phrased, warned
from glamkit.core.support.limits import MAX_LEVELS

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{{2,4}}|\d\d?:\d\d"
    rf"|(\w+,? )?\d\d?\.?[- ]{_MONTH}[- ,]+\d{{2,4}}|(\w+,? )?{_MONTH} \d\d?\b)",
    re.IGNORECASE,
)
_NAME_OF_REMARKS = re.compile(r"(.*[\W_])?(remark|comment|note|memo)s?", re.IGNORECASE)
_NAME_OF_IDS = re.compile(r"(.*[\W_])?(uu)?id", re.IGNORECASE)
_NUMBER_WITH_UNIT = re.compile(r"[$€£]?[+-]?[\d.,]*\d ?[^\d]{0,8}")
_MOST = 0.5  # of the cells, to say what a column holds
_MOST_BLANKS = 0.2  # of a category's cells; a few are faults, but more say that the column is optional
_WORDS_IN_SENTENCE = 5  # labels are shorter
_FEW_LEVELS = 20  # so few make a category even if its name ends in "id", as policy_id does
_RUNS_A_LEVEL = 2  # on average; with fewer, labels name runs and not kinds of run
_MOST_DIGITS = 20
_TOO_MANY = f"has more than {MAX_LEVELS} levels"


@attrs.frozen(eq=False)
class Column:
    """A column that has been read.

    Attributes:
        values: One number a run; None if the column is no input.
        category: The category for whose levels they stand, if they do.
        notes: On what was set aside or merged.
        why_none: A phrase such as "holds dates", if the column is no input.
    """

    values: Array | None
    category: Categorical | None = None
    notes: tuple[Diagnostic, ...] = ()
    why_none: str = ""

    @classmethod
    def set_aside(cls, name: str, reason: str, code: str) -> "Column":
        note = Diagnostic(code, f"The column {name!r} {reason}, so it was set aside.")
        return cls(None, notes=(note,), why_none=reason)


def read_undeclared(given: Any, name: str) -> Column:
    """A column of which nothing is declared."""
    cells = np.asarray(given)
    if cells.ndim != 1 or not len(cells) or cells.dtype.kind in "cm":
        return Column(frames.read_vector(given, f"Column {name!r}"))
    if cells.dtype.kind == "b" or (cells.dtype.kind == "O" and all(isinstance(c, bool | np.bool_) for c in cells)):
        return _category(cells.astype(bool).tolist(), name)
    try:
        numbers = frames.read_vector(given, f"Column {name!r}")
    except DataError:
        return _from_text(given, name)
    if _is_categorical(given) and np.isfinite(numbers).all() and len(np.unique(numbers)) <= MAX_LEVELS:
        return _category(cells.tolist(), name)
    if cells.dtype.kind == "O" and np.isnan(numbers).all():
        return Column.set_aside(name, "is empty", "empty-column")
    return Column(numbers)


def _is_categorical(given: Any) -> bool:
    """Whether a frame's column is typed as labels. Ordered ones may be quantities, but polars' are always text."""
    kind = getattr(given, "dtype", getattr(given, "type", None))  # the second is Arrow's
    return getattr(kind, "ordered", None) is False or type(kind).__name__ in ("Categorical", "Enum")


def why_no_category(labels: Sequence[str], name: str = "") -> str | None:
    """A phrase such as "holds dates" if a column of text is no category. Blank cells are empty text."""
    counts = Counter(map(folded, labels))
    blanks = counts.pop("", 0)
    filled = sum(counts.values())
    if sum(count for label, count in counts.items() if _DATE.match(label)) > _MOST * filled:
        return "holds dates"
    are_sentences = sum(len(label.split()) >= _WORDS_IN_SENTENCE for label in counts) > _MOST * len(counts)
    if blanks > _MOST_BLANKS * len(labels) or are_sentences or _NAME_OF_REMARKS.fullmatch(name):
        return "holds remarks"
    if filled < _RUNS_A_LEVEL * len(counts) or (_NAME_OF_IDS.fullmatch(name) and len(counts) > _FEW_LEVELS):
        return "holds ids or remarks"
    return _TOO_MANY if len(counts) > MAX_LEVELS else None


def as_text(given: Any) -> list[str]:
    """Each cell as text without the spaces around it; a missing one is empty."""
    cells = np.asarray(given, object).ravel()
    return ["" if _is_missing(cell) else _text(cell).strip() for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def _from_text(given: Any, name: str) -> Column:
    labels = as_text(given)
    if not _is_categorical(given) or len(set(labels)) > _FEW_LEVELS:
        _refuse_faulty_numbers(labels, name)
    reason = "holds dates" if np.asarray(given).dtype.kind == "M" else why_no_category(labels, name)
    if reason is not None:
        column = Column.set_aside(name, reason, "column-set-aside")
        if reason == _TOO_MANY:  # this one may well have been an input
            warned(column.notes)
        return column
    if "" in labels:
        raise bad_row(f"The category {name!r} has no label at {ROW}.", labels.index(""), "Mend or drop such rows.")
    spellings = spellings_of(sorted(labels))  # so that the order of the rows settles no tie
    notes = warned(
        Diagnostic(
            "merged-labels",
            f"In {name!r}, {', '.join(map(repr, others))} was read as {commonest!r}.",
            "If they are different levels, declare the category.",
        )
        for commonest, *others in spellings
        if others
    )
    level_of = {label: same[0] for same in spellings for label in same}
    return attrs.evolve(_category([level_of[label] for label in labels], name), notes=tuple(notes))


def _refuse_faulty_numbers(labels: list[str], name: str) -> None:
    """Numbers with a few bad cells, or with units, must not pass for a category or for ids."""
    counts = Counter(filter(None, labels))
    words = {label for label in counts if not reads_as_number(label)}
    has_strays = sum(counts[word] for word in words) < _MOST * counts.total()
    with_units = sum(counts[label] for label in counts if _NUMBER_WITH_UNIT.fullmatch(label) and not _DATE.match(label))
    # Among a few codes such as 1, 2 and 3a, a common one is no stray.
    if len(counts) <= _FEW_LEVELS and all(word[0].isdigit() and counts[word] >= _RUNS_A_LEVEL for word in words):
        return
    if words and (has_strays or (len(counts) > _FEW_LEVELS and with_units > _MOST * counts.total())):
        row = next(row for row, label in enumerate(labels) if label in words)
        raise bad_row(
            f"Column {name!r} must hold numbers, but {ROW} has {labels[row]!r:.60}.",
            row,
            f"Mend it, or declare {phrased('a gk.Categorical', 'the levels with --input')} if these are labels.",
        )


def reads_as_number(label: str) -> bool:
    try:
        float(label)
    except ValueError:
        return False
    return True


def _in_natural_order(label: Any) -> Any:
    """A key by which "plant 2" comes before "plant 10"."""
    if not isinstance(label, str):
        return label
    return re.sub(r"\d+", lambda digits: digits[0].zfill(_MOST_DIGITS), label.casefold()), label


def _category(labels: list[Any], name: str) -> Column:
    levels, counts = zip(*sorted(Counter(labels).items(), key=lambda pair: _in_natural_order(pair[0])), strict=True)
    category = observed_category(levels, np.array(counts) / len(labels))
    return Column(encode(category, labels, name), category)
