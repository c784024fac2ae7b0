"""The errors and the warning that a user can cause."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_muted = ContextVar("glamkit's warnings are muted", default=False)


class GlamkitError(Exception):
    """Base of every error that a user can cause and mend."""


class DataError(GlamkitError, ValueError):
    """Data, a file of data or an argument cannot be used as given."""


class UnknownUncertaintyError(DataError):
    """A model that does not know its own error was asked for it."""


class ComponentError(GlamkitError, ValueError):
    """A component is unknown, badly set, or broke its contract."""


class FileFormatError(GlamkitError, ValueError):
    """A model file or run store cannot be read or written."""


class GlamkitWarning(UserWarning):
    """Base of every warning that glamkit gives."""


def warn(message: str | GlamkitWarning) -> None:
    """Give a `GlamkitWarning` that points at the first caller outside glamkit."""
    if is_muted():
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "glamkit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GlamkitWarning, stacklevel=level)


def is_muted() -> bool:
    """Whether `warn` is silent here, so that a costly test for a warning can be skipped."""
    return _is_muted.get()


@contextmanager
def muted() -> Iterator[None]:
    """Keep `warn` silent in this thread. The process's warning filters are not touched."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)
