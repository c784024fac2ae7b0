"""The normal family against scipy and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import glamkit as gk

FAMILY = gk.families.NormalFamily()
MEAN, SD = np.array([0.0, -3.0, 40.0]), np.array([1.0, 0.01, 7.0])
LAW = FAMILY.distribution(MEAN, SD)


def test_the_law_is_scipys():
    reference, y = stats.norm(MEAN, SD), MEAN + 1.3 * SD
    assert_allclose(FAMILY.log_density(y, FAMILY.predictors(FAMILY.start(MEAN, SD**2))), reference.logpdf(y))
    assert_allclose([LAW.entropy(), LAW.std()], [reference.entropy(), SD])
    assert LAW[1].entropy() == pytest.approx(reference.entropy()[1])
    assert_allclose(LAW.superquantile(0.9), MEAN + SD * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1)


@pytest.mark.parametrize("z", [-50, -2, 0, 3, 20])
def test_expected_excess(z):
    exact = integrate.quad(stats.norm.sf, z, max(z, 0) + 12, epsabs=0, epsrel=1e-12)[0]
    assert_allclose(LAW.expected_excess(MEAN + z * SD), SD * exact, rtol=1e-9)


def test_expected_excess_at_infinity():
    assert_array_equal(LAW[0].expected_excess([-np.inf, np.inf, np.nan]), [np.inf, 0, np.nan])


def test_exact_derivatives_agree_with_numerical_ones():
    y, predictors = MEAN + np.array([0.4, -2, 1]) * SD, FAMILY.predictors([MEAN, SD])
    numerical = gk.core.Family.derivatives(FAMILY, y, predictors)
    for exact, estimate in zip(FAMILY.derivatives(y, predictors), numerical, strict=True):
        assert_allclose(exact, estimate, rtol=1e-5, atol=1e-6)
    assert_allclose(FAMILY.information(predictors), gk.core.Family.information(FAMILY, predictors), 1e-6, 1e-6)
