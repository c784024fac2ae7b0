"""The run store's format: a signature, then one checksummed JSON record a line."""

import json
import os
import re
import zlib
from collections.abc import Iterator
from typing import Any

from glamkit.core.support.errors import FileFormatError
from glamkit.core.support.journal import Journal

FORMAT = 4  # raised with any change that an earlier reader would refuse or misread
_SIGNATURE = re.compile(rb"glamkit run store, format (\d{1,9})\n")  # the first line, in every format
_SIGNATURE_BYTES = 64  # enough for the longest signature
_CHECKSUM_BYTES = 9  # eight hexadecimal digits and a space
_TORN_LINE = re.compile(rb"[0-9a-f]{0,8}|[0-9a-f]{8} (\{[ -~]*)?")  # a record's start; any other tail is damage
_SYNC_SECONDS = 1.0  # a sync after each run would slow a fast simulator


class LogFile(Journal):
    """The journal of a campaign's records."""

    def __init__(self, path: Any, *, writable: bool) -> None:
        rival = "another campaign. Wait for it, or stop it"
        super().__init__(path, noun="run store", rival=rival, writable=writable, sync_seconds=_SYNC_SECONDS)
        self._format = FORMAT  # of the last records

    def records(self) -> Iterator[Any]:
        """Every whole record. A torn last line is passed over."""
        head = self.head(_SIGNATURE_BYTES)
        if not head:
            return
        signature_length = self._check_signature(head)
        lines = self.lines()
        next(lines, None)  # the signature
        for line in lines:
            text = line[_CHECKSUM_BYTES:-1]
            if line[:_CHECKSUM_BYTES] != _checksum(text):
                raise self.damaged()
            record = json.loads(text)
            if "format" in record:
                self._accept_format(record["format"])
            else:
                yield record
        if self.intact <= signature_length or not _TORN_LINE.fullmatch(self.torn):  # no record, or a foreign tail
            raise self.damaged()

    def append_record(self, record: dict[str, Any]) -> None:
        """Store one record. The first brings the signature with it, or in an older store a mark of the new format."""
        if not self.intact:
            preamble = b"glamkit run store, format %d\n" % FORMAT
        else:
            preamble = b"" if self._format == FORMAT else _line({"format": FORMAT})
        self.append(preamble + _line(record))
        self._format = FORMAT

    def damaged(self) -> FileFormatError:
        """The error for a fault in the record being read."""
        return FileFormatError(
            f"The run store {self.path} is damaged after its first {self.intact} bytes, and was left as it is. "
            "Restore it from a backup, or resume from a copy cut to that length to keep the runs before the damage."
        )

    def _check_signature(self, head: bytes) -> int:
        signature = _SIGNATURE.match(head)
        if signature is None:
            raise FileFormatError(f"{self.path} is not a glamkit run store, and was left as it is. Use another path.")
        self._accept_format(int(signature[1]))
        return signature.end()

    def _accept_format(self, number: int) -> None:
        if not 1 <= number <= FORMAT:
            raise FileFormatError(
                f"The run store {self.path} has format {number}, and this glamkit reads formats up to {FORMAT}. "
                "Open it with a newer glamkit."
            )
        self._format = number


def is_store(path: str) -> bool:
    """Whether this file begins as a run store does. A pipe is left unread."""
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return _SIGNATURE.match(file.read(_SIGNATURE_BYTES)) is not None


def _line(record: dict[str, Any]) -> bytes:
    text = json.dumps(record, separators=(",", ":")).encode()
    return _checksum(text) + text + b"\n"


def _checksum(text: bytes) -> bytes:
    return b"%08x " % zlib.crc32(text)
