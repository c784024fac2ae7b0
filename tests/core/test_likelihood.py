"""A family's numerical derivatives against closed forms, and the likelihood's against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support.regression_data import legendre_data, legendre_matrix

import glamkit as gk
from glamkit.core import Family, Likelihood, Parameter, Penalty

GLD = gk.families.GLDFamily()


class Gamma(Family):
    """No more than a family must give."""

    parameters = (Parameter("shape", link="log"), Parameter("scale", "scale"))

    def distribution(self, shape, scale):
        return stats.gamma(shape, scale=scale)

    def start(self, mean, variance):
        return mean**2 / variance, variance / mean


SHAPE, SCALE = np.array([0.8, 3.0, 20.0]), np.array([1e-6, 1.0, 1e6])


def test_numerical_derivatives_of_a_gamma_family():
    z = SHAPE * [0.5, 1.1, 1.4]
    value, gradient, hessian = Gamma().derivatives(z * SCALE, np.log([SHAPE, SCALE]))
    in_shape = SHAPE * (np.log(z) - special.psi(SHAPE))
    assert_allclose(value, stats.gamma.logpdf(z * SCALE, SHAPE, scale=SCALE))
    assert_allclose(gradient, [in_shape, z - SHAPE], rtol=1e-6)
    assert_allclose(hessian, [[in_shape - SHAPE**2 * special.polygamma(1, SHAPE), -SHAPE], [-SHAPE, -z]], rtol=1e-4)


def test_numerical_information_of_a_gamma_family():
    exact = [[SHAPE**2 * special.polygamma(1, SHAPE), SHAPE], [SHAPE, SHAPE]]
    assert_allclose(Gamma().information(np.log([SHAPE, SCALE])), exact, rtol=1e-4)


@pytest.mark.parametrize("l2", [1e-8, 1.0, 1e8])
def test_numerical_derivatives_follow_the_width_of_the_law(l2):
    predictors = np.tile([[1 / l2], [np.log(l2)], [0.1], [-0.1]], 3)
    y, units = GLD.law(predictors).ppf([0.05, 0.4, 0.99]), np.array([l2, 1, 1, 1])[:, None]
    exact, numerical = GLD.derivatives(y, predictors), Family.derivatives(GLD, y, predictors)
    assert_allclose(numerical[1] / units, exact[1] / units, atol=1e-5)
    assert_allclose(numerical[2] / units / units[:, None], exact[2] / units / units[:, None], atol=1e-4)


def problem(family, n=60, penalised=False):
    rng = np.random.default_rng(0)
    X, y, weights = rng.uniform(-1, 1, (n, 2)), rng.uniform(0.5, 2, n), rng.uniform(0.5, 2, n)
    data = legendre_data(X, y, weights)
    terms = [data.terms(degree) for degree in (2, 1, 0, 1)[: len(family.parameters)]]
    constants = family.predictors(family.start(np.array(1.2), np.array(0.4)))
    parts = [np.r_[c, rng.normal(0, 0.02, len(block) - 1)] for c, block in zip(constants, terms, strict=True)]
    x = np.concatenate(parts)
    penalty = Penalty(rng.normal(size=len(x)), np.eye(len(x)) + 0.5) if penalised else None
    predictors = np.array([legendre_matrix(X, block) @ part for block, part in zip(terms, parts, strict=True)])
    value = -weights @ family.law(predictors).logpdf(y)
    if penalised:
        value += 0.5 * (x - penalty.centre) @ penalty.precision @ (x - penalty.centre)
    return Likelihood(data, family, terms, penalty), x, value


@pytest.mark.parametrize(
    ("family", "n", "penalised"),
    [
        (GLD, 60, False),
        (GLD, 60, True),
        (GLD, 9000, False),
        (gk.families.NormalFamily(), 60, True),
        (Gamma(), 60, False),
    ],
)
def test_the_gradient_and_hessian_match_differences(family, n, penalised):
    likelihood, x, expected = problem(family, n, penalised)
    value, gradient, hessian = likelihood.derivatives(x)
    assert_allclose([value, likelihood.value(x), likelihood.gradient(x)[0]], expected)
    steps = 1e-5 * np.eye(len(x))
    slopes = [(likelihood.value(x + step) - likelihood.value(x - step)) / 2e-5 for step in steps]
    bends = [(likelihood.gradient(x + step)[1] - likelihood.gradient(x - step)[1]) / 2e-5 for step in steps]
    assert_allclose(gradient, slopes, atol=1e-6 * n)
    assert_allclose(hessian, bends, atol=1e-5 * n)


def test_the_covariance_of_a_normal_mean_is_that_of_least_squares():
    X = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    data = legendre_data(X, X[:, 0])
    likelihood = Likelihood(data, gk.families.NormalFamily(), [data.terms(1), data.terms(0)])
    matrix, covariance = legendre_matrix(X, data.terms(1)), likelihood.covariance(np.array([0, 0, 0, np.log(3)]))
    assert_allclose(covariance[:3, :3], 9 * np.linalg.inv(matrix.T @ matrix))
    assert_allclose(covariance[3], [0, 0, 0, 1 / 100], atol=1e-12)


@pytest.mark.parametrize("narrowing", [3, 1000])
def test_outside_the_support_the_value_is_infinite_and_the_derivatives_finite(narrowing):
    likelihood, x, _ = problem(GLD)
    x[6] += narrowing  # the constant of log λ2
    value, gradient, hessian = likelihood.derivatives(x)
    assert value == likelihood.value(x) == np.inf
    assert np.isfinite(gradient + hessian).all()


def test_an_infeasible_start_is_widened():
    likelihood, x, _ = problem(GLD)
    x[6] += 3
    widened = likelihood.feasible(x)
    assert likelihood.margins(x).min() < 0 < likelihood.margins(widened).min()
    assert np.isfinite(likelihood.value(widened))
    assert np.flatnonzero(widened != x).tolist() == [6]
