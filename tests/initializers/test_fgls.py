"""FGLS against the published algorithm written out plainly, and against known moments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from support.regression_data import legendre_data, legendre_matrix, weighted_least_squares

import glamkit as gk
from glamkit.initializers import FGLS, ModifiedFGLS
from glamkit.selectors import AOLS, Fixed

NORMAL = gk.families.NormalFamily()
both = pytest.mark.parametrize("initializer", [FGLS(), ModifiedFGLS()])


def heteroskedastic(n):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n, 2))
    mean, sd = 1 + X[:, 0] ** 2 - X[:, 1], np.exp(-1.5 + X[:, 0])
    return X, rng.normal(mean, sd), mean, sd


def test_each_round_is_the_published_one():
    X, y, _, _ = heteroskedastic(200)
    weights = np.linspace(0.5, 2, 200)
    mean, log_sd = FGLS(rounds=3).initialize(legendre_data(X, y, weights), NORMAL, Fixed(degree=2))
    matrix = legendre_matrix(X, mean.terms)
    of_mean = weighted_least_squares(matrix, y, weights)
    for _ in range(3):
        log_squares = 2 * np.log(np.abs(y - matrix @ of_mean)) - special.psi(0.5) - np.log(2)  # less E[log χ²]
        of_variance = weighted_least_squares(matrix, log_squares, weights)
        of_mean = weighted_least_squares(matrix, y, weights * np.exp(-matrix @ of_variance))
    assert_allclose(mean.coefficients, of_mean, atol=1e-8)
    assert_allclose(log_sd.coefficients, of_variance / 2, atol=1e-8)


def test_the_modified_form_keeps_the_round_of_least_error():
    selections = []

    class Recording(gk.core.Selector):
        def select(self, data):
            selections.append(AOLS().select(data))
            return selections[-1]

    X, y, _, _ = heteroskedastic(150)
    mean, log_sd = ModifiedFGLS().initialize(legendre_data(X, y), NORMAL, Recording())
    assert len(selections) == 1 + 10
    assert_allclose(mean.terms, selections[0].expansion.terms)
    best = min(selections[1:], key=lambda selection: selection.error)
    assert_allclose(log_sd.coefficients, best.expansion.coefficients / 2, atol=1e-8)


@both
@pytest.mark.parametrize("family", [NORMAL, gk.families.GLDFamily()])
def test_the_start_has_the_true_moments(initializer, family):
    X, y, mean, sd = heteroskedastic(5000)
    data = legendre_data(X, y)
    law = family.law(np.array([data.values(part) for part in initializer.initialize(data, family, AOLS())]))
    assert np.sqrt(np.mean(((law.mean() - mean) / sd) ** 2)) < 0.1
    assert np.sqrt(np.mean(np.log(law.std() / sd) ** 2)) < 0.08


@both
def test_residuals_of_zero_give_a_finite_start(initializer):
    x = np.linspace(-1, 1, 21)[:, None]
    data = legendre_data(x, 2 * x[:, 0])
    mean, log_sd = initializer.initialize(data, NORMAL, AOLS())
    assert_allclose(data.values(mean), data.y, atol=1e-9)
    assert data.values(log_sd).max() < -10


def test_the_degree_of_the_variance_is_capped():
    X, y, _, _ = heteroskedastic(300)
    mean, log_sd = ModifiedFGLS(variance_degree=0).initialize(legendre_data(X, y), NORMAL, AOLS())
    assert len(log_sd.terms) == 1 < len(mean.terms)
