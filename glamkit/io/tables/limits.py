"""The largest table that is read."""

from glamkit.core.support.errors import DataError

MAX_FILE_BYTES = 2**30
MAX_UNPACKED_BYTES = 2**29  # of an xlsx workbook
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 100_000_000


def check_limit(count: int, limit: int, what: str) -> None:
    """Refuse a file that has more than `limit` of `what`."""
    if count > limit:
        raise DataError(f"it has more than {limit:,} {what}, which is the limit for such a file.")
