"""The log score, CRPS and coverage, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.core import Mixture
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.metrics import CRPS, Coverage, LogScore
from glamkit.metrics.crps import crps_values

MEAN, SD = np.array([0.0, 3.0, -2.0]), np.array([1.0, 0.5, 4.0])


def mean_distance(mean, sd):
    return mean * (2 * stats.norm.cdf(mean / sd) - 1) + 2 * sd * stats.norm.pdf(mean / sd)


def normal_crps(mean, sd, y):
    return mean_distance(mean - y, sd) - sd / np.sqrt(np.pi)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_crps_of_normal_laws_near_and_far(scale):
    y = np.append(np.random.default_rng(0).normal(0, 2, 1500), [0, 40, -1e4, 1e12])
    law = as_distribution(stats.norm(np.zeros(len(y)), scale))
    np.testing.assert_allclose(crps_values(law, scale * y), scale * normal_crps(0, 1.0, y), rtol=1e-6)


def test_crps_of_bounded_and_heavy_tailed_laws():
    assert CRPS().score(gk.GLD(0.5, 2, 1, 1), 0.3) == pytest.approx(0.3**2 - 0.3 + 1 / 3, rel=1e-6)
    assert CRPS().score(stats.uniform(), 3.0) == pytest.approx(2.5 - 1 / 6, rel=1e-6)
    assert CRPS().score(stats.cauchy(), 0.0) == pytest.approx(2 * np.log(2) / np.pi, rel=1e-6)
    assert CRPS().score(stats.pareto(0.4), 2.0) == np.inf


def test_crps_of_far_apart_modes():
    means, weights, y = np.array([-50.0, 0.0, 80.0]), np.array([0.1, 0.6, 0.3]), 1.0
    between = weights @ mean_distance(means[:, None] - means, np.sqrt(2)) @ weights
    law = Mixture([stats.norm(mean) for mean in means], weights)
    assert CRPS().score(law, y) == pytest.approx(weights @ mean_distance(means - y, 1) - between / 2, rel=1e-5)


def test_crps_of_an_ensemble():
    runs = np.random.default_rng(0).integers(0, 5, (9, 3)).astype(float)
    expected = np.abs(runs - MEAN).mean(axis=0) - np.abs(runs[:, None] - runs).mean(axis=(0, 1)) / 2
    np.testing.assert_allclose(crps_values(Empirical.of_replications(runs), MEAN), expected)


@pytest.mark.parametrize("count", [1, 5, 500])
def test_scores_of_runs_and_replications(count):
    runs, law = np.random.default_rng(0).normal(MEAN, 2, (count, 3)), stats.norm(MEAN, SD)
    z = (runs - MEAN) / SD
    assert CRPS().score(law, runs.squeeze()) == pytest.approx(normal_crps(MEAN, SD, runs).mean(), rel=2e-4)
    assert LogScore().score(law, runs.squeeze()) == pytest.approx(np.mean(z**2 / 2 + np.log(SD * np.sqrt(2 * np.pi))))
    assert Coverage().score(law, runs.squeeze()) == pytest.approx(np.mean(np.abs(z) <= stats.norm.ppf(0.95)))


def test_expected_scores_under_true_laws():
    law, truth = stats.norm(MEAN, SD), stats.norm(MEAN + 1, 2 * SD)
    crps = mean_distance(1, np.sqrt(5) * SD) - SD / np.sqrt(np.pi)
    log_score = np.log(SD * np.sqrt(2 * np.pi)) + (1 + 4 * SD**2) / (2 * SD**2)
    half = stats.norm.ppf(0.75) * SD
    assert CRPS().score(law, truth) == pytest.approx(crps.mean(), rel=1e-6)
    assert LogScore().score(law, truth) == pytest.approx(log_score.mean(), rel=1e-6)
    covered = truth.cdf(MEAN + half) - truth.cdf(MEAN - half)
    assert Coverage(confidence=0.5).score(law, truth) == pytest.approx(covered.mean())


def test_bounded_support_and_the_log_score():
    bounded = gk.GLD(0, 1, 0.5, 0.5)
    assert LogScore().score(bounded, [0.0, 5.0]) == np.inf
    assert LogScore().score(bounded, stats.norm()) == np.inf
    assert LogScore().score(bounded, bounded) == pytest.approx(bounded.entropy(), rel=1e-6)


def test_coverage_includes_the_ends_and_checks_its_level():
    assert Coverage(confidence=0.5).score(stats.uniform(0, 4), [1.0, 3.0, 3.5, 0.5]) == 0.5
    with pytest.raises(gk.DataError, match="between 0 and 1"):
        Coverage(confidence=90)
