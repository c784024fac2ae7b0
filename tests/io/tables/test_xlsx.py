"""Workbooks."""

import datetime
import io
import sys
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from glamkit.core.support.errors import DataError
from glamkit.io.tables import Kind, limits

ROWS = [["a", "b"], [1.234, 2], [3, 4e-20]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def edited(data, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


def test_a_titled_table_away_from_the_corner(read):
    table = read(workbook(runs=[[None, "Title"], [], *([None, *row] for row in ROWS)]))
    numbers = table.numbers(table.names)
    assert (table.names, numbers.values.tolist(), numbers.lines.tolist()) == (("a", "b"), ROWS[1:], [4, 5])


def test_decimal_marks_apply_to_text_cells_only(read):
    table = read(workbook(runs=[*ROWS, ["1.234", "0,5"]]), decimal=",")
    assert table.numbers(["a", "b"]).values.tolist() == [*ROWS[1:], [1234, 0.5]]


def test_a_wrongly_stated_size_loses_no_rows(read):
    data = edited(workbook(runs=ROWS), b'ref="A1:B3"', b'ref="A1:A2"')
    assert read(data).numbers(["a", "b"]).values.tolist() == ROWS[1:]


def test_sheets(read):
    table = read(workbook(about=[["Some words"]], runs=ROWS))
    assert table.names == ("a", "b")
    assert "'runs' was read" in table.notes[0]
    both = workbook(first=ROWS, second=[["c"], [1]])
    with pytest.raises(DataError, match=r"'first', 'second'.*--sheet"):
        read(both)
    assert [read(both, sheet=sheet).names for sheet in ("Second", "2", 2)] == [("c",)] * 3
    with pytest.raises(DataError, match="no sheet 'third'"):
        read(both, sheet="third")


@pytest.mark.parametrize("cell", [datetime.date(2024, 1, 2), datetime.time(1, 2), True, None, "#DIV/0!"])
def test_cells_that_are_not_numbers(read, cell):
    with pytest.raises(DataError, match="line 4, column 'b'"):
        read(workbook(runs=[*ROWS, [5, cell]])).numbers(["a", "b"])


def test_labels_booleans_and_dates(read):
    rows = [["road", 1, True, datetime.date(2024, 1, 2)], ["none", "3a", False, datetime.datetime(2024, 1, 2, 9, 30)]]
    table = read(workbook(runs=[list("abcd"), *rows]))
    assert [table.kind(name) for name in "acd"] == [Kind.LABELS, Kind.BOOLEANS, Kind.LABELS]
    assert [table.labels(name).tolist() for name in "abd"] == [
        ["road", "none"],
        ["1", "3a"],
        ["2024-01-02", "2024-01-02 09:30:00"],
    ]
    with pytest.raises(DataError, match="line 3, column 'a': the formula has no stored result"):
        read(workbook(runs=[["a", "b"], ["road", 1], ["=A2", 2]])).select(["a"], ["a"])


def test_formulas_count_only_with_a_stored_result(read):
    data = workbook(runs=[*ROWS, ["=A3*2"]])
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    placeholder = edited(data, empty, b"<v>0</v>")
    for uncomputed in (data, placeholder):
        with pytest.raises(DataError, match="line 4, column 'a': the formula has no stored result"):
            read(uncomputed).numbers(["a"])
    computed = edited(placeholder, b'fullCalcOnLoad="1"', b"")
    assert read(computed).numbers(["a"]).values.tolist() == [[1.234], [3], [0]]


def test_damage_anywhere_gives_the_right_numbers_or_a_data_error(read):
    data, refused = workbook(runs=ROWS), 0
    for at in range(4, len(data), 97):
        try:
            numbers = read(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]).numbers(["a", "b"])
        except DataError:
            refused += 1
        else:
            assert numbers.values.tolist() == ROWS[1:]
    assert refused


def test_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="1,000 bytes unpacked"):
        read(workbook(runs=ROWS))


def test_the_missing_extra_is_named(read, monkeypatch):
    data = workbook(runs=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="'xlsx' extra: run pip install openpyxl"):
        read(data)


def test_strict_open_xml(read):
    data = workbook(runs=ROWS)
    for part in (b"spreadsheetml/%smain", b"officeDocument/%srelationships"):
        data = edited(data, b"schemas.openxmlformats.org/" + part % b"2006/", b"purl.oclc.org/ooxml/" + part % b"")
    assert read(data).numbers(["a", "b"]).values.tolist() == ROWS[1:]


def test_a_stored_nan_is_one_bad_row(read):
    table = read(edited(workbook(runs=ROWS), b"<v>1.234</v>", b"<v>NaN</v>"))
    assert table.numbers(["a", "b"], drop_bad_rows=True).values.tolist() == ROWS[2:]


def test_the_placeholders_of_an_array_formula_are_no_zeros(read):
    data = workbook(runs=[["a", "b"], [1, ArrayFormula("B2:B3", "=A2:A3*2")], [2, 0], [3, 0]])
    assert read(data).numbers(["a", "b"], drop_bad_rows=True).values.tolist() == [[3, 0]]
