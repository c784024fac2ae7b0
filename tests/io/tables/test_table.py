"""Finding columns, and reporting or dropping bad rows."""

import pytest

from glamkit.core.support.errors import DataError


def test_find(read):
    table = read(" Wind  Speed ,T,t,caf\u00e9,d,d\n1,2,3,4,5,6\n")
    found = [table.find(name) for name in ("wind_speed", "T", "t", "CAFE\u0301")]
    assert found == ["Wind  Speed", "T", "t", "caf\u00e9"]
    with pytest.raises(DataError, match=r"no column 'z'.*'Wind  Speed', 'T'"):
        table.find("z")
    for name in ("d", " t"):
        with pytest.raises(DataError, match="2 columns go by the name"):
            table.find(name)


def test_one_column_does_not_stand_for_two_names(read):
    with pytest.raises(DataError, match="'T' and 't' both match"):
        read("t,y\n1,2\n").numbers(["T", "t"])


@pytest.mark.parametrize(
    "cell",
    ["", "NA", "nan", "-inf", "1e999", "#N/A", "#DIV/0!", "1_0", "5%", "2024-01-02", "TRUE", "1 2", "***"],
)
@pytest.mark.parametrize("line", [2, 3])
def test_a_bad_cell_is_reported_or_dropped(read, cell, line):
    rows = ["a,b", "1.5,2", "3,4"]
    rows.insert(line - 1, f"{cell},9")
    table = read("\n".join(rows) + "\n")
    with pytest.raises(DataError, match=f"line {line}, column 'a'.*--drop-bad-rows"):
        table.numbers(["b", "a"])
    numbers = table.numbers(["b", "a"], drop_bad_rows=True)
    assert numbers.values.tolist() == [[2, 1.5], [4, 3]]
    assert (numbers.lines.tolist(), numbers.dropped_lines.tolist()) == ([5 - line, 4], [line])
    assert len(table.numbers(["b"]).values) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4 has 2 cells where 3"),
        ("a,b,c\n1,2,3\n4,5,5,6\n7,8,9\n", "line 3 has 4 cells where 3"),
        ("a,b,c\n1,2,3\n4,5,5,6\n", "line 3 has 4 cells where 3"),
        ("1 2\n3 4 5\n6 7 8\n", "line 1 has 2 cells"),
        ("1.5,NA\n3,4\n", "line 1, column 'x2'"),
        ("1.5\t\t3\n\t2\t3\n", "line 1, column 'x2': the cell is empty"),
        ("NA,NA\n3.5,4\n", "line 1, column 'x1'"),
        ("a,b\nfailed,failed\n3,4\n", "line 2, column 'a': 'failed'"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3, column 'a'"),
        ("y\n1\n#N/A\n2\n", "line 3, column 'y'"),
        ("y\n1\n####\n2\n", "line 3, column 'y'"),
        ('y\n1\n""\n2\n', "line 3, column 'y': the cell is empty"),
        (
            "a,b\n1,\n\n2,3\n,4\n5\n",
            r"line 2, column 'b': the cell is empty. 2 more rows are bad \(lines 5, 6\)",
        ),
    ],
)
def test_faulty_rows_are_never_passed_over(read, content, message):
    table = read(content)
    with pytest.raises(DataError, match=message):
        table.numbers(table.names)


def test_dropping_every_row_is_refused(read):
    with pytest.raises(DataError, match="Every row is bad"):
        read("id,y\na,1\nb,2\n").numbers(["id"], drop_bad_rows=True)


def test_a_first_row_with_a_label_and_a_gap_is_no_header(read):
    numbers = read("first,NA\nsecond,2.5\n").numbers(["x2"], drop_bad_rows=True)
    assert (numbers.values.tolist(), numbers.dropped_lines.tolist()) == ([[2.5]], [1])


def test_a_name_typed_under_an_ascii_locale(read):
    assert read("é,y\n1,2\n").find("é".encode().decode("ascii", "surrogateescape")) == "é"
