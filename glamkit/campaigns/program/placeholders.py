"""Text with `{name}` or `{name:format}` in it, and how a value is spelt there."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError

_INSIDE = r"(?P<shell>\$)?\{(?P<inner>[^{}\n]*+)\}"
_SINGLE = re.compile(_INSIDE)
_DOUBLED = re.compile(r"\{\{|\}\}|" + _INSIDE + "|[{}]")
_FORMAT = re.compile(r"[<>^]?\+?#?0?(?P<width>\d{0,3})(\.\d{1,3})?[deEfFgGs]?", re.ASCII)  # Python's, less the exotic
_MEANT_AS_FIELD = re.compile(r"[^\W\d][\w.-]*+(:[\d.]*+[deEfFgG])?")
_EXACT_INTEGERS = 2.0**53
_LONGEST_NUMBER = 24  # characters: the most that any float takes with an exponent
_LEVELS = np.linspace(0, 1, 1001).clip(1e-6, 1 - 1e-6)  # of an input's law, at which a format is tried
_COARSEST = 0.01  # the share of an input's law across which rounding may move a value


class MistakeError(DataError):
    """A mistake in one setting. `key` names the setting, and `text` is a piece of it that shows where."""

    def __init__(self, message: str, key: str = "", text: str = "") -> None:
        super().__init__(message)
        self.key, self.text = key, text


class Field(NamedTuple):
    """A place for a value, with its format if it has one."""

    name: str
    format: str = ""

    def __str__(self) -> str:
        return f"{{{self.name}:{self.format}}}" if self.format else f"{{{self.name}}}"

    def spell(self, value: Any) -> str:
        """The value as it stands here. One that does not fit is refused."""
        if not self.format:
            return spelled(value)
        text, parts = self._formatted(value), _FORMAT.fullmatch(self.format)
        if parts and parts["width"] and len(text) > int(parts["width"]):
            raise self._refusal(f"{text} takes {len(text)} characters. Widen the field, or give it fewer digits")
        if _is_label(value) and spelled(value) not in text:
            raise self._refusal(f"it cuts the label {value!r} short")
        return text

    def rounded(self, values: Array) -> Array:
        """The numbers that a program reads here."""
        return np.array([float(self.spell(value)) for value in values.tolist()])

    def check(self, law: Marginal) -> None:
        """Refuse a format that cannot hold an input's values, or is too coarse to tell them apart."""
        if isinstance(law, Categorical):
            labels = [self.spell(level) for level in law.levels if _is_label(level)]
            values = np.array([] if labels else law.levels, float)
        else:
            values = law.ppf(_LEVELS)
        rounded = self.rounded(values)
        moves = rounded != values if law.is_discrete else np.abs(law.cdf(rounded) - law.cdf(values))
        if np.any(moves > _COARSEST):
            worst = np.argmax(moves)
            becomes = f"{values[worst]:.10g} would become {self.spell(values[worst]).strip()}"
            raise self._refusal(f"it is too coarse for the input's range, in which {becomes}. Give it more digits")

    def _formatted(self, value: Any) -> str:
        as_whole = [int(value)] if not _is_label(value) and _is_whole(value) else []
        for form in [spelled(value)] if _is_label(value) else [*as_whole, float(value)]:
            with suppress(ValueError):
                return format(form, self.format)
        raise self._refusal(f"{spelled(value)} cannot be written in that format")

    def _refusal(self, reason: str) -> MistakeError:
        return MistakeError(f"{self} is refused: {reason}.", text=str(self))


def pieces(text: str, values: Mapping[Field, str]) -> Iterator[str]:
    """The text, with each field filled. Other braces stay, but where any is doubled, all stand for one."""
    by_text, position = {str(field): value for field, value in values.items()}, 0
    for found in _syntax(text).finditer(text):
        yield text[position : found.start()]
        yield found[0][0] if found[0] in ("{{", "}}") else by_text.get(found[0], found[0])
        position = found.end()
    yield text[position:]


def fields_in(text: str, known: Collection[str], place: str, key: str) -> set[Field]:
    """The fields of these names in a text. What looks meant as a field and is none is refused, with its place."""
    fields = set()
    for found in _syntax(text).finditer(text):
        if found["shell"] or found[0] in ("{{", "}}"):
            continue
        if field := _field(found["inner"] or "", known):
            fields.add(field)
        elif fault := _fault(found, known):
            line = f", line {text.count(chr(10), 0, found.start()) + 1}" if "\n" in text else ""
            raise MistakeError(f"{place}{line}: {fault}", key, found[0])
    return fields


def shell_variables(text: str) -> set[str]:
    """The names that stand as `${name}`, which is left to the program or its shell."""
    return {found["inner"] for found in _syntax(text).finditer(text) if found["shell"]}


def spelled(value: Any, longest: float = _LONGEST_NUMBER) -> str:
    """A label as it is, true or false, a whole number without a point, or all the digits of a float.

    A float has an exponent only if it would otherwise be longer than `longest`. A reader that takes the first few
    characters then loses digits, and not the exponent.
    """
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if _is_whole(value):
        return str(int(value))
    plain = np.format_float_positional(float(value), trim="0")
    return plain if len(plain) <= longest else repr(float(value))


def nearest(typed: str, known: Collection[str]) -> str:
    """A sentence that suggests one of the known words, or lists them."""
    close = difflib.get_close_matches(typed.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"There are {', '.join(known)}."


def _is_label(value: Any) -> bool:
    return isinstance(value, str | bool | np.bool_)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (float(value).is_integer() and abs(value) < _EXACT_INTEGERS)


def _syntax(text: str) -> re.Pattern[str]:
    return _DOUBLED if "{{" in text else _SINGLE


def _field(inner: str, known: Collection[str]) -> Field | None:
    if inner in known:
        return Field(inner)
    name, _, format_ = inner.rpartition(":")
    return Field(name, format_) if name in known and format_ and _FORMAT.fullmatch(format_) else None


def _fault(found: re.Match[str], known: Collection[str]) -> str | None:
    inner, shown = found["inner"] or "", f"{found[0]:.100}"
    name = inner.partition(":")[0].partition("!")[0].strip()
    if name in known:
        return f"write {{{name}}} for {shown}, or give it a format such as {{{name}:10.3e}}."
    if _MEANT_AS_FIELD.fullmatch(inner):
        return f"{shown} is no input. {nearest(name, known)} For the braces themselves, double all of them."
    if found.re is _DOUBLED:
        return f"{shown} has a single brace. Where any brace is doubled, all but those around a name must be."
    return None
