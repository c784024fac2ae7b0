"""Running one program, and ending it with all that it has started, even if this process dies by `kill -9`."""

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
from typing import Any

from glamkit.campaigns.execution.runner import check_wanted

# Each line is a process group, or empty for none. The pipe closes only when its owner has died.
_GUARD_SCRIPT = 'while read line; do group=$line; done; [ "$group" ] && kill -s KILL -- "-$group"'

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_LOOK_SECONDS = 0.1  # between asking whether the run is still wanted
_NAP_SECONDS = 0.005  # between looks at a process, where the system cannot wake us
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


def run_process(arguments: Sequence[str], folder: Path, timeout: float | None, guards: Guards) -> int | None:
    """Run a program in a folder, which takes its two streams, and give its exit status; None if it timed out."""
    # Files, since a pipe would fill up, or be held open by a child of the program.
    with guards.one() as watch, open(folder / STDOUT, "wb") as stdout, open(folder / STDERR, "wb") as stderr:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        # In a session of its own, the program and its children can be told from all else, and Ctrl-C spares them.
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
        try:
            watch(process.pid)
            while process.poll() is None:
                if time.monotonic() >= deadline:
                    return None
                check_wanted()
                _wait(process, min(_LOOK_SECONDS, deadline - time.monotonic()))
            return process.returncode
        finally:
            _end_tree(process)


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
    elif process.poll() is not None:
        _signal({process.pid}, signal.SIGKILL)
    else:
        groups = _groups_of(process.pid)
        try:
            _signal(groups, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TIDY_SECONDS)
        finally:  # also after a second Ctrl-C
            _signal(groups | _groups_of(process.pid), signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):
        process.wait(_KILL_SECONDS)


def _signal(groups: set[int], number: int) -> None:
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)


def _groups_of(leader: int) -> set[int]:
    """The process groups in a leader's session, and in the sessions that its descendants have opened.

    Only Linux lists processes in /proc. Elsewhere this is the leader's own group.
    """
    listed = {}
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):  # it has just ended
            _, parent, group, session = (path / "stat").read_bytes().rpartition(b")")[2].split()[:4]
            listed[int(path.name)] = int(parent), int(group), int(session)
    sessions = {leader}
    while True:
        members = {pid for pid, (_, _, session) in listed.items() if session in sessions}
        opened = {session for parent, _, session in listed.values() if parent in members} - sessions
        if not opened:
            return {leader} | {listed[pid][1] for pid in members}
        sessions |= opened
