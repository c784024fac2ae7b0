"""The readings of a curve, which are numbers such as its peak; and the text that names an output or a reading."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import quoted

# Each takes curves, with the times along their last axis, and those times. It gives one number for each curve.
READINGS: dict[str, Callable[..., Array]] = {
    "peak": lambda curves, times: curves.max(axis=-1),
    "peak time": lambda curves, times: times[curves.argmax(axis=-1)],
    "least": lambda curves, times: curves.min(axis=-1),
    "total": lambda curves, times: curves.sum(axis=-1),
    "last": lambda curves, times: curves[..., -1],
    "roughness": lambda curves, times: np.abs(np.diff(curves)).sum(axis=-1),
}


class UnknownOutputError(DataError, KeyError):
    """No output has this name."""

    __str__ = DataError.__str__  # a KeyError would quote the message


def check_known(names: Iterable[str], outputs: Sequence[str], source: str) -> None:
    """Refuse a name that is no output's. `source` opens the message."""
    for name in names:
        if name not in outputs:
            raise UnknownOutputError(f"{source} {name!r}, but the outputs are {', '.join(map(repr, outputs))}.")


class Selected(NamedTuple):
    """An output, and what is read from it if it is a curve: one of the `READINGS`, or the value at a time."""

    output: str
    reading: str = ""
    time: str = ""

    @property
    def is_whole(self) -> bool:
        """Whether nothing is read from the output."""
        return not (self.reading or self.time)


def selected(text: Any, outputs: Sequence[str], curves: Collection[str], asker: str) -> Selected:
    """What a user's `output=` names: "cost", "peak beds" or "beds at 14". `curves` are among the `outputs`.

    A lone output needs no name, and neither does a lone curve after a reading. `asker` opens the messages.
    """
    if text is None and len(outputs) > 1:
        raise DataError(
            f"{asker} takes one output, and there are several: {', '.join(map(repr, outputs))}. "
            f"Name one, as in output={example_of(outputs, curves)!r}."
        )
    if text is None:
        return Selected(outputs[0])
    if not isinstance(text, str):
        raise DataError(f"output must be text, such as {example_of(outputs, curves)!r}, but got {quoted(text)}.")
    if text in outputs:
        return Selected(text)
    for curve in sorted(curves, key=len, reverse=True):  # one name may end with another
        words = text.removesuffix(f" {curve}")
        reading = words.removesuffix(" of").replace("-", " ")
        if reading in READINGS and (words != text or len(curves) == 1):
            return Selected(curve, reading=reading)
        if time := text.removeprefix(f"{curve} at ").strip() if text.startswith(f"{curve} at ") else "":
            return Selected(curve, time=time)
    ways = f" {_ways_to_read(next(iter(curves)))}" if curves else ""
    raise UnknownOutputError(f"{asker} names {text!r}, but the outputs are {', '.join(map(repr, outputs))}.{ways}")


def selected_number(text: Any, outputs: Sequence[str], curves: Collection[str], asker: str) -> Selected:
    """The same, but a whole curve is refused."""
    found = selected(text, outputs, curves, asker)
    if found.is_whole and found.output in curves:
        raise DataError(f"{asker} takes a number, but {found.output!r} is a curve. {_ways_to_read(found.output)}")
    return found


def example_of(outputs: Sequence[str], curves: Collection[str]) -> str:
    """Text that selects a number."""
    return f"peak {outputs[0]}" if outputs[0] in curves else outputs[0]


def _ways_to_read(curve: str) -> str:
    return (
        f"Name a number that is read from a curve as in output={f'peak {curve}'!r} or {f'{curve} at TIME'!r}. "
        f"The readings are {', '.join(READINGS)}, and the emulator's reduce makes any other."
    )
