"""Running one program, and ending it with all that it has started, even if this process dies by `kill -9`."""

import errno
import math
import os
import select
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from glamkit.campaigns.execution.runner import check_wanted
from glamkit.campaigns.program import posix_tree
from glamkit.campaigns.program.command_line import for_the_system
from glamkit.campaigns.program.posix_tree import NAP_SECONDS, SessionTree
from glamkit.campaigns.program.windows_tree import CREATE_SUSPENDED, JobTree

# Each line is a session's leader, or empty for none. The pipe closes only when its owner has died. The script's
# arguments are a command that ends the session; should that not start, the leader's own group is still killed.
_GUARD_SCRIPT = 'while read line; do pid=$line; done; [ "$pid" ] && { "$@" "$pid" || kill -s KILL -- "-$pid"; }'

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_LOOK_SECONDS = 0.1  # between asking whether the run is still wanted
_QUIET_SECONDS = 1.0  # without writing, after which a process that outlasts its program is taken to be idle
_LINGER_SECONDS = 10.0  # after which it is ended even if it writes
_KILL_SECONDS = 5.0  # a process that waits for a dead disk outlasts even SIGKILL


class Guards:
    """Small processes that kill a running program if this one dies, one for each run at a time.

    They are used again, since starting one costs as much as a quick run.
    They end with this object, and a copy of it starts its own.
    """

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []
        weakref.finalize(self, _dismiss, self._idle)

    def __reduce__(self) -> Any:
        return Guards, ()

    @contextmanager
    def one(self) -> Iterator[Callable[[int], None]]:
        """Gives a function that puts a leader's session under guard until the block ends."""
        if sys.platform == "win32":  # where a job needs no guard
            yield lambda leader: None
            return
        try:
            guard = self._idle.pop()
        except IndexError:
            guard = _new_guard()
        try:
            yield lambda leader: _tell(guard, str(leader))
        finally:
            _tell(guard, "")
            self._idle.append(guard)


def _new_guard() -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARD_SCRIPT, "guard", sys.executable, "-P", posix_tree.__file__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        start_new_session=True,
    )


def _tell(guard: Any, line: str) -> None:
    with suppress(BrokenPipeError):  # somebody has killed it, which is no reason for a run to fail
        guard.stdin.write(f"{line}\n".encode())


def _dismiss(guards: list[subprocess.Popen[bytes]]) -> None:
    for guard in guards:
        guard.kill()
        guard.communicate()


class Ending(NamedTuple):
    """A program's exit status, or None if it timed out; and whether processes of its own outlasted it."""

    status: int | None
    has_leftovers: bool = False


class ExecError(Exception):
    """The system would not run the program's file, which is the program's fault and not ours."""


def is_shortage(error: OSError) -> bool:
    """Whether the machine lacks something, which says nothing of the run that met the lack."""
    return error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN, errno.ENOSPC, errno.EIO)


def run_process(arguments: Sequence[str], folder: Path, timeout: float | None, guards: Guards) -> Ending:
    """Run a program in a folder, which takes its two streams."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    with guards.one() as watch, _running(arguments, folder) as (process, tree):
        watch(process.pid)
        while process.poll() is None:
            if time.monotonic() >= deadline:
                return Ending(None)
            check_wanted()
            _wait(process, min(_LOOK_SECONDS, deadline - time.monotonic()))
        return Ending(process.returncode, has_leftovers=not _tree_ends(tree, folder))


@contextmanager
def _running(arguments: Sequence[str], folder: Path) -> Iterator[tuple[subprocess.Popen[bytes], SessionTree | JobTree]]:
    """Start a program. After the block, end it if it still runs, and whatever it has left behind."""
    process, tree = _started(arguments, folder), None
    try:
        tree = JobTree(process.pid) if sys.platform == "win32" else SessionTree(process.pid)
        yield process, tree
    finally:
        if tree is None:
            process.kill()
        else:
            tree.end()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_KILL_SECONDS)


def _started(arguments: Sequence[str], folder: Path) -> subprocess.Popen[bytes]:
    # In a session or group of its own, the program and its children can be told from all else, and Ctrl-C spares them.
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | CREATE_SUSPENDED}
    # Files, since a pipe would fill up, or be held open by a child of the program.
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        try:
            return subprocess.Popen(
                for_the_system(arguments),
                cwd=folder,
                env={**os.environ, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                **apart,
            )
        except OSError as error:
            if is_shortage(error):
                raise
            raise ExecError(error.strerror) from error


def _tree_ends(tree: SessionTree | JobTree, folder: Path) -> bool:
    """Wait for what a program that has exited has left running, such as `tee`, for as long as that writes."""
    began = last_change = time.monotonic()
    written = 0
    while tree.is_alive():
        now, before = time.monotonic(), written
        written = _bytes_in(folder)
        last_change = last_change if written == before else now
        if now - last_change > _QUIET_SECONDS or now - began > _LINGER_SECONDS:
            return False
        check_wanted()
        time.sleep(NAP_SECONDS)
    return True


def _bytes_in(folder: Path) -> int:
    with suppress(FileNotFoundError):  # one has just been removed
        return sum(path.lstat().st_size for path in folder.iterdir())
    return 0


def _wait(process: subprocess.Popen[bytes], seconds: float) -> None:
    """Return when the process ends or the time is up, if not sooner. `Popen.wait` alone oversleeps by up to 50 ms."""
    try:
        descriptor = os.pidfd_open(process.pid)
    except (AttributeError, OSError):  # only Linux has it
        with suppress(subprocess.TimeoutExpired):
            process.wait(NAP_SECONDS)
        return
    try:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        poller.poll(1000 * max(seconds, 0))
    finally:
        os.close(descriptor)
