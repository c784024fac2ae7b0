"""The default's scale of y takes no end that the runs do not show."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import glamkit as gk

GRID, LEVELS = np.array([0.1, 0.5, 0.95]), [0.01, 0.5, 0.999]


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def saturating_times(rng):
    """They level off, and so tempt the log-odds, but have no ceiling. The greatest is 93."""
    x = rng.random(400)
    y = rng.gamma(30, (0.1 + special.expit(7 * x - 4)) / 30)
    return x, y * 93 / y.max()


@pytest.mark.parametrize("factor", [60, 0.01, 1.05])
def test_a_time_below_100_is_no_percentage(factor, rng):
    x, y = saturating_times(rng)
    minutes, other = (gk.fit(x, y * unit).predict(GRID).quantiles(LEVELS) / unit for unit in (1, factor))
    assert_allclose(other, minutes, rtol=1e-6)
    assert minutes[-1, -1] > 100


def test_an_offset_changes_nothing_for_runs_far_from_0(rng):
    x = rng.random(400)
    celsius = 20 + rng.lognormal(x, 0.5)
    first, second = (gk.fit(x, celsius + offset) for offset in (0, 273.15))
    assert isinstance(first.members[0].warp, gk.warps.Log)
    assert_allclose(second.predict(GRID).quantiles(LEVELS) - 273.15, first.predict(GRID).quantiles(LEVELS), rtol=1e-6)


def test_an_infinite_upper_bound_rules_out_a_ceiling(rng):
    x = rng.random(600)
    shares = 100 * special.expit(rng.normal(6 * x - 2, 1))
    assert gk.fit(x, shares).predict(GRID).sf(100).max() == 0
    unbounded = gk.fit(x, shares, output=gk.Output(upper=np.inf))
    assert all(member.warp is None or member.warp.domain[1] == np.inf for member in unbounded.members)
    assert unbounded.predict(GRID).sf(100)[-1] > 0


def test_a_margin_gets_a_logarithm_from_a_fitted_origin_that_is_no_ceiling(rng):
    x = rng.random(1000)
    emulator = gk.fit(x, 37 - rng.lognormal(2 * x, 0.4))
    warp, law = emulator.members[0].warp, emulator.predict(GRID)
    assert warp.mirrored
    assert warp.origin == pytest.approx(37, abs=1)
    assert_allclose(law.ppf(0.05), 37 - stats.lognorm(0.4, scale=np.exp(2 * GRID)).isf(0.05), rtol=0.03)
    assert law.isf(0.0).max() > warp.origin


def test_the_band_covers_a_corner_where_the_output_soars(rng):
    def cost(X):
        shortfall = np.maximum(X[:, 0] + X[:, 1] - X[:, 2] - 0.8, 0)
        return (1 + X[:, 3] + 40 * shortfall**1.5) * rng.gamma(20, 1 / 20, len(X))

    X, corner = rng.random((1000, 4)), np.array([[0.98, 0.98, 0.02, 0.5]])
    right = np.quantile(cost(np.repeat(corner, 4000, axis=0)), 0.95)
    band = gk.fit(X, cost(X)).band(corner, ("quantile", 0.95))
    assert right / 3 < band.lower[0] < right < band.upper[0] < 3 * right
