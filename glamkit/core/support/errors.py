"""The errors and the warning that a user can cause."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from types import FrameType, ModuleType
from typing import Any

from glamkit.core.support.diagnostic import Diagnostic, as_diagnostics

Listener = Callable[[Diagnostic], object]

_listeners = ContextVar[tuple[Listener, ...]]("who hears glamkit's warnings, the innermost last", default=())
_is_on_command_line = ContextVar[bool]("whether the user types flags, and not Python", default=False)

_PACKAGES = {
    "dask": "distributed",
    "pandas": "pandas",
    "plot": "matplotlib",
    "sklearn": "scikit-learn",
    "xlsx": "openpyxl",
}


class GlamkitError(Exception):
    """Base of every error that a user can cause and mend."""


class DataError(GlamkitError, ValueError):
    """Data, a file of data or an argument cannot be used as given."""


class UnknownUncertaintyError(DataError):
    """A model that does not know its own error was asked for it."""


class NoSettingError(DataError):
    """No setting is allowed, as far as a model knows. More runs may change that."""


class ComponentError(GlamkitError, ValueError):
    """A component is unknown, badly set, or broke its contract."""


class FileFormatError(GlamkitError, ValueError):
    """A model file or run store cannot be read or written."""


class GlamkitWarning(UserWarning):
    """Base of every warning that glamkit gives."""

    @property
    def diagnostic(self) -> Diagnostic:
        """The warning's message as a `Diagnostic`, which has a code and a severity."""
        return as_diagnostics(self.args[:1] or "")[0]


def bad_row(finding: str, row: Any, advice: str = "") -> DataError:
    """The refusal of one row, for which `ROW` stands in the finding. The command line then names its line."""
    return DataError(Diagnostic("bad-row", finding, advice, [row]))


def phrased(in_python: str, in_flags: str) -> str:
    """The words of an error that suit what the user types. A note may be saved, so `cli.advice` rewords those."""
    return in_flags if _is_on_command_line.get() else in_python


def argument(name: str) -> str:
    """The name of an argument in an error, or that of the flag with the same name."""
    return phrased(name, f"--{name}")


@contextmanager
def on_command_line() -> Iterator[None]:
    """Meanwhile, errors name flags."""
    token = _is_on_command_line.set(True)
    try:
        yield
    finally:
        _is_on_command_line.reset(token)


def warn(message: Diagnostic | GlamkitWarning) -> None:
    """Give a `GlamkitWarning` that points at the first caller outside glamkit."""
    warning = message if isinstance(message, GlamkitWarning) else GlamkitWarning(message)
    if listeners := _listeners.get():
        with _set_listeners(listeners[:-1]):  # so that a listener can pass the warning on
            listeners[-1](warning.diagnostic)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and _is_in_glamkit(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def warned(notes: Iterable[Diagnostic]) -> list[Diagnostic]:
    """The notes, after a warning of each."""
    listed = list(notes)
    for note in listed:
        warn(note)
    return listed


def _is_in_glamkit(frame: FrameType) -> bool:
    """Whether this frame of the stack runs the library's own code."""
    return frame.f_globals.get("__name__", "").partition(".")[0] == "glamkit"


def listening(listener: Listener) -> AbstractContextManager[None]:
    """Hand this thread's `warn`ings to a function. `warnings.catch_warnings` would act on every thread."""
    return _set_listeners((*_listeners.get(), listener))


def muted() -> AbstractContextManager[None]:
    """Return a context in which glamkit gives no warnings in this thread, as suits a fit that is part of another."""
    return listening(_drop)


def is_muted() -> bool:
    """Whether `warn` is silent here, so that a costly test for a warning can be skipped."""
    return _listeners.get()[-1:] == (_drop,)


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore every warning of this thread, other libraries' too.

    `warnings.catch_warnings` restores the list of filters as it found it, so two that overlap in threads leave each
    other's filter behind. This adds one filter that no other thread matches, and takes that one away again.
    """
    filters: Any = warnings.filters
    entry = ("ignore", _InThread(), Warning, None, 0)
    filters.insert(0, entry)
    try:
        with muted():
            yield
    finally:
        entry[1].thread = None  # another thread may have copied the list meanwhile
        with suppress(ValueError):
            filters.remove(entry)


class _InThread:
    """In place of a filter's pattern: it matches any message of the thread that made it."""

    pattern = "(?!)"  # for those who copy the filters to other processes, as scikit-learn does

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return threading.get_ident() == self.thread


@contextmanager
def _set_listeners(listeners: tuple[Listener, ...]) -> Iterator[None]:
    token = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(token)


def _drop(message: Diagnostic) -> None:
    """The listener of `muted`."""


class MissingExtraError(GlamkitError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str, package: str | None = None) -> ModuleType:
    """Import a module that an extra provides, or say what to install: `package`, if not the extra's main one."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"This needs {how_to_get(extra, package)}. ({error})") from error


def how_to_get(extra: str, package: str | None = None) -> str:
    """The extra's package, and a command that works however glamkit itself was installed."""
    package = package or _PACKAGES[extra]
    return f"{package}, from glamkit's {extra!r} extra: run pip install {package}"
