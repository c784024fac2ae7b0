"""From a fit to its answers. The runs have y = 2a − b + logistic noise, with a in (0, 1) and b in (0, 3)."""

import io
import re
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.known_emulators import linear_normal

import glamkit as gk
from glamkit.cli.advice import in_flags
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.parallel import all_completed
from glamkit.emulator import ensemble_of, members_of

DECLARED = "--input a=0..1 --input b=0..3"


def test_sobol_gives_the_shares_of_the_variance(glamkit):
    first = dict(re.findall(r"^  ([ab]) +([\d.]+)", glamkit(f"sobol model.h5 {DECLARED}").out, re.MULTILINE))
    assert [float(first[name]) for name in "ab"] == pytest.approx([4 / 13, 9 / 13], abs=0.05)


def test_failure_averages_over_the_inputs_that_are_not_held(glamkit, refused):
    exact = integrate.quad(lambda b: stats.logistic.sf(0, 1 - b, 0.2), 0, 3)[0] / 3
    printed = glamkit(f"failure model.h5 --above 0 --at a=0.5 {DECLARED}").out
    assert float(re.match(r"P\(y > 0\) = ([\d.]+)", printed)[1]) == pytest.approx(exact, abs=0.04)
    assert "Declare another with --input." in " ".join(glamkit("failure model.h5 --below 0").out.split())
    refused("failure model.h5", "--above --below --event is required")
    refused("failure model.h5 --above 0 --target cost", "--target must name one of the outputs y")


def test_predict_takes_the_best_setting_and_averages_if_asked(glamkit, refused, runs):
    glamkit("minimize model.h5 --over a -o best.csv")
    refused("predict model.h5 best.csv", "give --average")
    found = pd.read_csv(io.StringIO(glamkit("predict model.h5 best.csv --average").out)).iloc[0]
    assert found["mean"] == pytest.approx(2 * found["a"] - runs.X[:, 1].mean(), abs=0.15)
    assert found["std"] == pytest.approx(np.hypot(runs.X[:, 1].std(), 0.2 * np.pi / np.sqrt(3)), rel=0.1)
    assert glamkit("predict model.h5 best.csv --at b=1").out.splitlines()[1].split(",")[1] == "1.0"


def test_fit_says_how_well_it_predicts_in_a_dozen_lines(glamkit, runs):
    printed = glamkit("fit runs.csv -o 'new model.h5'").out
    coverage, skill = map(int, re.search(r"cover (\d+)% .* is (\d+)% less", printed).groups())
    constant = np.abs(runs.y - runs.y[:, None]).mean() / 2
    assert coverage == pytest.approx(90, abs=6)
    assert skill == pytest.approx(100 * (1 - 0.2 / constant), abs=6)  # a logistic distribution's CRPS is its scale
    assert len(printed.splitlines()) <= 12
    assert "glamkit sobol 'new model.h5'" in printed


def test_workers_do_not_change_a_check(glamkit):
    line = "check model.h5 runs.csv --folds 2"
    assert glamkit(f"{line} --workers 2").out == glamkit(line).out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("estimate model.h5 --of fatigue,4", "--of must be one of 'mean',"),
        ("estimate model.h5 --of power_mean", "as in --of power_mean,10."),
        ("estimate model.h5 --confidence 95", "--confidence must lie"),
        ("minimize model.h5 --over a --at a=0.5", "is in --over, so --at cannot"),
        ("minimize model.h5 --where 'c < 3'", "--where names 'c'"),
    ],
)
def test_an_error_of_the_library_names_flags(refused, line, words):
    refused(line, words)


def test_advice_is_in_flags():
    note = in_flags(Diagnostic("wrong-scale", "It spans decades.", 'Try warp="log".'))
    assert note.startswith("It spans decades.")
    assert note.endswith("--warp log.")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_in_a_terminal_only(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert all_completed(abs, [-2, 1], None, "Folding") == [2, 1]
    assert ("Folding" in capsys.readouterr().err) == is_terminal


def test_like_members_are_told_apart(model):
    one = ensemble_of(model)
    twins = attrs.evolve(one, members=one.members * 2, weights=(0.5, 0.5))
    assert len({member.description for member in members_of(twins, "y")}) == 2


def test_shapley_shares_out_a_sum(glamkit):
    gk.save(linear_normal((2, 1)), "known.h5")
    rows = [line.split() for line in glamkit("shapley known.h5").out.splitlines()]
    effects = {row[0]: float(row[1]) for row in rows if row[:1] in (["a"], ["b"])}
    assert effects == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.02)
