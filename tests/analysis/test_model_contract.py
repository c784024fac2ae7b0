"""Analyses and figures on a model that owes nothing to glamkit, and whose answers have closed forms."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import glamkit as gk

matplotlib.use("Agg")


class Plane:
    """y = offset + 2 a + b + noise, with a, b and the noise all standard normal."""

    inputs = gk.Inputs({"a": stats.norm(), "b": stats.norm()})
    output = "load"

    def __init__(self, offset=0.0):
        self.offset = offset

    def predict(self, X):
        return stats.norm(self.offset + self.inputs.read(X) @ [2, 1])


class UnsurePlane(Plane):
    """Its offset is N(0, 0.5²)."""

    def predict(self, X, uncertainty=False):
        return stats.norm(super().predict(X).mean(), np.hypot(1, 0.5 * uncertainty))

    def draws(self, n, *, rng=None):
        return [Plane(offset) for offset in np.random.default_rng(rng).normal(0, 0.5, n)]


def test_sobol_indices():
    indices = gk.analysis.sobol(Plane(), rng=0)
    assert_allclose(indices.first, [0.8, 0.2], atol=0.01)
    assert indices.noise_share == pytest.approx(1 / 6, abs=0.005)


def test_the_overall_law():
    law = gk.analysis.output_distribution(Plane(), rng=0)
    assert_allclose(law.ppf([0.1, 0.9]), stats.norm(0, 6**0.5).ppf([0.1, 0.9]), rtol=0.01)


def test_without_draws_an_interval_is_the_sampling_error_and_says_so():
    answer = gk.analysis.failure_probability(Plane(), above=5, rng=0)
    assert answer.value == pytest.approx(stats.norm.sf(5 / 6**0.5), rel=0.02)
    assert 0 < np.ptp(answer.interval) < 0.1 * answer.value
    assert "sampling error alone" in str(answer)
    assert answer.event == "P(load > 5)"


def test_draws_give_error_bars():
    answer = gk.analysis.failure_probability(UnsurePlane(), above=5, rng=0)
    assert answer.value == pytest.approx(stats.norm.sf(5 / 2.5), rel=0.02)
    assert_allclose(answer.interval, stats.norm.sf((5 + np.array([0.98, -0.98])) / 6**0.5), rtol=0.15)


def test_a_fragility_curve():
    curve = gk.analysis.fragility(Plane(), "a", above=1, values=[0, 1], rng=0)
    assert_allclose(curve.estimate, stats.norm.sf(np.array([1, -1]) / 2**0.5), atol=0.01)


def test_figures():
    def axes():
        return Figure().subplots()

    a, median = gk.plot.fan(Plane(), "a", at={"b": 1}, ax=axes()).lines[0].get_data()
    assert_allclose(median, 2 * a + 1)
    y, density = gk.plot.density(Plane(), [1, 1], ax=axes()).lines[0].get_data()
    assert_allclose(density, stats.norm.pdf(y, 3))
    assert gk.plot.surface(Plane(), ax=axes()).get_ylabel() == "b"
    a, edge = gk.plot.band(UnsurePlane(), "a", ax=axes()).collections[0].get_paths()[0].vertices.T
    assert_allclose(np.abs(edge - 2 * a), 1.645 * 0.5, rtol=0.2)
    with pytest.raises(gk.DataError, match="`draws`"):
        gk.plot.band(Plane(), "a", ax=axes())


def test_what_is_no_model_is_refused():
    with pytest.raises(gk.DataError, match=r"sobol needs an Emulator, or another model.*got list"):
        gk.analysis.sobol([1, 2])


class TwoModes:
    """The mean is least at a = 0.7, but the likelier mode, and so the median, is least at a = 0.2."""

    inputs = gk.Inputs({"a": stats.uniform()})

    def predict(self, X):
        a = self.inputs.read(X)[:, 0]
        likelier = (a - 0.2) ** 2
        rarer = 50 + ((a - 0.7) ** 2 - 0.6 * likelier) / 0.4
        return gk.core.Mixture([stats.norm(likelier), stats.norm(rarer)], [0.6, 0.4])

    def draws(self, n, *, rng=None):
        return [self] * n


def test_runs_for_the_least_mean_of_a_law_with_two_modes():
    assert_allclose(gk.suggest(TwoModes(), 1, gk.goals.Minimum(), rng=0), 0.7, atol=0.05)
