"""A file of lines that is only ever appended to. What the lines say is up to the store that uses it.

Appending needs nothing from a file system but ordered writes, so it suits network file systems, and a
kill can only tear the last line. Reading never changes a byte, which a database's recovery would.
"""

import errno
import os
import sys
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO, FileIO
from pathlib import Path
from typing import Any

from glamkit.core.support.errors import DataError, FileFormatError
from glamkit.core.support.shown import quoted

if sys.platform != "win32":
    import fcntl

_open_files: weakref.WeakSet[FileIO] = weakref.WeakSet()  # for a forked child to close


class Journal:
    """An open journal. Only a writable one is created if absent, and locked. Read all its lines before appending.

    Errors call the file `noun`, and a second writer `rival`. Syncs to the disk are at least `sync_seconds` apart.
    """

    def __init__(self, path: Any, *, noun: str, rival: str, writable: bool, sync_seconds: float) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"store must be the path of a file, but got {quoted(path)}.")
        self.path = Path(os.path.expanduser(path))  # Path.expanduser raises for a name like "~old.runs"
        self.intact = 0  # bytes up to the end of the last line that was accepted or written
        self.torn = b""  # what `lines` found after the last whole line
        self._title = f"The {noun} {self.path}"
        self._in_use = f"{self._title} is in use by {rival}."
        self._sync_seconds = sync_seconds
        self._synced_at = time.monotonic()
        with self._explained("opened"):
            if self.path.exists() and not self.path.is_file():
                raise FileFormatError(f"{self._title} must be a file, not a folder or a device.")
            self._file = FileIO(self.path, "a+" if writable else "r")
        _open_files.add(self._file)
        if writable and not _lock(self._file):
            self._file.close()
            raise FileFormatError(self._in_use)

    def head(self, size: int) -> bytes:
        """The first bytes, by which a foreign file can be refused without reading it all."""
        with self._explained("read"):
            self._file.seek(0)
            return self._file.read(size)

    def lines(self) -> Iterator[bytes]:
        """Every whole line, with its newline. Asking for the next one accepts it."""
        with self._explained("read"):
            self._file.seek(0)
            data = self._file.readall()
        self.intact = 0
        for line in BytesIO(data):
            if line.endswith(b"\n"):
                yield line
                self.intact += len(line)
        self.torn = data[self.intact :]

    def append(self, lines: bytes) -> None:
        """Drop a torn last line, and hand whole ones to the operating system, after which they outlive this process."""
        with self._explained("written"):
            if os.fstat(self._file.fileno()).st_size != self._file.tell():  # the only guard where locks are absent
                raise FileFormatError(self._in_use)
            if self._file.tell() > self.intact:  # torn by a kill or a full disk
                self._file.truncate(self.intact)
                self._file.seek(self.intact)
            while lines:
                written = self._file.write(lines)
                lines = lines[written:]
            self.intact = self._file.tell()
            if time.monotonic() - self._synced_at >= self._sync_seconds:
                sync(self._file.fileno())
                self._synced_at = time.monotonic()

    def close(self) -> None:
        """Flush to the disk and give up the lock."""
        if self._file.closed:  # as it is in a forked child
            return
        with self._explained("written"), self._file as file:
            if file.writable():
                sync(file.fileno())
                _unlock(file)

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileFormatError(f"{self._title} cannot be {action}: {error.strerror or error}.") from error


def sync(descriptor: int) -> None:
    """Flush a file to the disk, unless its file system has no such call."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def _lock(file: FileIO) -> bool:
    """Lock the file if the system can; False if another holds it. The lock ends with its process."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems are mounted without locks
            return not isinstance(error, BlockingIOError)
    return True


def _unlock(file: FileIO) -> None:
    """Closing is not enough: a child forked a moment ago, or by compiled code, still shares the lock."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def _close_inherited_files() -> None:
    """A forked worker would share the lock, and keep it after its parent had been killed."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_files)
