"""Inputs that span decades, and tables of many inputs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glamkit as gk


@pytest.mark.parametrize(("least", "sign"), [(1e-6, 1), (1e-30, 1), (1e-6, -1)])
def test_an_input_over_decades_fits_as_its_logarithm_does(least, sign):
    rng, law = np.random.default_rng(0), stats.loguniform(least, 1)
    k, new, half = law.rvs(400, rng), law.ppf(np.linspace(0.02, 0.98, 100)), law.ppf(0.2)
    y = k / (k + half) + 0.03 * rng.normal(size=400)

    def error(view, inputs=None):
        means = gk.fit(view(k), y, inputs=inputs, family="normal").predict(view(new)).mean()
        return np.sqrt(np.mean((means - new / (new + half)) ** 2))

    assert max(error(lambda k: sign * k), error(np.asarray, [law])) < 1.5 * error(np.log)


def test_zero_has_a_place_below_the_decades():
    rng = np.random.default_rng(0)
    k = stats.loguniform(1e-6, 1).rvs(400, rng) * (rng.random(400) > 0.1)
    emulator = gk.fit(k, k / (k + 1e-4) + 0.03 * rng.normal(size=400), family="normal")
    assert_allclose(emulator.predict([0, 1e-4, 1e-2]).mean(), [0, 0.5, 0.99], atol=0.03)


@pytest.mark.parametrize("inputs", [None, [stats.loguniform(1e-6, 1)]])
def test_a_decade_below_the_runs_is_an_extrapolation(inputs):
    rng = np.random.default_rng(0)
    k = stats.loguniform(1e-6, 1).rvs(100, rng)
    emulator = gk.fit(k, np.log(k) + rng.normal(size=100), inputs=inputs, family="normal")
    with pytest.warns(gk.GlamkitWarning, match="outside the range"):
        emulator.predict([1e-7])


def test_a_wide_table_finds_the_inputs_that_matter_and_gives_only_those_shapes():
    rng = np.random.default_rng(0)
    X = rng.random((400, 60))
    y = X[:, 40] + np.sin(3 * X[:, 50]) + 0.05 * np.exp(2 * X[:, 59]) * rng.normal(size=400)
    emulator = gk.fit(X, y, family="gld")
    new = rng.uniform(0.1, 0.9, (100, 60))
    law = emulator.predict(new)
    assert np.std(law.mean() - new[:, 40] - np.sin(3 * new[:, 50])) < 0.04
    assert np.std(np.log(law.std() / 0.05) - 2 * new[:, 59]) < 0.25
    assert len(emulator.expansions["l3"].terms) < 10
