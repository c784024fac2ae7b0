"""An append-only file of checksummed JSON records.

Appending needs nothing from a file system but ordered writes, so it suits network file systems, and a
kill can only tear the last line. Reading never changes a byte, which a database's recovery would.
"""

import json
import os
import re
import sys
import time
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any

from glamkit.core.support.errors import DataError, FileFormatError

FORMAT = 1
_SIGNATURE = re.compile(rb"glamkit run store, format (\d{1,9})\n")
_TORN_LINE = re.compile(rb"[0-9a-f]{0,8}|[0-9a-f]{8} (\{[ -~]*)?")
_SYNC_SECONDS = 1.0

_open_files: weakref.WeakSet[FileIO] = weakref.WeakSet()


class LogFile:
    """A store's file. Only a writable one is created if absent, and locked."""

    def __init__(self, path: Any, *, writable: bool) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"store must be the path of a file, but got {path!r}.")
        self.path = Path(path).expanduser()
        self._intact = 0  # bytes up to the end of the last whole record
        self._may_be_torn = True
        self._has_written = False
        self._synced_at = time.monotonic()
        with self._explained("opened"):
            if self.path.exists() and not self.path.is_file():
                raise FileFormatError(f"The run store {self.path} must be a file, not a folder or a device.")
            self._file = FileIO(self.path, "a+" if writable else "r")
        _open_files.add(self._file)
        if writable and not _lock(self._file):
            self._file.close()
            raise self._in_use()

    def records(self) -> Iterator[Any]:
        """Every whole record. A torn last line is passed over."""
        with self._explained("read"):
            self._file.seek(0)
            start = self._file.read(64)
            if not start:
                return
            signature_length = self._check_signature(start)
            self._file.seek(signature_length)
            *lines, tail = self._file.readall().split(b"\n")
        self._intact = signature_length
        for line in lines:
            if line[:9] != _checksum(line[9:]):
                raise self.damaged()
            yield json.loads(line[9:])
            self._intact += len(line) + 1
        if not lines or not _TORN_LINE.fullmatch(tail):
            raise self.damaged()

    def append(self, record: dict[str, Any]) -> None:
        """Hand one record to the operating system, after which it outlives this process."""
        text = json.dumps(record, separators=(",", ":")).encode()
        line = _checksum(text) + text + b"\n"
        with self._explained("written"):
            if os.fstat(self._file.fileno()).st_size != self._file.tell():  # the only guard where locks are absent
                raise self._in_use()
            if self._may_be_torn:  # by a kill or a full disk
                self._file.seek(self._file.truncate(self._intact))
            if not self._intact:
                line = b"glamkit run store, format %d\n" % FORMAT + line
            self._has_written = self._may_be_torn = True
            while line:
                line = line[self._file.write(line) :]
            self._intact, self._may_be_torn = self._file.tell(), False
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()

    def close(self) -> None:
        """Flush to the disk and give up the lock."""
        with self._explained("written"), self._file:
            if self._has_written:
                os.fsync(self._file.fileno())

    def damaged(self) -> FileFormatError:
        """The error for a fault in the record being read."""
        return FileFormatError(
            f"The run store {self.path} is damaged after its first {self._intact} bytes, and was left as it is. "
            "Restore it from a backup, or resume from a copy cut to that length to keep the runs before the damage."
        )

    def _check_signature(self, start: bytes) -> int:
        signature = _SIGNATURE.match(start)
        if signature is None:
            raise FileFormatError(f"{self.path} is not a glamkit run store, and was left as it is. Use another path.")
        if int(signature[1]) != FORMAT:
            raise FileFormatError(
                f"The run store {self.path} has format {int(signature[1])}, and this glamkit reads format {FORMAT}. "
                "Open it with a newer glamkit."
            )
        return signature.end()

    def _in_use(self) -> FileFormatError:
        return FileFormatError(f"The run store {self.path} is in use by another campaign. Wait for it, or stop it.")

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileFormatError(f"The run store {self.path} cannot be {action}: {error.strerror}.") from error


def _checksum(text: bytes) -> bytes:
    return b"%08x " % zlib.crc32(text)


def _lock(file: FileIO) -> bool:
    """Lock the file if the system can; False if another holds it. The lock ends with its process."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems are mounted without locks
            return not isinstance(error, BlockingIOError)
    return True


def _close_inherited_files() -> None:
    """A forked worker would share the lock, and keep it after the campaign had ended or been killed."""
    for file in _open_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited_files)
