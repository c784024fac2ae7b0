"""Tables with text: categories, remarks and groups."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glamkit as gk

FIT = "fit runs.csv -o model.h5 --family normal "
SHIFTS = np.array([0.0, 3.0, 1.0])
LEVEL = np.arange(150) % 3


@pytest.fixture
def table(glamkit, runs):
    """Write runs.csv, where the mean of y is 2a plus the shift of the level p."""

    def table(levels=("road", "none", "NA"), header=True, **later):
        y = runs.y + runs.X[:, 1] + SHIFTS[LEVEL]
        frame = pd.DataFrame({"p": np.array(levels)[LEVEL], "a": runs.X[:, 0], "y": y, **later})
        frame.to_csv("runs.csv", index=False, header=header)
        return frame

    return table


@pytest.mark.parametrize(
    ("levels", "flags"),
    [
        (["road", "none", "NA"], ""),
        (["road", "none", "NA"], "--input 'a=uniform(0, 1)'"),
        (["road", "rail", "air"], "--input 'P=[air, rail, road]'"),
        (["1", "2", "3a"], ""),
        (["none", "10", "20"], "--categories p"),
        (["1", "2", "3"], "--categories p"),
        (["1", "2", "3"], "--input 'p=[1, 2, 3]'"),
        (["2024-01-01", "2024-01-02", "2024-01-03"], "--categories p"),
    ],
)
def test_each_level_gets_its_mean(glamkit, table, levels, flags):
    table(levels)
    glamkit(FIT + flags)
    assert "categorical(" in glamkit("show model.h5").out
    Path("points.csv").write_text("a,p\n" + "".join(f"0.5, {level.upper()}\n" for level in levels))
    glamkit("predict model.h5 points.csv -o out.csv")
    rows = list(csv.DictReader(io.StringIO(glamkit("predict model.h5 out.csv").out)))
    assert [row["p"].lstrip("'") for row in rows] == levels
    assert [float(row["mean"]) for row in rows] == pytest.approx(1 + SHIFTS, abs=0.2)
    assert "2-fold" in glamkit("check model.h5 runs.csv --folds 2").out


def test_an_unseen_level_is_refused_with_its_line(glamkit, refused, table):
    table()
    assert "with 'NA' as a level" in glamkit(FIT).err
    Path("new.csv").write_text("p,a,y\nroad,0.5,1\n\nsea,0.5,1\n")
    for command in ("predict model.h5 new.csv", "check model.h5 new.csv", "check model.h5 new.csv --folds 2"):
        refused(command, "'sea', which line 4 asks for. Its levels are 'NA', 'none', 'road'")


@pytest.mark.parametrize("flags", ["", "--input 'a=uniform(0, 1)'"])
def test_spellings_are_merged_aloud(glamkit, table, flags):
    table(["road", "rail", "air"])
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace("road", "Road ", 1))
    assert "'Road' was read as 'road'" in glamkit(FIT + flags).err
    assert gk.load("model.h5").inputs.marginals[0].levels == ("air", "rail", "road")


def test_a_slip_and_serial_dates_are_pointed_out(glamkit, table):
    table(["road", "rail", "air"], date=45_296 + LEVEL % 2)
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace("road", "road.", 1))
    printed = glamkit(FIT + "--target y")
    assert "Very few runs of 'p' have the level 'road.'." in printed.err
    assert "'date' looks like a spreadsheet's dates" in printed.err


def test_remarks_ids_and_dates_are_set_aside(glamkit, refused, table):
    days = pd.date_range("2024-01-01", periods=3)[LEVEL]
    table(run=[f"r{row}" for row in range(150)], day=days, said=["rerun"] * 4 + [""] * 146, notes="")
    notes = glamkit(FIT).err
    assert (gk.load("model.h5").inputs.names, gk.load("model.h5").output) == (("p", "a"), "y")
    assert all(text in notes for text in ("'run' holds ids", "'day' holds dates", "'said' holds remarks", "is 'y'"))
    refused(FIT + "--columns a,day", "'day' holds dates")
    refused(FIT + "--target p", "a target must hold numbers")


@pytest.mark.parametrize("header", [True, False])
def test_a_last_category_is_an_input(glamkit, table, header):
    table(header=header, q=["old", "new"] * 75)
    glamkit(FIT)
    assert gk.load("model.h5").inputs.names == (("p", "a", "q") if header else ("x1", "x2", "x4"))
    assert "150 runs" in glamkit("check model.h5 runs.csv").out


@pytest.mark.parametrize("last", [[""] * 150, ["1", "2", "timeout"] * 50])
def test_a_last_column_that_may_be_a_faulty_target_is_not_passed_over(refused, table, last):
    table(z=last)
    refused(FIT, "Name the target with --target")


def test_failed_runs_among_counts_can_be_dropped(glamkit, table):
    table(z=["1", "2", "4", "7", "timeout"] * 30)
    assert "z: 120 runs" in glamkit(FIT + "--drop-bad-rows").out


def test_a_rare_word_among_numbers_is_an_error(glamkit, table):
    table(q=["1", "2"] * 74 + ["1", "3a"])
    printed = glamkit(FIT + "--target y", 2)
    assert "line 151, column 'q': '3a' is not a number" in printed.err
    assert "--categories" in printed.err


def test_flags_are_a_category_that_takes_words_and_numbers(glamkit, table):
    table([True, False, True])
    glamkit(FIT)
    assert gk.load("model.h5").inputs.marginals[0].levels == (False, True)
    Path("words.csv").write_text("p,a\nTRUE,0.5\nfalse,0.5\n")
    Path("numbers.csv").write_text("p,a\n1,0.5\n0,0.5\n")
    assert glamkit("predict model.h5 words.csv").out == glamkit("predict model.h5 numbers.csv").out


@pytest.mark.parametrize("spell", [float, "run {}".format, (2**62).__add__])
def test_groups(glamkit, table, spell):
    groups = [spell(row // 5) for row in range(150)]
    frame = table(g=groups)
    X, arguments = frame[["p", "a"]], {"groups": groups, "family": "normal", "rng": 0}
    glamkit(FIT + "--groups g")
    assert gk.load("model.h5").summary() == gk.fit(X, frame.y, **arguments).summary()
    expected = gk.analysis.cross_validate(X, frame.y, folds=2, inputs=gk.load("model.h5").inputs, **arguments)
    assert glamkit("check model.h5 runs.csv --groups g --folds 2").out == f"{expected}\n"
