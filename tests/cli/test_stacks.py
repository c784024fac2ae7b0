"""Stacks on the command line, and the held-out score that `fit` prints."""

import re

import numpy as np
import pytest
from support.own_classes import install

import glamkit as gk
from glamkit.cli import main


@pytest.fixture
def fitted(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(x, y, flags=""):
        np.savetxt("runs.csv", np.c_[x, y], delimiter=",", header="x,y", comments="")
        assert main(f"fit runs.csv -o model.h5 {flags}".split()) == 0
        return capsys.readouterr().out

    return run


def held_out(printed):
    coverage, gain = re.search(r"Held out .* cover (\d+)% .* is (\d+)% less", printed).groups()
    return int(coverage) / 100, int(gain) / 100


def line(n=400):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return x, rng.normal(6 * x, 1)


def test_a_stack_takes_parts_and_members_and_is_refitted_with_them(fitted, monkeypatch, capsys):
    install(monkeypatch)
    assert "by Planar" in fitted(
        *line(200), "--method stack:selector=lars:members=glam --member planar --member normal"
    )
    model = gk.load("model.h5")
    assert model.recipe["selector"].startswith("LARS")
    assert {member.name for member in (*model.members, *model.unused_members)} == {"glam", "planar", "normal"}
    assert main(["check", "model.h5", "runs.csv", "--folds", "2"]) == 0
    assert "refits use" not in capsys.readouterr().err


def test_a_member_needs_a_stack(fitted, capsys):
    fitted(*line(200), "--member normal --selector lars")
    assert "member network" in gk.load("model.h5").recipe
    assert main(["fit", "runs.csv", "-o", "model.h5", "--method", "paper", "--member", "normal"]) == 2
    assert "Only a stack has members" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["--method paper", "--family normal"])
def test_a_recipe_has_a_held_out_score(fitted, flags):
    printed = fitted(*line(), flags)
    # The noise has half the deviation of y, and so about half its CRPS.
    assert held_out(printed) == pytest.approx((0.9, 0.5), abs=0.04)
    assert ("--method stack" in printed) == ("family" in flags)


def test_the_score_counts_equal_rows_as_the_runs_that_they_are(fitted):
    chances = np.repeat([0.1, 0.5, 0.9], 400)
    y = np.random.default_rng(0).random(len(chances)) < chances
    # For a yes or a no, the CRPS is the Brier score, whose least mean is p (1 − p).
    gain = 1 - np.mean(chances * (1 - chances)) / 0.25
    assert held_out(fitted(chances, y)) == pytest.approx((0.9, gain), abs=0.04)
