"""CSV output, and sparing the input."""

import csv
import io
import os

import numpy as np
import pytest

from glamkit.core.support.errors import DataError
from glamkit.io.tables import refuse_overwriting, write_csv


def written(names, array):
    stream = io.StringIO()
    write_csv(stream, names, array)
    return stream.getvalue()


def test_ordinary_output_is_plain():
    assert written(["wind speed", "y"], [[0.1, 1 / 3]]) == "wind speed,y\n0.1,0.3333333333333333\n"


def test_no_name_becomes_a_formula():
    text = written(["=1+1", "+a", "-b", "@c", "\t=d"], np.ones((1, 5)))
    assert next(csv.reader(io.StringIO(text))) == ["'=1+1", "'+a", "'-b", "'@c", "'=d"]


def test_text_booleans_and_gaps():
    rows = np.array([["by road", np.True_, 3, 0.1], ['a,"b"', False, np.int64(4), np.nan], [None] * 4], dtype=object)
    assert written(list("abcd"), rows) == 'a,b,c,d\nby road,TRUE,3,0.1\n"a,""b""",FALSE,4,nan\n"","","",""\n'


AT_RISK = ["=1+1", "-", "@a", "007", "1e5", "1.10", "1-2", "3/4", "MARCH1", "2 Sep", "9:30 pm", "5%", "true", "'=a"]
HARMLESS = ["road", "3a", "12", "may", "none", "NA", "market 1", "'tis"]


def test_only_labels_that_a_spreadsheet_would_change_are_protected():
    _, *rows = csv.reader(io.StringIO(written(["a"], [[label] for label in AT_RISK + HARMLESS])))
    assert [cell for (cell,) in rows] == ["'" + label for label in AT_RISK] + HARMLESS


@pytest.mark.parametrize(
    "names",
    [
        ["=a", "'=a", "'b"],
        ["0", "1"],
        ["0 0"],
        ["0 0\n0"],
        ["0\n0", "0"],
        ["quantile 0.05"],
        ["x", "0.05"],
        ["-1"],
        ["# a", "b"],
        ["NA"],
        ["sep=;"],
        ['a"b', "c\nd;"],
    ],
)
def test_awkward_names_come_back(read, names):
    array = np.full((2, len(names)), 1.234)
    table = read(written(names, array))
    assert (list(table.names), table.numbers(names).values.tolist()) == (names, array.tolist())


@pytest.mark.parametrize(("names", "array"), [(["a"], [[1, 2]]), (["a"], [1]), ([" "], [[1]])])
def test_names_must_go_with_the_array(names, array):
    with pytest.raises(DataError, match="name"):
        written(names, array)


def test_an_input_is_recognised_under_any_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs, other = tmp_path / "runs.csv", tmp_path / "other.csv"
    runs.write_text("1")
    other.write_text("1")
    os.symlink(runs, "soft.csv")
    os.link(runs, "hard.csv")
    for output in (runs, "./runs.csv", "absent/../runs.csv", "soft.csv", "hard.csv"):
        with pytest.raises(DataError, match="same file as the input"):
            refuse_overwriting(output, [other, runs])
    for output in (other, "new.csv", os.devnull):
        refuse_overwriting(output, [runs, "absent.csv", os.devnull])
