"""Results on standard output; notes, warnings and errors on standard error."""

import contextlib
import io
import os
import re
import sys
from collections.abc import Iterator
from contextvars import ContextVar

from glamkit.cli.advice import in_flags
from glamkit.core.support.errors import listening, on_command_line

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_record = ContextVar[list[str] | None]("what has been told within `recording`", default=None)


def show(result: object) -> None:
    """Print a result that people read."""
    print(_harmless(str(in_flags(result))))


def tell(kind: str, message: str) -> None:
    """Print a "note", "warning" or "error"."""
    if (told := _record.get()) is not None:
        told.append(message)
    with contextlib.suppress(OSError):  # a closed standard error must not cost the result
        print(f"{kind}: {_harmless(in_flags(message))}", file=sys.stderr)


def note(message: str) -> None:
    """Say what was assumed, skipped or written."""
    tell("note", message)


@contextlib.contextmanager
def recording() -> Iterator[list[str]]:
    """A list of the notes and warnings that are printed meanwhile."""
    told: list[str] = []
    token = _record.set(told)
    try:
        yield told
    finally:
        _record.reset(token)


def _harmless(text: str) -> str:
    """Names come from files, and a terminal would obey their control characters."""
    return _CONTROL.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Give each warning once as a plain line, and escape what the console cannot encode."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by the caller
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    seen: set[str] = set()

    def show_warning(message: str) -> None:
        if message not in seen:
            seen.add(message)
            tell("warning", message)

    with listening(show_warning), on_command_line():
        yield
