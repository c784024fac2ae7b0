"""Data as users have it: each kind fits, and what should not matter does not."""

import contextlib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.example_runs import POINTS, error, example_runs, quantiles, true_law

import glamkit as gk

pytestmark = pytest.mark.slow

X, Y = example_runs()
NAMES = ["a", "b", "c"]
both_methods = pytest.mark.parametrize("method", ["auto", "paper"])


@pytest.fixture(scope="module")
def expected():
    return quantiles(gk.fit(X, Y))


@both_methods
@pytest.mark.parametrize("factor", [1e-12, 1e12, -1.0])
def test_units_change_nothing_else(method, factor):
    scale, shift = np.array([1, 1e-5, -1e4]), np.array([1e3, 0, 7])
    plain, converted = gk.fit(X, Y, method=method), gk.fit(X * scale + shift, (Y + 5) * factor, method=method)
    ratio = np.sort(quantiles(converted, POINTS * scale + shift) / factor - 5, axis=1)
    assert_allclose(ratio, quantiles(plain), atol=1e-8 if factor > 0 else 1e-3)
    assert converted.report.log_likelihood + len(Y) * np.log(abs(factor)) == pytest.approx(
        plain.report.log_likelihood, abs=0.01
    )


def test_frames_are_matched_by_name(expected):
    frame = pd.DataFrame(X, columns=NAMES).assign(out=Y).sample(frac=1, random_state=0)
    emulator = gk.fit(frame[NAMES], frame["out"])
    assert (emulator.inputs.names, emulator.output) == (tuple(NAMES), "out")
    points = pd.DataFrame(POINTS, columns=NAMES).assign(label="text")[["c", "label", "a", "b"]]
    for given in (points, pl.DataFrame(points.to_dict("list")), points.to_dict("list")):
        assert_array_equal(quantiles(emulator, given), expected)
    for row in (points.iloc[0], points.iloc[:1], POINTS[0], POINTS[0].tolist()):
        assert_allclose(quantiles(emulator, row), expected[:1])


def test_declared_inputs_follow_a_frame_in_any_order():
    inputs = {"c": stats.uniform(), "a": stats.uniform(-1, 3), "b": stats.beta(1, 1.1)}
    by_name = gk.fit(pl.DataFrame(X, schema=NAMES), pl.Series(Y), inputs=inputs)
    assert_array_equal(quantiles(by_name), quantiles(gk.fit(X, Y, inputs=[inputs[name] for name in NAMES])))


@pytest.mark.parametrize("dtype", [np.int32, np.float32, bool])
def test_other_types_of_array_equal_their_floats(dtype):
    points = (X > 0.5 if dtype is bool else 20 * X).astype(dtype)
    points.flags.writeable = False
    as_floats = points.astype(float)
    assert_array_equal(quantiles(gk.fit(points, Y), points), quantiles(gk.fit(as_floats, Y), as_floats))


def test_float32_rounding_stays_within_a_declared_marginal():
    x = np.linspace(0, 0.1, 50, dtype=np.float32)
    assert gk.fit(x, Y[:50], inputs=[stats.uniform(0, 0.1)]).predict(x).shape == (50,)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.slow
def test_the_order_of_twelve_unlike_inputs_does_not_matter(declared):
    marginals = [
        *(stats.uniform(), stats.norm(5, 2), stats.lognorm(0.5), stats.expon(), stats.beta(2, 3), stats.gamma(3)),
        *(stats.triang(0.3), stats.poisson(4), stats.bernoulli(0.4), stats.t(5), stats.weibull_min(2)),
        stats.loguniform(1, 100),
    ]
    rng = np.random.default_rng(0)
    points = gk.Inputs(marginals).sample(400, rng=rng)
    y = rng.normal(points[:, 0] * points[:, 1] + np.sqrt(points[:, 3]) + points[:, 8], 0.3 * np.exp(points[:, 4]))

    def predicted(order):
        inputs = [marginals[i] for i in order] if declared else None
        return quantiles(gk.fit(points[:, order], y, inputs=inputs), points[:, order])

    assert_allclose(predicted(rng.permutation(12)), predicted(np.arange(12)), atol=1e-6)


def test_duplicates_weights_and_row_order(expected):
    assert_array_equal(quantiles(gk.fit(np.tile(X, (2, 1))[::-1], np.tile(Y, 2)[::-1])), expected)
    counts = np.random.default_rng(0).integers(0, 3, len(Y))
    repeated = gk.fit(np.repeat(X, counts, axis=0), np.repeat(Y, counts))
    assert_allclose(quantiles(gk.fit(X, Y, weights=counts)), quantiles(repeated), atol=1e-9)
    relative = np.linspace(0.5, 2, len(Y))
    assert_allclose(*(quantiles(gk.fit(X, Y, weights=factor * relative)) for factor in (1e-3, 1e3)), atol=1e-8)


def test_per_site_weights_make_sites_count_equally():
    x = np.repeat([0.0, 1.0], [90, 10])
    y = np.random.default_rng(0).normal(x)
    constant = {"method": "paper", "family": "normal", "selector": gk.selectors.Fixed(degree=0)}
    assert gk.fit(x, y, **constant).predict(0).mean() == pytest.approx(y.mean(), abs=1e-4)
    by_site = gk.fit(x, y, weights="per-site", **constant).predict(0).mean()
    assert by_site == pytest.approx((y[:90].mean() + y[90:].mean()) / 2, abs=1e-4)


