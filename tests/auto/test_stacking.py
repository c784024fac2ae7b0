import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from glamkit.auto.weights import _LEVELS, _error_products, _least_on_simplex


def test_the_quadratic_form_is_the_crps_of_the_mixture():
    laws, weights, y = [stats.norm(0, 1), stats.gamma(2, loc=1)], np.array([0.3, 0.7]), 1.4
    products = _error_products(np.array([[law.ppf(_LEVELS) - y] for law in laws]))[..., 0]
    exact = integrate.quad(lambda t: (weights @ [law.cdf(t) for law in laws] - (t > y)) ** 2, -10, 30, points=[1, y])
    assert_allclose(weights @ products @ weights, exact[0], rtol=0.01)


def test_the_weights_are_the_least_on_the_simplex():
    for root in np.random.default_rng(0).normal(0.7, 1, (10, 4, 6)):
        matrix = root @ root.T
        exact = optimize.minimize(
            lambda w, matrix=matrix: w @ matrix @ w,
            np.full(4, 0.25),
            bounds=[(0, 1)] * 4,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-12,
        )
        assert_allclose(_least_on_simplex(matrix), exact.x, atol=1e-5)
