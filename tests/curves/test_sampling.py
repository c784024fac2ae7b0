import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from support.curve_runs import TIMES, WALK, decay_emulator, walk, walk_emulator

import glamkit as gk

pytestmark = pytest.mark.slow


def test_a_walk_at_uneven_times_has_its_mean_its_spread_and_independent_steps():
    emulator = walk_emulator()
    law = emulator.predict([[0.5, 1.0], [-0.5, 1.5]])
    assert (emulator.method, emulator.notes, law.sample(7, rng=0).shape) == ("steps", (), (7, 2, 13))
    deviations = np.outer([1.0, 1.5], np.sqrt(TIMES))
    exact = stats.norm(10 + np.outer([0.5, -0.5], TIMES)[..., None], deviations[..., None] + 1e-12)
    assert (np.abs(law.mean() - exact.mean()[..., 0]) <= 0.25 * deviations).all()
    assert_allclose(law.std(), deviations, rtol=0.15)
    assert (np.abs(law.quantiles([0.1, 0.9]) - exact.ppf([0.1, 0.9])) <= 0.4 * deviations[..., None] + 1e-9).all()
    steps = np.diff(law[0].sample(4000, rng=0)[:, 0])
    assert np.abs(np.corrcoef(steps.T) - np.eye(12)).max() < 0.15


def test_smooth_curves_go_by_components_and_stay_smooth():
    emulator = decay_emulator()
    curves = emulator.predict({"rate": 0.1, "room": ["cold", "warm"]}).sample(2000, rng=0)
    assert emulator.method == "components"
    assert (curves[..., 0] == 95).all()
    assert (np.diff(curves) <= 0).all()
    rates = -np.log((curves[..., 1:] - [[10], [25]]) / [[85], [70]]) / TIMES[1:]  # the same at all times of a curve
    assert np.median(rates.std(axis=-1) / rates.mean(axis=-1)) < 0.03
    assert_allclose(np.quantile(rates[..., 5], [0.1, 0.9]), stats.lognorm(0.2, scale=0.1).ppf([0.1, 0.9]), rtol=0.06)


def test_an_outbreak_is_whole_starts_at_its_input_and_stays_ended():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(0.6, 1.3, 150), rng.integers(1, 5, 150)]).repeat(4, axis=0)
    cases = [X[:, 1]]
    for _ in range(9):
        cases.append(rng.poisson(X[:, 0] * cases[-1]))
    curves = gk.fit(X, gk.Curves(np.transpose(cases))).predict([1.0, 2]).sample(4000, rng=0)[:, 0]
    assert_equal(curves, np.abs(curves.round()))
    assert (curves[:, 0] == 2).all()
    assert not curves[:, 1:][curves[:, :-1] == 0].any()
    ended = 0.0
    for _ in range(9):  # one case's line has ended by then, from the generating function
        ended = np.exp(ended - 1)
    assert np.mean(curves[:, -1] == 0) == pytest.approx(ended**2, abs=0.05)


def test_a_sum_of_claims_never_falls_and_often_stays_exactly_where_it_is():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.2, 0.8, 300)
    sums = 5 + np.cumsum((rng.random((300, 10)) < chance[:, None]) * rng.gamma(4, 1, (300, 10)), axis=1)
    changes = np.diff(gk.fit(chance, gk.Curves(sums), method="steps").predict([0.3]).sample(2000, rng=0))
    assert changes.min() == 0
    assert np.mean(changes > 0) == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("method", ["steps", "components"])