@both_methods
def test_a_constant_column_is_set_aside(method):
    emulator = gk.fit(np.column_stack([X, np.full(len(Y), 7)]), Y, method=method)
    assert "set aside: x4" in " ".join(emulator.report.notes)
    assert_allclose(quantiles(emulator, np.c_[POINTS, [7] * 50]), quantiles(gk.fit(X, Y, method=method)), atol=1e-6)
    with pytest.warns(gk.GlamkitWarning, match="range of x4"):
        emulator.predict([0.5, 0.5, 0.5, 8])


@both_methods
def test_constant_inputs_give_the_outputs_own_law(method, capfd):
    law = gk.fit(np.ones((len(Y), 2)), Y, method=method).predict([1, 1])
    assert (law.mean()[0], law.std()[0]) == pytest.approx((Y.mean(), Y.std()), abs=0.03)
    assert capfd.readouterr() == ("", "")


@both_methods
def test_collinear_inputs(method):
    def widened(points):
        return np.column_stack([points, 2 * points[:, 0] - points[:, 1]])

    emulator = gk.fit(widened(X), Y, method=method)
    assert np.abs(emulator.predict(widened(POINTS)).mean() - true_law(POINTS).mean()).mean() < 0.06
    assert any(note.startswith("The inputs look dependent: x1 and x4") for note in emulator.report.notes)


@both_methods
def test_thirty_runs(method):
    assert error(gk.fit(*example_runs(30), inputs=[stats.uniform()] * 3, method=method)) < 0.8


@both_methods
def test_more_inputs_than_runs_do_not_pass_for_signal(method):
    rng = np.random.default_rng(0)
    points, y = rng.random((30, 40)), rng.normal(size=30)
    assert 0.5 < np.median(gk.fit(points, y, method=method).predict(points).std()) < 1.5


def test_an_output_without_noise():
    emulator = gk.fit(X, true_law(X).mean())
    assert emulator.report.converged
    assert "free of noise" in " ".join(emulator.report.notes)
    assert_allclose(quantiles(emulator).T, [true_law(POINTS).mean()] * 3, atol=1e-5)


@pytest.mark.parametrize("outlier", [20, -1e9])
def test_one_gross_outlier_is_named_and_does_little_harm(outlier):
    with pytest.warns(gk.GlamkitWarning, match="Row 7 .* far from all other runs"):
        emulator = gk.fit(X, np.where(np.arange(len(Y)) == 7, outlier, Y))
    assert error(emulator) < 0.2


@pytest.mark.parametrize("parts", [{}, {"family": "gld"}], ids=["default", "one GLD"])
def test_a_payoff_that_is_half_zeros(parts):
    strike = np.median(Y)
    with pytest.warns(gk.GlamkitWarning, match="50% of the runs have y = 0") if parts else contextlib.nullcontext():
        emulator = gk.fit(X, np.maximum(Y - strike, 0), **parts)
    exact = np.maximum(true_law(POINTS).median() - strike, 0)
    assert np.abs(emulator.predict(POINTS).median() - exact).mean() < 0.08


@both_methods
def test_a_coarsely_rounded_output(method):
    emulator = gk.fit(X, np.round(Y).astype(int), method=method)
    assert np.abs(emulator.predict(POINTS).mean() - true_law(POINTS).mean()).mean() < 0.12


@pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")
@pytest.mark.parametrize(
    "runs",
    [example_runs(30), (X, true_law(X).mean()), (X, np.maximum(Y - 1.3, 0)), (X, np.append(Y[1:], 1e6))],
    ids=["thirty runs", "no noise", "half zeros", "outlier"],
)
def test_hard_outputs_go_through_cross_validation_and_the_bootstrap(runs):
    result = gk.analysis.cross_validate(*runs, folds=2, rng=0)
    assert np.isfinite([result.crps, result.log_score]).all()
    band = gk.analysis.bootstrap(gk.fit(*runs), *runs, n=4, rng=0).band(POINTS, "median")
    assert (band.lower <= band.upper).all()


@pytest.mark.parametrize(
    ("method", "levels"),
    [("auto", (2,)), ("auto", (4,)), ("auto", (2, 3)), ("auto", (3, 3, 3)), ("paper", (2,)), ("paper", (4,))],
)
def test_replications_on_a_few_levels_give_each_its_own_mean(method, levels):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.integers(count, size=400) for count in levels])
    means = rng.normal(size=levels)[tuple(points.T)]
    law = gk.fit(points, rng.normal(means, 0.05), method=method).predict(points)
    assert np.abs(law.mean() - means).mean() < 0.02
    assert np.median(law.std()) == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize("n_sites", [2, 3])
def test_a_skewed_output_at_very_few_sites(n_sites):
    x = np.repeat(np.arange(n_sites), 200)
    law = gk.fit(x, np.random.default_rng(0).lognormal(x, 0.5)).predict(np.arange(n_sites))
    assert law.median() == pytest.approx(np.exp(np.arange(n_sites)), rel=0.15)
