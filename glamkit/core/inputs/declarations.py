"""An input's law from text, such as "0.5..2", "norm(0, 1)" or "[road, rail]". It is matched, never evaluated."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError

_CALL = re.compile(r"\s*(?:(?:scipy\.)?stats\.)?(\w+)\s*\(([^()]*)\)\s*")
_LIST = re.compile(r"\s*\[(.*)\]\s*")
_LEVEL = re.compile(
    r"""\s*(?P<label>"[^"]*"|'[^']*'|[^\s,="'][^,=]*?)\s*(?:=\s*(?P<probability>\d*\.?\d+)\s*)?(?:,|$)"""
)
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?", re.IGNORECASE)  # not 007, whose zeros would be lost
_BOOLEANS = {"true": True, "false": False}


def parse_law(text: str) -> Any:
    """A `Range`, a frozen distribution of `scipy.stats` with plain numbers for its arguments, or a `Categorical`.

    A range is `0.5..2`, which `:whole`, `:log` or both may follow.
    A list is `[road, rail]`, or `[road=0.7, rail=0.3]` with probabilities. A label in quotes is always text.
    """
    if listed := _LIST.fullmatch(text):
        return _category(listed[1].strip())
    if ".." in text and "(" not in text:
        return _range(text)
    call = _CALL.fullmatch(text)
    if call is None:
        raise DataError(f"A distribution must look like '0.5..2', 'norm(0, 1)' or '[road, rail]', not {text!r}.")
    name, arguments = call.groups()
    family = _family(name)
    try:
        positional, named = _numbers(arguments.split(",") if arguments.strip() else [])
        frozen = family(*positional, **named)
        with np.errstate(all="ignore"):
            lower, upper = frozen.support()
        if lower <= upper and lower < np.inf and upper > -np.inf:
            return frozen
    except (TypeError, ValueError):
        pass
    signature = [family.shapes, "loc=0", "scale=1" if isinstance(family, stats.rv_continuous) else None]
    raise DataError(f"{text!r} does not give valid numbers for {name}({', '.join(filter(None, signature))}).")


def range_of(settings: Mapping[str, Any]) -> Range:
    """The range for a table of a TOML file, such as `{ low = 0.5, high = 2 }`."""
    keys = list(attrs.fields_dict(Range))
    if unknown := [key for key in settings if key not in keys]:
        raise DataError(f"A range has no key {unknown[0]!r:.60}. Its keys are {', '.join(keys)}.")
    if missing := [key for key in ("low", "high") if key not in settings]:
        raise DataError(f"A range lacks {' and '.join(missing)}. Write it as {{ low = 0.5, high = 2 }}.")
    return Range(**settings)


def range_notes(name: str, law: Any, remedy: str) -> list[Diagnostic]:
    """A note on a range such as 2..8, which may be meant as a count. `remedy` says how to make it one."""
    if not isinstance(law, Range) or law.whole or law.log:
        return []
    could_count = isinstance(law.low, int) and isinstance(law.high, int) and law.high - law.low > 1
    finding = f"{name} takes any value from {law.low} to {law.high}, fractions too."
    return [Diagnostic("continuous-range", finding, f"For whole numbers, {remedy}.")] if could_count else []


def _range(text: str) -> Range:
    span, *options = (part.strip() for part in text.split(":"))
    low, _, high = span.partition("..")
    try:
        if "..." in span or not set(options) <= {"whole", "log"}:  # 1...5 could end at 5 or at .5
            raise ValueError(text)
        ends = [int(end) if end.strip().lstrip("+-").isdecimal() else float(end) for end in (low, high)]
    except ValueError:
        raise DataError(f"A range must look like 0.5..2, 2..8:whole or 1e-6..1:log, not {text!r:.60}.") from None
    return Range(ends[0], ends[1], "whole" in options, "log" in options)


def _category(text: str) -> Categorical:
    levels = list(_LEVEL.finditer(text))
    probabilities = [float(level["probability"]) for level in levels if level["probability"]]
    if not levels or "".join(level[0] for level in levels) != text or len(probabilities) not in (0, len(levels)):
        raise DataError(
            f"A category must look like [road, rail] or [road=0.7, rail=0.3], not [{text}]. "
            "Put a label that holds a comma or = in quotes."
        )
    return Categorical(_labels([level["label"] for level in levels]), probabilities or None)


def _labels(typed: list[str]) -> list[Any]:
    """Numbers or Booleans if all are so, and else text."""
    if all(map(_NUMBER.fullmatch, typed)):
        return [int(label) if label.lstrip("-").isdecimal() else float(label) for label in typed]
    if all(label.lower() in _BOOLEANS for label in typed):
        return [_BOOLEANS[label.lower()] for label in typed]
    return [label[1:-1].strip() if label[0] in "\"'" else label for label in typed]


def _family(name: str) -> Any:
    families = {
        key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        close = difflib.get_close_matches(name.lower(), families)
        hint = f" (the nearest are {', '.join(close)})" if close else ""
        raise DataError(f"scipy.stats has no distribution named {name!r}{hint}.")
    return families[name]


def _numbers(arguments: Sequence[str]) -> tuple[list[float], dict[str, float]]:
    positional, named = [], dict[str, float]()
    for argument in arguments:
        key, _, value = (part.strip() for part in argument.rpartition("="))
        if key in named or (named and not key):
            raise ValueError(argument)
        if key:
            named[key] = float(value)
        else:
            positional.append(float(value))
    return positional, named
