"""Runs that gave no result, and rows that are not runs."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk

FIXTURE = Path(__file__).parent / "io" / "models" / "format-3-crashes.h5"
UNIT = {name: stats.uniform() for name in "abcd"}
NEW = np.random.default_rng(9).random((2000, 4))


def codes(notes):
    return [note.code for note in notes]


def leaving_out():
    return pytest.warns(gk.GlamkitWarning, match="leaves out those that crash")


def runs_of(chance, n=400, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, 4))
    y = 2 * X[:, 0] + X[:, 1] + rng.normal(0, 0.3, n)
    return X, np.where(rng.random(n) < chance(X), np.nan, y)


def beyond_a_line(X):
    return X[:, 0] + X[:, 1] > 1.5


def rising(X):
    return 0.9 * X[:, 0]


@pytest.fixture(scope="module")
def sharp():
    X, y = runs_of(beyond_a_line)
    return gk.fit(X, y, inputs=UNIT, crashed=np.isnan(y)), X, y


@pytest.fixture(scope="module")
def smooth():
    X, y = runs_of(rising, 2000)
    return gk.fit(X, y, inputs=UNIT, crashed=np.isnan(y))


def test_a_sharp_boundary_is_found_and_changes_no_prediction(sharp):
    emulator, X, y = sharp
    assert np.mean((emulator.crash_probability(NEW) > 0.5) != beyond_a_line(NEW)) < 0.02
    assert codes(emulator.report.notes) == ["crashed-runs"]
    assert emulator.report.notes[0].rows == tuple(np.flatnonzero(np.isnan(y)))
    plain = gk.fit(X[~np.isnan(y)], y[~np.isnan(y)], inputs=UNIT)
    assert_array_equal(emulator.predict(NEW[:9] / 2).mean(), plain.predict(NEW[:9] / 2).mean())
    assert not plain.crash_probability(NEW / 2).any()


def test_a_smooth_chance_is_followed(smooth):
    assert np.abs(smooth.crash_probability(NEW) - rising(NEW)).mean() < 0.04


@pytest.mark.parametrize("count", [1, 4, 40])
def test_crashes_at_random_have_about_one_chance(count):
    X, y = runs_of(lambda X: 0)
    emulator = gk.fit(X, y, inputs=UNIT, crashed=np.arange(400) < count, family="normal")
    assert_allclose(emulator.crash_probability(NEW), count / 400, atol=0.04)


def test_a_level_and_a_range_that_always_crash_are_known_without_a_warning():
    rng = np.random.default_rng(0)
    X = {"x": np.repeat(rng.random(150), 3), "solver": np.repeat(rng.choice(["p", "q", "r"], 150), 3)}
    crashed = (X["x"] > 0.7) | (X["solver"] == "r")
    extras = {"weights": rng.uniform(1, 2, 450), "groups": np.arange(450) // 3}
    with pytest.warns(gk.GlamkitWarning, match="No run that finished has solver = 'r'"):
        emulator = gk.fit(X, X["x"] + rng.normal(size=450), crashed=crashed, **extras)
    found = emulator.crash_probability({"x": [0.3, 0.9, 0.3], "solver": ["p", "p", "r"]})
    assert_allclose(found, [0, 1, 1], atol=0.1)


def test_the_gap_is_taken_neither_for_dependence_nor_for_chosen_runs():
    X, y = runs_of(lambda X: X[:, 0] + X[:, 1] > 1)
    emulator = gk.fit(X, y, inputs=UNIT, crashed=np.isnan(y), family="normal")
    with leaving_out():
        found = gk.analysis.failure_probability(emulator, above=1.5, rng=0, n=64)
    assert "dependent-inputs" not in codes([*emulator.report.notes, *found.notes])
    assert emulator.record.n_chosen == 0


def test_mistakes_are_refused(sharp):
    _, X, y = sharp
    for crashed, reason in [
        (None, "crashed="),
        (np.zeros(400), "NaN"),
        (np.full(400, 2), "Booleans"),
        ([True], "crashed has shape"),
        (np.ones(400), "0 that did not crash"),
    ]:
        with pytest.raises(gk.DataError, match=reason):
            gk.fit(X, y, crashed=crashed)


@pytest.mark.parametrize(("heeded", "reason"), [((), "cannot make use of crashed="), (("crashed",), "cannot keep")])
def test_a_plugins_method_cannot_ignore_them(sharp, heeded, reason):
    class Deaf(gk.core.Method):
        heeds = heeded

        def fit(self, runs, rng):
            return object()

    with pytest.raises(gk.ComponentError, match=reason):
        gk.fit(*sharp[1:], crashed=np.isnan(sharp[2]), method=Deaf())


def test_files_pickles_draws_refits_and_several_outputs_keep_it(sharp, tmp_path):
    emulator, X, y = sharp
    outputs = {"u": y, "v": np.random.default_rng(1).normal(size=400)}
    joint = gk.fit(X, outputs, inputs=UNIT, crashed=np.isnan(y), family="normal")
    copies = [joint["v"], gk.analysis.bootstrap(emulator, X, y, n=2, rng=0).refits[0]]
    for model in (emulator, joint):
        gk.save(model, tmp_path / "model.h5")
        copies += [gk.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(model)), *model.draws(1, rng=0)]
    for copy in copies:
        assert_array_equal(copy.crash_probability(NEW[:50]), emulator.crash_probability(NEW[:50]))


def test_a_file_gives_its_frozen_chances():
    model, frozen = gk.load(FIXTURE), json.loads(FIXTURE.with_suffix(".json").read_text())
    assert_allclose(model.crash_probability(frozen["points"]), frozen["crash_probability"], atol=1e-8)
    assert (model.record.method, len(model.record.fingerprints)) == ("auto", model.report.n_runs)


def test_checks_and_the_report_leave_them_out_and_say_so(sharp, tmp_path):
    emulator, X, y = sharp
    checked = gk.analysis.check(emulator, X, y)
    crossed = gk.analysis.cross_validate(X, y, crashed=np.isnan(y), family="normal", folds=2, rng=0)
    assert "training-runs" in codes(checked.notes)
    for result in (checked, crossed):
        assert_array_equal(result.rows, np.flatnonzero(~np.isnan(y)))
        assert "crashed-runs" in codes(result.notes)
    gk.write_report(emulator, tmp_path / "page.html", *runs_of(beyond_a_line, seed=1))
    page = (tmp_path / "page.html").read_text()
    assert "of 400 runs crashed" in page
    assert "leaves out those that crash" in page


def test_overall_answers_are_those_of_the_runs_that_finish(smooth):
    X, y = runs_of(rising, 400_000, seed=1)
    b, y = X[~np.isnan(y), 1], y[~np.isnan(y)]
    with pytest.warns(gk.GlamkitWarning, match=r"about 4[3-7]\S*% of all"):
        failure = gk.analysis.failure_probability(smooth, above=2, rng=0, n=512)
    assert failure.interval[0] < np.mean(y > 2) < failure.interval[1] < 0.2  # 0.26 of all runs would
    assert "crashed-runs" in codes(failure.notes)
    with leaving_out():
        law = gk.analysis.output_distribution(smooth, rng=0, n=1024)
    assert_allclose([law.mean(), law.std()], [y.mean(), y.std()], atol=0.04)
    with leaving_out():
        curve = gk.analysis.fragility(smooth, "b", above=2, values=[0.5, 0.9], rng=0, n=128)
    assert_allclose(curve.estimate, [np.mean(y[np.abs(b - at) < 0.02] > 2) for at in (0.5, 0.9)], atol=0.035)
    with leaving_out():
        assert_allclose(gk.analysis.sobol(smooth, rng=0, n=1024).first, [0.8, 0.2, 0, 0], atol=0.04)


@pytest.mark.parametrize("count", [1, 3])
def test_each_observation_is_evidence_of_finishing(smooth, count):
    grid = np.linspace(0, 1, 2000)
    density = ((1 - 0.9 * grid) * stats.norm.pdf(2, 2 * grid + 0.5, np.hypot(0.3, 1))) ** count
    found = gk.analysis.calibrate(smooth, [2.0] * count, at=dict.fromkeys("bcd", 0.5), noise=1, rng=0, n=1000)
    assert found.samples["a"].mean() == pytest.approx(np.average(grid, weights=density), abs=0.04)


def test_one_result_in_many_rows_is_warned_of_and_groups_mend_it():
    rng = np.random.default_rng(0)
    x, copies = np.tile(np.linspace(0, 1, 12), 5), rng.integers(5, 40, 60)
    X, y, run = (np.repeat(each, copies) for each in (x, rng.normal(x, 0.05), np.arange(60)))
    with pytest.warns(gk.GlamkitWarning, match="only 60 distinct results.*groups="):
        gk.fit(X, y)
    lower, upper = gk.fit(X, y, groups=run).predict(x, uncertainty=True).interval(0.9)
    assert np.mean(stats.norm.cdf(upper, x, 0.05) - stats.norm.cdf(lower, x, 0.05)) == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("kind", ["counts", "rounded", "masses", "noise-free", "resample", "weights"])
def test_other_ties_are_no_identical_rows(kind):
    rng = np.random.default_rng(0)
    x = np.repeat(np.arange(1.0, 7), 100)
    y, rows = 10 * x + rng.normal(size=600), rng.integers(600, size=600)
    X, y = {
        "counts": (x, rng.poisson(30 * x**2) // x),
        "rounded": (x, y.round(1)),
        "masses": (x, np.minimum(y, 10 * x - 1)),
        "noise-free": (x, np.exp(x / 3)),
        "resample": (x[rows], y[rows]),
        "weights": (x, y),
    }[kind]
    with warnings.catch_warnings(action="ignore"):
        emulator = gk.fit(X, y, weights=rng.integers(2, 9, 600) if kind == "weights" else None, family="normal")
    assert "identical-rows" not in codes(emulator.report.notes)


def test_a_series_is_warned_of_as_dependent_and_not_as_beyond_the_runs():
    rng, t = np.random.default_rng(0), np.arange(1.0, 21)
    drifts = rng.uniform(0, 2, 60)
    levels = drifts[:, None] * t + rng.normal(0, 1, (60, 20)).cumsum(axis=1)
    inputs = {"drift": stats.uniform(0, 2), "t": stats.randint(1, 21)}
    X = {"drift": np.repeat(drifts, 20), "t": np.tile(t, 60)}
    emulator = gk.fit(X, levels.ravel(), inputs=inputs, groups=np.repeat(np.arange(60), 20), family="normal")
    with pytest.warns(gk.GlamkitWarning, match="taken to be independent"):
        found = gk.analysis.calibrate(emulator, t + rng.normal(0, 1, 20), at={"t": t}, n=500, rng=0)
    assert codes(found.notes) == ["dependent-observations"]
    assert not gk.analysis.calibrate(emulator, 20.0, at={"t": 20}, n=500, rng=0).notes
