"""A program and all that it has started, on Linux and macOS.

A guard runs this file as a script after glamkit has died, so it imports nothing of glamkit's.
"""

import os
import signal
import sys
import time
from contextlib import suppress

NAP_SECONDS = 0.005  # between looks at a process, where the system cannot wake us
TIDY_SECONDS = 1.0  # from SIGTERM to SIGKILL: a launcher such as mpirun needs it to end its remote processes


class SessionTree:
    """The processes in a leader's session, whatever their groups, and in the sessions that they have opened."""

    def __init__(self, leader: int) -> None:
        self._leader, self._sessions, self._has_ended = leader, {leader}, False

    def is_alive(self) -> bool:
        """Once they have all ended, their numbers may go to other processes, so they are not sought again."""
        self._has_ended = self._has_ended or not self._members()
        return not self._has_ended

    def end(self) -> None:
        """Ask them all to end, and kill those that do not."""
        deadline = time.monotonic() + TIDY_SECONDS
        try:
            self._signal(signal.SIGTERM)
            while self.is_alive() and time.monotonic() < deadline:
                time.sleep(NAP_SECONDS)
        finally:  # also after a second Ctrl-C
            self._signal(signal.SIGKILL)

    def _signal(self, number: int) -> None:
        """Signal whole groups, which also reaches a child that is being born."""
        if self._has_ended:
            return
        groups = {self._leader}
        with suppress(OSError):  # without a descriptor to spare, nothing can be listed
            self._add_opened_sessions()
            for member in self._members():
                with suppress(ProcessLookupError):
                    groups.add(os.getpgid(member))
        for group in groups:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(group, number)

    def _members(self) -> list[int]:
        """The living ones. The dead stay listed where nobody collects them, as in a container."""
        import psutil

        members = []
        for pid in filter(None, psutil.pids()):  # to getsid, 0 means this process
            with suppress(ProcessLookupError, PermissionError, psutil.Error):
                if os.getsid(pid) in self._sessions and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                    members.append(pid)
        return members

    def _add_opened_sessions(self) -> None:
        """They are remembered, since nothing leads to them once their parents have ended."""
        import psutil

        for member in self._members():
            with suppress(psutil.Error):
                for descendant in psutil.Process(member).children(recursive=True):
                    with suppress(ProcessLookupError, PermissionError):
                        self._sessions.add(os.getsid(descendant.pid))


if __name__ == "__main__":
    SessionTree(int(sys.argv[1])).end()
