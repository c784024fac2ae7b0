"""Which columns of a table are categories, and which are no inputs at all."""

import argparse
import statistics
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from glamkit.cli import console
from glamkit.core.inputs.categorical import Categorical, folded, has_text_levels, spellings_of
from glamkit.core.inputs.columns import why_no_category
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.io.tables import Kind, Table
from glamkit.io.tables.cells import is_word, shown

_LIKE_MISSING = {"na", "n/a", "null", "missing", "?", "."}  # but NA may be North America
_FEW_CODES = 30  # a column with more distinct values is unlikely to be meant as a category
_RARE = 0.1  # of the usual level's runs; a rarer label may be a slip, or a row of totals
_EXACT_DIGITS = 15  # longer whole numbers, such as seeds, may differ and yet be one float


def kind_for(law: Any) -> Kind:
    """How a column is read for an input with this law."""
    if has_text_levels(law):
        return Kind.LABELS
    return Kind.BOOLEANS if isinstance(law, Categorical) and isinstance(law.levels[0], bool) else Kind.NUMBERS


def kind_of_labels(table: Table, name: str) -> Kind:
    """How a column is read that is known to hold labels: as numbers if all are, so that 1.0 is 1."""
    labels = set(table.labels(name)) - {None}
    is_text = any(_is_label(label) or (label.isdecimal() and len(label) > _EXACT_DIGITS) for label in labels)
    return Kind.LABELS if is_text else table.kind(name)


def input_kinds(
    table: Table, names: Sequence[str], laws: Mapping[str, Any], categories: Collection[str], args: argparse.Namespace
) -> dict[str, Kind]:
    """The columns that can be inputs, and how each is read. `laws` and `categories` are what flags declare."""
    kinds = {}
    for name in names:
        if name in laws:
            kinds[name] = kind_for(laws[name])
        elif name in categories:
            kinds[name] = kind_of_labels(table, name)
        elif (kind := table.kind(name)) in (Kind.NUMBERS, Kind.BOOLEANS):
            kinds[name] = kind
            if not args.drop_bad_rows:
                _note_possible_codes(table, name)
        elif (reason := _why_no_input(table, name, kind)) is None:
            kinds[name] = kind
            _note_doubts(table, name, kind)
            _warn_of_rare_labels(table, name)
        elif args.columns is None:
            finding = f"{table.source}: Column {shown(name)} {reason}, so it was set aside."
            console.note(Diagnostic("column-set-aside", finding))
        else:
            raise DataError(
                f"{table.source}: column {shown(name)} {reason}, so it is no input. "
                "Leave it out of --columns, or name it in --categories."
            )
    return kinds


def category_of(column: Array, name: str) -> Categorical:
    """The category with a column's labels as its levels, each as likely as it is common there."""
    labels = column.tolist()
    counts, shares = Counter(labels), {}
    for commonest, *others in sorted(spellings_of(labels)):
        if others:
            warn(Diagnostic("merged-labels", f"In {name!r}, {', '.join(map(repr, others))} was read as {commonest!r}."))
        is_whole = isinstance(commonest, float) and commonest.is_integer()
        n_runs = sum(counts[label] for label in (commonest, *others))
        shares[int(commonest) if is_whole else commonest] = n_runs / len(labels)
    try:
        return Categorical(shares)
    except DataError as error:
        raise DataError(f"Column {name!r} cannot be a category. {error}") from error


def _is_label(text: str) -> bool:
    """Among codes, NA is a missing one, but "none" is a choice."""
    return is_word(text) or text.lower() == "none"


def is_named_for_remarks(name: str) -> bool:
    """Whether the name alone, such as "notes", keeps a column of labels from being a category."""
    return why_no_category(["label", "label"], name) is not None


def _why_no_input(table: Table, name: str, kind: Kind) -> str | None:
    if kind is Kind.NOTHING:
        return "holds no values"
    return why_no_category([label or "" for label in table.labels(name)], name)


def _note_possible_codes(table: Table, name: str) -> None:
    """Before a rare level, such as 3a, is refused as no number."""
    labels = set(table.labels(name)) - {None} if table.has_bad_cells(name) else set()
    if len(labels) <= _FEW_CODES and any(map(_is_label, labels)):
        console.note(f"{table.source}: If column {shown(name)} holds labels, name it in --categories.")


def _note_doubts(table: Table, name: str, kind: Kind) -> None:
    """Point out labels that could as well be faults."""
    labels = [label for label in dict.fromkeys(table.labels(name)) if label is not None]
    doubtful = [label for label in labels if label.lower() in _LIKE_MISSING or (kind is Kind.CODES and is_word(label))]
    if doubtful:
        finding = f"{table.source}: Column {shown(name)} was read as a category, with {shown(doubtful[0])} as a level."
        console.note(Diagnostic("doubtful-column", finding, "If that marks a missing value, empty those cells."))


def _warn_of_rare_labels(table: Table, name: str) -> None:
    labels = [label for label in table.labels(name) if label is not None]
    counts = Counter(map(folded, labels))
    most = _RARE * statistics.median_high(counts.values())
    if rare := [label for label in dict.fromkeys(labels) if counts[folded(label)] <= most]:
        finding = f"{table.source}: Very few runs of {shown(name)} have the level {' or '.join(map(shown, rare))}."
        warn(Diagnostic("doubtful-column", finding, "If that is a slip, or a row of totals, mend the file."))
