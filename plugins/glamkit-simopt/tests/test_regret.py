"""The problems' truths against SimOpt's own replications, and the table of regrets."""

import json

import attrs
import numpy as np
import pytest
from glamkit_simopt import regret, solvers
from glamkit_simopt.problems import PROBLEMS
from scipy import stats


@pytest.mark.parametrize("share", [0.0, 0.3])
@pytest.mark.parametrize(
    ("name", "size"), [("MM1-1", 150), ("PARAMESTI-1", 10_000), ("CNTNEWS-1", 10_000), ("SSCONT-1", 1500)]
)
def test_the_truth_is_the_mean_of_simopts_replications(name, size, share):
    problem = PROBLEMS[name]
    lower, best = solvers._corners(problem)[0], np.array(list(problem.best_x.values()))
    x = best + share * (lower - best)
    y = problem.simulator.run(np.tile(x, (size, 1)), np.random.default_rng(0))
    assert problem.truth(x) == pytest.approx(y.mean(), abs=4 * stats.sem(y))


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=list(PROBLEMS))
def test_no_neighbour_beats_the_best(problem):
    best = np.array(list(problem.best_x.values()))
    steps = np.diag(0.1 * best)  # far enough for the rise to exceed the error of a simulated truth
    assert all(problem.regret(problem.truth(x)) > 0 for x in [*(best + steps), *(best - steps)])
    assert problem.simulator.in_simopt().minmax == (1 if problem.is_maximum else -1,)


def test_a_replication_that_overflows_is_drawn_again():
    y = PROBLEMS["PARAMESTI-1"].simulator.run(np.full((30_000, 2), 10.0), np.random.default_rng(0))
    assert np.isfinite(y).all()


def test_only_the_rivals_cells_on_the_same_terms_are_reused(tmp_path, monkeypatch, capsys):
    pytest.importorskip("optuna")
    store = tmp_path / "cells.jsonl"

    def run(budget, *more):
        monkeypatch.setitem(PROBLEMS, "CNTNEWS-1", attrs.evolve(PROBLEMS["CNTNEWS-1"], budget=budget))
        regret.main(["--problems", "CNTNEWS-1", "--seeds", "1", "--store", str(store), *more])
        return [json.loads(line)["solver"] for line in store.read_text().splitlines()]

    assert run(32) == list(solvers.SOLVERS)
    assert "rounds / better rival" in capsys.readouterr().out
    assert run(32, "--solvers", "at-once", "astro-df", "optuna")[4:] == ["at-once"]
    assert run(40, "--solvers", "astro-df")[5:] == ["astro-df"]
