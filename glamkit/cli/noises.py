"""A noise as it is typed, such as `0.3`, `0.1..5` or `cases=counts:share=0.3..0.8,window=7`."""

import inspect
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from glamkit.cli import per_output
from glamkit.core.fitting.noise import Noise
from glamkit.core.inputs.declarations import parse_law
from glamkit.core.support.errors import DataError
from glamkit.io.tables import Table
from glamkit.registry import REGISTRY

_BETWEEN_SETTINGS = re.compile(r",(?![^(]*\))")  # a comma that is not within the brackets of a distribution
_FLAGS = {"true": True, "false": False}


class TypedNoise(NamedTuple):
    """A registered noise, the settings that were typed, and the table's columns that hold the others."""

    name: str
    settings: dict[str, Any]
    columns: dict[str, str]

    def made(self, read: Mapping[str, Any]) -> Noise:
        """The noise, given what was read from its columns."""
        factory = REGISTRY.entries("noises")[self.name].factory
        signature = inspect.signature(factory)
        try:
            signature.bind(**self.settings, **read)
        except TypeError:
            known, given = ", ".join(signature.parameters), ", ".join([*self.settings, *read]) or "none"
            raise DataError(f"The noise {self.name} has the settings {known}, but --noise gives it {given}.") from None
        return REGISTRY.resolve("noises", factory(**self.settings, **read))


def typed_noise(text: str, table: Table, observed: Collection[str]) -> tuple[str, TypedNoise]:
    """The output that one `--noise` is for, and its noise."""
    names = REGISTRY.entries("noises")
    output, has_output, rest = text.partition("=")
    if not has_output or output.partition(":")[0].strip() in names.keys() - set(observed) or "(" in output:
        output, rest = "", text
    name, _, listed = map(str.strip, rest.partition(":"))
    if name in names and not (table.has_header and rest.strip() in table.names):
        pairs = [piece.partition("=")[::2] for piece in _BETWEEN_SETTINGS.split(listed) if piece.strip()]
    else:
        name, pairs = "normal", [("sd", rest)]
    noise = TypedNoise(name, {}, {})
    for setting, value in ((setting.strip(), value.strip()) for setting, value in pairs):
        if table.has_header and value in table.names:
            noise.columns[setting] = table.find(value)
        else:
            noise.settings[setting] = _value(value, text)
    return per_output.find_output(output.strip() or None, observed, "--noise"), noise


def _value(text: str, whole: str) -> Any:
    for read in (int, float):
        with suppress(ValueError):
            return read(text)
    if text.lower() in _FLAGS:
        return _FLAGS[text.lower()]
    if ".." in text or "(" in text:
        return parse_law(text)
    raise DataError(
        "--noise must be a number or a column's name, a range such as 0.1..5, or one of the noises "
        f"{', '.join(sorted(REGISTRY.entries('noises')))} with its settings, as in counts:share=0.5. But got {whole!r}."
    )
