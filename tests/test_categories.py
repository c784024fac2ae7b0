"""A category is one input, in fits and in all that follows them."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import glamkit as gk
from glamkit.benchmarks.tables import level_errors

LEVELS, SHARES = ["road", "rail", "air"], np.array([0.5, 0.3, 0.2])
SHIFT, SLOPE, SD = np.array([0.0, 2.0, -1.0]), np.array([1.0, 1.0, 3.0]), np.array([0.2, 0.1, 0.4])
INPUTS = gk.Inputs({"x": stats.uniform(), "policy": gk.Categorical(LEVELS, SHARES)})


def simulator(point, rng):
    level = LEVELS.index(point[1])
    return SHIFT[level] + SLOPE[level] * point[0] + SD[level] * rng.normal()


@pytest.fixture(scope="module")
def runs():
    return gk.simulate(simulator, INPUTS, 900, rng=0)


@pytest.fixture(scope="module")
def emulator(runs):
    return gk.fit(*runs, inputs=INPUTS, family="normal")


@pytest.mark.parametrize("parts", [{}, {"method": "paper"}, {"selector": "lars"}])
def test_each_level_has_its_own_slope_and_spread(runs, parts):
    law = gk.fit(*runs, family="normal", **parts).predict([[0.9, level] for level in LEVELS])
    assert_allclose(law.mean(), SHIFT + 0.9 * SLOPE, atol=0.12)
    assert_allclose(law.std(), SD, rtol=0.25)


def test_thirty_levels_are_as_good_as_their_own_averages():
    ours, averages = level_errors(0)
    assert np.abs(ours).max() < 0.15
    assert ours.std() < 1.1 * averages.std()


def test_rare_levels_shrink_towards_the_rest():
    rng = np.random.default_rng(0)
    codes = np.append(np.repeat(np.arange(10), 30), np.arange(10, 30))
    effects = 0.3 * rng.normal(size=30)
    y = effects[codes] + rng.normal(size=len(codes))
    means = gk.fit(codes, y, inputs=[gk.Categorical(range(30))], family="normal").predict(np.arange(30)).mean()
    assert np.std((means - effects)[10:]) < 0.5 * np.std(y[-20:] - effects[10:])
    assert np.corrcoef(means[:10], effects[:10])[0, 1] > 0.5


def test_codes_that_are_not_declared_fit_right_and_say_so():
    rng = np.random.default_rng(0)
    code, x, effects = rng.integers(0, 14, 400), rng.random(400), rng.normal(size=14)
    with pytest.warns(gk.GlamkitWarning, match="If its numbers are codes, declare"):
        emulator = gk.fit(np.c_[x, code], effects[code] + 2 * x + 0.2 * rng.normal(size=400))
    assert_allclose(emulator.predict(np.c_[[0.5] * 14, range(14)]).mean(), effects + 1, atol=0.15)


def test_a_level_without_runs_is_a_guess_with_wide_intervals(runs):
    wider = {"x": stats.uniform(), "policy": gk.Categorical([*LEVELS, "sea"])}
    with pytest.warns(gk.GlamkitWarning, match="No run has policy = 'sea'"):
        emulator = gk.fit(*runs, inputs=wider, family="normal")
    with pytest.warns(gk.GlamkitWarning, match="at row 1 is a guess"):
        lower, upper = emulator.predict([[0.5, "road"], [0.5, "sea"]], uncertainty=True).interval(0.9)
    assert (upper - lower)[1] > 3 * (upper - lower)[0]
    with pytest.warns(gk.GlamkitWarning, match="25% of the distribution of policy lies where there are no runs"):
        gk.analysis.output_distribution(emulator, rng=0, n=64)


def test_a_category_has_one_index(emulator):
    by_level = SHIFT + SLOPE / 2
    between, along = SHARES @ (by_level - SHARES @ by_level) ** 2, (SHARES @ SLOPE) ** 2 / 12
    total = between + SHARES @ SLOPE**2 / 12
    assert_allclose(gk.analysis.sobol(emulator, rng=0).first, [along / total, between / total], atol=0.03)


def test_reliability_averages_over_the_levels_or_takes_each(emulator):
    exact = integrate.quad_vec(lambda x: stats.norm.cdf(0.3, SHIFT + SLOPE * x, SD), 0, 1)[0]
    overall = gk.analysis.failure_probability(emulator, 0.3, rng=0, n=512)
    assert overall.value == pytest.approx(SHARES @ exact, abs=0.02)
    curve = gk.analysis.fragility(emulator, "policy", below=0.3, rng=0, n=128)
    assert list(curve.values) == LEVELS
    assert_allclose(curve.estimate, exact, atol=0.04)
    others = {"policy": gk.Categorical({"air": 0.9, "rail": 0.1}), "x": stats.uniform()}
    law = gk.analysis.output_distribution(emulator, inputs=others, rng=0, n=512)
    assert law.cdf(0.3) == pytest.approx(0.9 * exact[2], abs=0.03)


def test_figures_name_the_levels(emulator, runs):
    def new():
        return Figure().subplots()

    fan = gk.plot.fan(emulator, "policy", X=runs[0], y=runs[1], at={"x": 0.5}, ax=new())
    assert_allclose(fan.lines[0].get_ydata()[::3], SHIFT + SLOPE / 2, atol=0.1)
    for ax in (fan, gk.plot.band(emulator, "policy", ax=new()), gk.plot.surface(emulator, ("policy", "x"), ax=new())):
        assert [text.get_text() for text in ax.get_xticklabels()] == LEVELS
    assert gk.plot.band(emulator, "x", at={"policy": "air"}, ax=new()).get_title() == "policy = air"
    assert gk.plot.density(emulator, [0.5, "rail"], ax=new()).get_title() == "x = 0.5, policy = rail"


def test_a_model_file_keeps_the_labels(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    loaded, points = gk.load(tmp_path / "model.h5"), INPUTS.sample(5, rng=0)
    assert_array_equal(loaded.inputs.sample(5, rng=0), points)
    assert_array_equal(loaded.predict(points).mean(), emulator.predict(points).mean())


def test_a_fold_may_hold_the_only_run_of_a_level(runs):
    table = {"x": runs[0][:100, 0].astype(float), "policy": ["sea", *runs[0][1:100, 1]]}
    assert len(gk.analysis.cross_validate(table, runs[1][:100], folds=2, family="normal", rng=0).rows) == 100
