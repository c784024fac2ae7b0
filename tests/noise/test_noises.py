"""The noises, and calibrations of numbers under them, against scipy, closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support.known_emulators import Known, linear_normal

import glamkit as gk
from glamkit.analysis import calibrate
from glamkit.analysis.calibration import sampler
from glamkit.noise import Counts, Normal


class Laplace(gk.core.Noise):
    """A plugin's noise, with nothing but its distribution."""

    def __init__(self, scale=1.0):
        self.scale = scale

    @property
    def settings(self):
        return {"scale": self.scale}

    def distribution(self, values, scale):
        return stats.laplace(values, scale)


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(sampler, "_SEARCH_DENSITIES", 1)


def assert_like(samples, grid, logs):
    weights = special.softmax(logs)
    deviation = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    assert samples.mean() == pytest.approx(weights @ grid, abs=0.12 * deviation)
    assert samples.std() == pytest.approx(deviation, rel=0.1)


@pytest.mark.parametrize(
    "noise", [Normal(2), Normal(0.2, relative=True), Counts(0.5), Counts(gk.Range(0.2, 1), dispersion=3), Laplace()]
)
def test_a_noise_passes_its_checks(noise):
    gk.testing.check_component(noise)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (Counts(0.4), lambda values: stats.poisson(0.4 * values)),
        (Counts(0.4, dispersion=5), lambda values: stats.nbinom(5, 5 / (5 + 0.4 * values))),
        (Normal(0.3, relative=True), lambda values: stats.lognorm(0.3, scale=values)),
        (Laplace(2.0), lambda values: stats.laplace(values, 2)),
    ],
)
def test_a_count_under_any_noise_has_the_posterior_of_the_sum_over_its_values(noise, law):
    y, rates, counts = np.array([9.0, 14, 6]), np.linspace(10, 40, 200), np.arange(1.0, 90)
    posterior = calibrate(Known(stats.poisson, rate=gk.Range(10, 40)), y, noise=noise, rng=0, n=1000)
    measured = law(counts[:, None])
    densities = measured.pmf(y) if hasattr(measured.dist, "pmf") else measured.pdf(y)
    assert_like(posterior.samples["rate"], rates, np.log(stats.poisson.pmf(counts, rates[:, None]) @ densities).sum(1))


def test_an_unknown_deviation_is_inferred_under_its_outputs_name():
    y, grid = np.random.default_rng(0).normal(0.5, 2.5, 15), np.linspace(0.5, 5, 200)
    posterior = calibrate(linear_normal(), y, at={"b": 0}, noise=Normal(gk.Range(0.5, 5)), rng=0, n=1000)
    logs = [stats.multivariate_normal(cov=1 + (1 + sd**2) * np.eye(15)).logpdf(y) for sd in grid]
    assert_like(posterior.samples["y.sd"], grid, logs)


@pytest.fixture
def drifting():
    rng = np.random.default_rng(1)
    times = rng.permutation(np.cumsum(rng.uniform(0.5, 1.5, 50)))
    covariance = np.eye(50) + 16 * np.exp(-np.abs(np.subtract.outer(times, times)) / 10)
    return pd.Series(rng.multivariate_normal(np.ones(50), covariance), index=times), covariance


def test_drifting_errors_have_the_posterior_of_generalised_least_squares(drifting):
    (y, covariance), grid = drifting, np.linspace(-20, 20, 400)
    model = Known(stats.norm, a=gk.Range(-20, 20))
    posterior = calibrate(model, y, noise=Normal(4, correlation_time=10), rng=0, n=1000)
    assert_like(
        posterior.samples["a"], grid, stats.multivariate_normal(cov=covariance).logpdf(y.values - grid[:, None])
    )
    assert [note.code for note in posterior.notes] == ["unknown-uncertainty"]


def test_drifting_errors_that_are_not_stated_are_doubted(drifting):
    with pytest.warns(gk.GlamkitWarning, match="correlated in time.*correlation_time="):
        calibrate(Known(stats.norm, a=gk.Range(-20, 20)), drifting[0], noise=4, rng=0, n=200)


def test_sorted_values_are_not_taken_for_a_drift():
    y = np.sort(np.random.default_rng(0).normal(size=40))
    notes = calibrate(linear_normal(), y, at={"b": 0}, rng=0, n=200).notes
    assert "correlated-residuals" not in [note.code for note in notes]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(-1), "cannot be negative"),
        (lambda: Normal(stats.norm()), "cannot be negative"),
        (lambda: Counts(share=0), "above 0"),
        (lambda: Counts(window=0), "window"),
        (lambda: Counts(window=gk.Range(1, 7)), "cannot be inferred"),
        (lambda: calibrate(linear_normal(), 2.5, noise=Counts()), "whole numbers"),
        (lambda: calibrate(linear_normal(), 0, noise=Normal(relative=True)), "above 0"),
        (lambda: calibrate(linear_normal(), 2, noise=Counts(window=7)), "not a curve"),
        (lambda: calibrate(linear_normal(), [1, 2], noise=Normal(1, [1, 2])), "one finite number"),
        (lambda: calibrate(linear_normal(), 2, rng=0, n=50).forecast(), "curves of one run"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(gk.DataError, match=message):
        make()


def test_a_posterior_serves_as_the_next_prior_and_as_inputs_with_its_ridge():
    model = Known(lambda a, b, x: stats.norm(a + b * x, 0.5), a=gk.Range(0, 4), b=gk.Range(0, 4), x=gk.Range(0, 1))
    first, second = np.array([3.5, 4.5] * 5), np.array([0.5, 1.5] * 5)
    earlier = calibrate(model, first, at={"x": 1}, rng=0)
    for prior in (earlier, earlier.samples):
        b = calibrate(model, second, at={"x": 0}, inputs=prior, rng=0, n=1000).samples["b"]
        assert (b.mean(), b.std()) == pytest.approx((3, 0.5 * np.sqrt(2 / 10)), abs=0.03)
    overall = gk.analysis.output_distribution(model, inputs=earlier, at={"x": 1}, rng=0)
    assert overall.std() == pytest.approx(0.5 * np.sqrt(1.1), rel=0.03)
    X, _ = gk.simulate(lambda x, rng: x[0], earlier, 200, rng=0)
    assert np.std(X[:, 0] + X[:, 1]) == pytest.approx(0.5 / np.sqrt(10), rel=0.2)


def test_a_prior_from_the_runs_is_noted():
    X = np.random.default_rng(0).random((60, 1))
    emulator = gk.fit(X, np.random.default_rng(1).normal(X[:, 0], 0.1), family="normal")
    assert "sample-marginals" in [note.code for note in calibrate(emulator, 0.5, rng=0, n=100).notes]
