"""Regression problems as selectors, initializers and estimators are handed them."""

import numpy as np
from scipy import stats

import glamkit as gk
from glamkit.core.fitting.data import make_data


def legendre_data(X, y, weights=None):
    """Data for inputs that are uniform on [−1, 1]."""
    polynomials = gk.bases.Askey().polynomials(gk.Inputs([stats.uniform(-1, 2)]).marginals[0])
    return make_data(X, y, np.ones(len(y)) if weights is None else weights, [polynomials] * X.shape[1])


def legendre_matrix(X, terms):
    """The values of these terms, from numpy's own Legendre polynomials."""
    degrees = np.arange(np.max(terms) + 1)
    values = np.polynomial.legendre.legvander(X, degrees[-1]) * np.sqrt(2 * degrees + 1)
    return values[:, np.arange(X.shape[1]), terms].prod(axis=2)


def weighted_least_squares(matrix, y, weights):
    """The coefficients, from an orthogonal factorisation."""
    return np.linalg.lstsq(matrix * np.sqrt(weights)[:, None], y * np.sqrt(weights), rcond=None)[0]
