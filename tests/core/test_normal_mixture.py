import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import glamkit as gk
from glamkit.core.distributions.normal_mixture import NormalMixture
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.warped import Warped

WEIGHTS = np.array([[0.7, 0.2], [0.299, 0.8], [0.001, 0.0]])
MEANS = np.array([[0.0, 3.0], [6.0, 3.5], [-20.0, 50.0]])
SDS = np.array([[1.0, 0.01], [0.3, 9.0], [2.0, 1.0]])
LAW, PARTS = NormalMixture(WEIGHTS, MEANS, SDS), stats.norm(MEANS, SDS)
Y = np.array([-25.0, -1.0, 3.001, 6.2, 40.0])[:, None]


def mixed(method, y):
    return np.sum(WEIGHTS * getattr(PARTS, method)(np.asarray(y)[..., None, :]), axis=-2)


@pytest.mark.parametrize("method", ["cdf", "sf", "pdf"])
def test_it_is_the_weighted_sum_of_its_parts(method):
    assert_allclose(getattr(LAW, method)(Y), mixed(method, Y), rtol=1e-12)
    assert_allclose(getattr(LAW[1], method)(Y[:, 0]), mixed(method, Y)[:, 1], rtol=1e-12)


def test_far_tails_keep_their_digits():
    assert_allclose(LAW.logpdf(-500.0)[0], np.log(0.001) + stats.norm(-20, 2).logpdf(-500))
    levels = np.array([1e-30, 1e-3, 0.3, 0.7, 0.9])[:, None]
    assert_allclose(mixed("cdf", LAW.ppf(levels)), levels + np.zeros(2), rtol=1e-8)
    assert_allclose(mixed("sf", LAW.isf(levels)), levels + np.zeros(2), rtol=1e-8)
    assert_allclose(LAW.support(), [[-np.inf] * 2, [np.inf] * 2])


def test_moments_and_samples():
    def expectation(function):
        return integrate.quad(lambda y: function(y) * mixed("pdf", [y, y])[0], -40, 20, points=[-20, 0, 2, 6])[0]

    mean = expectation(lambda y: y)
    assert LAW.mean()[0] == pytest.approx(mean)
    assert LAW.var()[0] == pytest.approx(expectation(lambda y: (y - mean) ** 2))
    assert LAW.expected_excess(2.0)[0] == pytest.approx(expectation(lambda y: max(y - 2, 0)))
    assert LAW.expect(np.abs)[0] == pytest.approx(expectation(abs), rel=1e-3)
    assert stats.kstest(LAW.sample(5000, rng=0)[:, 0], lambda y: mixed("cdf", y[:, None])[:, 0]).pvalue > 0.01


def test_moments_of_a_count():
    counts = np.arange(100.0)
    masses = np.diff(mixed("cdf", counts[:, None] + 0.5), axis=0, prepend=0)
    law, mean = Observed(LAW, Observation(lower=0, step=1)), counts @ masses
    assert_allclose(law.mean(), mean, rtol=1e-4)
    assert_allclose(law.var(), counts**2 @ masses - mean**2, rtol=1e-4)


def test_moments_under_a_logarithm():
    sds = SDS / 10
    law = Warped(NormalMixture(WEIGHTS, MEANS / 10, sds), gk.warps.Log(), (np.full(2, -50.0), np.full(2, 50.0)))
    first, second = (np.sum(WEIGHTS * np.exp(k * MEANS / 10 + (k * sds) ** 2 / 2), axis=0) for k in (1, 2))
    assert_allclose(law.mean(), first, rtol=1e-5)
    assert_allclose(law.var(), second - first**2, rtol=1e-4)
