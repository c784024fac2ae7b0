"""An input that takes one of a few labels."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.limits import MAX_LEVELS, check_limit
from glamkit.core.support.shown import quoted

Label = str | bool | int | float

_SUM_ROUNDING = 0.011  # of probabilities that were typed with two decimals
_LEVELS_SHOWN = 6
_BOOLEAN_WORDS = {"false": 0.0, "true": 1.0}


@attrs.frozen(eq=False, init=False, repr=False)
class Categorical(DiscreteMarginal):
    """An input that takes one of a few labels, its levels, which have no order.

    Args:
        levels: The labels: all text, all numbers or all Booleans. Or give a mapping from each label to its probability,
            such as the pandas Series that `value_counts(normalize=True)` gives.
        probabilities: The probability of each level. By default the levels are equally likely.

    Attributes:
        levels: The labels. Numbers and Booleans are sorted.
        values: The number that stands for each level in `Inputs.read`: its position for text, or else the label itself.
    """

    levels: tuple[Label, ...] = ()

    def __init__(self, levels: Iterable[Any], probabilities: ArrayLike | None = None) -> None:
        if probabilities is None and (by_label := _shares_by_label(levels)) is not None:
            levels, probabilities = list(by_label), list(by_label.values())
        labels = _checked_labels(levels)
        if (by_label := _shares_by_label(probabilities)) is not None and set(by_label) == set(labels):
            probabilities = [by_label[label] for label in labels]
        shares = _checked_shares(probabilities, len(labels))
        values = np.arange(len(labels)) if isinstance(labels[0], str) else np.array(labels, float)
        order = np.argsort(values)
        self.__attrs_init__(values[order], shares[order], False, tuple(labels[at] for at in order))

    def __repr__(self) -> str:
        return f"categorical({_listed(self.levels, most=8)})"


def observed_category(levels: Iterable[Any], probabilities: ArrayLike) -> Categorical:
    """A category that was inferred from runs, not declared."""
    category = Categorical(levels, probabilities)
    object.__setattr__(category, "is_sample", True)
    return category


def has_text_levels(marginal: Any) -> bool:
    """Whether it is a category whose labels are text."""
    return isinstance(marginal, Categorical) and isinstance(marginal.levels[0], str)


def folded(label: str) -> str:
    """What spellings of one label share: they may differ in letter case, spaces and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def likeliest_levels(labels: Any, shares: Array) -> str:
    """Such as "road 60.0%, rail 40.0%"."""
    shown = [f"{labels[at]} {shares[at]:.1%}" for at in np.argsort(-shares, kind="stable")]
    return ", ".join(shown if len(shown) <= _LEVELS_SHOWN else [*shown[:_LEVELS_SHOWN], "…"])


def spellings_of(labels: Iterable[Any]) -> list[list[Any]]:
    """The distinct labels, in one group a level. Its commonest spelling leads, or of several the first to occur."""
    groups: dict[Any, list[Any]] = {}
    for label, _ in Counter(labels).most_common():
        groups.setdefault(folded(label) if isinstance(label, str) else label, []).append(label)
    return list(groups.values())


def encode(category: Categorical, labels: Any, name: str) -> Array:
    """The values that stand for a column of labels. `name` is the input's, for the refusal of an unknown one."""
    cells = np.asarray(labels, object)
    flat = cells.ravel().tolist()
    if has_text_levels(category):
        flat = list(map(str, flat))
    try:
        known = {label: _value_of(category, label) for label in set(flat)}
    except TypeError:
        raise DataError(f"The input {name!r} takes one label a row.") from None
    values = np.array([known[label] for label in flat], float)
    _refuse_unknown(category, values, cells.ravel(), name)
    return values.reshape(cells.shape)


def decode(category: Categorical, values: ArrayLike) -> Array:
    """The labels for which these values stand, as an array of objects."""
    positions = np.searchsorted((category.values[1:] + category.values[:-1]) / 2, values)
    return np.array(category.levels, object)[positions]


