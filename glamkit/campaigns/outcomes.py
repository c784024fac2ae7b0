"""What a run gave: a number or a curve, several by name, or a failure."""

import math
import re
import reprlib
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from glamkit.campaigns.curve import Curve, curve_in, rows_with_times
from glamkit.core.support.errors import DataError, GlamkitError
from glamkit.core.support.shown import Shown, quoted

UNNAMED = ""  # the name of an output that came as a bare number or curve
_ERROR_LENGTH = 1000
_NUMBER = re.compile(r"[-+]?(?:0x[0-9a-f]+|\d*\.?\d+\.?(?:e[-+]?\d+)?)\s*", re.IGNORECASE)

Value: TypeAlias = float | Curve


@attrs.frozen
class Failure:
    """Why a run failed, and the outputs that it gave all the same. The last three fields are a program's."""

    error: str
    outputs: dict[str, Value] = attrs.field(factory=dict)
    status: int | None = None
    stderr: str = ""
    folder: str | None = None

    @property
    def kind(self) -> tuple[int | None, str]:
        """Equal for failures that differ only in their numbers and their folder."""
        error = self.error if self.folder is None else self.error.replace(Path(self.folder).name, "")
        return self.status, _NUMBER.sub("", error)


Outcome: TypeAlias = Value | dict[str, Value] | Failure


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


def outputs_of(outcome: Outcome | None) -> dict[str, Value]:
    """A run's outputs by name. None stands for a run that has not been made."""
    if isinstance(outcome, Value):
        return {UNNAMED: outcome}
    return outcome.outputs if isinstance(outcome, Failure) else outcome or {}


def outcome_of(value: Any) -> Outcome:
    """The outcome of a run that returned this."""
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    is_named = isinstance(value, Mapping)
    if is_named and not (value and all(str(name).strip() for name in value)):
        return Failure(f"returned {_Brief().repr(value)}, where each output needs a name")
    outputs, faults = dict[str, Value](), []
    for name, entry in value.items() if is_named else [(UNNAMED, value)]:
        read = _value(entry)
        if not isinstance(read, str):
            outputs[str(name)] = read
        if fault := read.gap if isinstance(read, Curve) else isinstance(read, str) and read:
            faults.append(f"{str(name)!r}: {fault}" if is_named else fault)
    if faults:
        return Failure(f"returned {'; '.join(faults)}"[:_ERROR_LENGTH], outputs)
    return outputs if is_named else outputs[UNNAMED]


def for_user(outcome: Any) -> Any:
    """The outputs of a run that succeeded, as a simulator might have returned them."""
    if isinstance(outcome, dict):
        return {name: for_user(value) for name, value in outcome.items()}
    return outcome.for_user() if isinstance(outcome, Curve) else outcome


def block_outcomes(values: Any, size: int) -> list[Outcome]:
    """The outcomes of a vectorised call on `size` points that returned this."""
    try:
        if isinstance(values, Mapping):
            rows = [dict(zip(values, row, strict=True)) for row in zip(*map(_rows, values.values()), strict=True)]
        else:
            rows = _rows(values)
    except DataError as error:
        return [Failure(f"returned {error}")] * size
    except Exception:  # any object may come back, with any error from its conversion
        rows = []
    if len(rows) != size:
        return [
            Failure(f"returned {_Brief().repr(values)} for {size} rows, and not one number a row, or one curve")
        ] * size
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
    if isinstance(outcome, float):
        return outcome
    outputs = {name: own.record() if isinstance(own, Curve) else own for name, own in outputs_of(outcome).items()}
    if not isinstance(outcome, Failure):
        return {"outputs": outputs}
    if outcome == Failure(outcome.error):
        return outcome.error
    return attrs.asdict(outcome, recurse=False) | {"outputs": outputs}


def from_record(record: Any) -> Outcome:
    """The inverse of `to_record`. A foreign record raises a built-in error."""
    if isinstance(record, str):
        return Failure(record)
    if not isinstance(record, dict):
        return _finite(record)
    outputs: dict[str, Value] = {
        name: Curve.of(**own) if isinstance(own, dict) else _finite(own) for name, own in record["outputs"].items()
    }
    return Failure(**{**record, "outputs": outputs}) if "error" in record else outputs.get(UNNAMED, outputs)


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError("An output is a finite number.")
    return float(number)


def _rows(values: Any) -> list[Any]:
    if isinstance(values, list | tuple):
        return list(values)
    return rows_with_times(values) or list(np.atleast_1d(np.asanyarray(values)))


def _value(value: Any) -> Value | str:
    """The value as a curve or a finite number, or else what it is in words."""
    try:
        return (None if np.isscalar(value) else curve_in(value)) or _number(value)
    except DataError as error:
        return str(error)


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
    return f"{_Brief().repr(value)}, which is not one real number or a sequence of them"
