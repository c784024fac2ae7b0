"""The default on outputs that one GLD gets wrong, against their exact laws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import glamkit as gk

pytestmark = pytest.mark.slow

LEVELS = (np.arange(50) + 0.5) / 50
GRID = np.linspace(0.05, 0.95, 19)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def words(emulator):
    return " ".join(member.description for member in emulator.members)


def distance(emulator, points, exact_quantiles):
    """The mean distance between predicted and exact quantiles."""
    return np.abs(emulator.predict(points).quantiles(LEVELS) - exact_quantiles).mean()


def test_ties_on_a_step_draw_no_remark(rng):
    x = rng.random(200)
    emulator = gk.fit(x, rng.binomial(3, x))
    assert "steps of 1" in emulator.summary()
    assert "such ties" not in " ".join(emulator.report.notes)


def test_counts(rng):
    x = rng.random(1000)
    emulator = gk.fit(x, rng.poisson(np.exp(3 * x - 2)), output="faults")
    for uncertainty in (False, True):
        law = emulator.predict(GRID, uncertainty)
        assert_array_equal(law.cdf(-1e-9), 0)
        assert_array_equal(law.cdf(0.9), law.cdf(0))
        assert_allclose(law.pmf([[0], [1], [2]]), stats.poisson(np.exp(3 * GRID - 2)).pmf([[0], [1], [2]]), atol=0.07)
    assert "at least 0, in steps of 1" in emulator.summary()
    assert "faults moves in steps of 1" in " ".join(emulator.report.notes)


def test_a_capped_output(rng):
    x = rng.random(1000)
    law = gk.fit(x, np.minimum(rng.lognormal(2 + x, 0.5), 30)).predict(GRID)
    assert_allclose(law.pmf(30), stats.lognorm(0.5, scale=np.exp(2 + GRID)).sf(30), atol=0.05)
    assert_array_equal(law.sf(30), 0)


def test_censored_runs_give_the_uncut_law(rng):
    x = rng.random(600)
    life = rng.lognormal(16 - 2 * x, 0.4)
    emulator = gk.fit(x, np.minimum(life, 3e6), censored=life >= 3e6)
    assert_allclose(
        emulator.predict(GRID[2:]).ppf(0.9), stats.lognorm(0.4, scale=np.exp(16 - 2 * GRID[2:])).ppf(0.9), rtol=0.2
    )


def test_shares_stay_between_0_and_1(rng):
    x = rng.random(600)
    emulator = gk.fit(x, special.expit(rng.normal(6 * x - 3, 1)))
    assert "log-odds" in words(emulator)
    assert distance(emulator, GRID, special.expit(stats.norm(6 * GRID[:, None] - 3).ppf(LEVELS))) < 0.02


def test_an_output_over_many_decades(rng):
    x = rng.random(300)
    law = gk.fit(x, rng.lognormal(20 * x, 1)).predict(GRID)
    assert_allclose(np.log(law.mean()), 20 * GRID + 0.5, atol=0.3)


def test_rare_large_outputs(rng):
    X = rng.random((1000, 2))
    y = X.sum(axis=1) + 0.1 * rng.normal(size=1000) + (rng.random(1000) < 0.03) * rng.uniform(50, 150, 1000)
    emulator = gk.fit(X, y)
    law = emulator.predict([0.5, 0.5])
    assert law.sf(20)[0] == pytest.approx(np.mean(y > 20), rel=0.3)
    assert law.mean()[0] == pytest.approx(y.mean(), rel=0.25)
    assert_allclose(law.quantiles([0.1, 0.5, 0.8])[0], [0.87, 1.0, 1.09], atol=0.06)
    with pytest.warns(gk.GlamkitWarning, match="tail is too light"):
        gk.fit(X, y, family="gld")


def test_two_modes_that_trade_their_probability(rng):
    x = rng.random(800)
    law = gk.fit(x, x + 3 * (rng.random(800) < 0.2 + 0.5 * x) + 0.3 * rng.normal(size=800)).predict(GRID)
    assert np.abs(law.sf(GRID + 1.5) - 0.2 - 0.5 * GRID).mean() < 0.05
    assert np.mean(law.cdf(GRID + 2) - law.cdf(GRID + 1)) < 0.05  # a GLD has a fifth in the valley


def test_a_point_mass_that_moves(rng):
    x = rng.random(800)
    y = np.minimum(rng.exponential(size=800), 0.3 + 1.5 * x)
    exact = np.minimum(stats.expon.ppf(LEVELS), 0.3 + 1.5 * GRID[:, None])
    assert distance(gk.fit(x, y), GRID, exact) < 0.05


@pytest.mark.filterwarnings("ignore:The emulator misses")
@pytest.mark.parametrize(
    "feature",
    [lambda t: 2.0 * (t > 0), lambda t: 4 * np.abs(t), lambda t: 2 * np.exp(-40 * t**2)],
    ids=["step", "kink", "peak"],
)
def test_a_feature_across_the_axes(feature, rng):
    def mean(X):
        return feature(X @ [1, -0.7, 0.5, 0] - 0.4) + X[:, 3]

    X, points = rng.random((500, 4)), rng.uniform(0.02, 0.98, (300, 4))
    y = rng.normal(mean(X), 0.05)
    emulator = gk.fit(X, y)
    ours, smooth = (
        np.abs(e.predict(points).median() - mean(points)).mean() for e in (emulator, gk.fit(X, y, family="gld"))
    )
    assert ours < smooth / 2
    pit = emulator.predict(points, uncertainty=True).cdf(rng.normal(mean(points), 0.05))
    assert 0.82 < np.mean(np.abs(pit - 0.5) < 0.45) < 0.97


def test_plain_noise_gets_no_feature_and_no_warning(rng):
    for _ in range(5):
        X = rng.random((200, 3))
        assert "learned" not in words(gk.fit(X, rng.normal(X @ [1, 2, 0] - 1.5, 0.3)))


def test_a_code_for_failed_runs_is_named(rng):
    X = rng.random((500, 2))
    with pytest.warns(gk.GlamkitWarning, match="8 runs hold exactly y = -999"):
        emulator = gk.fit(X, np.where(np.arange(500) < 8, -999, X.sum(axis=1) + 0.1 * rng.normal(size=500)))
    assert emulator.predict([0.5, 0.5]).median()[0] == pytest.approx(1, abs=0.1)


def test_a_region_that_is_missed_is_named(rng):
    X = rng.random((600, 2))
    y = rng.normal(1.0 * (np.abs(X[:, 1] - 0.5) < 0.04), 0.2)
    with pytest.warns(gk.GlamkitWarning, match=r"in a region: .* with x2 from 0\.4\d* to 0\.5.* lie above"):
        gk.fit(X, y, method="paper", selector=gk.selectors.Fixed(degree=1))


def test_few_runs_are_told_to_use_the_predictive_law(rng):
    x = rng.random(400)
    y = rng.normal(x)
    assert "uncertainty=True" in gk.fit(x[:40], y[:40]).summary()
    assert "uncertainty=True" not in gk.fit(x, y).summary()


def test_a_corner_beyond_the_runs_is_right_within_a_factor_of_two():
    rng = np.random.default_rng(0)

    def simulate(X):
        shortfall = np.maximum(X[:, 0] * X[:, 1] - X[:, 2] - 0.4, 0)
        return (1 + X[:, 3] + 60 * shortfall) * rng.lognormal(0, 0.05, len(X))

    X, corner = rng.random((600, 4)), np.array([[0.98, 0.98, 0.02, 0.5]])
    right = np.quantile(simulate(np.repeat(corner, 2000, axis=0)), 0.95)
    assert right / 2 < gk.fit(X, simulate(X)).predict(corner).ppf(0.95)[0] < 2 * right


def test_censoring_does_not_favour_a_short_tail(rng):
    x = rng.random(600)
    life = rng.lognormal(16 - 2 * x, 0.4)
    emulator = gk.fit(x, np.minimum(life, 3e6), censored=life >= 3e6)
    assert sum(member.weight for member in emulator.members if member.warp is not None) > 0.7
