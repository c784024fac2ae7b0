"""Adaptive least squares against leave-one-out done the long way."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.regression_data import legendre_data, legendre_matrix, weighted_least_squares

import glamkit as gk
from glamkit.selectors import AOLS, Fixed


def truncation(degree, q):
    return np.array([term for term in product(range(degree + 1), repeat=2) if sum(k**q for k in term) <= degree**q])


def refitted_error(X, y, weights, groups, terms):
    """Refit without each group in turn; then Chapelle's correction, on all but the scatter within groups."""
    matrix, shares, labels = legendre_matrix(X, terms), weights / weights.sum(), np.unique(groups)
    held_out = within = 0
    for out in groups == labels[:, None]:
        prediction = matrix[out] @ weighted_least_squares(matrix[~out], y[~out], weights[~out])
        held_out += shares[out] @ (y[out] - prediction) ** 2
        within += shares[out] @ (y[out] - np.average(y[out], weights=shares[out])) ** 2
    n = len(labels)
    correction = n / (n - len(terms)) * (1 + np.trace(np.linalg.inv(matrix.T * shares @ matrix)) / n)
    return (within + (held_out - within) * correction) / np.cov(y, aweights=shares, ddof=0)


def problem(seed, replications=1):
    rng = np.random.default_rng(seed)
    sites = np.repeat(np.arange(40), rng.integers(1, replications + 1, 40))
    X = rng.uniform(-1, 1, (40, 2))[sites]
    return X, np.sin(3 * X[:, 0]) + seed * X.prod(axis=1) + rng.normal(0, 0.2, len(X)), sites


def as_set(terms):
    return set(map(tuple, terms.tolist()))


@pytest.mark.parametrize("by_site", [False, True])
@pytest.mark.parametrize(
    ("seed", "replications", "weighted"), [(0, 1, False), (1, 1, True), (2, 3, False), (3, 3, True)]
)
def test_the_choice_is_that_of_brute_force(seed, replications, weighted, by_site):
    X, y, sites = problem(seed, replications)
    weights = np.linspace(0.2, 3, len(y)) if weighted else np.ones(len(y))
    groups = sites if by_site else np.arange(len(y))
    candidates = [truncation(degree, q) for degree in range(5) for q in (0.5, 0.75, 1)]
    errors = [refitted_error(X, y, weights, groups, terms) for terms in candidates]
    selector = AOLS(degrees=range(5), q_norms=(0.5, 0.75, 1), patience=9, by_site=by_site)
    selection = selector.select(legendre_data(X, y, weights))
    terms = selection.expansion.terms
    assert selection.error == pytest.approx(min(errors), rel=1e-9)
    assert as_set(terms) == as_set(candidates[np.argmin(errors)])
    assert_allclose(selection.expansion.coefficients, weighted_least_squares(legendre_matrix(X, terms), y, weights))


def test_a_fixed_truncation_reports_the_same_error():
    X, y, sites = problem(1, 3)
    selection = Fixed(degree=3, q_norm=0.7).select(legendre_data(X, y))
    assert as_set(selection.expansion.terms) == as_set(truncation(3, 0.7))
    assert selection.error == pytest.approx(refitted_error(X, y, np.ones(len(y)), sites, truncation(3, 0.7)))
    with pytest.raises(gk.DataError, match="66 terms, too many"):
        Fixed(degree=10).select(legendre_data(X, y))


def test_kept_factorisations_do_not_leak_between_outputs_weights_or_settings():
    X, y, _ = problem(1, 3)
    data, weights = legendre_data(X, y), np.linspace(0.2, 3, len(y))
    for selector, output, w in [(AOLS(), y, None), (AOLS(by_site=False), y**2, None), (AOLS(), y, weights)]:
        fresh = selector.select(legendre_data(X, output, w))
        assert selector.select(data.with_output(output, weights=w)).error == pytest.approx(fresh.error)
    assert AOLS().select(data.with_output(y, max_degree=1)).expansion.terms.sum(axis=1).max() == 1


def test_an_even_function_is_not_given_up_at_degree_one():
    x = np.linspace(-1, 1, 50)[:, None]
    expansion = AOLS(patience=1).select(legendre_data(x, x[:, 0] ** 2)).expansion
    assert_allclose(legendre_matrix(x, expansion.terms) @ expansion.coefficients, x[:, 0] ** 2, atol=1e-12)


def test_collinear_inputs_and_few_levels():
    rng = np.random.default_rng(0)
    x, level = rng.uniform(-1, 1, 60), rng.choice([-1.0, 1.0], 60)
    X, y = np.column_stack([x, -x, level]), x**2 + x * level
    expansion = AOLS().select(legendre_data(X, y)).expansion
    matrix = legendre_matrix(X, expansion.terms)
    assert np.linalg.matrix_rank(matrix) == len(expansion.terms)
    assert_allclose(matrix @ expansion.coefficients, y, atol=1e-9)


def test_more_inputs_than_runs_leave_the_constant():
    rng = np.random.default_rng(0)
    y = rng.normal(size=12)
    assert_allclose(AOLS().select(legendre_data(rng.uniform(-1, 1, (12, 50)), y)).expansion.coefficients, [y.mean()])


@pytest.mark.parametrize("settings", [{"degrees": []}, {"degrees": [1.5]}, {"q_norms": [2]}, {"patience": 0}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(gk.ComponentError, match=next(iter(settings))):
        AOLS(**settings)
