"""Writing a file whole or not at all, and the system's refusals in plain words."""

import contextlib
import errno
import os
import re
import secrets
import stat
from collections.abc import Iterator
from typing import BinaryIO, TypeAlias

from glamkit.core.support.errors import FileFormatError
from glamkit.core.support.journal import sync

FilePath: TypeAlias = str | os.PathLike[str]

_OPEN_STREAM = re.compile(r"/dev/(stdout|stderr|fd/\d+)")


class FileAccessError(FileFormatError, OSError):
    """The system refused to read or write a file."""


class MissingFileError(FileAccessError, FileNotFoundError):
    """A file or its folder does not exist."""


@contextlib.contextmanager
def explained(action: str, path: FilePath) -> Iterator[None]:
    """Turn an `OSError` into a `GlamkitError` that names the file, and is still an `OSError`."""
    try:
        yield
    except (FileAccessError, BrokenPipeError):
        raise
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileAccessError
        raise kind(f"Cannot {action} {os.fspath(path)}: {error.strerror or error}.") from error


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` when the block ends. Any exception leaves the old file whole.

    A link is written through, an old file's permissions are kept, and a pipe or device is written directly.
    """
    with explained("write", path):
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
            return
        target = os.path.realpath(path)
        with _temporary_beside(path) as (name, stream):
            yield stream
            stream.flush()
            sync(stream.fileno())
            stream.close()
            os.replace(name, target)
        _sync_folder(os.path.dirname(target))


def check_writable(path: FilePath) -> None:
    """Raise now what `replacing` would raise after a long computation."""
    with explained("write", path):
        if not _is_stream(path):
            with _temporary_beside(path):
                pass


def _is_stream(path: FilePath) -> bool:
    special = os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    return special or bool(_OPEN_STREAM.fullmatch(os.fspath(path)))


@contextlib.contextmanager
def _temporary_beside(path: FilePath) -> Iterator[tuple[str, BinaryIO]]:
    """A new file in the target's own folder, since a rename is atomic only within one file system."""
    target = os.path.realpath(path)
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "it names a folder")
    if not os.path.isdir(os.path.dirname(target)):
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist")
    try:
        mode = stat.S_IMODE(os.stat(target).st_mode)
    except FileNotFoundError:
        mode = None
    if mode is not None and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "it is read-only")
    name = os.path.join(os.path.dirname(target), f".glamkit-{secrets.token_hex(8)}.tmp")
    try:
        with open(name, "xb") as stream:  # unlike tempfile, this obeys the umask
            if mode is not None:
                with contextlib.suppress(OSError):  # some file systems have no permissions
                    os.chmod(name, mode)
            yield name, stream
    finally:
        with contextlib.suppress(OSError):
            os.unlink(name)


def _sync_folder(folder: str) -> None:
    """Make the rename last through a power cut, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
