"""What the checks of every kind share."""

import io
import pickle
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, redirect_stdout
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.support.errors import ComponentError, DataError

Case = TypeVar("Case")
Answer = TypeVar("Answer")


class Finding(Exception):
    """What a check saw, as a clause. The check's docstring follows it as the remedy."""


class _Watched(NamedTuple):
    numbers: Any
    printed: str
    used_global_state: bool


class Suite(ABC):
    """The checks of one component: its methods named check_*, which share their costly work."""

    contract: ClassVar[type]
    on_error: ClassVar[str] = "The traceback shows where."

    def __init__(self, component: Any) -> None:
        self.component = component
        self.label = type(component).__name__

    @classmethod
    def names(cls) -> list[str]:
        """The kind's own checks in the order written, then the shared ones."""
        return [name.removeprefix("check_") for base in cls.__mro__ for name in vars(base) if name.startswith("check_")]

    @abstractmethod
    def exercise(self) -> Any:
        """Use the component afresh, with a fixed seed, and give an array of what came out."""

    @cached_property
    def _twice(self) -> list[_Watched]:
        return [self._watch(), self._watch()]

    def _watch(self) -> _Watched:
        before, printed = _global_state(), io.StringIO()
        with redirect_stdout(printed), redirect_stderr(printed):
            numbers = self.exercise()
        return _Watched(numbers, printed.getvalue(), _global_state() != before)

    def check_repeatable(self) -> None:
        """Draw only from the `rng` that you are given, and keep nothing from one call to the next."""
        first, second = self._twice
        require(close(first.numbers, second.numbers, 1e-6), "the same call, with the same seed, gave two results")

    def check_global_random_state(self) -> None:
        """Draw from the `rng` that you are given. Seed another library with `int(rng.integers(2**31))`."""
        used = any(watched.used_global_state for watched in self._twice)
        require(not used, "it seeded or drew from the global generator of numpy or of `random`")

    def check_silent(self) -> None:
        """Remove the print, or turn off the library's progress output. Use a warning for what users must see."""
        printed = "".join(watched.printed for watched in self._twice)
        require(not printed, f"it printed {printed[:60]!r}")

    def check_picklable(self) -> None:
        """Components go to worker processes, so hold plain settings: no lambda, open file or lock."""
        pickler = _SettingsPickler(io.BytesIO())
        try:
            pickler.dump(self.component)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise Finding(f"its settings cannot be pickled ({error})") from None


class _SettingsPickler(pickle.Pickler):
    """Takes classes on trust, since a component under test is often defined inside a function."""

    def persistent_id(self, obj: Any) -> str | None:
        return obj.__name__ if isinstance(obj, type) else None


def _global_state() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))  # noqa: NPY002


def require(holds: Any, finding: str) -> None:
    """Fail the running check unless `holds` is true throughout."""
    if not np.all(holds):
        raise Finding(finding)


def require_type(value: Any, wanted: type, source: str) -> None:
    """Fail the running check unless `source` gave a `wanted`."""
    require(isinstance(value, wanted), f"{source} gave {type(value).__name__}, not {wanted.__name__}")


def require_shape(value: Any, wanted: tuple[int, ...], what: str) -> None:
    """Fail the running check unless `what` has this shape."""
    require(np.shape(value) == wanted, f"{what} has shape {np.shape(value)}, not {wanted}")


def required_law(value: Any, source: str) -> Distribution:
    """What `source` gave as a `Distribution`; the running check fails if it is none."""
    try:
        return as_distribution(value)
    except ComponentError:
        raise Finding(f"{source} gave {type(value).__name__}, not a distribution that glamkit can use") from None


def close(first: Any, second: Any, tolerance: float) -> bool:
    """Whether two arrays have one shape and agree, relatively or absolutely."""
    same_shape = np.shape(first) == np.shape(second)
    return same_shape and np.allclose(first, second, rtol=tolerance, atol=tolerance, equal_nan=True)


def answers(cases: Mapping[str, Case], ask: Callable[[Case], Answer], *, most: int | None = None) -> dict[str, Answer]:
    """The answers for the cases that the component does not refuse, or the first `most`. It must take one."""
    given, refusals = {}, []
    for name, case in cases.items():
        try:
            given[name] = ask(case)
        except (ComponentError, DataError) as error:
            refusals.append(error)
        if len(given) == most:
            break
    if not given:
        raise refusals[0]
    return given


def unless_refused(ask: Callable[[], Answer]) -> list[Answer]:
    """The answer in a list, which is empty if the component refuses."""
    try:
        return [ask()]
    except (ComponentError, DataError):
        return []
