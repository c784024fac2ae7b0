"""Running one program, and ending it with all that it has started, even if this process dies by `kill -9`."""

import errno
import math
import os
import select
import signal
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from glamkit.campaigns.execution.runner import check_wanted

# Each line is a process group, or empty for none. The pipe closes only when its owner has died.
_GUARD_SCRIPT = 'while read line; do group=$line; done; [ "$group" ] && kill -s KILL -- "-$group"'

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_LOOK_SECONDS = 0.1  # between asking whether the run is still wanted
_NAP_SECONDS = 0.005  # between looks at a process, where the system cannot wake us
_QUIET_SECONDS = 1.0  # without writing, after which a process that outlasts its program is taken to be idle
_LINGER_SECONDS = 10.0  # after which it is ended even if it writes
_TIDY_SECONDS = 1.0  # from SIGTERM to SIGKILL: a launcher such as mpirun needs it to end its remote processes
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
        """Gives a function that puts a process group under guard until the block ends."""
        if sys.platform == "win32":
            yield lambda group: None
            return
        try:
            guard = self._idle.pop()
        except IndexError:
            guard = _new_guard()
        try:
            yield lambda group: _tell(guard, str(group))
        finally:
            _tell(guard, "")
            self._idle.append(guard)


def _new_guard() -> subprocess.Popen[bytes]:
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        ["/bin/sh", "-c", _GUARD_SCRIPT],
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
    with guards.one() as watch:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        process = _started(arguments, folder)
        try:
            watch(process.pid)
            while process.poll() is None:
                if time.monotonic() >= deadline:
                    return Ending(None)
                check_wanted()
                _wait(process, min(_LOOK_SECONDS, deadline - time.monotonic()))
            return Ending(process.returncode, has_leftovers=not _group_ends(process, folder))
        finally:
            _end_tree(process)


def _started(arguments: Sequence[str], folder: Path) -> subprocess.Popen[bytes]:
    # Files, since a pipe would fill up, or be held open by a child of the program.
    with open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        try:
            # In a session of its own, the program and its children can be told from all else, and Ctrl-C spares them.
            return subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, "PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
        except OSError as error:
            if is_shortage(error):
                raise
            raise ExecError(error.strerror) from error


def _group_ends(process: subprocess.Popen[bytes], folder: Path) -> bool:
    """Wait for what a program that has exited has left running, such as `tee`, for as long as that writes."""
    began = last_change = time.monotonic()
    written = 0
    while _has_members(process.pid):
        now, before = time.monotonic(), written
        written = _bytes_in(folder)
        last_change = last_change if written == before else now
        if now - last_change > _QUIET_SECONDS or now - began > _LINGER_SECONDS:
            return False
        check_wanted()
        time.sleep(_NAP_SECONDS)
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
            process.wait(_NAP_SECONDS)
        return
    try:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        poller.poll(1000 * max(seconds, 0))
    finally:
        os.close(descriptor)


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    """End the program if it still runs, and whatever it has left behind."""
    if sys.platform == "win32":
        if process.poll() is None:
            subprocess.run(["taskkill", "/T", "/F", "/PID", str(process.pid)], capture_output=True, check=False)
    elif process.poll() is None or _has_members(process.pid):
        groups, deadline = {process.pid}, time.monotonic() + _TIDY_SECONDS
        try:
            groups |= _groups_of(process.pid)
            _signal(groups, signal.SIGTERM)
            while (process.poll() is None or any(map(_has_members, groups))) and time.monotonic() < deadline:
                time.sleep(_NAP_SECONDS)
            groups |= _groups_of(process.pid)
        finally:  # also after a second Ctrl-C
            _signal(groups, signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):
        process.wait(_KILL_SECONDS)


def _signal(groups: set[int], number: int) -> None:
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


def _has_members(group: int) -> bool:
    """Whether a process group still runs. Signals also reach the dead whom nobody has collected, as in a container."""
    try:
        os.killpg(group, 0)
    except (AttributeError, ProcessLookupError, PermissionError):  # Windows has no groups
        return False
    listed = _listed_processes()
    return not listed or any(process.group == group for process in listed.values())


class _Listed(NamedTuple):
    parent: int
    group: int
    session: int


def _listed_processes() -> dict[int, _Listed]:
    """The living, by their numbers. Only Linux lists them; without a descriptor to spare, not even that."""
    listed = {}
    try:
        for name in filter(str.isdigit, os.listdir("/proc")):
            with suppress(FileNotFoundError, ProcessLookupError, PermissionError, ValueError):  # it has just ended
                state, *numbers = Path("/proc", name, "stat").read_bytes().rpartition(b")")[2].split()[:4]
                if state != b"Z":
                    listed[int(name)] = _Listed(*map(int, numbers))
    except OSError:
        return {}
    return listed


def _groups_of(leader: int) -> set[int]:
    """The process groups in a leader's session, and in the sessions that its descendants have opened."""
    listed, sessions = _listed_processes(), {leader}
    while True:
        members = {pid for pid, process in listed.items() if process.session in sessions}
        opened = {process.session for process in listed.values() if process.parent in members} - sessions
        if not opened:
            return {listed[pid].group for pid in members}
        sessions |= opened
