"""Paired differences agree with scipy's paired t-test, and come as text, CSV, LaTeX and a figure."""

import csv

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import glamkit as gk
from glamkit.benchmarks.differences import differences_of
from glamkit.benchmarks.trial import Key
from glamkit.cli import main

NORMAL = "stack:members=glam:family=normal"


@pytest.fixture(scope="module")
def results():
    methods = {"plain": gk.Stack(members="glam"), "50%_normal": NORMAL}
    return gk.benchmarks.study(methods, ["skewed", "bounded"], sizes=150, repetitions=3, test_size=50)


def test_they_are_those_of_a_paired_t_test(results):
    differences, ratios = results.differences("plain"), []
    for record in differences.records:
        base, own = (
            [fit["wasserstein"] for fit in results if (fit["method"], fit["simulator"]) == (name, record["simulator"])]
            for name in ("plain", "50%_normal")
        )
        ratios.append(np.mean(own) / np.mean(base))
        assert record["difference"] == pytest.approx(np.mean(own) - np.mean(base))
        assert record["difference"] / record["standard_error"] == pytest.approx(stats.ttest_rel(own, base).statistic)
        assert record["change"] == pytest.approx(100 * (ratios[-1] - 1))
    (overall,) = differences.overall
    assert (overall["simulator"], overall["pairs"]) == ("all", 2)
    assert overall["change"] == pytest.approx(100 * (stats.gmean(ratios) - 1))
    assert overall["change_error"] >= 100 * stats.gmean(ratios) * stats.sem(np.log(ratios)) * (1 - 1e-9)


def test_a_design_without_two_scores_is_left_out_and_counted():
    scores = {"a": [1, 2, np.nan, -9], "b": [2, 5, 1, np.inf]}
    fits = {Key(name, "sim", 100, 1, at): score for name, own in scores.items() for at, score in enumerate(own)}
    differences = differences_of(fits, "a", "error")
    (record,) = differences.records
    assert [record[name] for name in ("pairs", "left_out", "difference", "standard_error")] == [2, 2, 2, 1]
    assert "left out" in str(differences)
    assert "+2.0 ± 1.0" in str(differences)


def test_latex_and_csv(results, tmp_path):
    differences = results.differences("plain")
    lines = differences.to_latex().splitlines()
    assert lines[0] == r"\begin{tabular}{llrrrrr}"
    assert lines[5].startswith(r"50\%\_normal & skewed & 150 & 3 & ")
    assert {line.count("&") for line in lines[2:] if line.endswith(r"\\")} == {6}
    assert "".join(lines).isascii()
    assert r"wasserstein from plain, $\pm$ one standard error" in lines[1]
    differences.to_csv(tmp_path / "differences.csv")
    first, *others = csv.DictReader((tmp_path / "differences.csv").read_text().splitlines())
    assert (float(first["standard_error"]), len(others)) == (differences.records[0]["standard_error"], 2)


def test_the_figure_has_a_point_for_each_row_and_labelled_axes(results):
    differences = results.differences("plain")
    ax = gk.plot.differences(differences, ax=Figure().subplots())
    assert list(ax.containers[0][0].get_xdata()) == [
        row["change"] for row in (*differences.records, *differences.overall)
    ]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("change in wasserstein from plain (%)", "simulator and runs")


def test_a_baseline_must_be_in_the_study(results, capsys):
    with pytest.raises(gk.DataError, match="plain, 50%_normal"):
        results.differences("auto")
    assert main(["study", "--methods", "auto,paper", "--baseline", "spce"]) == 2
    assert "--baseline must be one of" in capsys.readouterr().err


def test_stacks_in_a_list_are_told_apart():
    stacks = [gk.Stack(members="glam"), gk.Stack(members="glam", selector="lars")]
    found = gk.benchmarks.study(stacks, "skewed", sizes=100, repetitions=1, test_size=20)
    assert [fit["method"] for fit in found] == ["Stack(members=('glam',))", "Stack(selector='lars', members=('glam',))"]


def test_the_command_writes_them(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = (
        f"study --methods auto:family=normal,{NORMAL} --simulators skewed --sizes 100 --repetitions 2 --test-size 20"
    )
    assert main(f"{study} --differences a.tex --differences a.csv --figure a.png".split()) == 0
    assert "Paired differences in wasserstein from auto:family=normal" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.png", "a.tex"]


@pytest.mark.slow
def test_the_trials_show_that_the_feature_follows_a_step(capsys, tmp_path):
    flags = f"--simulators front --repetitions 2 --sizes 200 --test-size 50 --differences {tmp_path / 'trials.csv'}"
    assert main(["study", "--trials", *flags.split()]) == 0
    changes = {
        row["method"]: float(row["change"])
        for row in csv.DictReader((tmp_path / "trials.csv").read_text().splitlines())
    }
    assert len(changes) == 5
    assert changes["without the feature"] > 10
