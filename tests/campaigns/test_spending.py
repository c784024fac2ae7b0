"""Stopping early, cloned randomness, chosen points and new seeds."""

import functools
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_all_start_methods, get_context

import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import stats
from support.campaign_simulators import INPUTS, OwnGenerator, noisy, on_global_generator

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, failures, read


@pytest.mark.parametrize(("workers", "replications"), [(0, 1), (0, 30), (3, 1)])
def test_first_runs_that_fail_alike_stop_the_campaign_until_it_is_mended(tmp_path, workers, replications):
    def model(x, rng):
        calls.append(x[0])
        if is_broken:
            raise ValueError(f"no table for {x[0]}")
        return noisy(x, rng)

    calls, is_broken = [], True
    with ThreadPoolExecutor(workers) if workers else nullcontext() as executor:
        with pytest.warns(FailedRunsWarning, match="Stopped early.*\n.*no table for"):
            X, y = gk.simulate(model, INPUTS, 40, replications, rng=0, executor=executor, store=tmp_path / "s")
        assert len(calls) == len(set(calls)) == 10
        assert len(X) == np.isnan(y).sum() == 40 * replications
        is_broken = False
        mended = gk.simulate(model, INPUTS, 40, replications, executor=executor, store=tmp_path / "s")
    assert_equal(mended, gk.simulate(noisy, INPUTS, 40, replications, rng=0))


def test_quick_failures_do_not_outvote_a_slow_success():
    first = gk.simulate(noisy, INPUTS, 30, rng=0)[0][0, 0]
    with ThreadPoolExecutor(16) as threads, pytest.warns(FailedRunsWarning, match="^29 of 30"):
        gk.simulate(lambda x, rng: time.sleep(0.1) or 1 if x[0] == first else None, INPUTS, 30, rng=0, executor=threads)


@pytest.mark.parametrize(
    ("simulator", "stop_early"), [(lambda x, rng: None if x[0] > 0.5 else 1 // 0, True), (lambda x, rng: None, False)]
)
def test_different_failures_or_a_request_keep_it_going(simulator, stop_early):
    with pytest.warns(FailedRunsWarning, match="^30 of 30"):
        gk.simulate(simulator, INPUTS, 30, rng=0, stop_early=stop_early)


def test_old_failures_do_not_stop_new_runs(tmp_path):
    for n in (40, 80):
        with pytest.warns(FailedRunsWarning, match=f"^{n // 2} of {n}"):
            gk.simulate(lambda x, rng: x[0] < 0.5 or None, INPUTS, n, rng=0, store=tmp_path / "s", retry_failed=True)


def test_a_decorator_may_change_the_signature():
    def inner(a):
        return a

    X, y = gk.simulate(functools.wraps(inner)(lambda x, rng: inner(x[0])), INPUTS, 2)
    assert_equal(y, X[:, 0])


@pytest.mark.skipif("fork" not in get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("simulator", "is_cloned"),
    [(OwnGenerator(), True), (on_global_generator, True), (functools.partial(on_global_generator, reseed=True), False)],
)
def test_cloned_generators_are_noticed(simulator, is_cloned):
    expectation = pytest.warns(gk.GlamkitWarning, match="repeat the same random") if is_cloned else nullcontext()
    with ProcessPoolExecutor(2, get_context("fork")) as pool, expectation:
        gk.simulate(simulator, INPUTS, 30, rng=0, executor=pool)


@pytest.mark.parametrize("vectorized", [False, True])
def test_chosen_points_are_run_once_and_leave_the_design_alone(tmp_path, vectorized):
    def model(x, rng):
        calls.extend(np.atleast_2d(x))
        return rng.normal(size=x.shape[:-1])

    def run(n, points=None):
        return gk.simulate(model, INPUTS, n, points=points, vectorized=vectorized, rng=0, store=tmp_path / "s")

    calls = []
    _, y = run(4)
    X, more = run(4, {"b": [1, 1, 3], "a": [0.5, 0.5, 0.25]})
    assert X[4:].tolist() == [[0.5, 1], [0.5, 1], [0.25, 3]]
    assert_equal(more[:4], y)
    assert_equal(run(0, [[0.25, 3], [0.75, 2], [0.5, 1]])[1][[0, 2]], more[[6, 4]])
    assert sorted((8 * run(8)[0][:, 0]).astype(int)) == list(range(8))
    assert len(calls) == len(set(read(tmp_path / "s").y)) == 4 + 3 + 1 + 4


@pytest.mark.parametrize("vectorized", [False, True])
def test_new_seeds_give_the_law_of_success_and_say_so(tmp_path, vectorized):
    def model(x, rng):
        draw = rng.random(x.shape[:-1])
        return np.where(draw > 0.6, np.nan, draw)

    def run(**options):
        return gk.simulate(model, INPUTS, 300, vectorized=vectorized, rng=0, store=tmp_path / "s", **options)[1]

    with pytest.warns(FailedRunsWarning):
        first = run()
    while failures(tmp_path / "s"):
        with pytest.warns(gk.GlamkitWarning):
            run(new_seeds=True)
    with pytest.warns(
        gk.GlamkitWarning, match=f"{np.isnan(first).sum()} of 300.*distribution given that a run succeeds"
    ):
        y = run()
    assert_equal(y[first >= 0], first[first >= 0])
    assert stats.kstest(y, stats.uniform(0, 0.6).cdf).pvalue > 0.001


def test_failures_that_go_with_an_input_are_told_from_chance():
    def warning_of(fails, seed=0):
        with pytest.warns(FailedRunsWarning) as heard:
            _, y = gk.simulate(lambda x, rng: np.nan if fails(x, rng) else 0.0, inputs, 200, rng=seed)
        note = heard[0].message.diagnostic
        assert (note.code, list(note.rows)) == ("failed-runs", np.flatnonzero(np.isnan(y)).tolist())
        return note

    inputs = {**INPUTS, "policy": gk.Categorical(["fifo", "lifo", "random"])}
    assert "runs with a above 0.89" in warning_of(lambda x, rng: x[0] > 0.9)
    assert "with b between" in warning_of(lambda x, rng: abs(x[1] - 2) < 0.1)
    assert "policy = lifo" in warning_of(lambda x, rng: x[2] == "lifo" and rng.random() < 0.3)
    assert sum("Failures go" in warning_of(lambda x, rng: rng.random() < 0.1, seed) for seed in range(40)) <= 1
