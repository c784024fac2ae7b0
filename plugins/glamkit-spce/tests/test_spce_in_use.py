"""A fitted model in glamkit's files, analyses, goals, figures and commands."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from glamkit_spce import SPCE
from scipy import stats

import glamkit as gk
from glamkit.cli import main

QUICK = SPCE(max_degree=2, latents="normal", folds=3)
INPUTS = gk.Inputs({"a": stats.uniform(), "b": stats.uniform()})
SAVED = Path(__file__).with_name("version-1.h5")
SAVED_AT = {"load": [0.5, 2.0], "size": [3.0, 7.0], "kind": ["p", "r"]}


def mean_at(a, b):
    return 8 * (a - 0.4) ** 2 + b


def simulator(X, rng):
    return rng.normal(mean_at(*X.T), 0.3)


def runs(n, seed):
    X = INPUTS.sample(n, rng=seed)
    return X, simulator(X, np.random.default_rng(seed))


@pytest.fixture(scope="module")
def model():
    return gk.fit(*runs(400, 0), inputs=INPUTS, method=QUICK)


@pytest.fixture(scope="module")
def saved():
    return gk.load(SAVED)


def test_saving_and_pickling_change_nothing(saved, tmp_path):
    X = saved.inputs.sample(150, rng=0)
    fitted = gk.fit(X, saved.predict(X).sample(rng=0)[0], inputs=saved.inputs, output="cost", method=QUICK)
    gk.save(fitted, tmp_path / "model.h5")
    for copy in (gk.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(fitted))):
        assert copy.summary() == fitted.summary()
        assert np.array_equal(*(each.predict(X, uncertainty=True).ppf(0.9) for each in (copy, fitted)))
        assert np.array_equal(*(each.draws(1, rng=0)[0].predict(X).mean() for each in (copy, fitted)))


def test_a_file_of_the_first_version_predicts_as_it_did(saved):
    assert saved.predict(SAVED_AT).ppf(0.9) == pytest.approx([0.65159408713, 4.33785933664], rel=1e-9)
    assert saved.predict(SAVED_AT, uncertainty=True).ppf(0.9) == pytest.approx([0.66412945686, 4.35413240946], rel=1e-9)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("version", lambda version: version + 1),
        ("latent", lambda _: -1),
        ("terms", lambda terms: terms + 3),
        ("terms", lambda terms: terms[:, 1:]),
        ("orders", lambda orders: orders[::-1]),
        ("orders", lambda orders: orders + 0.5),
        ("coefficients", lambda values: values * np.nan),
        ("root", lambda root: root[1:]),
        ("noise", lambda _: 0.0),
        ("recurrence 0", np.ravel),
        ("warp 1", lambda _: 3),
        ("variable 0", None),
    ],
)
def test_a_damaged_array_is_named(saved, name, damage, tmp_path, monkeypatch):
    arrays = dict(saved.to_arrays())
    whole = arrays.pop(name)
    with monkeypatch.context() as patch:
        patch.setattr(type(saved), "to_arrays", lambda _: arrays | ({name: damage(whole)} if damage else {}))
        patch.setattr(type(saved), "from_arrays", lambda *_: saved)  # or `save` would refuse to write it
        gk.save(saved, tmp_path / "damaged.h5")
    with pytest.raises(gk.FileFormatError, match=name):
        gk.load(tmp_path / "damaged.h5")


def test_checks(model):
    best = 0.3 / np.sqrt(np.pi)  # the CRPS of the true law
    crossed = gk.analysis.cross_validate(*runs(300, 1), folds=2, method=QUICK)
    for result in (gk.analysis.check(model, *runs(300, 1)), crossed):
        assert result.crps == pytest.approx(best, rel=0.15)
        assert result.coverage == pytest.approx(0.9, abs=0.05)


def test_overall_answers(model):
    means = mean_at(*INPUTS.sample(4096, design="sobol", rng=0).T)
    share_of_b = 1 / 12 / means.var()
    assert gk.analysis.sobol(model, rng=0).first == pytest.approx([1 - share_of_b, share_of_b], abs=0.03)
    overall = gk.analysis.output_distribution(model, n=256, rng=0)
    assert overall.cdf(1.0) == pytest.approx(stats.norm.cdf(1, means, 0.3).mean(), abs=0.02)
    lower, upper = gk.analysis.failure_probability(model, above=3.0, n=64, rng=0).interval
    assert lower < stats.norm.sf(3, means, 0.3).mean() < upper < 2 * lower


def test_settings_and_calibration(model):
    best = gk.analysis.minimize(model, at={"b": 0.5}, rng=0)
    assert best.x["a"] == pytest.approx(0.4, abs=0.02)
    assert best.interval[0] < 0.5 < best.interval[1]
    assert gk.analysis.maximize(model, rng=0).x == pytest.approx({"a": 1, "b": 1})
    observed = simulator(np.tile([0.9, 0.5], (20, 1)), np.random.default_rng(0))
    posterior = gk.analysis.calibrate(model, observed, at={"b": 0.5}, n=200, rng=0)
    assert np.median(posterior.samples["a"]) == pytest.approx(0.9, abs=0.03)


def test_goals_put_runs_where_the_answer_is_decided(model):
    assert np.median(gk.suggest(model, 9, gk.goals.Minimum(), rng=0)[:, 0]) == pytest.approx(0.4, abs=0.1)
    assert np.median(gk.suggest(model, 9, gk.goals.Failure(above=3.0), rng=0)[:, 0]) > 0.85
    goal = gk.goals.Minimum()
    X, _ = gk.simulate(simulator, INPUTS, 120, vectorized=True, goal=goal, method=QUICK, batch=120, rng=0)
    assert np.median(X[-20:, 1]) < 0.3


def test_the_bootstrap_refits_it(monkeypatch):
    monkeypatch.setattr(SPCE, "fit", lambda _, runs, rng, fit=SPCE.fit: fit(QUICK, runs, rng))  # the defaults are slow
    x, y = np.linspace(0, 2, 60), np.random.default_rng(0).normal(size=60)
    ensemble = gk.analysis.bootstrap(gk.fit(x, y, method=QUICK), x, y, n=2, rng=0)
    first, second = (refit.predict([1.0]).mean() for refit in ensemble.refits)
    assert 0 < abs(first - second) < 0.7


def test_several_outputs_keep_their_correlation(tmp_path):
    X, y = runs(300, 0)
    other = y + np.random.default_rng(1).normal(0, 0.3, len(y))
    gk.save(gk.fit(X, {"y": y, "other": other}, method=QUICK), tmp_path / "joint.h5")
    drawn = gk.load(tmp_path / "joint.h5").predict([0.5, 0.5]).sample(500, rng=0)[:, 0]
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(np.sqrt(0.5), abs=0.1)


def test_figures_draw_the_model(model):
    new_axes = pytest.importorskip("matplotlib.figure").Figure().add_subplot
    at = {"b": 0.5}
    for ax in (gk.plot.fan(model, "a", at=at, ax=new_axes()), gk.plot.band(model, "a", at=at, ax=new_axes())):
        a, centre = ax.lines[0].get_data()
        assert centre == pytest.approx(mean_at(a, 0.5), abs=0.2)
    y, density = gk.plot.density(model, [0.4, 0.5], ax=new_axes()).lines[0].get_data()
    assert density == pytest.approx(stats.norm.pdf(y, 0.5, 0.3), abs=0.25)
    curve = gk.analysis.fragility(model, "a", above=2.0, at=at, values=[0.4, 0.8, 0.9], rng=0)
    a, chance = gk.plot.fragility(curve, ax=new_axes()).lines[0].get_data()
    assert chance == pytest.approx(stats.norm.sf(2, mean_at(a, 0.5), 0.3), abs=0.1)


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("runs.csv", np.column_stack(runs(80, 0)), delimiter=",", header="a,b,cost", comments="")
    Path("points.csv").write_text("a,b\n0.4,0.5\n")

    def printed(command):
        assert main(command.split()) == 0
        return capsys.readouterr().out

    brief = printed("fit runs.csv -o model.h5 --method spce")
    title = "Stochastic polynomial chaos of cost, from 80 runs"
    assert title in brief
    assert printed("show model.h5").startswith(title)
    header, row = (line.split(",") for line in printed("predict model.h5 points.csv --uncertainty").splitlines())
    assert float(row[header.index("mean")]) == pytest.approx(0.5, abs=0.2)
    assert "Check of cost on 80 runs" in printed("check model.h5 runs.csv")
