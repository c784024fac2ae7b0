"""Forecasts of observed runs, against closed forms."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support.curve_runs import (
    DAYS,
    TIMES,
    WALK,
    WEEKS,
    Neighbours,
    decay,
    decay_emulator,
    shop_emulator,
    walk_emulator,
)
from support.curve_runs import walk as walks

import glamkit as gk
from glamkit.analysis import calibrate, compare, failure_probability

pytestmark = pytest.mark.slow

SO_FAR = gk.Curves([[10, 10.4, 12.5, 13.0, 12.6, 14.2, 15.0]], TIMES[:7])  # the last time is 6, and the end is 12
ORDERS = pd.DataFrame({"day": DAYS[:6], "orders": [2.5, 1.0, 3.0, 2.0, 2.5, 1.0], "stock": [np.nan] * 5 + [88.5]})


@cache
def known_walk():
    return calibrate(walk_emulator(), SO_FAR, at={"drift": 0.5, "spread": 1.0}, n=2000, rng=0)


@cache
def shop():
    noise = {"orders": gk.noise.Normal(0.5)}
    return calibrate(shop_emulator(), ORDERS, at={"spread": 1.0}, noise=noise, n=1000, rng=0)


def test_a_walk_goes_on_from_today():
    forecast = pickle.loads(pickle.dumps(known_walk())).forecast()
    curves = forecast.sample(2000, rng=0)[:, 0]
    assert forecast.quantiles([0.05, 0.95]).shape == (1, len(TIMES), 2)
    assert (curves[:, :7] == SO_FAR.values).all()
    assert curves[:, 7:].mean(axis=0) == pytest.approx(15 + 0.5 * (TIMES[7:] - 6), abs=0.35)
    assert curves[:, 7:].std(axis=0) == pytest.approx(np.sqrt(TIMES[7:] - 6), rel=0.15)


def test_the_analyses_answer_for_this_run():
    last = known_walk().reduce(lambda curves: curves[:, -1], "last")
    assert last.inputs.names == WALK.names
    chance = failure_probability(last, above=20, rng=0)
    assert chance.value == pytest.approx(stats.norm.sf(20, 18, np.sqrt(6)), abs=0.06)
    with pytest.warns(gk.GlamkitWarning, match="drift acts on level before the last observation too"):
        change = compare(last, "mean", at={"drift": -0.5}, baseline={"drift": 0.5}, rng=0)
    assert change.interval[0] < -6 < change.interval[1] < -3


def test_a_posterior_in_place_of_a_model_is_told_the_two_ways():
    with pytest.raises(gk.DataError, match=r"give its reduce.*give it as inputs="):
        failure_probability(known_walk(), output="peak", above=20)


def test_a_search_finds_the_best_change_for_this_run():
    last = known_walk().reduce(lambda curves: curves[:, -1], "last")
    with pytest.warns(gk.GlamkitWarning, match="before the last observation too"):
        best = gk.analysis.minimize(last, over="drift", at={"spread": 1.0}, rng=0)
    least = WALK.marginals[0].support()[0]
    assert best.x["drift"] == pytest.approx(least, abs=0.1)
    assert best.value == pytest.approx(15 + 6 * least, abs=1.5)


def test_a_change_that_the_runs_make_only_much_later_warns():
    rng, times = np.random.default_rng(0), np.arange(20)
    X = rng.random((200, 2))
    curves = X[:, :1] + 3 * X[:, 1:] * (times >= 12) + rng.normal(0, 0.3, (200, 20))
    inputs = {"level": gk.Range(0, 1), "boost": gk.Range(0, 1)}
    emulator = gk.fit(X, gk.Curves(curves, times), inputs=inputs, method="steps")

    def forecast_after(days):
        posterior = calibrate(emulator, gk.Curves(curves[:1, :days], times[:days]), at={"boost": 0.1}, n=300, rng=0)
        return posterior.forecast({"boost": 0.9})

    forecast_after(12)  # on time, so any warning is an error
    with pytest.warns(gk.GlamkitWarning, match="boost first shows in y at about the time 1[0-2], long after"):
        forecast_after(4)


def test_several_series_and_a_number_belong_to_one_run():
    """Half the orders and the stock are seen, so the rest of the cost is that of six more days."""
    forecast = shop().forecast()
    runs = {name: own[:, 0] for name, own in forecast.sample_outputs(1000, rng=0).items()}
    assert (runs["stock"][:, 1] == 88.5).all()
    assert runs["orders"][:, :6].sum(axis=1).mean() == pytest.approx(11.6, abs=0.3)
    assert (runs["cost"] - 2 * runs["orders"].sum(axis=1)).std() < 2
    assert runs["cost"].mean() == pytest.approx(4 * 11.7, abs=1.5)
    assert forecast["cost"].std() == pytest.approx(runs["cost"].std(), rel=0.1)
    reports = shop().forecast(measured=True)["orders"].sample(1000, rng=0)[:, 0]
    assert (reports[:, :6] == ORDERS["orders"].to_numpy()).all()
    assert reports[:, 6:].var() - runs["orders"][:, 6:].var() == pytest.approx(0.25, abs=0.1)


def test_an_observed_number_tells_of_the_rest_of_the_curves():
    observed = {"orders": gk.Curves([[2.0] * 6], DAYS[:6]), "cost": 54}
    posterior = calibrate(shop_emulator(), observed, at={"spread": 1.0}, n=1000, rng=0)
    assert posterior.forecast()["orders"].mean()[0, 6:].sum() == pytest.approx(15, abs=0.6)
    with pytest.raises(gk.DataError, match="observed to its end"):
        posterior.forecast(at={"spread": 1.2})


def test_totals_of_which_an_unknown_share_is_reported():
    """The stock shows that 24 were ordered, so counts that add up to 60 are about 2.5 times as many."""
    observed = {"orders": gk.Curves([[15, 15, 15, 15]], WEEKS), "stock": [94, 88, 82, 76]}
    noise = {"orders": gk.noise.Counts(share=gk.Range(0.5, 6), window=3)}
    share = calibrate(shop_emulator(), observed, at={"spread": 1.0}, noise=noise, n=500, rng=0).samples["orders.share"]
    assert (share.mean(), share.std()) == pytest.approx((61 / 24, np.sqrt(61) / 24), abs=0.12)


def test_a_smooth_curve_goes_on_at_its_own_rate():
    real = decay(np.array([[0.11, "cold"]], object), np.random.default_rng(3))[0]
    observed = gk.Curves([np.random.default_rng(0).normal(real[:7], 0.3)], TIMES[:7])
    posterior = calibrate(decay_emulator(), observed, at={"room": "cold"}, noise=0.3, n=300, rng=0)
    curves = posterior.forecast().sample(300, rng=0)[:, 0]
    assert curves[:, -1].mean() == pytest.approx(real[-1], abs=1)
    assert curves[:, -1].std() < 1
    with pytest.warns(gk.GlamkitWarning, match="room acts on heat before"):
        warmer = posterior.forecast(at={"room": "warm"}).sample(300, rng=0)[:, 0]
    assert (warmer[:, :7] == curves[:, :7]).all()
    assert (warmer[:, -1] > curves[:, -1]).all()


def test_an_exact_start_shows_the_input_that_sets_it():
    rng, inputs = np.random.default_rng(0), gk.Inputs({"start": gk.Range(0, 10), "drift": gk.Range(0, 1)})
    X = inputs.sample(80, rng=rng)
    curves = X[:, :1] + np.cumsum(rng.normal(X[:, 1:], 0.5, (80, 4)), axis=1) * [0, 1, 1, 1]
    emulator = gk.fit(X, gk.Curves(curves), inputs=inputs, method="steps")
    assert calibrate(emulator, [7.3, 8.3, 8.8, 9.3], n=100, rng=0).interval("start") == (7.3, 7.3)


def test_a_plugins_curves_are_forecast_from_their_samples():
    X = WALK.sample(300, rng=0)
    emulator = gk.fit(X, gk.Curves(walks(X, np.random.default_rng(0)), TIMES), inputs=WALK, method=Neighbours())
    posterior = calibrate(emulator, gk.Curves([[16.0]], [6]), noise=1, n=500, rng=0)
    assert posterior.forecast().mean()[0, 6] == pytest.approx(15.7, abs=0.5)
    with pytest.raises(gk.DataError, match="does not define `follow`"):
        calibrate(emulator, SO_FAR)


@pytest.mark.parametrize(
    ("values", "advice"),
    [(10 + 4 * (-1) ** np.arange(13), "Normal(sd=gk.Range"), (10 + 3 * TIMES, "Counts(share=gk.Range")],
)
def test_a_doubt_names_the_noise_that_would_allow_for_it(values, advice):
    with pytest.warns(gk.GlamkitWarning) as heard:
        calibrate(walk_emulator(), np.r_[10, values[1:]], at={"spread": 0.7}, n=100, rng=0)
    assert any(advice in str(warning.message) for warning in heard)


def test_the_figure_and_the_report_show_the_forecast_against_the_data(tmp_path):
    ax = gk.plot.forecast(known_walk(), ax=Figure().subplots())
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["observed"].get_ydata()[:7] == pytest.approx(SO_FAR.values[0])
    assert lines["last observation"].get_xdata()[0] == 6
    assert lines["median"].get_ydata()[-1] == pytest.approx(18, abs=0.4)
    answer = failure_probability(known_walk().reduce(lambda curves: curves[:, -1], "end"), above=20, rng=0)
    gk.write_report(known_walk(), tmp_path / "page.html", questions=[answer, gk.goals.Failure(above=20)])
    page = (tmp_path / "page.html").read_text()
    assert page.count("For new runs, without the observations: ") == 1
    assert (
        page.index("The forecast") < page.index("the true value of level peaks at about") < page.index("fast stand-in")
    )