def test_declared_bounds_and_steps_are_kept_and_crashes_are_learned(method, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(150)
    values = np.clip(np.round(2 * (5 * x[:, None] + rng.normal(size=(150, 3)))) / 2, -1, 4)
    values[x > 0.8] = np.nan
    output = gk.Output("stock", lower=-1, upper=4, step=0.5)
    emulator = gk.fit(x, gk.Curves(values), output=output, crashed=x > 0.8, method=method)
    assert set(emulator.predict([0.05, 0.75]).sample(2000, rng=0).flat) == set(np.arange(-1, 4.5, 0.5))
    gk.save(emulator, tmp_path / "m.h5")
    for model in (gk.load(tmp_path / "m.h5"), emulator.at(1)):
        assert model.crash_probability([0.3, 0.95]).round().tolist() == [0, 1]


@pytest.mark.parametrize("emulator", [walk_emulator, decay_emulator])
def test_curves_far_beyond_the_runs_warn_and_do_not_run_away(emulator):
    point = [1e4, 1e4] if emulator is walk_emulator else {"rate": [-50], "room": "cold"}
    with pytest.warns(gk.GlamkitWarning, match="extrapolated"):
        curves = emulator().predict(point).sample(100, rng=0)
    assert np.abs(curves).max() < 300


@pytest.mark.parametrize("emulator", [walk_emulator, decay_emulator])
def test_the_same_call_gives_the_same_numbers_also_from_a_file_or_a_pickle(emulator, tmp_path):
    model = emulator()
    points = model.inputs.sample(3, rng=1)
    gk.save(model, tmp_path / "m.h5")
    for copy in (gk.load(tmp_path / "m.h5"), pickle.loads(pickle.dumps(model))):
        assert repr(copy) == repr(model)
        assert_equal(*(own.predict(points).sample(30, rng=0) for own in (copy, model)))
        assert_allclose(*(own.predict(points, uncertainty=True).sample(30, rng=0) for own in (copy, model)), rtol=1e-12)
        assert_equal(*(own.at(TIMES[3]).predict(points).mean() for own in (copy, model)))
    assert_equal(model.predict(points).mean()[1:2], model.predict(points[1:2]).mean())
    assert model.predict(points[:0]).quantiles([0.5]).shape == (0, 13, 1)
    assert model.predict(points).to_frame().shape == (39, 5)


def test_draws_differ_by_about_the_emulators_error():
    points = WALK.sample(8, rng=1)
    ends = np.array(
        [drawn.predict(points).sample(300, rng=0)[..., -1].mean(axis=0) for drawn in walk_emulator().draws(10, rng=0)]
    )
    errors = (ends.mean(axis=0) - 10 - 12 * points[:, 0]) / ends.std(axis=0)
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 2


def test_at_and_reduce_give_ordinary_emulators():
    emulator = walk_emulator()
    end = emulator.at(12)
    assert (end.output, end.predict([0.5, 1.0]).mean()[0]) == ("level at 12", pytest.approx(16, abs=0.5))
    assert gk.analysis.sobol(end, rng=0).noise_share == pytest.approx(21 / (21 + 48), abs=0.05)  # 12 E[s²], 144 / 3
    assert emulator.at(0).predict([0.5, 1.0]).sample(3, rng=0).ravel().tolist() == [10, 10, 10]
    peak = emulator.reduce(lambda curves: curves.max(axis=-1), name="peak")
    rng = np.random.default_rng(1)
    truth = np.mean(walk(WALK.sample(100_000, rng=rng), rng).max(axis=1) > 20)
    lower, upper = gk.analysis.failure_probability(peak, above=20, rng=0).interval
    assert truth / 2 < lower < truth < upper < 2 * truth


def test_check_passes_new_runs_and_names_what_is_wrong_with_others():
    rng = np.random.default_rng(1)
    X = WALK.sample(400, rng=rng)
    curves = walk(X, rng)
    good = gk.analysis.check(walk_emulator(), X, gk.Curves(curves, TIMES))
    assert (good.findings, good.notes) == ((), ())
    assert good.crps["values"] == pytest.approx(np.mean(X[:, 1:] * np.sqrt(TIMES / np.pi)), rel=0.08)
    assert good.coverage["peak"] == pytest.approx(0.9, abs=0.05)
    (finding,) = gk.analysis.check(walk_emulator(), X, curves + rng.normal(0, 1, curves.shape)).findings
    assert (finding.code, "roughness" in finding, "total" in finding) == ("unlike-curves", True, False)


def test_a_fit_warns_where_its_samples_are_unlike_its_runs():
    """Each run has one spike, which the components smear over many times."""
    rng = np.random.default_rng(0)
    x = rng.random(200)
    spikes = np.exp(-((np.arange(100) - 20 - 50 * x[:, None] - 10 * rng.random((200, 1))) ** 2) / 2) - 0.5
    with pytest.warns(gk.GlamkitWarning, match="unlike the runs in their .*peak"):
        gk.fit(x, gk.Curves(spikes * rng.normal(1, 0.01, (200, 1))), method="components")


def test_events_that_are_rare_still_happen():
    rng = np.random.default_rng(0)
    events = rng.random((150, 12)) < 0.004
    curves = gk.fit(rng.random(150), gk.Curves(events)).predict([0.3, 0.7]).sample(2000, rng=0)
    assert events.mean() / 3 < curves.mean() < 3 * events.mean()


@pytest.mark.parametrize("method", ["steps", "components"])
def test_a_file_of_format_3_samples_as_it_did(method):
    """The files are never to be made again."""
    folder = Path(__file__).parents[1] / "io" / "models"
    law = gk.load(folder / f"format-3-{method}.h5").predict([0.3, 0.8])
    mean, std = json.loads((folder / "format-3-curves.json").read_text())[method]
    assert_allclose([law.mean(), law.std()], [mean, std], atol=0.1 * np.max(std))
