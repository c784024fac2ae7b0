"""Several curves and numbers of one run, against a simulator whose moments are known in closed form."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.curve_runs import DAYS, SHOP, WEEKS, Neighbours, shop, shop_emulator, shop_runs

import glamkit as gk
from glamkit.benchmarks.curves import main
from glamkit.testing import check_component

POINT = {"demand": 2.0, "spread": 1.0}


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.fixture(scope="module")
def sampled():
    return {name: own[:, 0] for name, own in shop_emulator().predict(POINT).sample_outputs(3000, rng=0).items()}


def test_each_output_has_its_own_model_and_shape():
    model = shop_emulator()
    assert (type(model), model.outputs) == (gk.JointEmulator, ("orders", "cost", "stock", "capacity"))
    assert [type(model[name]) for name in model] == [gk.CurveEmulator, gk.Emulator, gk.CurveEmulator, gk.CurveEmulator]
    law = model.predict(SHOP.sample(3, rng=0))
    shapes = {name: own.shape for name, own in law[1:].sample_outputs(5, rng=0).items()}
    assert shapes == {"orders": (5, 2, 12), "cost": (5, 2), "stock": (5, 2, 4), "capacity": (5, 2, 4)}
    assert law.sample_outputs(0)["cost"].shape == (0, 3)
    assert_array_equal(law["stock"].times, WEEKS)
    assert_array_equal(law["cost"].mean(), model["cost"].predict(SHOP.sample(3, rng=0)).mean())
    assert_allclose(law.probability(above={"cost": 50}), law["cost"].sf(50), rtol=1e-6)
    assert_array_equal(law["capacity"].mean()[0], [30, 30, 40, 40])


def test_series_at_different_times_keep_their_dependence(sampled):
    # The stock falls by three days' orders, of variance 3, and by a loss of variance 0.25.
    falls, ordered = -np.diff(sampled["stock"]), sampled["orders"][:, 3:].reshape(-1, 3, 3).sum(axis=2)
    assert correlation(falls, ordered) == pytest.approx(np.sqrt(3 / 3.25), abs=0.04)
    assert_allclose(sampled["stock"].mean(axis=0), 100 - 2 * WEEKS, atol=0.6)
    assert_allclose(sampled["stock"].std(axis=0), np.sqrt(WEEKS * 13 / 12), rtol=0.15)


def test_a_number_follows_the_curve_that_it_is_made_from(sampled):
    assert np.std(sampled["cost"] - 2 * sampled["orders"].sum(axis=1)) == pytest.approx(1, rel=0.3)
    assert (sampled["cost"].mean(), sampled["cost"].std()) == pytest.approx((48, 7), abs=1)
    assert not shop_emulator().notes


def test_reduce_reads_a_number_from_whole_runs():
    net = shop_emulator().reduce(lambda runs: runs["cost"] - 2 * runs["orders"].sum(axis=-1), name="net")
    law = net.predict(POINT)
    assert (net.output, law.mean()[0], law.std()[0]) == pytest.approx(("net", 0, 1), abs=0.2)


def test_analyses_select_an_output_or_a_reading():
    model = shop_emulator()
    # The total is normal, with the mean 12 · demand and the variance 12 · spread².
    found = gk.analysis.failure_probability(model, above=24 + np.sqrt(12), output="total orders", at=POINT, rng=0)
    assert (found.value, found.event[:14]) == pytest.approx((0.1587, "P(total orders"), abs=0.05)
    assert gk.analysis.sobol(model, output="total orders", n=256, rng=0).first[0] > 0.95
    overall = gk.analysis.output_distribution(model, output="stock at 6", at=POINT, rng=0)
    assert overall.mean() == pytest.approx(88, abs=0.5)
    assert gk.suggest(model, 3, gk.goals.Failure(above=30, output="total orders"), rng=0).shape == (3, 2)


def test_a_check_takes_all_the_outputs_or_one():
    model, (X, y) = shop_emulator(), shop_runs(200, seed=1)
    whole = gk.analysis.check(model, X, y)
    assert (list(whole), whole.findings) == (list(model), ())
    assert whole["cost"].crps == gk.analysis.check(model, X, y, output="cost").crps
    assert whole["stock"].coverage["values"] == pytest.approx(0.9, abs=0.07)
    of_curves = gk.analysis.check(model, X, y, output="total orders")
    assert of_curves.crps == gk.analysis.check(model, X, y["orders"].values.sum(axis=1), output="total orders").crps
    # These costs are right on their own, but are those of other runs at the same points.
    strange = gk.analysis.check(model, X, y | {"cost": shop(X, np.random.default_rng(2))["cost"]})
    assert [finding.code for finding in strange.findings] == ["missed-dependence"]
    link = next(link for link in strange.links if (link.first, link.second) == ("orders", "cost"))
    assert (link.real, link.sampled) == pytest.approx((0, 0.97), abs=0.2)


def test_files_pickles_and_draws_keep_the_outputs_together(tmp_path):
    model = shop_emulator()
    gk.save(model, tmp_path / "all.h5")
    gk.save(model["stock"], tmp_path / "stock.h5")
    expected = model.predict(POINT, uncertainty=True).sample_outputs(20, rng=0)
    loaded = pickle.loads(pickle.dumps(gk.load(tmp_path / "all.h5")))
    np.testing.assert_equal(loaded.predict(POINT, uncertainty=True).sample_outputs(20, rng=0), expected)
    assert loaded.summary() == model.summary()
    assert_array_equal(gk.load(tmp_path / "stock.h5").predict(POINT, True).sample(20, rng=0), expected["stock"])
    with pytest.raises(gk.DataError, match="is 100 for every run"):  # which shows that the runs came back
        loaded.reduce(lambda runs: 100 + 0 * runs["cost"] * runs["stock"][:, 0])
    runs = model.draws(2, rng=0)[1].predict(POINT).sample_outputs(500, rng=0)
    assert correlation(runs["cost"], runs["orders"].sum(axis=-1)) > 0.9


def test_a_file_of_format_5_gives_its_frozen_samples():
    """The file has a smooth series that leads a rough one, and a number. It is never to be made again."""
    path = Path(__file__).parents[1] / "io" / "models" / "format-5.h5"
    runs = gk.load(path).predict([0.5]).sample_outputs(3000, rng=0)
    for name, (mean, std) in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose([runs[name].mean(axis=0), runs[name].std(axis=0)], [mean, std], atol=0.1 * np.max(std))
    assert correlation(runs["bill"], runs["sales"].sum(axis=-1)) > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: gk.analysis.sobol(model), "Name one, as in output='peak orders'"),
        (lambda model: gk.analysis.sobol(model, output="stock"), "'stock' is a curve"),
        (lambda model: gk.analysis.sobol(model, output="peak"), "the outputs are 'orders', 'cost'"),
        (lambda model: gk.analysis.sobol(model, output="peak cost"), "the outputs are"),
        (lambda model: gk.analysis.sobol(model, output="stock at 4"), "the nearest is 3"),
        (lambda model: model.predict(POINT).sample(3), "sample_outputs"),
        (lambda model: model.predict(POINT).probability(above={"stock": 1}), "must be on a number"),
        (lambda model: model.reduce(lambda runs: runs["price"]), "asks for 'price'"),
        (lambda model: gk.analysis.calibrate(model, {"orders": DAYS, "cost": [1, 2]}), "one value for each observed"),
        (lambda _: gk.fit(DAYS, {"a": gk.Curves(np.eye(12)), "b": gk.Curves(np.eye(11))}), "numbers of curves are"),
        (lambda _: gk.fit(DAYS, {f"y{k}": gk.Curves(np.eye(12)) for k in range(13)}), "past the limit of 12"),
    ],
)
def test_what_is_unclear_is_refused(call, message):
    with pytest.raises(gk.DataError, match=message):
        call(shop_emulator())


def test_a_plugins_method_is_cross_validated_saved_and_caught_out(tmp_path):
    X, y = shop_runs(300)
    y = {name: y[name] for name in ("orders", "stock")}
    gk.register("curve_methods", "neighbours", Neighbours)
    model = gk.fit(X, y, method="neighbours")
    # A run is its own nearest neighbour, so a check that had seen it would find a far greater skill.
    assert (model["stock"].method, model["orders"].held_out.skill_constant["changes"] < 0.1) == ("neighbours", True)
    gk.save(model, tmp_path / "own.h5")
    again = gk.load(tmp_path / "own.h5").predict(POINT).sample_outputs(9, rng=0)
    np.testing.assert_equal(again, model.predict(POINT).sample_outputs(9, rng=0))
    folds = gk.analysis.cross_validate(X, y, method="neighbours", folds=3, rng=0)
    assert folds["orders"].coverage["values"] == pytest.approx(0.9, abs=0.07)
    check_component(Neighbours)
    with pytest.warns(gk.GlamkitWarning, match="not correlated as those of the runs are: orders and stock"):
        gk.fit(X, y, method=Neighbours(together=False))
    with pytest.raises(gk.ComponentError, match=r"1 of 9 checks failed.\n.*series_together"):
        check_component(Neighbours(together=False))


def test_numbers_alone_are_sampled_checked_and_reduced_in_the_same_way(tmp_path):
    rng = np.random.default_rng(0)
    x, shared = rng.random(200), rng.normal(size=200)
    y = {"a": x + shared, "b": shared + 0.75 * rng.normal(size=200)}
    gk.save(gk.fit(x, y, family="normal"), tmp_path / "numbers.h5")
    model = gk.load(tmp_path / "numbers.h5")
    law = model.predict([0.5])
    assert_array_equal(law.sample_outputs(4, rng=0)["b"], law.sample(4, rng=0)[..., 1])
    assert model.reduce(lambda runs: runs["a"] - runs["b"]).predict([0.5]).std()[0] == pytest.approx(0.75, rel=0.15)
    folds = gk.analysis.cross_validate(x, y, family="normal", folds=2, rng=0)
    assert (folds.links[0].real, folds.links[0].sampled) == pytest.approx((0.8, 0.8), abs=0.08)
    assert folds["a"].crps == gk.analysis.cross_validate(x, y["a"], family="normal", folds=2, rng=0).crps


@pytest.mark.slow
def test_a_smooth_series_leads_a_rough_one_and_a_delay_is_kept():
    rng = np.random.default_rng(0)
    x, times = rng.random(500), np.arange(16)
    heat = (1 + x[:, None] + rng.normal(0, 0.3, (500, 1))) * np.sin(times / 5 + rng.normal(0, 0.3, (500, 1)))
    noise = rng.normal(size=(500, 22))
    y = {"use": 5 * heat + noise[:, 6:], "heat": heat, "echo": noise[:, :-6] + rng.normal(0, 0.5, heat.shape)}
    model = gk.fit(x, {name: gk.Curves(own) for name, own in y.items()})
    runs = model.predict([0.5]).sample_outputs(2000, rng=0)
    assert model["heat"].method == "components"
    residuals = runs["use"] - 5 * runs["heat"]
    assert residuals.std() == pytest.approx(1, rel=0.12)
    assert correlation(residuals[..., :-6], runs["echo"][..., 6:]) == pytest.approx(1 / np.sqrt(1.25), abs=0.1)


@pytest.mark.slow
def test_a_calibration_and_a_report_take_the_outputs_by_name(tmp_path):
    model, observed = shop_emulator(), 2 + stats.zscore(np.random.default_rng(0).normal(size=12))
    posterior = gk.analysis.calibrate(model, {"orders": observed}, at={"spread": 1.0}, n=500, rng=0)
    demand = posterior.samples["demand"]
    assert (demand.mean(), demand.std()) == pytest.approx((2, 1 / np.sqrt(12)), abs=0.08)
    demand = gk.analysis.calibrate(model, {"cost": 48}, at={"spread": 1.0}, n=500, rng=0).samples["demand"]
    assert (demand.mean(), demand.std()) == pytest.approx((2, 7 / 24), abs=0.08)
    question = gk.goals.Failure(above=30, output="total orders")
    gk.write_report(model, tmp_path / "page.html", questions=question, units={"orders": "kg"})
    page = (tmp_path / "page.html").read_text()
    for words in ("The curve of orders", "The curve of stock", "total orders exceeds 30 kg", "orders and cost move"):
        assert words in page.replace("\xa0", " ")


@pytest.mark.slow
def test_the_benchmark_scores_series_apart_and_together(tmp_path, capsys):
    rng = np.random.default_rng(0)
    X, sites = rng.random((60, 1)), np.array([[0.3], [0.6]])

    def pair(points):
        shared = rng.normal(points, 1, (*points.shape[:-1], 4))
        return np.array([shared, shared + rng.normal(0, 0.3, shared.shape)])

    bed = {"X": X, "C": pair(X), "test_X": sites, "test_C": pair(sites[:, None].repeat(200, axis=1))}
    np.savez(tmp_path / "pair.npz", **bed, times=np.arange(4), outputs=["a", "b"])
    main(["together", str(tmp_path / "pair.npz")])
    apart, together = map(float, capsys.readouterr().out.split("| pair |")[1].split("|")[:2])
    assert 0 < apart < 15
    assert 0 < together < 40  # independent samples have over 100
