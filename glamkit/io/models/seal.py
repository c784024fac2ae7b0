"""The checksum after a model file's HDF5 data, which is tested before libhdf5 sees a byte.

libhdf5 can crash or hang on damaged bytes. It ignores what follows its own data, and drops that
when it changes a file, so an edited file has no seal while a damaged one has a wrong seal.
"""

import hashlib

from glamkit.core.support.errors import FileFormatError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MARK = b"\nglamkit sha256 "
_LENGTH = len(_MARK) + 64 + 1
# Where each version of the superblock keeps the size of an address, and the address of the data's end.
_SUPERBLOCKS = {0: (13, 40), 1: (13, 44), 2: (9, 28), 3: (9, 28)}


def seal_of(body: bytes | memoryview) -> bytes:
    """The line that follows these bytes."""
    return _MARK + hashlib.sha256(body).hexdigest().encode() + b"\n"


def is_sealed(data: bytes) -> bool:
    """True for a right seal, and False for complete HDF5 data with none. Anything else is refused."""
    if data[-_LENGTH:].startswith(_MARK):
        if data[-_LENGTH:] != seal_of(memoryview(data)[:-_LENGTH]):
            raise FileFormatError("it is damaged: its content does not match its checksum. Copy or save it again.")
        return True
    end = _declared_end(data)
    if end is None or len(data) > end + _LENGTH - 1:
        raise FileFormatError("it is damaged, or is not a glamkit model: it does not end where its header says.")
    if len(data) != end:
        raise FileFormatError(f"it is truncated: it breaks off after {len(data):,} bytes. Copy or save it again.")
    return False


def _declared_end(data: bytes) -> int | None:
    if len(data) < 64:
        return 64
    if data[8] not in _SUPERBLOCKS:
        return None
    size_at, end_at = _SUPERBLOCKS[data[8]]
    return int.from_bytes(data[end_at : end_at + 8], "little") if data[size_at] == 8 else None
