"""A plugin's discrete families, fitted to runs of a known law."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import special, stats
from support.own_classes import install
from support.own_families import BareNegativeBinomial, Binomial, NegativeBinomial, Poisson, ScaledPoisson

import glamkit as gk

X, POINTS, COUNTS = np.linspace(0, 1, 400), np.array([0.1, 0.5, 0.9]), np.arange(40)[:, None]
TRUTHS = {
    Poisson: lambda x: stats.poisson(np.exp(4 * x - 2)),
    ScaledPoisson: lambda x: stats.poisson(np.exp(4 * x - 2)),
    NegativeBinomial: lambda x: stats.nbinom(3, 3 / (3 + np.exp(3 * x - 1))),
    BareNegativeBinomial: lambda x: stats.nbinom(3, special.expit(2 - 3 * x)),
    Binomial: lambda x: stats.binom(12, special.expit(7 * x - 3.5)),
}


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("family", TRUTHS)
def test_it_fits_predicts_and_comes_back(family, method, tmp_path, monkeypatch):
    install(monkeypatch)
    gk.register("families", "counts", family)
    truth = TRUTHS[family]
    emulator = gk.fit(X, truth(X).rvs(random_state=0), family="counts", method=method)
    gk.save(emulator, tmp_path / "model.h5")
    for uncertainty in (False, True):
        law = emulator.predict(POINTS, uncertainty)
        masses = law.pmf(COUNTS)
        assert np.abs(law.cdf(COUNTS) - truth(POINTS).cdf(COUNTS)).max() < 0.09
        assert law.mean() == pytest.approx(np.sum(COUNTS * masses, axis=0), rel=0.01)
        assert_array_equal(law.ppf(0.8), np.argmax(masses.cumsum(axis=0) >= 0.8, axis=0))
        assert_array_equal([law.cdf(-1), law.pdf(0.5)], 0)
        assert_array_equal(gk.load(tmp_path / "model.h5").predict(POINTS, uncertainty).pmf(COUNTS), masses)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("family", [Poisson, ScaledPoisson, NegativeBinomial, BareNegativeBinomial])
def test_moments_that_the_family_cannot_match_still_give_a_start(family, method):
    x, truth = X[::4], TRUTHS[family]
    emulator = gk.fit(x, truth(x).rvs(random_state=2), family=family(), method=method)
    assert np.abs(emulator.predict(POINTS).cdf(COUNTS) - truth(POINTS).cdf(COUNTS)).max() < 0.25


def test_capped_and_censored_counts_give_the_uncut_law():
    truth = TRUTHS[Poisson]
    y = np.minimum(truth(X).rvs(random_state=1), 4)
    capped = gk.fit(X, y, family=ScaledPoisson(), output=gk.Output(upper=4)).predict(POINTS)
    assert capped.pmf(4) == pytest.approx(truth(POINTS).sf(3), abs=0.06)
    uncut = gk.fit(X, y, family=ScaledPoisson(), censored=y == 4).predict(POINTS)
    assert uncut.mean() == pytest.approx(truth(POINTS).mean(), rel=0.2, abs=0.1)


def test_other_outputs_are_refused():
    with pytest.raises(gk.DataError, match="describes whole numbers"):
        gk.fit(X, X, family=Poisson())
    with pytest.raises(gk.ComponentError, match="takes no warp"):
        gk.fit(X, np.round(9 * X), family=Poisson(), warp="sqrt")
