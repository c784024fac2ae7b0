"""Small processes that kill a running program if this one dies, even by `kill -9`."""

import subprocess
import sys
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

# Each line is a process group, or empty for none. The pipe closes under a guard only when its owner has died.
_SCRIPT = 'while read line; do group=$line; done; [ "$group" ] && kill -s KILL -- "-$group"'


class Guards:
    """One guard for each run at a time. They are used again, since starting one costs as much as a quick run.

    They end with this object, and a copy of it starts its own.
    """

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []
        weakref.finalize(self, _dismiss, self._idle)

    def __reduce__(self) -> Any:
        return Guards, ()

    @contextmanager
    def one(self) -> Iterator[Callable[[int], None]]:
        """Gives a function that puts a process group under guard until the block ends."""
        if sys.platform == "win32":
            yield lambda group: None
            return
        try:
            guard = self._idle.pop()
        except IndexError:
            guard = _started()
        try:
            yield lambda group: _tell(guard, str(group))
        finally:
            _tell(guard, "")
            self._idle.append(guard)


def _started() -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        ["/bin/sh", "-c", _SCRIPT], bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    )


def _tell(guard: Any, line: str) -> None:
    with suppress(BrokenPipeError):  # somebody has killed it, which is no reason for a run to fail
        guard.stdin.write(f"{line}\n".encode())


def _dismiss(guards: list[subprocess.Popen[bytes]]) -> None:
    for guard in guards:
        guard.kill()
        guard.communicate()
