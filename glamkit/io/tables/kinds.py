"""Whether a column holds labels, or numbers with some bad cells."""

import enum
import re
from collections import Counter

import numpy as np

from glamkit.io.tables.cells import is_boolean, is_number, is_word
from glamkit.io.tables.columns import Column

_FEW = 0.1  # a smaller share of a column's cells are exceptions, and do not decide what it holds
_REPEATS = 3  # a label stands at least so often on average, and a measurement seldom does
_AMOUNT = re.compile(r"[<>~≈$€£¥]\s*-?[\d.,]+|[-+]?[\d.,]*\d(\s*[%$€£¥°].?|\s+[^\d\s]+)|[-+]?\d*[.,]\d+[^\d\s]+")


class Kind(enum.Enum):
    """What a column holds, apart from its bad cells."""

    NUMBERS = enum.auto()
    BOOLEANS = enum.auto()
    LABELS = enum.auto()
    CODES = enum.auto()  # labels of which many are whole numbers, such as 1, 2 and 3a
    NOTHING = enum.auto()  # empty cells, or stand-ins such as NA


def kind_of(column: Column) -> Kind:
    """Judge a column. In doubt it holds numbers, so that its words are reported and not fitted."""
    plain = Kind.BOOLEANS if column.is_boolean else Kind.NUMBERS
    values = column.values[~np.isnan(column.values)]
    if len(values) == len(column.values):
        return plain
    words = Counter(filter(is_word, column.cells()))
    if not words:
        return plain if len(values) else _without_values(column)
    filled = len(values) + words.total()
    distinct = len(np.unique(values))
    if len(values) < _FEW * filled and distinct <= len(words):  # else most runs failed, and say so in a word
        return Kind.NUMBERS if _are_amounts(words) else Kind.LABELS
    are_codes = not (values % 1).any() and len(values) >= _REPEATS * distinct
    return Kind.CODES if are_codes and words.total() >= max(_FEW * filled, _REPEATS) else plain


def _without_values(column: Column) -> Kind:
    """Spreadsheet errors and numbers that could not be read are faults, where blanks are not."""
    is_faulty = any(cell.startswith("#") or is_number(cell) or is_boolean(cell) for cell in column.cells())
    return Kind.NUMBERS if is_faulty else Kind.NOTHING


def _are_amounts(words: Counter[str]) -> bool:
    """Tell measurements with a sign or a unit, such as 5.3% or 12 kg, from a few doses that are labels."""
    amounts = sum(count for word, count in words.items() if _AMOUNT.fullmatch(word))
    return 2 * amounts > words.total() and words.total() < _REPEATS * len(words)
