"""Columns of text, and rows of units."""

import pytest

from glamkit.core.support.errors import DataError
from glamkit.io.tables import Kind


def with_column(cells):
    return "a,y\n" + "".join(f"{cell},{row}.5\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["road", "none", "NA"] * 9, Kind.LABELS),
        (["none"] * 30 + ["some"], Kind.LABELS),
        (["10 mg", "20 mg"] * 9, Kind.LABELS),
        (["ok"] * 30 + ["42"], Kind.LABELS),
        (["1", "2", "3a"] * 9, Kind.CODES),
        (["TRUE", "FALSE", "maybe"] * 9, Kind.CODES),
        (["TRUE", "false"] * 9 + ["ture", ""], Kind.BOOLEANS),
        (["1", "2"] * 20 + ["3a"], Kind.NUMBERS),
        (["1", "2", "NA"] * 9, Kind.NUMBERS),
        (["0.1", "0.2", "failed"] * 9, Kind.NUMBERS),
        ([*range(20)] + ["failed"] * 20, Kind.NUMBERS),
        ([*range(20)] + ["failed"] * 300, Kind.NUMBERS),
        ([f"{i}.5%" for i in range(20)], Kind.NUMBERS),
        ([f"{i} kg" for i in range(20)], Kind.NUMBERS),
        (["#DIV/0!"] * 9, Kind.NUMBERS),
        (["", "NA"] * 9, Kind.NOTHING),
    ],
)
def test_what_a_column_holds(read, cells, kind):
    assert read(with_column(cells)).kind("a") is kind


def test_labels_keep_their_spelling_however_late_the_first_word_comes(read):
    cells = ["01", "1.10", "1.1"] * 200 + ["none", "NA", "3a"]
    assert read(with_column(cells)).labels("a").tolist() == cells


def test_a_stray_byte_does_not_garble_the_other_labels(read):
    table = read(with_column(["café"] * 3).encode() + "café,1\n".encode("cp1252"))
    assert table.labels("a").tolist() == ["café"] * 4
    assert "Some bytes are not UTF-8" in table.notes[0]


@pytest.mark.parametrize(("cell", "fault"), [(" ", "the cell is empty"), ("#N/A", "'#N/A' stands for a missing")])
def test_a_missing_label_makes_a_bad_row(read, cell, fault):
    table = read(with_column(["road", cell, " rail "]))
    with pytest.raises(DataError, match=f"line 3, column 'a': {fault}"):
        table.select(["y", "a"], ["a"])
    (y, a), lines, dropped = table.select(["y", "a"], ["a"], drop_bad_rows=True)
    assert (y.tolist(), a.tolist(), lines.tolist(), dropped.tolist()) == ([0.5, 2.5], ["road", "rail"], [2, 4], [3])


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("road,1.5\nnone,2\n", "x1"),
        ("1.5 road\n2 none\n", "x2"),
        ("a\nroad\nnone\n", "a"),
        ("Points, today\n\na;b\nroad;x,y\nnone;z\n", "a"),
        ("a,b\nroad,TRUE\nnone,FALSE\n", "a"),
        ("a,b\nroad,3a\nnone,1\n", "a"),
        ("a,b\nroad,off\nnone,1\n", "a"),
    ],
)
def test_no_row_of_labels_is_taken_for_something_else(read, content, name):
    assert read(content).labels(name).tolist() == ["road", "none"]


@pytest.mark.parametrize("units", [",m,kg", "-,1/s,°C", "name,days,-", ",,EUR", "text,[m],furlong", ",n/a,%"])
@pytest.mark.parametrize("end", ["\n", "\r\r\n"])
def test_units_without_brackets(read, units, end):
    table = read(end.join(["p,a,b", units, "road,1.5,2", "rail,3,4", ""]))
    assert table.numbers(["a", "b"]).values.tolist() == [[1.5, 2], [3, 4]]
    assert f"skipped as a row of units: '{units}'" in table.notes[0]


def test_one_is_a_unit_among_others(read):
    assert read("a,b,c\nm,1,kg\n2,3,4\n").numbers(["b"]).values.tolist() == [[3]]


@pytest.mark.parametrize("row", ["road,m,kg", "air,NA,NA", "air,m,2", "air,err,1", "air,failed,timeout", "air,,"])
def test_a_faulty_first_run_is_not_taken_for_units(read, row):
    with pytest.raises(DataError, match="line 2, column 'a'"):
        read(f"p,a,b\n{row}\nroad,1.5,2\nrail,3,4\n").numbers(["a", "b"])
