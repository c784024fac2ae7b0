"""Text files as people save them give the right numbers, or a message that names the cause."""

import io
import os

import numpy as np
import pandas as pd
import pytest

from glamkit.core.support.errors import DataError
from glamkit.io.tables import limits, read_table
from glamkit.io.tables.cells import as_number

CLEAN = "a,b\n0.5,1234.5\n-2,0.001\n"
VALUES = [[0.5, 1234.5], [-2, 0.001]]


def values(table, **options):
    return table.numbers(table.names, **options).values.tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n \n,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", "   ", ", ", " , ", "\t\t")),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        f"```csv\n{CLEAN}```\n",
        "sep=;\na;b\n0,5;1234,5\n-2;0,001\n",
        "a;b\n0,5;1.234,5\n−2;1,0E-3\n",
        "a b\n0,5 1\xa0234,5\n-2 0,001\n",
        'a,b\n"0,5","1234,5"\n-2,"0,001"\n',
        '"a" ,"b"\n"0.5","1,234.5"\n"-2",".001"\n',
        "  a   b\n 5.0D-1  1.2345d+3\n -2.  1.0D-3\n",
        "a,b\n０．５,1234.5\n－２,0.001\n",
        "#a,b\n0.5,1234.5\n-2,0.001\n",
        "a,b,\n0.5,1234.5\n-2,0.001,,\n",
    ],
)
def test_spellings_of_one_table(read, content):
    table = read(content)
    assert (table.names, table.has_header, values(table)) == (("a", "b"), True, VALUES)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Results\n" + CLEAN, "Line 1 was skipped as a title: 'Results'"),
        ("Results,\n" + CLEAN, "title"),
        ("Results, run 12\n\n" + CLEAN, "title"),
        ("Author,me\nRows,2\n\n" + CLEAN, "Lines 1 to 2"),
        ("Group,\n" + CLEAN, "title"),
        ("# made today\n# a b\n0.5,1234.5\n-2,0.001\n", "comment on line 2"),
        ("a,b\n[m],(kg)\n0.5,1234.5\n-2,0.001\n", "Line 2 was skipped as a row of units"),
        ("a,b\n0.5,1234.5\n# 7,8\n-2,0.001\n", "Line 3 starts with #"),
        (",a,b\n7,0.5,1234.5\n3,-2,0.001\n", "index"),
        (",Unnamed: 0,a,b\n0,0,0.5,1234.5\n1,1,-2,0.001\n", "'Unnamed: 0' was set aside"),
        ('"";"a";"b"\n"1";0,5;1234,5\n"2";-2;0,001\n', "index"),
        ('"a" "b"\n"7" 0.5 1234.5\n"3" -2 0.001\n', "index"),
        ("     a    b\n0  0.5  1234.5\n1  -2  0.001\n", "index"),
    ],
)
def test_what_is_skipped_is_noted(read, content, note):
    table = read(content)
    assert (table.names, values(table)) == (("a", "b"), VALUES)
    assert note in " ".join(table.notes)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a;b\n1,234;5\n", "line 2, column 'a'.*--decimal", {"decimal": ","}, [[1.234, 5]]),
        ("a;b\n1,234;5\n", "thousands", {"decimal": "."}, [[1234, 5]]),
        ("a;b\n1.001;5\n", "thousands", {"decimal": ","}, [[1001, 5]]),
        ("y\n1,5\n2,25\n", "one number or several", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", "--delimiter", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("0,1,2\n4,5,6\n", "pandas.*--header", {"header": True}, [[4, 5, 6]]),
        ("0,1,2\n4,5,6\n", "--no-header", {"header": False}, [[0, 1, 2], [4, 5, 6]]),
        ("x,0.05,0.95\n4,5,6\n", "numbers and text", {"header": True}, [[4, 5, 6]]),
        ("1,oops,3\n4,5,6\n", "line 1.*'oops'", {"header": False}, [[4, 5, 6]]),
        ("a,b\n7,5,2,5\n", "2 names.*4 cells", {"header": False}, [[7, 5, 2, 5]]),
        ("a,b\n7,5,2\n9,5,3\n", "2 names.*3 cells", {"header": False}, [[7, 5, 2], [9, 5, 3]]),
        ("a;b\n1.5;1\n2,5;2\n", "point on line 2.*comma on line 3", {"decimal": ","}, [[2.5, 2]]),
    ],
)
def test_ambiguity_is_refused_until_an_option_settles_it(read, content, message, options, expected):
    with pytest.raises(DataError, match=message):
        values(read(content), drop_bad_rows=True)
    assert values(read(content, **options), drop_bad_rows=True) == expected


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("a,b\n1.234,5\n", [[1.234, 5]], ""),
        ("a;b\n1,234;0,5\n", [[1.234, 0.5]], ""),
        ("a;b\n1.234;0,5\n", [[1234, 0.5]], "read as 1234"),
        ("a\tb\n1.234\t5\n", [[1.234, 5]], "read with a decimal point"),
        ('a,b\n"1,234",0.5\n', [[1234, 0.5]], "read as 1234"),
        ("a,b\nTRUE,1\nFalse,2\n", [[1, 1], [0, 2]], ""),
        ("a,b\n1,2.125\n3,4.125\n5,6.", [[1, 2.125], [3, 4.125], [5, 6]], "file is complete"),
        ("Title\n1.5,2\n3,4\n", [[1.5, 2], [3, 4]], "no header"),
        (",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]], "index"),
        (",b\n0.5,2\n", [[0.5, 2]], "named by position: x1"),
        ("wind speed\n1.5\n2\n", [[1.5], [2]], ""),
        ("wind speed   wave height\n7.5   2\n", [[7.5, 2]], ""),
    ],
)
def test_what_the_file_itself_settles(read, content, expected, note):
    table = read(content)
    assert values(table) == expected
    assert note in " ".join(table.notes) if note else not table.notes


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_other_columns_may_hold_anything(read, delimiter):
    rows = [["id", "y", "id"], ["run 2024 17", "0.5", '"1,5"'], ["#12", "2", "1.5"], ["", "3", '"a\nb"']]
    table = read("".join(delimiter.join(row) + "\n" for row in rows) + delimiter.join("x4x") + "\n")
    numbers = table.numbers(["y"])
    assert (numbers.values.tolist(), numbers.lines.tolist()) == ([[0.5], [2], [3], [4]], [2, 3, 4, 6])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["", "x1 x2 x3", "x1,x2,x3"])
