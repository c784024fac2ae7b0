"""The joint law, against scipy and against quadrature of one-factor models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import glamkit as gk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.joint.law import JointLaw

LOADINGS = np.array([0.9, -0.7, 0.5, 0.8])
FACTOR = np.linspace(-15, 15, 30_001)


def one_factor_law(marginals, loadings=LOADINGS):
    """Scores that are independent given one common factor."""
    loadings = np.asarray(loadings)[: len(marginals)]
    matrix = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    laws = {name: as_distribution(law) for name, law in zip("abcd", marginals, strict=False)}
    return JointLaw(laws, np.broadcast_to(matrix, (*laws["a"].shape, *matrix.shape)))


def by_quadrature(ends, loadings=LOADINGS):
    """The probability of scores in intervals, times the density of those given as one number."""
    values = stats.norm.pdf(FACTOR)
    for end, loading in zip(ends, loadings, strict=False):
        given = stats.norm(loading * FACTOR, np.sqrt(1 - loading**2))
        if np.ndim(end) == 0:
            values *= given.pdf(end)
        else:
            values *= given.sf(end[0]) if end[1] == np.inf else given.cdf(end[1]) - given.cdf(end[0])
    return values.sum() * (FACTOR[1] - FACTOR[0])


def normals(k, n=1):
    return [stats.norm(np.zeros(n), 1.0)] * k


def at_least_zero(mean):
    return Observed(as_distribution(stats.norm([mean], 1.0)), Observation(lower=0.0))


def test_normal_outputs_have_the_multivariate_normal_density_far_into_both_tails():
    means, deviations = np.array([1.0, -2.0, 30.0]), np.array([0.5, 2.0, 10.0])
    law = one_factor_law([stats.norm([m], s) for m, s in zip(means, deviations, strict=True)])
    Y = means + deviations * np.random.default_rng(0).normal(0, 6, (200, 3))
    exact = stats.multivariate_normal(means, law.correlation[0] * np.outer(deviations, deviations))
    assert_allclose(law.logpdf(Y), exact.logpdf(Y), rtol=1e-8)
    assert_allclose(law.pdf(means), [exact.pdf(means)])


@pytest.mark.parametrize(
    "y", [(1.0, 0.3, 2.0, 0.5), (0, 0.3, 2.0, 0.5), (0, 0.3, 0, 0.5), (0, 0, 0, 4.0), (0, 0, 0, 0)]
)
def test_outputs_at_point_masses_count_with_their_mass(y):
    law = one_factor_law([at_least_zero(0.4)] * 4)
    exact = by_quadrature([value - 0.4 if value else (-np.inf, -0.4) for value in y])
    assert_allclose(law.pdf(y), exact, rtol=2e-3)


def test_the_masses_of_counts_are_those_of_their_cells():
    first, second = stats.poisson([2.0]), stats.poisson([5.0])
    law = one_factor_law([first, second])
    grid = np.stack(np.meshgrid(np.arange(25), np.arange(30), indexing="ij"), axis=-1)
    masses = law.pdf(grid)
    assert_allclose(masses.sum(axis=1)[:12], first.pmf(np.arange(12)), rtol=1e-5)
    cell = special.ndtri(first.cdf([2, 3])), special.ndtri(second.cdf([0, 1]))
    assert_allclose(masses[3, 1], by_quadrature(cell), rtol=1e-7)
    assert law.pdf([2.5, 1]) == 0
    assert_allclose(law.probability(below={"a": 3}, above={"b": 4}), masses[:4, 5:].sum(), rtol=1e-6)


def test_fine_steps_have_the_density_times_their_widths():
    fine = Observed(as_distribution(stats.norm([0.0], 1.0)), Observation(step=1e-6))
    assert_allclose(one_factor_law([fine] * 3).pdf([0.5, -1, 2]), 1e-18 * by_quadrature([0.5, -1, 2]), rtol=1e-6)


@pytest.mark.parametrize("loadings", [LOADINGS, [0.9999, 0.999, -0.3, 0.99]])
@pytest.mark.parametrize("k", [1, 2, 3, 4])
@pytest.mark.parametrize("threshold", [0.0, 2.0, 7.0])
def test_probabilities_are_accurate_in_relative_terms(loadings, k, threshold):
    law, exact = one_factor_law(normals(4), loadings), by_quadrature([(threshold, np.inf)] * k, loadings)
    above = dict.fromkeys("abcd"[:k], threshold)
    assert_allclose(law.probability(above=above), exact, rtol=1e-3)
    assert_allclose(law.probability(below=dict.fromkeys(above, -threshold)), exact, rtol=1e-3)
    assert law.probability(above=above) == law.probability(above=above)


def test_conditions_may_be_two_sided_certain_impossible_or_one_for_each_point():
    law = one_factor_law([at_least_zero(0.4), *normals(2)])
    exact = by_quadrature([(-np.inf, -0.4), (-1, 0.5), (1, np.inf)])
    assert_allclose(law.probability(below={"a": 0, "b": 0.5}, above={"b": -1, "c": 1}), exact, rtol=1e-3)
    assert_allclose(law.probability(below={"a": np.inf, "b": np.inf, "c": [-np.inf, 0, np.inf]}), [0, 0.5, 1])
    assert law.probability(below={"a": -1, "b": 0}) == law.probability(below={"b": 0}, above={"b": 1}) == 0


def test_samples_have_the_masses_and_the_joint_probabilities():
    law = one_factor_law([at_least_zero(0.4), stats.poisson([2.0]), stats.expon([0.0])])
    sample = law.sample(40_000, rng=0)
    assert sample.shape == (40_000, 1, 3)
    assert_array_equal(law.sample(5, rng=1), law.sample(5, rng=1))
    a, b, c = sample[:, 0].T
    exact = law.probability(below={"a": 0, "c": 1}, above={"b": 2})
    assert np.mean((a == 0) & (b > 2) & (c <= 1)) == pytest.approx(exact[0], abs=0.006)


def test_outputs_are_matched_by_name_and_points_by_index():
    law = one_factor_law([stats.norm([0.0, 1.0, 2.0], 1.0), stats.expon(np.zeros(3))])
    Y = np.array([[0.1, 0.5], [2.0, 1.5], [1.0, 0.2]])
    frame = pd.DataFrame({"remark": list("xyz"), "b": Y[:, 1], "a": Y[:, 0]})
    for same in (frame, {"b": Y[:, 1], "a": Y[:, 0]}):
        assert_array_equal(law.logpdf(same), law.logpdf(Y))
    assert law[1].logpdf(frame.iloc[1]) == law[1:].logpdf(Y[1:])[0] == law.logpdf(Y)[1]
    assert_array_equal(pickle.loads(pickle.dumps(law)).logpdf(Y), law.logpdf(Y))
    assert_array_equal(law.logpdf([[0, -1], [np.nan, 1], [np.inf, 1]]), [-np.inf, np.nan, -np.inf])


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda law: law["z"], "'z', but the outputs are 'a', 'b'"),
        (lambda law: law.probability(), "Give a condition"),
        (lambda law: law.probability(below=3), "must map their names"),
        (lambda law: law.probability(above={"z": 1}), "above names 'z'"),
        (lambda law: law.probability(above={"a": np.nan}), "holds NaN"),
        (lambda law: law.probability(above={"a": [1, 2]}), "must broadcast"),
        (lambda law: law.logpdf({"a": 1}), "lacks the output 'b'"),
        (lambda law: law.logpdf([1, 2, 3]), "one column for each of the 2 outputs"),
    ],
)
def test_bad_questions_are_refused(ask, words):
    with pytest.raises(gk.DataError, match=words):
        ask(one_factor_law(normals(2, n=3)))
