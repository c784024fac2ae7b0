import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import lars_path
from support.regression_data import legendre_data, legendre_matrix, weighted_least_squares

from glamkit.core.expansions.expansion import hyperbolic_terms
from glamkit.selectors import LARS, Pursuit
from glamkit.selectors.lars import least_angle_order

both = pytest.mark.parametrize("selector", [LARS(q_norm=1), Pursuit()], ids=["lars", "pursuit"])


def as_set(terms):
    return set(map(tuple, terms.tolist()))


def test_the_path_is_that_of_scikit_learn():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(12, 80)) + 0.5 * rng.normal(size=80)
    y = rng.normal(size=12) @ rows + rng.normal(size=80)
    standard = (rows.T - rows.mean(axis=1)) / rows.std(axis=1)
    _, order, _ = lars_path(standard, y - y.mean(), method="lar")
    assert_array_equal(least_angle_order(rows, y, np.ones(80), 12), order)


@both
def test_a_sparse_expansion_is_found_among_more_candidates_than_runs(selector):
    rng = np.random.default_rng(0)
    X, weights = rng.uniform(-1, 1, (80, 8)), rng.uniform(0.5, 2, 80)
    terms = np.zeros((4, 8), int)
    terms[1, 0], terms[2, [2, 5]], terms[3, 7] = 1, 1, 3
    assert len(hyperbolic_terms(8, 3)) > len(X)
    y = legendre_matrix(X, terms) @ [1, 2, -1.5, 1] + 0.05 * rng.normal(size=80)
    found = selector.select(legendre_data(X, y, weights)).expansion
    assert as_set(terms) <= as_set(found.terms)
    assert len(found.terms) < 25
    assert_allclose(found.coefficients, weighted_least_squares(legendre_matrix(X, found.terms), y, weights), atol=1e-9)


def test_pursuit_finds_a_pair_without_main_effects_among_many_inputs():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (400, 60))
    found = Pursuit().select(legendre_data(X, 3 * X[:, 17] * X[:, 42] + rng.normal(size=400))).expansion
    assert [np.flatnonzero(term).tolist() for term in found.terms] == [[], [17, 42]]


def test_pursuit_takes_little_from_pure_noise():
    rng = np.random.default_rng(0)
    sizes = [
        len(Pursuit().select(legendre_data(rng.uniform(-1, 1, (40, 30)), rng.normal(size=40))).expansion.terms)
        for _ in range(20)
    ]
    assert np.mean(sizes) < 1.5


@both
def test_replications_of_one_site_are_not_evidence_for_terms(selector):
    rng = np.random.default_rng(0)
    X, y = np.repeat(rng.uniform(-1, 1, (30, 2)), 20, axis=0), np.repeat(rng.normal(size=30), 20)
    assert selector.select(legendre_data(X, y + 0.01 * rng.normal(size=600))).error > 0.7


def test_hyperbolic_terms_equal_the_filtered_grid_and_reach_fifty_inputs():
    grid = np.indices([6] * 4).reshape(4, -1).T
    for q in (0.4, 0.75, 1):
        assert as_set(hyperbolic_terms(4, 5, q)) == as_set(grid[(grid**q).sum(axis=1) <= 5**q + 1e-9])
    assert len(hyperbolic_terms(50, 5, 0.5)) == 1 + 50 * 5 + 50 * 49 // 2
