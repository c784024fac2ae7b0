import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support.example_runs import POINTS, example_runs, true_law

import glamkit as gk

X, Y = example_runs()


@pytest.fixture(scope="module")
def emulator():
    return gk.fit(X, Y, inputs=dict.fromkeys("abc", stats.uniform()), family="gld")


@pytest.fixture(scope="module")
def regression():
    """A straight line with constant normal noise, whose uncertainty has a closed form."""
    x = np.linspace(0, 1, 200)
    y = np.random.default_rng(0).normal(x, 0.5)
    parts = {"selector": gk.selectors.Fixed(degree=1), "initializer": gk.initializers.FGLS(variance_degree=0)}
    line, residuals, *_ = np.polyfit(x, y, 1, full=True)
    sd = np.sqrt(residuals[0] / len(x))
    leverage = 1 / len(x) + (1 - x.mean()) ** 2 / (len(x) * x.var())
    return gk.fit(x, y, method="paper", family="normal", **parts), line.sum(), sd, leverage


def test_parameters_report_and_prediction_agree(emulator):
    law = gk.GLD(*emulator.parameters(X).T)
    assert_allclose(law.ppf(0.3), emulator.predict(X).ppf(0.3))
    report = emulator.report
    assert report.log_likelihood == pytest.approx(law.logpdf(Y).sum())
    assert report.bic - report.aic == pytest.approx(report.degrees_of_freedom * (np.log(len(Y)) - 2))
    assert 4 < report.degrees_of_freedom < sum(len(e.terms) for e in emulator.expansions.values()) / 2
    assert all(word in emulator.summary() for word in ("p1(a)", "log l2", "Shrinkage", "converged", "300 runs"))


def test_it_is_immutable(emulator):
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        emulator.output = "z"
    with pytest.raises(ValueError, match="read-only"):
        emulator.expansions["l1"].coefficients[0] = 0


def test_extrapolation_warns_and_stays_tame():
    emulator = gk.fit(X, Y)
    with pytest.warns(gk.GlamkitWarning, match="1 of 2 points .* x1 = 1.5") as caught:
        law = emulator.predict([[0.5, 0.5, 0.5], [1.5, 0.5, 0.5]])
    assert caught[0].filename == __file__
    assert law.mean()[1] == pytest.approx(3.25, abs=0.4)


def test_no_rows_give_no_laws(emulator):
    assert emulator.predict(np.empty((0, 3))).quantiles([0.1, 0.9]).shape == (0, 2)


def test_given_coefficients():
    coefficients = {"l1": {0: 1.0, 2: 0.5}, "l2": np.log(2), "l3": {1: 1.0}, "l4": 0.1}
    built = gk.Emulator.from_coefficients(coefficients, inputs=[stats.norm()])
    x = np.array([-1.0, 0.2, 2.0])
    exact = np.column_stack([1 + 0.5 * (x**2 - 1) / np.sqrt(2), [2] * 3, np.maximum(x, -0.3), [0.1] * 3])
    assert_allclose(pickle.loads(pickle.dumps(built)).parameters(x), exact)
    with pytest.raises(gk.DataError, match="not fitted to runs"):
        built.predict(x, uncertainty=True)
    with pytest.raises(gk.DataError, match="l1, l2, l3, l4"):
        gk.Emulator.from_coefficients({"l1": 0}, inputs=[stats.norm()])


def test_the_floor_on_the_shapes_is_a_setting():
    y = np.random.default_rng(0).standard_t(1.5, len(Y))
    floors = [gk.fit(X, y, family=gk.families.GLDFamily(shape_floor=floor)) for floor in (-0.3, -np.inf)]
    assert floors[0].parameters(X)[:, 2:].min() == -0.3 > floors[1].parameters(X)[:, 2:].min() + 0.1


def test_the_log_family_is_the_plain_one_on_log_y():
    plain, logged = gk.fit(X, Y, family="gld"), gk.fit(X, np.exp(Y), family="log-gld")
    for uncertainty in (False, True):
        laws = [each.predict(POINTS[:5], uncertainty) for each in (plain, logged)]
        assert_allclose(np.exp(laws[0].ppf(0.9)), laws[1].ppf(0.9), rtol=1e-6)
    assert logged.report.log_likelihood == pytest.approx(plain.report.log_likelihood - Y.sum())


def test_the_predictive_law_has_full_support_and_unit_mass(emulator):
    plug_in, law = emulator.predict(POINTS[0])[0], emulator.predict(POINTS[0], uncertainty=True)[0]
    assert np.isfinite(plug_in.support()).any()
    assert law.support() == (-np.inf, np.inf)
    assert np.isfinite(law.logpdf([-1e4, 1e4])).all()
    grid = np.linspace(-8, 10, 4001)
    assert integrate.simpson(law.pdf(grid), x=grid) == pytest.approx(1, abs=1e-6)
    assert law.std() > plug_in.std()


def test_uncertainty_matches_linear_regression(regression):
    emulator, mean, sd, leverage = regression
    half_width = stats.norm.ppf(0.95) * sd * np.sqrt(leverage)
    band = emulator.band(1.0)
    assert_allclose([band.lower[0], band.upper[0]], [mean - half_width, mean + half_width], atol=0.04 * half_width)
    drawn = [each.predict(1.0).mean()[0] for each in emulator.draws(400, rng=0)]
    assert np.std(drawn) == pytest.approx(sd * np.sqrt(leverage), rel=0.1)
    exact = stats.t(198, mean, sd * np.sqrt((1 + leverage) * 200 / 198))
    assert emulator.predict(1.0, uncertainty=True).ppf(0.95)[0] == pytest.approx(exact.ppf(0.95), abs=0.005)


def test_bands_cover_the_truth():
    truth, held = true_law(POINTS), []
    for seed in range(8):
        emulator = gk.fit(*example_runs(seed=seed))
        for of, value in (("mean", truth.mean()), (("quantile", 0.9), truth.ppf(0.9))):
            band = emulator.band(POINTS, of)
            held.append((band.lower < value) & (value < band.upper))
    assert 0.8 < np.mean(held) < 0.995
