import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from glamkit.core.distributions.quantile_table import QuantileTable, tabulated
from glamkit.core.distributions.scipy_law import as_distribution

LEVELS = np.c_[[1e-4, 0.03, 0.5, 0.8, 0.999]]


def table_of(law):
    return QuantileTable(tabulated(as_distribution(law)))


def test_a_normal_distribution_is_held_exactly_even_beyond_the_table():
    truth, y = stats.norm([0, 5], [1, 3]), np.c_[[-20, -2, 0.3, 6, 30]]
    law = table_of(truth)
    for name in ("cdf", "sf", "logpdf"):
        assert_allclose(getattr(law, name)(y), getattr(truth, name)(y), rtol=1e-7)
    assert_allclose(law.isf(LEVELS / 1e6), truth.isf(LEVELS / 1e6))
    assert_allclose(law[1].std(), 3, rtol=1e-6)
    assert_array_equal(law.pmf(law.table[3]), 0)


def test_a_skewed_distribution_is_held_closely():
    truth = stats.lognorm([0.5, 1.0])
    assert_allclose(table_of(truth).ppf(LEVELS), truth.ppf(LEVELS), rtol=0.01)
    assert_allclose(table_of(truth).cdf(truth.ppf(LEVELS)), np.tile(LEVELS, 2), atol=1e-3)


def test_equal_quantiles_are_a_point_mass():
    law = QuantileTable(np.maximum(tabulated(as_distribution(stats.norm([0.0]))), 0))
    assert (law.cdf(-1e-9), law.ppf(0.0), law.logpdf(-1)) == (0, 0, -np.inf)
    assert law.pmf(0) == law.cdf(0) == pytest.approx(0.5)
    assert np.isnan([law.cdf(np.nan), law.pmf(np.nan), law.ppf(np.nan)]).all()
