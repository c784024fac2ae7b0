"""Wasserstein distances and normalised errors, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import glamkit as gk
from glamkit.core import Distribution, Mixture
from glamkit.metrics import NormalizedMSE, UQLabWasserstein, Wasserstein

MEAN, SD = np.array([0.0, 3.0, -2.0]), np.array([1.0, 0.5, 4.0])


def test_normal_laws():
    prediction, truth = stats.norm(MEAN + 0.3, 1.5 * SD), stats.norm(MEAN, SD)
    squared = 0.3**2 + (0.5 * SD) ** 2
    assert Wasserstein().score(prediction, truth) == pytest.approx(np.mean(np.sqrt(squared) / SD), rel=1e-7)
    total_variance = np.mean(SD**2) + MEAN.var()
    assert UQLabWasserstein().score(prediction, truth) == pytest.approx(squared.mean() / total_variance, rel=1e-7)
    assert Wasserstein().score(truth, truth) == 0


@pytest.mark.parametrize("sigma", [0.1, 0.4, 2.0])
def test_a_lognormal_law_and_the_normal_with_its_moments(sigma):
    truth = stats.lognorm(sigma)
    correlation = sigma / np.sqrt(np.expm1(sigma**2))
    score = Wasserstein().score(stats.norm(truth.mean(), truth.std()), truth)
    assert score == pytest.approx(np.sqrt(2 - 2 * correlation), rel=1e-6)


@pytest.mark.parametrize("shape", [-0.3, -0.45])
def test_heavy_tails_count_in_full(shape):
    variance = 2 / shape**2 * (1 / (1 + 2 * shape) - special.beta(1 + shape, 1 + shape))
    score = Wasserstein().score(gk.GLD(1, 0.5, shape, shape), gk.GLD(0, 1, shape, shape))
    assert score == pytest.approx(np.sqrt(1 + 1 / variance), rel=1e-6)


def test_a_prediction_without_variance_is_infinitely_far():
    assert Wasserstein().score(gk.GLD(0, 1, 0.1, -0.55), stats.norm()) == np.inf


def test_the_steep_part_of_a_bimodal_law_is_resolved():
    truth = Mixture([stats.norm(-2, 0.8), stats.norm(2, 0.8)], [0.4, 0.6])
    y = np.linspace(-7, 7, 20_001)
    squared = integrate.simpson((y - 2 * special.ndtri(truth.cdf(y))) ** 2 * truth.pdf(y), x=y)
    assert Wasserstein().score(stats.norm(0, 2), truth) == pytest.approx(np.sqrt(squared / truth.var()), rel=1e-3)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-7), (50, 1e-7), (10_000, 2e-3)])
def test_replications_are_their_empirical_law(count, tolerance):
    runs = np.random.default_rng(0).gamma(3, size=(count, 3))
    ordered, density = np.sort(runs, axis=0), stats.norm.pdf(special.ndtri(np.arange(count + 1) / count))
    squared = np.mean((ordered - MEAN) ** 2, axis=0) + SD**2 + 2 * SD * (np.diff(density) @ ordered)
    expected = np.mean(np.sqrt(squared) / runs.std(axis=0))
    assert Wasserstein().score(stats.norm(MEAN, SD), runs) == pytest.approx(expected, rel=tolerance)


def test_a_law_with_only_the_required_methods():
    class Minimal(Distribution):
        shape = (1,)

        def __getitem__(self, index):
            return self

        def ppf(self, q):
            return stats.expon.ppf(q) + np.zeros(1)

        cdf, logpdf = stats.expon().cdf, stats.expon().logpdf

    assert Wasserstein().score(Minimal(), stats.expon(scale=[2.0])) == pytest.approx(np.sqrt(2) / 2, rel=1e-6)


def call_price(mean, sd):
    return sd * stats.norm.pdf((mean - 1) / sd) + (mean - 1) * stats.norm.cdf((mean - 1) / sd)


@pytest.mark.parametrize(
    ("metric", "quantity"),
    [
        (gk.components("metrics")["nmse-mean"](), lambda mean, sd: mean),
        (gk.components("metrics")["nmse-variance"](), lambda mean, sd: sd**2),
        (gk.components("metrics")["nmse-payoff"](), call_price),
        (NormalizedMSE(("quantile", 0.9)), lambda mean, sd: mean + special.ndtri(0.9) * sd),
        (NormalizedMSE(lambda law: law.mean() / law.std()), lambda mean, sd: mean / sd),
    ],
)
def test_normalised_errors(metric, quantity):
    true, predicted = quantity(MEAN, SD), quantity(MEAN + 0.3, 2 * SD)
    expected = np.sum((predicted - true) ** 2) / np.sum((true - true.mean()) ** 2)
    assert metric.score(stats.norm(MEAN + 0.3, 2 * SD), stats.norm(MEAN, SD)) == pytest.approx(expected, rel=1e-7)


def test_the_payoff_of_replications():
    runs = np.random.default_rng(1).normal(MEAN, SD, (40, 3))
    true = np.maximum(runs - 1, 0).mean(axis=0)
    expected = np.mean((call_price(MEAN, SD) - true) ** 2) / true.var()
    assert NormalizedMSE(("excess", 1)).score(stats.norm(MEAN, SD), runs) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("metric", "reference", "message"),
    [
        (Wasserstein(), MEAN, "no spread at row 0"),
        (Wasserstein(), stats.t(2, MEAN), "no finite variance"),
        (UQLabWasserstein(), np.ones(3), "constant"),
        (NormalizedMSE(), stats.norm(0.1, SD), "mean must be finite and vary"),
        (Wasserstein(), np.ones((3, 5)), r"shape \(R, 3\)"),
        (Wasserstein(), stats.norm([0, 1]), r"reference distributions have shape \(2,\)"),
        (Wasserstein(), [0, np.nan, 1], "must be finite"),
    ],
)
def test_an_unusable_reference_is_refused(metric, reference, message):
    with pytest.raises(gk.DataError, match=message):
        metric.score(stats.norm(MEAN, SD), reference)


def test_an_unknown_quantity_is_refused_at_once():
    with pytest.raises(gk.DataError, match="'variance'"):
        NormalizedMSE("varianse")
