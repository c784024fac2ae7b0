"""A program and all that it has started, on Windows. They share a job, which ends when this process does."""

import ctypes
import struct
from typing import Any

CREATE_SUSPENDED = 0x4
_RIGHTS_TO_ASSIGN = 0x101  # PROCESS_SET_QUOTA | PROCESS_TERMINATE
# The number of each kind of information about a job, and a layout of its C structure that leaves one field.
_LIMITS, _LIMIT_FLAGS = 9, struct.Struct("16xI124x")  # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, on 64 bits
_ACCOUNTS, _ACTIVE_PROCESSES = 1, struct.Struct("40xI4x")  # JOBOBJECT_BASIC_ACCOUNTING_INFORMATION
_KILL_ON_JOB_CLOSE = 0x2000


class JobTree:
    """Takes a program that was started suspended, so that no child of it is born outside the job, and resumes it."""

    def __init__(self, leader: int) -> None:
        import psutil

        self._job = _call("CreateJobObjectW", None, None)
        _call("SetInformationJobObject", self._job, _LIMITS, _LIMIT_FLAGS.pack(_KILL_ON_JOB_CLOSE), _LIMIT_FLAGS.size)
        process = _call("OpenProcess", _RIGHTS_TO_ASSIGN, False, leader)
        try:
            _call("AssignProcessToJobObject", self._job, process)
        finally:
            _call("CloseHandle", process)
        psutil.Process(leader).resume()

    def is_alive(self) -> bool:
        accounts = ctypes.create_string_buffer(_ACTIVE_PROCESSES.size)
        _call("QueryInformationJobObject", self._job, _ACCOUNTS, accounts, len(accounts), None)
        return bool(_ACTIVE_PROCESSES.unpack(accounts.raw)[0])

    def end(self) -> None:
        """Kill them all. Windows has no signal that asks a program to end."""
        _call("CloseHandle", self._job)


def _call(name: str, *arguments: Any) -> int:
    """Call a function of the kernel's that gives 0 if it fails. A handle fits in a C int, on 64 bits too."""
    windows: Any = ctypes  # whose names for Windows type checkers know only there
    if not (result := getattr(windows.windll.kernel32, name)(*arguments)):
        raise windows.WinError()
    return result