def test_savetxt(read, delimiter, header):
    data, stream = np.random.default_rng(0).normal(size=(5, 3)), io.StringIO()
    np.savetxt(stream, data, delimiter=delimiter, header=header)
    table = read(stream.getvalue())
    assert (table.names, table.has_header, values(table)) == (("x1", "x2", "x3"), bool(header), data.tolist())


def test_a_long_file_from_pandas(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(15_000, 2)), columns=["a", "b"])
    frame.loc[14_000, "b"] = np.nan
    numbers = read(frame.to_csv(sep=";", decimal=",")).numbers(["b", "a"], drop_bad_rows=True)
    np.testing.assert_array_equal(numbers.values, frame.dropna()[["b", "a"]])
    assert numbers.dropped_lines.tolist() == [14_002]


def test_code_pages(read):
    table = read("température,€\n1.5,2\n".encode("cp1252"))
    assert table.names == ("température", "€")
    assert "Windows-1252" in table.notes[0]
    assert read("сила,y\n1.5,2\n".encode("cp1251"), encoding="cp1251").names == ("сила", "y")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "runs.csv: it is empty"),
        ("a,b\n", {}, "no data"),
        ('a,b\n1,2\n3,"x\n4,y\n5,"z\n', {}, "line 3 opens a quote"),
        (CLEAN + "\0\0", {}, "line 4 holds a zero byte"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls"),
        (b"a\n1\n\xff\n", {"encoding": "utf-8"}, "line 3 is not valid utf-8"),
        (",,\xa0", {"encoding": "idna"}, "--encoding"),
        (CLEAN, {"encoding": "hex"}, "--encoding"),
        (CLEAN, {"delimiter": "ab"}, "--delimiter"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


@pytest.mark.parametrize("name", ["MAX_FILE_BYTES", "MAX_LINES", "MAX_LINE_LENGTH", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(read, monkeypatch, name):
    monkeypatch.setattr(limits, name, 1)
    with pytest.raises(DataError, match=r"more than 1 .*limit"):
        read(CLEAN)


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match="cannot be read"):
            read_table(path)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_pipe():
    reader, writer = os.pipe()
    with open(reader, "rb"):
        with open(writer, "w") as stream:
            stream.write(CLEAN)
        assert values(read_table(f"/dev/fd/{reader}")) == VALUES


def test_details_that_look_like_data_are_a_title(read):
    table = read("Seed,42\n\nid,y\nfirst,1.5\nsecond,2\n")
    assert table.numbers(["y"]).values.tolist() == [[1.5], [2]]
    assert "'Seed,42'" in table.notes[0]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("content", ["a,b\nTrue,False\nFalse,True\n", '"",a,b\n0,True,False\n1,False,True\n'])
def test_a_table_of_nothing_but_booleans(read, content, delimiter):
    table = read(content.replace(",", delimiter))
    assert (table.names, table.has_header, values(table)) == (("a", "b"), True, [[1, 0], [0, 1]])


def test_a_column_may_be_named_true(read):
    table = read("x,true\n1,2\n3,4\n")
    assert (table.names, values(table)) == (("x", "true"), [[1, 2], [3, 4]])


def test_a_quoted_cell_beyond_the_csv_modules_limit(read):
    cell = '"' + '1,""a"",' * 20_000 + '"'
    assert read(f"a,trace,y\n1,{cell},2\n3,{cell},4\n").numbers(["a", "y"]).values.tolist() == [[1, 2], [3, 4]]


FORTRAN = {
    "1.5D+03": 1500,
    "1.5d3": 1500,
    "-1.5Q+03": -1500,
    "0.1234-105": 0.1234e-105,
    "-.1234+105": -0.1234e105,
    "1.0-100": 1e-100,
    "1.": 1,
    ".5": 0.5,
    "+2.E0": 2,
}


def test_every_number_that_fortran_writes(read):
    table = read("i y\n" + "".join(f"{i:3} {text:>12}\n" for i, text in enumerate(FORTRAN, start=1)))
    assert table.numbers(["y"]).values.ravel().tolist() == list(FORTRAN.values())
    assert [as_number(f" {text}\n") for text in FORTRAN] == list(FORTRAN.values())
    assert [as_number(text) for text in ("+Infinity", "-Inf", "1.234")] == [np.inf, -np.inf, 1.234]
    assert np.isnan([as_number("NaN"), as_number("-nan(0x8)")]).all()


@pytest.mark.parametrize(
    "text", ["2020-01", "10-20", "10-200", "0.5-10", "12.5-100", "2020Q1", "1Q20", "****", "", "1,5", "1 234", "1_0"]
)
def test_dates_ranges_and_grouped_digits_are_not_a_program_s_numbers(text):
    assert as_number(text) is None


@pytest.mark.parametrize("first", [0, 1])
def test_a_field_of_asterisks_is_a_bad_cell_and_no_level_or_crash(read, first):
    cells = (["***", "98", "99"] * 11)[first:]
    table = read("x n\n" + "".join(f"0.{row + 1} {cell}\n" for row, cell in enumerate(cells)))
    assert table.kind("n").name == "NUMBERS"
    with pytest.raises(DataError, match=rf"line {2 + 2 * first}, column 'n': .* too wide for its field"):
        table.numbers(["n"])
    assert np.isfinite(table.select_with_crashes(["x", "n"], [], ["n"], []).columns).all()


@pytest.mark.parametrize("top", ["", "least,most\n"])
def test_dropping_is_not_advised_for_a_row_that_may_be_the_header(read, top):
    table = read(top + "-8,8\nwolves,sheep\n" + "".join(f"{row},{row * row}\n" for row in range(5, 15)), delimiter=",")
    with pytest.raises(DataError, match="is the header, delete the lines above it") as caught:
        table.numbers(table.names)
    assert "--drop-bad-rows" not in str(caught.value)
    assert any("looks like a header" in note for note in table.notes)


@pytest.mark.parametrize("row", ["a,b", "error,error", "3,failed"])
def test_a_repeated_header_or_a_failed_run_under_a_title_is_a_bad_row(read, row):
    table = read(f"Results\na,b\n1,2\n{row}\n5,6\n7,8\n")
    assert table.names == ("a", "b")
    with pytest.raises(DataError, match=r"line 4.*--drop-bad-rows"):
        table.numbers(table.names)


@pytest.mark.parametrize("top", ["2024-01-10,NaN\n2024-01-11,\n", "-,-\n2024-01-10,\n2024-01-11,\n"])
def test_a_dated_series_may_start_with_gaps(tmp_path, top):
    (tmp_path / "t.csv").write_text(f"date,y\n{top}2024-01-12,3\n2024-01-13,4\n")
    table = read_table(tmp_path / "t.csv")
    assert table.names == ("date", "y")
    assert table.labels("y").tolist() == [None, None, "3", "4"]
