"""Numbers, lists and failures in plain words."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Generic, TypeVar

import attrs
import numpy as np

from glamkit.core.support.errors import DataError, GlamkitError
from glamkit.core.support.shown import quoted

Result = TypeVar("Result")
Next = TypeVar("Next")

_MOST_LISTED = 6
_DIGITS, _MOST_DIGITS = 3, 15
_PLAIN_RANGE = (1e-4, 1e12)  # of numbers that are written without an exponent


@attrs.frozen
class Attempt(Generic[Result]):
    """A part of the page, or else the reason why there is none."""

    value: Result | None = None
    obstacle: str = ""

    def then(self, compute: Callable[[Result], Next]) -> "Attempt[Next]":
        """A part that is made from this one."""
        return Attempt(obstacle=self.obstacle) if self.value is None else attempt(partial(compute, self.value))


def attempt(compute: Callable[[], Result]) -> Attempt[Result]:
    """Whatever goes wrong with one part, the rest of the page stands."""
    try:
        return Attempt(compute())
    except GlamkitError as error:
        return Attempt(obstacle=str(error))
    except Exception as error:  # a plugin's model may raise anything
        return Attempt(obstacle=f"{type(error).__name__}: {error}")


def listed(names: Sequence[str], most: int = _MOST_LISTED) -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,000 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    """A whole percentage, which claims neither none nor all unless that is so."""
    if not np.isfinite(share):
        return "undefined"
    text = f"{share:z.0%}"
    if text == "0%" and share > 0:
        return "under 1%"
    return "over 99%" if text == "100%" and share < 1 else text


def number(value: float, span: float = np.inf) -> str:
    """Three digits, or more if it takes more to tell apart values that lie within `span` of each other."""
    if not np.isfinite(value):
        return "undefined" if np.isnan(value) else "infinite"
    extra = int(np.log10(abs(value) / span)) if 0 < span < abs(value) else 0
    digits = min(_DIGITS + extra, _MOST_DIGITS)
    if not _PLAIN_RANGE[0] <= abs(value) < _PLAIN_RANGE[1]:
        return f"{value:.{digits}g}"
    decimals = max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


@attrs.frozen
class Units:
    """Those of some outputs and inputs, by name."""

    by_name: Mapping[str, str]

    def check(self, names: Sequence[str]) -> None:
        """Refuse the unit of anything else."""
        if unknown := [name for name in self.by_name if name not in names]:
            raise DataError(f"A unit must be that of one of {', '.join(names)}, not of {quoted(unknown[0])}.")

    def after(self, name: str, text: str) -> str:
        """Such as "5 min"."""
        return f"{text} {self.by_name.get(name, '')}".rstrip()

    def amount(self, name: str, value: float, span: float = np.inf) -> str:
        """The same for a `number`."""
        return self.after(name, number(value, span))

    def label(self, name: str) -> str:
        """Such as "wait (min)"."""
        return f"{name} ({self.by_name[name]})" if self.by_name.get(name) else name
