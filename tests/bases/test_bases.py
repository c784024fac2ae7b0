"""Orthonormality at degree 10, checked by quadratures that share nothing with the package's."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import glamkit as gk
from glamkit.bases import Askey, AutoBasis, Stieltjes
from glamkit.core.expansions.expansion import hyperbolic_terms

RNG = np.random.default_rng(0)
COUNTS, EDGES = np.histogram(RNG.normal(size=500), 15)
PEAKS = [stats.Normal(), stats.Normal(mu=8, sigma=0.001), stats.Normal(mu=20, sigma=1)]

CLASSICAL = {
    "uniform": stats.uniform(2, 3),
    "far normal": stats.norm(1e6, 0.1),
    "new-style normal": stats.Normal(mu=2, sigma=3),
    "new-style uniform": stats.Uniform(a=-1, b=7),
    "exponential": stats.expon(1, 2),
    "singular gamma": stats.gamma(0.2),
    "beta": stats.beta(2, 5, 1, 3),
    "singular beta": stats.beta(0.5, 0.5),
    "narrow lognormal": stats.lognorm(0.01),
    "wide lognormal": stats.lognorm(3, scale=100),
}
LIGHT_TAILED = {
    "weibull": stats.weibull_min(1.5),
    "singular weibull": stats.weibull_min(0.5),
    "gumbel": stats.gumbel_r(10, 2),
    "log-uniform": stats.loguniform(1e-6, 1e3),
    "truncated normal": stats.truncnorm(-1, 2, 5, 3),
    "truncate": stats.truncate(stats.Normal(mu=1, sigma=2), 0, 4),
    "exp of a normal": stats.exp(stats.Normal(mu=0, sigma=0.1)),
    "shifted far": 0.1 * stats.Normal() + 1e6,
    "make_distribution": stats.make_distribution(stats.gamma)(a=2.0),
    "gld": gk.GLD(0, 1, 0.1, 0.2),
}
HEAVY_TAILED = {"cauchy": stats.cauchy(), "pareto": stats.pareto(2.5), "no mean": stats.pareto(0.5)}
# Each with the ends of the pieces on which its density is smooth.
PIECEWISE = {
    "triangular": (stats.triang(0.3), [0, 0.3, 1]),
    "normal tail": (stats.truncnorm(5, np.inf), [5, 7, 30]),
    "student": (stats.t(30), [-1e4, -100, -10, 10, 100, 1e4]),
    "von mises": (stats.vonmises(2, loc=1), [1 - np.pi, 1, 1 + np.pi]),
    "histogram": (stats.rv_histogram((COUNTS, EDGES), density=False), EDGES),
    "gap": (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=5, b=6)]), [0, 1, 5, 6]),
    "narrow peak": (stats.Mixture(PEAKS, weights=[0.6, 0.005, 0.395]), [-20, 0, 7.99, 8, 8.01, 20, 40]),
}


def polynomials_of(basis, law):
    return basis.polynomials(gk.Inputs([law]).marginals[0])


def assert_orthonormal(polynomials, x, weights, degree=10):
    values = polynomials.values(np.asarray(x, float), degree) * np.sqrt(weights)
    assert_allclose(values @ values.T, np.eye(degree + 1), atol=1e-8)


def rule_in_levels(law):
    """The tanh-sinh rule over the probability level, which needs no density."""
    s = np.arange(0.5, 4.9 * 64) / 64
    tails = special.expit(-np.pi * np.sinh(s))
    weights = np.pi * np.cosh(s) * tails * (1 - tails) / 64
    lower, upper = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
    return np.append(lower(tails), upper(tails)), np.tile(weights, 2)


@pytest.mark.parametrize("basis", [Askey(), Stieltjes(), AutoBasis()])
@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_marginals(name, basis):
    assert_orthonormal(polynomials_of(basis, CLASSICAL[name]), *rule_in_levels(CLASSICAL[name]))


@pytest.mark.parametrize("name", LIGHT_TAILED)
def test_other_continuous_marginals(name):
    law = LIGHT_TAILED[name]
    for basis in Stieltjes(), AutoBasis():
        assert_orthonormal(polynomials_of(basis, law), *rule_in_levels(law))
    with pytest.raises(gk.ComponentError, match="basis='auto'"):
        polynomials_of(Askey(), law)


@pytest.mark.parametrize("name", HEAVY_TAILED)
def test_too_few_moments_are_mapped_or_refused(name):
    law = HEAVY_TAILED[name]
    assert_orthonormal(polynomials_of(AutoBasis(), law), *rule_in_levels(law))
    with pytest.raises(gk.ComponentError, match="too few finite moments"):
        polynomials_of(Stieltjes(), law)


@pytest.mark.parametrize("name", PIECEWISE)
def test_densities_with_kinks_jumps_and_peaks(name):
    law, ends = PIECEWISE[name]
    polynomials = polynomials_of(Stieltjes(), law)

    def products(x):
        values = polynomials.values(x[:, 0], 10).T * np.sqrt(law.pdf(x))
        return values[:, :, None] * values[:, None, :]

    pieces = [integrate.cubature(products, [a], [b], atol=1e-10, rtol=0) for a, b in pairwise(ends)]
    assert_allclose(sum(piece.estimate for piece in pieces), np.eye(11), atol=1e-8)


@pytest.mark.parametrize(
    ("law", "values", "degree"),
    [
        (stats.poisson(3), np.arange(150), 10),
        (stats.poisson(3, loc=0.5), np.arange(150) + 0.5, 10),
        (stats.poisson(1e6), np.arange(980_000, 1_020_000), 10),
        (stats.geom(0.1), np.arange(1, 2000), 10),
        (stats.binom(20, 0.3), np.arange(21), 10),
        (stats.bernoulli(0.2), np.arange(2), 1),
        (stats.rv_discrete(values=([1, 5, 9], [0.2, 0.3, 0.5])), np.array([1, 5, 9]), 2),
    ],
)
def test_discrete_marginals(law, values, degree):
    polynomials = polynomials_of(Stieltjes(), law)
    assert min(polynomials.degree, 10) == degree
    assert_orthonormal(polynomials, values, law.pmf(values), degree)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this scipy has no new-style discrete laws")
def test_a_new_style_discrete_marginal():
    law = stats.Binomial(n=30, p=0.4)
    assert_orthonormal(polynomials_of(AutoBasis(), law), np.arange(31), law.pmf(np.arange(31)))


def test_a_discrete_power_law_is_mapped():
    # Beyond the first 100,000 values the sum is an integral, which is taken in log x.
    atoms, (nodes, weights) = np.arange(1.0, 100_001), special.roots_sh_legendre(200)
    far = 100_000.5 * np.exp(80 * nodes)
    masses = np.append(atoms**-3, 80 * weights * far**-2) / special.zeta(3)
    assert_orthonormal(polynomials_of(AutoBasis(), stats.zipf(3)), np.append(atoms, far), masses)


@pytest.mark.parametrize("basis", [Stieltjes(), AutoBasis()])
@pytest.mark.parametrize(
    ("sample", "least_degree"),
    [
        (RNG.normal(1e6, 0.1, 200), 10),
        (RNG.random(100) * 1e-200, 10),
        (RNG.lognormal(0, 1.5, 500), 10),
        (RNG.integers(0, 4, 100), 3),
        (np.append(RNG.normal(size=200), 1e4), 2),
        (np.append(np.zeros(460), RNG.random(40)), 4),
        (np.ones(5), 0),
    ],
)
def test_bare_samples(basis, sample, least_degree):
    polynomials = polynomials_of(basis, sample)
    assert least_degree <= polynomials.degree < len(set(sample))
    assert_orthonormal(polynomials, sample, 1 / len(sample), min(polynomials.degree, 10))


def test_the_classical_polynomials_are_the_textbook_ones():
    x, k = np.linspace(-1, 1, 7), np.arange(11)[:, None]
    legendre, hermite = (polynomials_of(Askey(), law).values(x, 10) for law in (stats.uniform(-1, 2), stats.norm()))
    assert_allclose(legendre, np.sqrt(2 * k + 1) * special.eval_legendre(k, x), atol=1e-12)
    assert_allclose(hermite, special.eval_hermitenorm(k, x) / np.sqrt(special.factorial(k)), atol=1e-12)


def test_beyond_a_sample_polynomials_leave_along_their_tangents_and_level_off():
    x = np.array([1 - 1e-7, 1, 1 + 1e-7, 50, 100])
    before, end, after, far, further = polynomials_of(Stieltjes(), np.linspace(0, 1, 30)).values(x, 5).T
    assert_allclose(after - end, end - before, rtol=1e-4)
    assert further[1] == pytest.approx(99.5 / np.linspace(0, 1, 30).std())
    assert_allclose(further[2:], far[2:])


def test_a_refusal_names_the_input():
    with pytest.raises(gk.ComponentError, match=r"Input 'load'.*too few finite moments"):
        gk.fit(np.arange(20), np.sin(np.arange(20)), inputs={"load": stats.t(3)}, method="paper", basis="stieltjes")


@pytest.mark.parametrize("q", [0.4, 0.5, 0.75, 1])
def test_hyperbolic_truncation_is_the_filtered_grid(q):
    grid = np.indices((5, 5, 5)).reshape(3, -1).T
    assert_array_equal(np.unique(hyperbolic_terms(3, 4, q), axis=0), grid[(grid**q).sum(axis=1) <= 4**q + 1e-12])


def test_hyperbolic_truncation_never_builds_the_grid_of_fifty_inputs():
    assert len(hyperbolic_terms(50, 4, 0.5)) == 1 + 50 * 4 + 50 * 49 // 2
