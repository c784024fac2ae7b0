"""The density network, alone and in the default, against exact laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import glamkit as gk
from glamkit.core.fitting.network_layers import forward, mixture_parts
from glamkit.core.support.errors import muted
from glamkit.members.network_training import gradients, log_scores

pytestmark = pytest.mark.slow

UNIFORM = [stats.uniform()] * 2
POINTS = np.random.default_rng(9).uniform(0.05, 0.95, (60, 2))


def outbreak(X):
    """The chance of taking off, and the laws of a run that dies out and of one that does not."""
    return special.expit(5 * X[:, 0] - 2), stats.norm(1 + X[:, 1], 0.3), stats.norm(5 + 8 * X[:, 0] * X[:, 1], 0.5)


def run_outbreak(X, rng):
    chance, small, large = outbreak(X)
    return np.where(rng.random(len(X)) < chance, large.rvs(random_state=rng), small.rvs(random_state=rng))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module", params=["auto", "network"])
def regimes(request):
    rng = np.random.default_rng(0)
    X = rng.random((1000, 2))
    y = run_outbreak(X, rng)
    return gk.fit(X, y, inputs=UNIFORM, method=request.param), X, y, request.param


def random_problem(rng):
    layers = [rng.normal(0, 0.4, shape) for shape in ((2, 4, 3), (2, 4, 5), (2, 8, 7))]
    ends = np.array([[-np.inf, 0.3, -0.5, 1.0, -2.0], [0.1, 0.304, 0.5, np.inf, -1.9]]).clip(-1e4, 1e4)
    return layers, np.tile(np.vstack([rng.normal(size=(2, 5)), np.ones(5), ends]), (2, 1, 1))


def test_the_score_is_the_probability_of_each_interval(rng):
    layers, runs = random_problem(rng)
    outputs = forward(layers, runs[:, :-2]).outputs
    parts = mixture_parts(outputs)
    lower, upper = (stats.norm(parts.locations, parts.scales).cdf(runs[:, [end]]) for end in (-2, -1))
    exact = np.log(np.sum(np.exp(parts.log_weights) * (upper - lower), axis=1))
    assert_allclose(log_scores(outputs, runs[:, -2:])[0], exact, atol=0.02, rtol=0.01)


def test_the_gradients_match_differences(rng):
    layers, runs = random_problem(rng)

    def score(index, move):
        moved = [layer + move if at == index else layer for at, layer in enumerate(layers)]
        return log_scores(forward(moved, runs[:, :-2]).outputs, runs[:, -2:])[0].mean(axis=1)

    for index, gradient in enumerate(gradients(layers, runs)):
        move = 1e-6 * rng.normal(size=gradient.shape)
        assert_allclose(np.sum(gradient * move, axis=(1, 2)), (score(index, move) - score(index, -move)) / 2, rtol=1e-5)


def test_regimes_whose_chances_and_places_both_move(regimes):
    chance, small, large = outbreak(POINTS)
    law, grid = regimes[0].predict(POINTS), np.linspace(0, 14, 57)[:, None]
    exact = (1 - chance) * small.cdf(grid) + chance * large.cdf(grid)
    assert np.abs(law.cdf(grid) - exact).mean() < 0.025
    assert np.mean(law.cdf(4) - law.cdf(3)) < 0.02  # the gap between the regimes
    assert "density network" in regimes[0].members[0].description


def test_bands_and_draws_cover_a_regimes_chance(regimes):
    emulator, chance = regimes[0], outbreak(POINTS)[0]
    band = emulator.band(POINTS, ("exceedance", 3.5))
    assert np.mean((band.lower < chance) & (chance < band.upper)) > 0.8
    assert np.mean(band.upper - band.lower) < 0.3
    drawn = np.array([draw.predict(POINTS).sf(3.5) for draw in emulator.draws(200, rng=1)])
    assert_allclose(np.quantile(drawn, [0.05, 0.95], axis=0), [band.lower, band.upper], atol=0.06)


def test_overall_answers_with_regimes(regimes, rng):
    pool = rng.random((400_000, 2))
    y = run_outbreak(pool, rng)
    overall, failure = gk.analysis.output_distribution(regimes[0], rng=0), np.mean(y > 9)
    assert overall.std() == pytest.approx(y.std(), rel=0.04)
    lower, upper = gk.analysis.failure_probability(regimes[0], above=9, rng=0, n=512).interval
    assert lower < failure < upper < lower + 0.06
    slices = [np.var([part.mean() for part in np.split(y[x.argsort()], 50)]) / y.var() for x in pool.T]
    assert_allclose(gk.analysis.sobol(regimes[0], n=1024, rng=0).classical, slices, atol=0.05)


def test_it_repeats_exactly_in_any_order(regimes):
    emulator, X, y, method = regimes
    again = gk.fit(X[::-1], y[::-1], inputs=UNIFORM, method=method, rng=7)
    assert_array_equal(again.predict(POINTS).cdf(6.0), emulator.predict(POINTS).cdf(6.0))


def test_parameters_describe_a_plain_gld(regimes):
    emulator, X, y, _ = regimes
    with pytest.warns(gk.GlamkitWarning, match="other members"):
        parameters = emulator.parameters(POINTS)
    with muted():
        assert_array_equal(parameters, gk.fit(X, y, inputs=UNIFORM, family="gld").parameters(POINTS))


def test_counts_with_a_category(rng):
    x, kind = rng.random(800), rng.choice(["slow", "fast"], 800)
    emulator = gk.fit({"x": x, "kind": kind}, rng.poisson(np.exp(x + (kind == "fast"))), method="network")
    law = emulator.predict({"x": 0.5, "kind": ["slow", "fast"]}, uncertainty=True)
    counts = np.arange(6.0)[:, None]
    assert_allclose(law.pmf(counts), stats.poisson(np.exp([0.5, 1.5])).pmf(counts), atol=0.06)
    assert_array_equal(law.cdf(0.9), law.cdf(0))


def test_censored_runs(rng):
    x = rng.random(800)
    y, stop = rng.normal(x, 0.5), rng.uniform(0, 2, 800)
    law = gk.fit(x, np.minimum(y, stop), censored=y > stop, method="network").predict([0.3, 0.7])
    assert_allclose(law.quantiles([0.5, 0.8]), stats.norm([[0.3], [0.7]], 0.5).ppf([0.5, 0.8]), atol=0.1)


def test_weights_count(rng):
    x, is_high = rng.random(800), rng.random(800) < 0.5
    emulator = gk.fit(x, rng.normal(5 * is_high, 0.3), weights=np.where(is_high, 1.5, 0.5), method="network")
    assert emulator.predict([0.5]).sf(2.5)[0] == pytest.approx(0.75, abs=0.06)


def test_groups_are_held_out_whole(rng):
    groups = np.repeat(np.arange(40), 20)
    X = np.column_stack([rng.random(40)[groups], rng.random(800)])
    y = X[:, 1] + rng.normal(0, 1, 40)[groups] + rng.normal(0, 0.05, 800)
    with muted():
        law = gk.fit(X, y, groups=groups, inputs=UNIFORM, method="network").predict(POINTS)
    assert 0.7 < np.median(law.std()) < 1.4  # held out by run, it would learn each group's level


def test_few_replicated_sites_do_not_hand_it_the_weight(rng):
    X = np.repeat(rng.random((30, 3)), 30, axis=0)
    emulator = gk.fit(X, rng.normal(X @ [1, 2, 3], 0.2))
    assert sum(member.weight for member in emulator.members if "network" in member.description) < 0.5


def test_replications_of_a_few_categories_give_each_its_two_modes(rng):
    level = rng.integers(3, size=900)
    y = rng.normal(4 * (rng.random(900) < 0.2 + 0.3 * level), 0.3)
    law = gk.fit({"kind": np.array(list("abc"))[level]}, y).predict({"kind": list("abc")})
    assert_allclose([law.sf(1.2), law.sf(2.8)], [[0.2, 0.5, 0.8]] * 2, atol=0.08)


def test_a_wide_table_is_screened(rng):
    X = rng.random((800, 40))
    emulator = gk.fit(X, run_outbreak(X, rng), inputs=[stats.uniform()] * 40, method="network")
    points = np.column_stack([POINTS, rng.random((len(POINTS), 38))])
    assert np.abs(emulator.predict(points).sf(3.5) - outbreak(points)[0]).mean() < 0.08


def test_cross_validation_refits_the_network_alone(rng):
    X = rng.random((100, 2))
    y = run_outbreak(X, rng)
    named = gk.analysis.cross_validate(X, y, method="network", inputs=UNIFORM, folds=2, rng=0)
    assert gk.fit(X, y, method="network").record.method == "network"
    assert named.skill_constant > 0.1
    with pytest.raises(gk.ComponentError, match="not a recipe"):
        gk.fit(X, y, method="network", family="normal")
