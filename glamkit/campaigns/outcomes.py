"""What a run gave: one number, several by name, or a failure."""

import math
import re
import reprlib
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from glamkit.core.support.errors import GlamkitError
from glamkit.core.support.shown import Shown, quoted

UNNAMED = ""  # the name of an output that came as a bare number
_ERROR_LENGTH = 1000
_NUMBER = re.compile(r"[-+]?(?:0x[0-9a-f]+|\d*\.?\d+\.?(?:e[-+]?\d+)?)\s*", re.IGNORECASE)


@attrs.frozen
class Failure:
    """Why a run failed, and the outputs that it gave all the same. The last three fields are a program's."""

    error: str
    outputs: dict[str, float] = attrs.field(factory=dict)
    status: int | None = None
    stderr: str = ""
    folder: str | None = None

    @property
    def kind(self) -> tuple[int | None, str]:
        """Equal for failures that differ only in their numbers and their folder."""
        error = self.error if self.folder is None else self.error.replace(Path(self.folder).name, "")
        return self.status, _NUMBER.sub("", error)


Outcome: TypeAlias = float | dict[str, float] | Failure


class Trace(NamedTuple):
    """How a program's run looked, for comparing it with the others when nothing says that it succeeded.

    Attributes:
        n_lines: Of its output.
        wording: A checksum of the words in its standard error; 0 for none.
        said: The end of its standard error.
        has_leftovers: Whether processes that it had started were still running, and had to be ended.
    """

    folder: str
    n_lines: int
    wording: int
    said: str
    has_leftovers: bool


class Traced(NamedTuple):
    """An outcome on its way to the ledger, with its run's trace."""

    outcome: Outcome
    trace: Trace


Outcomes: TypeAlias = Sequence[Outcome | Traced]  # of a job


class FailedProgramError(GlamkitError):
    """A program's run failed."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return f"The program {self.failure.error}"


class _Brief(reprlib.Repr):
    """For a value in an error. A simulator may return a distribution by mistake, and a piece of its table is no use."""

    def repr_instance(self, x: Any, level: int) -> str:
        return quoted(x) if isinstance(x, Shown) else super().repr_instance(x, level)


def outputs_of(outcome: Outcome | None) -> dict[str, float]:
    """A run's numbers by name. None stands for a run that has not been made."""
    if isinstance(outcome, float):
        return {UNNAMED: outcome}
    return outcome.outputs if isinstance(outcome, Failure) else outcome or {}


def outcome_of(value: Any) -> Outcome:
    """The outcome of a run that returned this."""
    if isinstance(value, float) or not isinstance(value, Mapping):
        number = _number(value)
        return number if isinstance(number, float) else Failure(f"returned {number}")
    if not value or not all(str(name).strip() for name in value):
        return Failure(f"returned {_Brief().repr(value)}, where each output needs a name")
    numbers = {str(name): _number(entry) for name, entry in value.items()}
    outputs = {name: number for name, number in numbers.items() if isinstance(number, float)}
    faults = [f"{name!r}: {number}" for name, number in numbers.items() if name not in outputs]
    return Failure(f"returned {'; '.join(faults)}"[:_ERROR_LENGTH], outputs) if faults else outputs


def block_outcomes(values: Any, size: int) -> list[Outcome]:
    """The outcomes of a vectorised call on `size` points that returned this."""
    try:
        if isinstance(values, Mapping):
            rows = [dict(zip(values, row, strict=True)) for row in zip(*map(_rows, values.values()), strict=True)]
        else:
            rows = _rows(values)
    except Exception:  # any object may come back, with any error from its conversion
        rows = []
    if len(rows) != size:
        return [Failure(f"returned {_Brief().repr(values)} for {size} rows, and not one number a row")] * size
    return [outcome_of(row) for row in rows]


def failure_of(error: BaseException) -> Failure:
    """The outcome of a run that raised this."""
    if isinstance(error, FailedProgramError):
        return error.failure
    text = "".join(traceback.format_exception_only(error)).strip()[:_ERROR_LENGTH]
    _, *entered = traceback.walk_tb(error.__traceback__)
    if not entered:
        return Failure(f"raised {text} (it is called as simulator(x, rng))")
    frame, line = entered[-1]
    return Failure(f"raised {text} ({Path(frame.f_code.co_filename).name}, line {line})")


def to_record(outcome: Outcome) -> Any:
    """An outcome as the store's JSON."""
    if not isinstance(outcome, Failure):
        return outcome if isinstance(outcome, float) else {"outputs": outcome}
    return outcome.error if outcome == Failure(outcome.error) else attrs.asdict(outcome)


def from_record(record: Any) -> Outcome:
    """The inverse of `to_record`. A foreign record raises a built-in error."""
    if isinstance(record, str):
        return Failure(record)
    if not isinstance(record, dict):
        return _finite(record)
    outputs = {name: _finite(number) for name, number in record["outputs"].items()}
    return Failure(**{**record, "outputs": outputs}) if "error" in record else outputs


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError("An output is a finite number.")
    return float(number)


def _rows(values: Any) -> list[Any]:
    return list(values if isinstance(values, list | tuple) else np.atleast_1d(np.asanyarray(values)))


def _number(value: Any) -> float | str:
    """The value as a finite number, or else what it is in words."""
    try:
        number = value if isinstance(value, float) else np.asarray(value).item()
        if number is not value and np.ma.is_masked(value):
            return "a masked value"
        if not isinstance(number, str | bytes):
            return float(number) if math.isfinite(number) else str(float(number))
    except Exception:
        pass
    return f"{_Brief().repr(value)}, which is not one real number"
