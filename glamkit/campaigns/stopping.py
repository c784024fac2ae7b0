"""How a run on a worker learns that its campaign no longer waits for it.

Ctrl-C reaches neither a thread nor another machine, and no executor can cancel a task that has started.
So a run that can end early, as a program's can, asks from time to time.
"""

import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_is_abandoned = ContextVar[Callable[[], bool]]("whether this run is still wanted", default=lambda: False)


class AbandonedError(Exception):
    """A run was ended because its campaign had stopped. It has not failed."""


class StopFlag:
    """Tells threads to stop, and by a file's existence the other processes of this machine."""

    def __init__(self) -> None:
        self.name = os.path.join(tempfile.gettempdir(), f"glamkit-stop-{secrets.token_hex(8)}")
        self._was_raised = False  # lasts, even if a second Ctrl-C removes the file at once

    def is_raised(self) -> bool:
        """Whether the campaign is stopping."""
        return self._was_raised or os.path.exists(self.name)

    @contextmanager
    def raised(self) -> Iterator[None]:
        """Show the flag for the length of the block, in which the caller waits for the runs."""
        self._was_raised = True
        with suppress(OSError), open(self.name, "x"):  # a full disk must not cost the finished runs
            pass
        try:
            yield
        finally:
            with suppress(OSError):
                os.unlink(self.name)


@contextmanager
def abandoned_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Make this the question that `check_wanted` asks in this thread."""
    token = _is_abandoned.set(condition)
    try:
        yield
    finally:
        _is_abandoned.reset(token)


def check_wanted() -> None:
    """Raise `AbandonedError` if the campaign of the current run has stopped."""
    if _is_abandoned.get()():
        raise AbandonedError
