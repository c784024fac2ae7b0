"""Metrics of laws with point masses, against sums over their values and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from glamkit.core import Mixture
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.metrics import CRPS, Coverage, LogScore, NormalizedMSE, Wasserstein

COUNTS = np.arange(6000)


def seen(law, **observation):
    return Observed(as_distribution(law), Observation(**observation))


def crps_of_counts(predicted, true):
    return np.sum(predicted**2 * (1 - true) + (1 - predicted) ** 2 * true)


@pytest.mark.parametrize("mean", [0.05, 3, 60, 2000])
@pytest.mark.parametrize("ratio", [0, 1, 2.5])
def test_the_crps_of_a_count_is_a_sum_over_its_steps(mean, ratio):
    law, y = stats.nbinom(20, 20 / (20 + mean)), round(ratio * mean)
    assert CRPS().score(law, y) == pytest.approx(crps_of_counts(law.cdf(COUNTS), y <= COUNTS), rel=2e-4)


def test_the_crps_against_true_counts_and_their_replications():
    law, truth = stats.poisson(3), stats.poisson(4.5)
    assert CRPS().score(law, truth) == pytest.approx(crps_of_counts(law.cdf(COUNTS), truth.cdf(COUNTS)))
    runs = truth.rvs(100, random_state=0)
    expected = np.mean([crps_of_counts(law.cdf(COUNTS[:50]), y <= COUNTS[:50]) for y in runs])
    assert CRPS().score(law, runs) == pytest.approx(expected)


@pytest.mark.parametrize("centre", [-2.0, 0.3, 3.0])
@pytest.mark.parametrize("y", [-0.5, 0.0, 0.4, 1.0])
def test_the_crps_of_a_bounded_law(centre, y):
    latent, inside = stats.norm(centre), np.clip(y, 0, 1)
    below = integrate.quad(lambda z: latent.cdf(z) ** 2, 0, inside)[0]
    above = integrate.quad(lambda z: latent.sf(z) ** 2, inside, 1)[0]
    assert CRPS().score(seen(latent, lower=0, upper=1), y) == pytest.approx(below + above + abs(y - inside), rel=1e-5)


def test_a_mode_a_billion_widths_away_leaves_the_crps_finite():
    law = Mixture([stats.norm(), stats.norm(2e9, 1e7)], [0.9, 0.1])
    assert CRPS().score(law, 0.0) == pytest.approx(0.1**2 * (2e9 - 1e7 / np.sqrt(np.pi)), rel=1e-3)


def test_the_crps_does_not_chase_the_jumps():
    asked = []

    class Counted(stats.rv_continuous):
        def _cdf(self, x):
            asked.append(x.size)
            return stats.norm.cdf(x)

        def _ppf(self, q):
            return stats.norm.ppf(q)

    CRPS().score(seen(Counted()(100, 30), lower=0, step=1), 140)
    assert sum(asked) < 400


def test_a_count_and_a_continuous_law_either_way_round():
    count, normal, z = stats.poisson(2), stats.norm(2.3, 1.2), np.arange(-10, 20, 1e-3) + 5e-4
    for law, truth in ((count, normal), (normal, count)):
        assert CRPS().score(law, truth) == pytest.approx(1e-3 * crps_of_counts(law.cdf(z), truth.cdf(z)), rel=1e-5)


def test_the_log_score_is_a_cross_entropy():
    law, truth, k = stats.poisson([3, 0.2]), stats.poisson([4, 0.5]), COUNTS[:60, None]
    assert LogScore().score(law, truth) == pytest.approx(-np.sum(truth.pmf(k) * law.logpmf(k)) / 2)
    on_zero = stats.norm.cdf(-0.4) * stats.norm.logcdf(0)
    above = integrate.quad(lambda y: stats.norm.pdf(y - 0.4) * stats.norm.logpdf(y), 0, 12)[0]
    assert LogScore().score(seen(stats.norm(), lower=0), seen(stats.norm(0.4), lower=0)) == pytest.approx(
        -on_zero - above
    )


def test_distances_between_counts():
    means = np.array([0.4, 3.0])
    law, truth, squares = stats.poisson(1.05 * means), stats.poisson(means), []
    for mean in means:
        ours, theirs = stats.poisson(1.05 * mean), stats.poisson(mean)
        levels = np.unique([0, *ours.cdf(COUNTS[:12]), *theirs.cdf(COUNTS[:12])])
        middles = (levels[1:] + levels[:-1]) / 2
        squares.append(np.diff(levels) @ (ours.ppf(middles) - theirs.ppf(middles)) ** 2)
    assert Wasserstein().score(law, truth) == pytest.approx(np.mean(np.sqrt(squares / means)), rel=1e-3)
    assert NormalizedMSE().score(law, truth) == pytest.approx(np.mean((0.05 * means) ** 2) / means.var())


@pytest.mark.parametrize("law", [stats.poisson(0.01), stats.poisson(2), seen(stats.norm(0.2), lower=0, upper=1)])
@pytest.mark.parametrize("confidence", [0.5, 0.9])
def test_a_right_law_covers_at_its_confidence(law, confidence):
    assert Coverage(confidence=confidence).score(law, law) == pytest.approx(confidence)


def test_a_run_on_a_mass_is_covered_in_part():
    coin = stats.bernoulli(0.2)
    assert Coverage().score(coin, 0) == pytest.approx(0.75 / 0.8)
    assert Coverage().score(coin, 1) == pytest.approx(0.15 / 0.2)
    tenths = seen(stats.norm(0.2, 0.05), step=0.1)
    assert 0 < Coverage().score(tenths, 3 * 0.1) == Coverage().score(tenths, 0.3)
