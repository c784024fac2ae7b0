"""Runs whose inputs go together, and what predictions and analyses say of that."""

import itertools
import re

import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import validate_runs

RNG = np.random.default_rng(0)
U, ANGLE = RNG.random((1000, 3)), RNG.uniform(0, 2 * np.pi, 1000)
MARGINALS = {"R": stats.norm(6, 1), "S": stats.norm(4.5, 1)}
JOINED = gk.Inputs(MARGINALS, correlation=[[1, 0.8], [0.8, 1]])


def support_and_inputs(X, inputs=None, groups=None):
    runs = validate_runs(X, np.arange(len(X)), inputs, groups=groups)
    return Record().on(runs).support, runs.inputs


def margin(X, inputs):
    y = X[:, 0] - X[:, 1] + 0.2 * np.random.default_rng(1).normal(size=len(X))
    return gk.fit(X, y, inputs=inputs, family="normal")


@pytest.mark.parametrize(
    ("X", "far", "words"),
    [
        (RNG.dirichlet(np.ones(15), 1000), np.full(15, 1.3 / 15), "weighted sum"),
        (RNG.dirichlet(np.full(40, 0.3), 300).round(4), np.full(40, 1.3 / 40), "weighted sum"),
        (np.sort(U[:, :2]), [0.9, 0.1], "rank correlation of 0.[45]"),
        (np.c_[np.cos(ANGLE), np.sin(ANGLE)] + 0.03 * RNG.normal(size=(1000, 2)), [0.0, 0.0], "go together"),
        (np.c_[U[:, :2], U[:, :2].sum(axis=1) % 1], [0.25, 0.25, 0.01], "whole combinations"),
    ],
)
def test_dependence_is_found_and_bounds_the_joint_range(X, far, words):
    support, inputs = support_and_inputs(X[::2])
    assert re.search(words, support.contradiction(inputs, None))
    assert support.far_off(np.array([far]))
    assert support.far_off(X[1::2]).mean() < 0.01


def test_designs_from_the_law_itself_do_not_contradict_it():
    laws = [stats.uniform(), stats.lognorm(2), stats.randint(0, 3), stats.bernoulli(0.1), gk.Categorical(list("abcd"))]
    joined = np.eye(5) + 0.6 * (np.eye(5, k=2) + np.eye(5, k=-2))
    for n, design, correlation in itertools.product((15, 60, 400), ("lhs", "sobol", "random"), (None, joined)):
        inputs = gk.Inputs(laws, correlation)
        support = support_and_inputs(inputs.sample(n, design=design, rng=n), inputs)[0]
        assert support.contradiction(inputs, correlation) is None
    assert not support_and_inputs(np.array(list(itertools.product(range(6), repeat=3))))[0].is_dependent


def test_a_few_groups_are_not_taken_for_many_runs():
    groups = np.repeat(np.arange(20), 50)
    X = np.c_[U[groups], ANGLE]
    assert support_and_inputs(X)[0].is_dependent
    assert not support_and_inputs(X, groups=groups)[0].is_dependent


@pytest.mark.parametrize("declared", [None, MARGINALS, gk.Inputs(MARGINALS, [[1, 0.3], [0.3, 1]])])
def test_an_analysis_says_that_the_runs_contradict_its_law(declared, tmp_path):
    gk.save(margin(JOINED.sample(400, rng=0), declared), tmp_path / "model.h5")
    emulator = gk.load(tmp_path / "model.h5")
    with pytest.warns(gk.GlamkitWarning, match=r"rank correlation of 0\.[78]"):
        assert "look dependent" in " ".join(gk.analysis.failure_probability(emulator, 0, rng=0, n=64).notes)
    with pytest.warns(gk.GlamkitWarning, match="far off the runs' joint range"):
        emulator.predict([8.3, 2.2])


def test_the_right_law_gives_the_right_answer_quietly():
    emulator = margin(JOINED.sample(400, rng=0), MARGINALS)
    answer = gk.analysis.failure_probability(emulator, 0, inputs=JOINED, rng=0, n=256)
    assert answer.value == pytest.approx(stats.norm.cdf(-1.5 / np.sqrt(0.44)), rel=0.25)


def test_independent_runs_serve_a_declared_correlation_with_a_note():
    emulator = margin(gk.Inputs(MARGINALS).sample(400, rng=0), JOINED)
    assert "uses the declared correlation" in gk.analysis.failure_probability(emulator, 0, rng=0, n=64).notes[0]


def test_runs_that_leave_out_part_of_a_marginal_are_pointed_out():
    emulator = margin(U[:300, :2] * [0.7, 1], [stats.uniform()] * 2)
    with pytest.warns(gk.GlamkitWarning, match="3.% of the distribution of x1 lies where there are no runs"):
        gk.analysis.sobol(emulator, rng=0, n=128)