def check_values(category: Categorical, values: Array, name: str) -> None:
    """Refuse numbers that stand for no level."""
    _refuse_unknown(category, values, values, name)


def _value_of(category: Categorical, label: Any) -> float:
    """NaN if the label is of the wrong kind, or is text that matches no level or several."""
    if has_text_levels(category):
        matches = [at for at, level in enumerate(category.levels) if level == label]
        matches = matches or [at for at, level in enumerate(category.levels) if folded(str(level)) == folded(label)]
        return matches[0] if len(matches) == 1 else np.nan
    if isinstance(label, str) and folded(label) in _BOOLEAN_WORDS:
        return _BOOLEAN_WORDS[folded(label)]
    try:
        return float(label)
    except (TypeError, ValueError):
        return np.nan


def _refuse_unknown(category: Categorical, values: Array, labels: Array, name: str) -> None:
    is_known = np.isin(values, category.values)
    if category.is_sample and isinstance(category.levels[0], bool):
        # Programs may treat an undeclared flag as a number, and predict at its mean.
        is_known = (values >= 0) & (values <= 1)
    if not is_known.all():
        row = int(is_known.argmin())
        raise bad_row(
            f"The input {name!r} has no level {_plain(labels[row])!r:.60}, which {ROW} asks for.",
            row,
            f"Its levels are {_listed(category.levels, most=MAX_LEVELS)}.",
        )


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _listed(levels: tuple[Label, ...], most: int) -> str:
    more = f" and {len(levels) - most} more" if len(levels) > most else ""
    return ", ".join(map(repr, levels[:most])) + more


def _shares_by_label(given: Any) -> Mapping[Any, Any] | None:
    """A mapping, or a pandas Series that stands for one. Any other Series is a column, whose index numbers rows."""
    if isinstance(given, Mapping):
        return given
    if not (hasattr(given, "index") and hasattr(given, "to_dict") and given.ndim == 1):
        return None
    if given.name in ("proportion", "count"):  # as `value_counts` names its result
        return given.to_dict()
    is_numbered = given.index.dtype.kind == "i" and given.index.name is None
    is_column = is_numbered and (given.name is not None or type(given.index).__name__ == "RangeIndex")
    are_shares = given.dtype.kind == "f" and abs(given.sum() - 1) < _SUM_ROUNDING
    return given.to_dict() if are_shares and not is_column else None


def _checked_labels(levels: Any) -> list[Label]:
    if isinstance(levels, str | bytes) or not isinstance(levels, Iterable):
        raise DataError(f"Categorical takes a list of labels, such as ['road', 'rail'], but got {quoted(levels):.60}.")
    labels = [_plain(label) for label in (sorted(levels, key=str) if isinstance(levels, set) else levels)]
    check_limit(len(labels), MAX_LEVELS, "levels", "Merge some, or describe them by numbers.")
    are_text = all(isinstance(label, str) and label.strip() for label in labels)
    are_numbers = all(isinstance(label, Real) and np.isfinite(float(label)) for label in labels)
    are_mixed = len({isinstance(label, bool) for label in labels}) > 1
    if not labels or are_mixed or not (are_text or are_numbers):
        raise DataError(f"Levels must be all text, all finite numbers or all Booleans, but got {quoted(labels):.80}.")
    if len(set(labels if are_text else map(float, labels))) < len(labels):
        raise DataError(f"Each level must stand once, but got {quoted(labels):.80}.")
    return labels


def _checked_shares(probabilities: ArrayLike | None, count: int) -> Array:
    shares = np.full(count, 1 / count) if probabilities is None else as_floats(probabilities, "probabilities")
    if shares.shape != (count,) or not (shares >= 0).all() or not abs(shares.sum() - 1) < _SUM_ROUNDING:
        raise DataError(
            f"probabilities must be {count} numbers from 0 that sum to 1, but got {quoted(probabilities):.80}."
        )
    return shares / shares.sum()
