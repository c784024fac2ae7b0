"""The rows of one sheet of an xlsx workbook."""

import contextlib
import datetime
import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from glamkit.core.support.errors import DataError, how_to_get, silenced
from glamkit.io.tables import limits
from glamkit.io.tables.cells import UNCOMPUTED, Notes, StoredNumber, is_number, shown
from glamkit.io.tables.rows import Row

_FORMULA_TAG = re.compile(rb"[<:]f[ >/]")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')
# openpyxl knows neither the names of Strict Open XML nor a stored number that is not finite.
_RESPELLINGS = {
    re.compile(rb"purl\.oclc\.org/ooxml/(\w+)/(main|relationships)"): rb"schemas.openxmlformats.org/\1/2006/\2",
    re.compile(rb"<v>-?(?i:nan|inf|infinity)</v>"): rb"<v>1e999</v>",
}
_LONGEST_MATCH = 100  # bytes


def is_workbook(data: bytes) -> bool:
    """Tell a zip archive, which every xlsx file is, from text."""
    return data.startswith(b"PK\x03\x04")


def read_sheet(data: bytes, sheet: str | int | None, notes: Notes) -> list[Row]:
    """Return a sheet's rows, all of one length, without the empty columns on the left."""
    try:
        import openpyxl
    except ImportError as error:
        raise DataError(f"reading xlsx needs {how_to_get('xlsx')}, or save the table as CSV.") from error
    try:
        found = _inspect_archive(data)
        if found & _RESPELLINGS.keys():
            data = _respelt(data)
        # openpyxl warns of styles and extensions that it leaves out.
        with silenced(), contextlib.ExitStack() as stack:

            def load(*, results: bool) -> Any:
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
                return stack.enter_context(contextlib.closing(book))

            book = load(results=True)
            chosen = _choose_sheet(book.worksheets, sheet, notes)
            formulas = load(results=False)[chosen.title] if _FORMULA_TAG in found else None
            stale = formulas is not None and _asks_recalculation(data)
            return _squared(list(_rows(chosen, formulas, stale)))
    except (DataError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each fail in many ways
        raise DataError(
            f"it is damaged, or is a zip archive other than an xlsx workbook ({shown(str(error))})."
        ) from error


def _inspect_archive(data: bytes) -> set[re.Pattern[bytes]]:
    """Refuse an archive that unpacks to too much, and tell which of formulas and `_RESPELLINGS` it may hold."""
    found = set()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        # zipfile stops at a member's declared size, so understating it gains nothing.
        limits.check_limit(sum(m.file_size for m in members), limits.MAX_UNPACKED_BYTES, "bytes unpacked")
        for member in members:
            with archive.open(member) as file:
                tail = b""
                while block := file.read(2**20):
                    found |= {pattern for pattern in (_FORMULA_TAG, *_RESPELLINGS) if pattern.search(tail + block)}
                    tail = block[-_LONGEST_MATCH:]
    return found


def _respelt(data: bytes) -> bytes:
    """The archive in the words that openpyxl knows."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            content = old.read(name)
            for pattern, spelling in _RESPELLINGS.items():
                content = pattern.sub(spelling, content)
            new.writestr(name, content)
    return buffer.getvalue()


def _asks_recalculation(data: bytes) -> bool:
    """Tell whether the writer marked its results as placeholders."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        name = "xl/workbook.xml"
        return name in archive.namelist() and bool(_RECALCULATE.search(archive.read(name)))


def _choose_sheet(sheets: list[Any], wanted: str | int | None, notes: Notes) -> Any:
    if wanted is not None:
        titles = [sheet.title for sheet in sheets]
        positions = [str(i + 1) for i in range(len(sheets))]
        for labels in (titles if isinstance(wanted, str) else [], positions):
            for label, sheet in zip(labels, sheets, strict=False):
                if label.strip().casefold() == str(wanted).strip().casefold():
                    return sheet
        raise DataError(f"there is no sheet {wanted!r}. Give --sheet one of {_titles(sheets)}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    with_numbers = [sheet for sheet in visible if _has_numbers(sheet)] if len(visible) > 1 else visible
    if len(with_numbers) > 1:
        raise DataError(f"several sheets hold numbers: {_titles(with_numbers)}. Choose one with --sheet.")
    chosen = (with_numbers or visible)[0]
    if len(sheets) > 1:
        notes.add(f"Of {len(sheets)} sheets, {shown(chosen.title)} was read.", "Give --sheet for another.")
    return chosen


def _titles(sheets: list[Any]) -> str:
    return ", ".join(shown(sheet.title) for sheet in sheets)


def _has_numbers(sheet: Any) -> bool:
    return any(any(map(is_number, row.cells)) for row in itertools.islice(_rows(sheet, None, False), 1000))


def _rows(sheet: Any, formulas: Any, stale: bool) -> Iterator[Row]:
    """Yield rows of text. `formulas` is the same sheet with formulas in place of their results."""
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # some writers state the size wrongly, which would cut the table short
    if formulas is not None:
        formulas.reset_dimensions()
    twins = itertools.repeat(()) if formulas is None else formulas.iter_rows()
    seen, spills = 0, list[tuple[int, ...]]()
    for line, (cells, twin) in enumerate(zip(sheet.iter_rows(), twins, strict=False), start=1):
        seen += len(cells)
        limits.check_limit(line, limits.MAX_LINES, "lines")
        limits.check_limit(seen, limits.MAX_CELLS, "cells")
        texts = [_text(cell.value) for cell in cells]
        for i, written in enumerate(twin):
            # Libraries that write formulas store nothing, or 0, as the result. Type "str" is a real "".
            missing = (cells[i].value is None and cells[i].data_type != "str") or (stale and texts[i] == "0")
            if spill := getattr(written.value, "ref", None):  # of an array formula, which only its first cell holds
                spills.append(range_boundaries(spill))
            if missing and (written.data_type == "f" or any(_is_within(i + 1, line, *spill) for spill in spills)):
                texts[i] = UNCOMPUTED
        spills = [spill for spill in spills if spill[-1] > line]
        row = Row(line, texts)
        if reach := row.reach:
            del texts[reach:]
            yield row


def _is_within(column: int, line: int, left: int, top: int, right: int, bottom: int) -> bool:
    return left <= column <= right and top <= line <= bottom


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.datetime):  # a date alone is stored as its midnight
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _squared(rows: list[Row]) -> list[Row]:
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_limit(width, limits.MAX_COLUMNS, "columns")
    limits.check_limit(width * len(rows), limits.MAX_CELLS, "cells")
    margin = min((next(i for i, cell in enumerate(row.cells) if cell.strip()) for row in rows), default=0)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
        del row.cells[:margin]
    return rows
