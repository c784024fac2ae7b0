"""What the base class derives, and the laws built on it, against scipy and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import glamkit as gk
from glamkit.core import Distribution, Mixture
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.distributions.warped import Log, Warped


def exponentiated(law):
    return Warped(law, Log())


LEVELS = np.array([0.01, 0.3, 0.5, 0.9, 0.999])


class Minimal(Distribution):
    """No more than a subclass must give."""

    shape = ()

    def __init__(self, law):
        self.law = law

    def __getitem__(self, index):
        return self

    def ppf(self, q):
        return self.law.ppf(q)

    def cdf(self, y):
        return self.law.cdf(y)

    def logpdf(self, y):
        return self.law.logpdf(y)


def mixture_of_normals():
    parts, weights = [(-3, 0.5), (2, 1)], [0.3, 0.7]
    reference = stats.Mixture([stats.Normal(mu=mu, sigma=sigma) for mu, sigma in parts], weights=weights)
    names = {"ppf": "icdf", "isf": "iccdf", "sf": "ccdf", "var": "variance", "std": "standard_deviation"}
    for frozen_name, new_name in names.items():
        setattr(reference, frozen_name, getattr(reference, new_name))
    return Mixture([stats.norm(*part) for part in parts], [3, 7]), reference


PAIRS = {
    **{
        f"base {law.dist.name}": (Minimal(law), law) for law in (stats.norm(1e3, 2), stats.gamma(0.7), stats.beta(2, 3))
    },
    **{f"scipy {law.dist.name}": (as_distribution(law), law) for law in (stats.t(5, scale=2), stats.uniform(1, 2))},
    "lognormal": (exponentiated(as_distribution(stats.norm(1, 0.8))), stats.lognorm(0.8, scale=np.e)),
    "log-logistic": (exponentiated(gk.GLD(0, 4, 0, 0)), stats.fisk(4)),
    "log-uniform": (exponentiated(gk.GLD(0, 1, 1, 1)), stats.loguniform(1 / np.e, np.e)),
    "mixture": mixture_of_normals(),
}
every_law = pytest.mark.parametrize(("law", "reference"), PAIRS.values(), ids=PAIRS)


@every_law
def test_functions_of_a_value_or_level(law, reference):
    y = reference.ppf(LEVELS)
    for method, at in ("pdf", y), ("logpdf", y), ("cdf", y), ("sf", y), ("ppf", LEVELS), ("isf", LEVELS):
        assert_allclose(getattr(law, method)(at), getattr(reference, method)(at), rtol=1e-9, atol=1e-12)
    assert_allclose(law.quantiles(LEVELS), y, atol=1e-12)
    assert_allclose(law.interval(0.8), reference.ppf([0.1, 0.9]))
    assert_allclose(law.support(), reference.support())
    assert stats.kstest(law.sample(2000, rng=0), reference.cdf).pvalue > 0.001


@every_law
def test_moments_and_entropy(law, reference):
    for method in "mean", "var", "std", "median", "entropy":
        assert getattr(law, method)() == pytest.approx(getattr(reference, method)(), rel=1e-7, abs=1e-9), method


@every_law
def test_expected_excess_and_superquantile(law, reference):
    y, upper = reference.ppf(LEVELS), reference.support()[1]
    exact = integrate.tanhsinh(
        lambda x, start: (x - start) * reference.pdf(x), y, upper, args=(y,), minlevel=6
    ).integral
    assert_allclose(law.expected_excess(y), exact, rtol=1e-7)
    assert_allclose(law.superquantile(LEVELS), y + exact / (1 - LEVELS), rtol=1e-7)
    assert_allclose(law.superquantile([0, 1]), [reference.mean(), upper], atol=1e-9)


@every_law
def test_infinite_and_missing_values(law, reference):
    y = [-np.inf, np.inf, np.nan]
    assert_array_equal(law.cdf(y), [0, 1, np.nan])
    assert_array_equal(law.expected_excess(y), [np.inf, 0, np.nan])
    assert law.expected_excess(-1e6) == pytest.approx(1e6 + reference.mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("law", "mean", "variance"),
    [(stats.t(1.5), 0, np.inf), (stats.pareto(0.8), np.inf, np.inf), (stats.cauchy(), np.nan, np.inf)],
)
def test_derived_moments_that_do_not_exist(law, mean, variance):
    wrapped = as_distribution(law)
    assert_allclose([Distribution.mean(wrapped), Distribution.var(wrapped)], [mean, variance], atol=1e-9)
    assert np.isinf(wrapped.expected_excess(2)) == (not np.isfinite(mean))


def test_moments_of_an_exponential_that_do_not_exist():
    law = exponentiated(gk.GLD(0, [1.5, 0.9, 5], 0, [0, 0, -0.2]))
    assert_allclose(law.mean(), [stats.fisk(1.5).mean(), np.inf, np.inf])
    assert_array_equal(law.var(), np.inf)
    assert_array_equal(np.isinf(law.superquantile(0.9)), [False, True, True])
    assert_array_equal([law.cdf(-1), law.pdf(-1), law.cdf(0)], 0)


@pytest.mark.parametrize("sigma", [1e-6, 4])
def test_moments_of_narrow_and_wide_lognormals(sigma):
    law = exponentiated(as_distribution(stats.norm(0, sigma)))
    assert_allclose([law.mean(), law.var()], [np.exp(sigma**2 / 2), np.exp(sigma**2) * np.expm1(sigma**2)], rtol=1e-8)


ROWS = np.array([0.0, 1.0, -2.0])
ARRAYS = {
    "scipy": as_distribution(stats.gamma([1, 2, 3], loc=ROWS)),
    "exponentiated": exponentiated(gk.GLD(ROWS, 2, 0.1, 0.2)),
    "mixture": Mixture([gk.GLD(ROWS, 2, 0.1, 0.2), stats.norm(-ROWS, 3)], [[1, 0.5, 0], [0, 0.5, 1]]),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_of_laws_is_its_rows(name):
    law = ARRAYS[name]
    assert (len(law), law.sample(4, rng=0).shape, law[1:].shape, law[:0].ppf(0.5).shape) == (3, (4, 3), (2,), (0,))
    for method, *at in ["mean"], ["var"], ["entropy"], ["quantiles", LEVELS], ["superquantile", 0.9], ["logpdf", 1.5]:
        assert_allclose(getattr(law, method)(*at), [getattr(row, method)(*at) for row in law], atol=1e-12)
    assert_allclose(law.expected_excess(ROWS[:2, None]), [law.expected_excess(y) for y in ROWS[:2]])


def test_a_mixture_keeps_relative_accuracy_in_far_tails():
    law, tails = Mixture([stats.norm(), gk.GLD(3, 1, -0.5, 0)], [0.999, 0.001]), np.array([1e-5, 1e-30, 1e-200])
    assert_allclose([law.cdf(law.ppf(tails)), law.sf(law.isf(tails))], [tails, tails], rtol=1e-9)


def test_a_mixture_with_a_gap():
    law = Mixture([stats.uniform(0, 1), stats.uniform(5, 1)], [0.25, 0.75])
    assert_allclose(law.ppf([0, 0.125, 0.625, 1]), [0, 0.5, 5.5, 6])
    assert law.entropy() == pytest.approx(stats.entropy([0.25, 0.75]))
    assert law.superquantile(0.25) == pytest.approx(5.5)


def test_a_component_of_no_weight_has_no_say():
    law = Mixture([stats.uniform(0, 1), stats.gamma(0.5), stats.cauchy()], [1, 0, 0])
    assert_allclose([*law.support(), law.mean(), law.var(), law.pdf(0)], [0, 1, 0.5, 1 / 12, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Mixture([stats.norm()], [1, 1]), "one weight for each"),
        (lambda: Mixture([stats.norm(), stats.norm([0, 1])], [1, 1]), "one shape"),
        (lambda: Mixture([stats.norm(), stats.norm()], [2, -1]), "positive"),
        (lambda: Mixture([1.5], [1]), "frozen scipy"),
        (lambda: ARRAYS["scipy"].quantiles([5, 95]), "between 0 and 1"),
        (lambda: ARRAYS["scipy"].interval(90), "between 0 and 1"),
        (lambda: ARRAYS["scipy"].sample(-1), "whole number"),
        *[(lambda law=law: law.cdf([1, 2]), "do not broadcast") for law in ARRAYS.values()],
    ],
)
def test_bad_calls_are_refused(call, message):
    with pytest.raises(gk.GlamkitError, match=message):
        call()
