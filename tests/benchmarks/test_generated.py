import pickle

import attrs
import numpy as np
import pytest

import glamkit as gk
from glamkit.benchmarks.simulators.generated import MEANS, NOISES, VIEWS, generate


@pytest.fixture(scope="module")
def problems():
    return [generate(seed) for seed in range(48)]


def seen(problems, view):
    return [problem for problem in problems if problem.view == view]


def test_a_seed_decides_the_problem_and_a_pickle_keeps_it(problems):
    first, again = problems[3], pickle.loads(pickle.dumps(generate(3)))
    assert first.description == again.description
    for name in ("X", "y", "sites", "replications"):
        np.testing.assert_array_equal(getattr(first, name), getattr(again, name))
    np.testing.assert_array_equal(first.simulator.run(first.X, 0), again.simulator.run(first.X, 0))


def test_every_kind_and_number_of_inputs_occurs(problems):
    assert {problem.mean for problem in problems} == set(MEANS)
    assert {problem.noise for problem in problems} == set(NOISES)
    assert {problem.view for problem in problems} == set(VIEWS)
    assert {problem.X.shape[1] for problem in problems} == set(range(1, 9))


def test_runs_are_finite_noisy_and_within_the_ranges(problems):
    for problem in problems:
        low, high = problem.simulator.ranges.T
        points = np.vstack([problem.X, problem.sites])
        assert ((low <= points) & (points <= high)).all()
        assert 100 <= len(problem.X) == len(problem.y) <= 1000
        assert np.isfinite(problem.y).all()
        assert np.isfinite(problem.replications).all()
        assert np.ptp(problem.replications, axis=1).any()


def test_only_the_active_inputs_matter(problems):
    for problem in problems:
        simulator = problem.simulator
        for column in range(problem.X.shape[1]):
            moved = problem.X.copy()
            moved[:, column] = moved[::-1, column]
            changed = (simulator.run(moved, 0) != simulator.run(problem.X, 0)).any()
            assert changed == (column in simulator.active)


def test_views_keep_to_their_supports(problems):
    for problem in seen(problems, "exponentiated"):
        assert problem.replications.min() > 0
    for problem in seen(problems, "squashed"):
        assert 0 < problem.replications.min() < problem.replications.max() < 1
    for problem in seen(problems, "rounded"):
        gaps = np.diff(np.unique(problem.replications))
        np.testing.assert_allclose(gaps / gaps.min(), np.round(gaps / gaps.min()))


def test_a_clip_is_a_fixed_mass_and_a_cap_a_moving_one(problems):
    for problem in seen(problems, "clipped"):
        runs = problem.replications
        assert np.isin(runs, [runs.min(), runs.max()]).mean() > 0.01
    for problem in seen(problems, "capped"):
        tops = problem.replications.max(axis=1, keepdims=True)
        tied = (problem.replications == tops).sum(axis=1) > 1
        assert len(np.unique(tops[tied])) == tied.sum() > 1


def test_regimes_move_in_both_their_chance_and_their_place():
    simulator = generate(3, with_regimes=True).simulator
    cube = np.random.default_rng(0).random((500, len(simulator.active)))
    for regime in simulator._regimes:
        assert np.ptp(regime.logit(cube)) > 1
        assert np.ptp(regime.mean(cube) - simulator._mean(cube)) > 1
    without = attrs.evolve(simulator, regimes=())
    X = generate(3).X
    assert 0.1 < np.mean(simulator.run(X, 0) != without.run(X, 0)) < 0.9


def test_a_bad_seed_is_refused():
    with pytest.raises(gk.DataError, match="seed"):
        generate(-1)
