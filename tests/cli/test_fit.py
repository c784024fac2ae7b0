from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import glamkit as gk

FIT = "fit runs.csv -o new.h5 --method paper "
OCEAN = Path(__file__).parents[3] / "shared" / "data"


def assert_same(expected, X):
    np.testing.assert_allclose(gk.load("new.h5").parameters(X), expected.parameters(X), rtol=1e-7, atol=1e-9)


def test_it_is_the_library_s_fit_and_prints_the_summary(glamkit, model, runs):
    printed = glamkit(FIT)
    assert printed.out.startswith("y: 150 runs, on a, b\n")
    assert not printed.err
    assert glamkit("show new.h5").out == model.summary() + "\n"
    assert_same(model, runs.X)


def test_target_columns_and_parts(glamkit, write, runs):
    write("runs.csv", 'Cost,junk,"b, m",a', runs.y, runs.y * np.nan, runs.X[:, ::-1])
    glamkit(FIT + """--target cost --columns 'A,"b, m"' --family normal --basis stieltjes""")
    assert (gk.load("new.h5").output, gk.load("new.h5").inputs.names) == ("Cost", ("a", "b, m"))
    assert_same(gk.fit(runs.X, runs.y, method="paper", family="normal", basis="stieltjes"), runs.X)


def test_weights(glamkit, write, runs):
    X, weights = np.round(runs.X * 3) / 3, np.arange(150) % 3 + 1
    write("runs.csv", "a,b,y,w", X, runs.y, weights)
    glamkit(FIT + "--weights w --family normal")
    assert_same(gk.fit(X, runs.y, weights=weights, method="paper", family="normal"), X)
    glamkit(FIT + "--weights per-site --family normal --columns a,b --target y")
    assert_same(gk.fit(X, runs.y, weights="per-site", method="paper", family="normal"), X)


def test_declared_marginals_in_any_order(glamkit, runs):
    glamkit(FIT + "--input 'B=uniform(0, scale=3)' --input 'a=beta(2,2)' --correlation b,A=-0.4")
    inputs = gk.Inputs({"a": stats.beta(2, 2), "b": stats.uniform(0, 3)}, [[1, -0.4], [-0.4, 1]])
    np.testing.assert_array_equal(gk.load("new.h5").inputs.sample(9, rng=0), inputs.sample(9, rng=0))
    assert "sample's distribution: a." in glamkit(FIT + "--input 'b=uniform(0,3)'").err


def test_no_header_gives_a_model_without_names(glamkit, write, model, runs):
    write("runs.csv", "", runs.X, runs.y)
    glamkit(FIT)
    assert (gk.load("new.h5").output, gk.load("new.h5").inputs.is_named) == ("y", False)
    assert_same(model, runs.X)


def test_bad_rows_need_a_flag(glamkit, refused, model, runs):
    Path("runs.csv").write_text(Path("runs.csv").read_text() + "0.5,n/a,1\n")
    refused(FIT, "line 152, column 'b'")
    assert "Dropped 1 bad row (line 152)" in glamkit(FIT + "--drop-bad-rows").err
    assert_same(model, runs.X)


def test_an_index_column_is_pointed_out(glamkit, write, runs):
    write("runs.csv", "n,a,b,y", np.arange(150), runs.X, runs.y)
    assert "'n' just counts the rows" in glamkit(FIT + "--family normal").err


def test_the_library_s_rows_are_cited_as_lines(refused, runs):
    refused(FIT + "--input 'b=uniform(0,2)'", f"line {np.argmax(runs.X[:, 1] > 2) + 2} has")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--target z", "no column 'z'"),
        ("--columns a,y", "both an input and the target"),
        ("--columns a,A", "more than one"),
        ("--columns a,,b", "names between commas"),
        ("--columns a,b --weights a", "both an input and the weights"),
        ("--family gauss", "The choices are"),
        ("--seed -1", "whole number"),
        ("--input 'y=norm()'", "the inputs are a, b"),
        ("--tar y", "unrecognized"),
    ],
)
def test_mistakes(refused, flags, reason):
    refused(FIT + flags, reason)


@pytest.mark.parametrize(
    ("output", "reason"),
    [
        ("./runs.csv", "same file"),
        ("missing/new.h5", "folder does not exist"),
        (".", "a folder"),
        ("-", "needs a name"),
    ],
)
def test_a_bad_output_is_refused_before_the_fit(refused, monkeypatch, output, reason):
    monkeypatch.setattr("glamkit.cli.fit.fit_runs", lambda *_, **__: pytest.fail("it fitted"))
    refused(f"fit runs.csv -o {output}", reason)


@pytest.mark.slow
@pytest.mark.skipif(not (OCEAN / "ocean.csv").exists(), reason="the ocean runs are not in ../shared/data")
def test_the_ocean_model_explains_the_reference_means(glamkit):
    glamkit(f"fit '{OCEAN}/ocean.csv' -o ocean.h5 --method paper")
    glamkit(f"predict ocean.h5 '{OCEAN}/ocean_truth.csv' -o out.csv")
    ours, true = (
        np.genfromtxt(path, delimiter=",", names=True)["mean"] for path in ("out.csv", OCEAN / "ocean_truth.csv")
    )
    assert 1 - np.mean((ours - true) ** 2) / true.var() >= 0.85


def test_rows_that_lack_only_their_output_teach_the_chance_of_a_crash(glamkit, runs, write):
    X, y = runs.X.copy(), np.where(runs.X[:, 0] > 0.7, np.nan, runs.y)
    X[:5, 1] = np.nan
    write("gaps.csv", "a,b,y", X, y)
    with open("gaps.csv", "a") as file:
        file.write("0.1,1,(0.5)\n")
    printed = glamkit("fit gaps.csv -o gaps.h5 --drop-bad-rows")
    assert f"Rows without an output ({np.isnan(y[5:]).sum()})" in printed.err
    write("points.csv", "a,b", [0.3, 0.9], [1, 1])
    header, *rows = glamkit("predict gaps.h5 points.csv").out.splitlines()
    assert header.endswith(",p_crash")
    assert [round(float(row.split(",")[-1])) for row in rows] == [0, 1]


def test_identical_rows_get_advice_in_flags(glamkit, runs, write):
    rows = np.repeat(np.arange(150), 2 + np.arange(150) % 5)
    write("agents.csv", "a,b,y", runs.X[rows], runs.y[rows])
    assert "give --groups" in glamkit("fit agents.csv -o agents.h5 --family normal").err
