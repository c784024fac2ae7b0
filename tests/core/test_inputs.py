"""Marginals, designs and the Gaussian copula."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk

LAWS = {"load": stats.lognorm(0.5, scale=3), "angle": stats.uniform(-1, 2), "wind": stats.gumbel_r(10, 2)}
CORRELATION = np.array([[1, 0.7, -0.4], [0.7, 1, 0], [-0.4, 0, 1]])
DEPENDENT = gk.Inputs(LAWS, correlation=CORRELATION)
every_design = pytest.mark.parametrize("design", ["lhs", "sobol", "random"])


def levels(X):
    return np.column_stack([law.cdf(x) for law, x in zip(LAWS.values(), X.T, strict=True)])


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_a_design_has_one_point_in_each_stratum(design):
    strata = np.floor(64 * levels(gk.Inputs(LAWS).sample(64, design=design, rng=0)))
    assert_array_equal(np.sort(strata, axis=0).T, [np.arange(64)] * 3)


@every_design
def test_a_dependent_design_has_the_marginals_and_the_copula(design):
    X = DEPENDENT.sample(5000, design=design, rng=0)
    assert stats.kstest(levels(X), "uniform").pvalue.min() > 0.001
    assert_allclose(np.corrcoef(stats.norm.ppf(levels(X)).T), CORRELATION, atol=0.04)
    assert_allclose(stats.spearmanr(X).statistic, 6 / np.pi * np.arcsin(CORRELATION / 2), atol=0.04)


@every_design
def test_the_seed_decides_the_design(design):
    first, again, other = (DEPENDENT.sample(5, design=design, rng=seed) for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert (first != other).all()


def test_the_nataf_transform_of_lognormals_is_linear_in_their_logarithms():
    inputs = gk.Inputs([stats.lognorm(0.5), stats.lognorm(2)], correlation=[[1, 0.6], [0.6, 1]])
    z = np.array([[0.3, -1.0], [12, 15], [-20, -3]])  # far out in both tails
    X = np.exp(np.column_stack([0.5 * z[:, 0], 2 * (0.6 * z[:, 0] + 0.8 * z[:, 1])]))
    assert_allclose(inputs.from_normal(z), X, rtol=1e-10)
    assert_allclose(inputs.to_normal(X), z, rtol=1e-10)


def test_the_nataf_round_trip():
    z = np.random.default_rng(0).normal(size=(200, 3))
    X = DEPENDENT.from_normal(z)
    assert_allclose(DEPENDENT.to_normal(X), z, atol=1e-9)
    assert_allclose(DEPENDENT.to_normal(pd.DataFrame(X, columns=list(LAWS)).iloc[:, ::-1]), z, atol=1e-9)


def test_the_round_trip_of_discrete_inputs():
    inputs = gk.Inputs([stats.binom(5, 0.4), [0.1, 0.1, 0.7, 2.5], stats.poisson(2)], correlation=CORRELATION)
    X = inputs.sample(300, rng=0)
    z = inputs.to_normal(X)
    assert np.abs(z).max() < 6
    assert_array_equal(inputs.from_normal(z), X)
    assert_allclose([np.mean(X[:, 1] == value) for value in (0.1, 0.7, 2.5)], [0.5, 0.25, 0.25], atol=0.06)


def test_a_fit_on_dependent_inputs_holds_away_from_their_ridge():
    rng = np.random.default_rng(0)
    X, grid = DEPENDENT.sample(600, rng=rng), np.array([[2, 0.5, 10], [5, -0.5, 13]])
    emulator = gk.fit(X, X[:, 1] * X[:, 2] + rng.normal(0, 0.1, 600), inputs=DEPENDENT, method="paper")
    assert_array_equal(emulator.inputs.correlation, CORRELATION)
    assert_allclose(emulator.predict(grid).mean(), grid[:, 1] * grid[:, 2], atol=0.15)


def test_a_labelled_correlation_is_matched_by_name():
    frame = pd.DataFrame(CORRELATION, index=list(LAWS), columns=list(LAWS))
    order = ["wind", "load", "angle"]
    assert_array_equal(gk.Inputs(LAWS, correlation=frame.loc[order, order]).correlation, CORRELATION)


def test_the_identity_means_independence():
    assert gk.Inputs(LAWS, correlation=np.eye(3)).correlation is None


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), "3 × 3"),
        (0.5, "3 × 3"),
        (4 * CORRELATION, "covariance"),
        (np.triu(CORRELATION), "symmetric"),
        (np.ones((3, 3)), "positive definite"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], "positive definite"),
        (np.full((3, 3), np.nan), "finite"),
    ],
)
def test_what_is_no_correlation_matrix_is_refused(matrix, message):
    with pytest.raises(gk.DataError, match=message):
        gk.Inputs(LAWS, correlation=matrix)


@pytest.mark.parametrize(
    "given",
    [stats.gamma, stats.Normal, stats.norm(0, -1), stats.norm([0, 1]), stats.multivariate_normal([0, 0]), "normal",
     (0, 1), [1, 2, np.nan], None],
)  # fmt: skip
def test_what_is_no_marginal_is_refused_by_name(given):
    with pytest.raises(gk.DataError, match="marginal of 'depth'"):
        gk.Inputs({"depth": given})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.Inputs([]), "at least one"),
        (lambda: DEPENDENT.sample(0), "whole number"),
        (lambda: DEPENDENT.sample(5, design="grid"), "'lhs', 'sobol' or 'random'"),
        (lambda: DEPENDENT.from_normal(np.zeros((4, 2))), "shape"),
        (lambda: DEPENDENT.from_normal([0, np.nan, 0]), "angle"),
        (lambda: DEPENDENT.to_normal([[1, 2]]), "one column for each"),
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(gk.DataError, match=message):
        call()


@pytest.mark.parametrize(
    "law",
    [
        stats.beta(2, 3, loc=1),
        stats.poisson(4),
        stats.truncate(stats.Normal(), -1, 2),
        stats.make_distribution(stats.gamma)(a=2.0),
        stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False),
        [1, 2, 2, 5],
    ],
)
def test_inputs_survive_pickling(law):
    inputs, z = gk.Inputs([law]), np.linspace(-7.5, 7.5, 21)[:, None]
    assert_allclose(pickle.loads(pickle.dumps(inputs)).from_normal(z), inputs.from_normal(z), rtol=1e-5, atol=1e-6)
