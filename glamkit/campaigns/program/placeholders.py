"""Text with `{name}` in it, and how a value is spelt there."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from glamkit.core.support.errors import DataError

_SINGLE = re.compile(r"\{([^{}\n]*)\}")
_DOUBLED = re.compile(r"\{\{|\}\}|\{([^{}\n]*)\}|[{}]")
_NAME = re.compile(r"[^\W\d][\w.-]*")
_EXACT_INTEGERS = 2.0**53


class MistakeError(DataError):
    """A mistake in one setting. `key` names the setting, and `text` is a piece of it that shows where."""

    def __init__(self, message: str, key: str = "", text: str = "") -> None:
        super().__init__(message)
        self.key, self.text = key, text


def fill(text: str, values: Mapping[str, str]) -> str:
    """The text with each `{name}` replaced. Other braces stay, but where any is doubled, all stand for one."""
    return _syntax(text).sub(lambda found: values.get(found[1], found[0]) if found[1] else _brace(found[0]), text)


def names_in(text: str, known: Collection[str], place: str, key: str) -> set[str]:
    """The known names that a text uses. What looks meant as a name and is none is refused, with its place."""
    syntax, used = _syntax(text), set()
    for found in syntax.finditer(text):
        if found[1] in known:
            used.add(found[1])
        elif fault := _fault(found, known):
            line = f", line {text.count(chr(10), 0, found.start()) + 1}" if "\n" in text else ""
            raise MistakeError(f"{place}{line}: {fault}", key, found[0])
    return used


def spelled(value: Any) -> str:
    """A label as it is, true or false, a whole number without a point, or all the digits of a float."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    is_whole = isinstance(value, int | np.integer) or (float(value).is_integer() and abs(value) < _EXACT_INTEGERS)
    return str(int(value)) if is_whole else repr(float(value))


def nearest(typed: str, known: Collection[str]) -> str:
    """A sentence that suggests one of the known words, or lists them."""
    close = difflib.get_close_matches(typed.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"There are {', '.join(known)}."


def _syntax(text: str) -> re.Pattern[str]:
    return _DOUBLED if "{{" in text else _SINGLE


def _brace(found: str) -> str:
    return found[0] if found in ("{{", "}}") else found


def _fault(found: re.Match[str], known: Collection[str]) -> str | None:
    if found[0] in ("{{", "}}"):
        return None
    inner = found[1] or ""
    name = re.split("[:!]", inner)[0].strip()
    if name in known:
        return f"write {{{name}}} for {found[0]}. A value is always given in full."
    is_of_a_shell = found.string[: found.start()].endswith("$") and found.re is _SINGLE
    if _NAME.fullmatch(inner) and not is_of_a_shell:
        return f"{found[0]} is no input. {nearest(inner, known)} For the braces themselves, double all of them."
    if found.re is _DOUBLED:
        return f"{found[0]} has a single brace. Where any brace is doubled, all but those around a name must be."
    return None
