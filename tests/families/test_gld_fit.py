"""`GLD.fit` on samples whose law is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import glamkit as gk

LEVELS = np.linspace(0.05, 0.95, 19)
SAMPLE = gk.GLD(3, 2, 0.2, -0.1).sample(150, rng=0)


@pytest.fixture(scope="module")
def fitted():
    return gk.GLD.fit(SAMPLE)


def lambdas(law):
    return [law.l1, law.l2, law.l3, law.l4]


def test_a_large_sample_gives_back_its_parameters():
    assert_allclose(lambdas(gk.GLD.fit(gk.GLD(3, 2, 0.2, -0.1).sample(20_000, rng=0))), [3, 2, 0.2, -0.1], atol=0.04)


def test_a_search_without_derivatives_finds_nothing_better(fitted):
    result = optimize.minimize(lambda x: -gk.GLD(*x).logpdf(SAMPLE).sum(), [3, 2, 0.2, -0.1], method="Nelder-Mead")
    assert fitted.logpdf(SAMPLE).sum() == pytest.approx(-result.fun, abs=1e-5)


@pytest.mark.parametrize("truth", [stats.uniform(2, 3), stats.expon(), stats.cauchy(), stats.pareto(0.5)])
def test_bounded_and_heavy_tailed_samples(truth):
    sample = truth.rvs(300, random_state=1)
    law = gk.GLD.fit(sample)
    assert law.logpdf(sample).sum() > truth.logpdf(sample).sum() - 1
    assert_allclose(law.cdf(truth.ppf(LEVELS)), LEVELS, atol=0.07)


@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-200), (0, 1e200), (1e9, 1)])
def test_units_do_not_matter(fitted, shift, scale):
    law = gk.GLD.fit(shift + scale * SAMPLE)
    assert_allclose((law.ppf(LEVELS) - shift) / scale, fitted.ppf(LEVELS), atol=1e-4)


def test_a_value_on_the_end_of_the_support_stays_inside_after_rounding():
    sample = 1e12 + stats.uniform.rvs(size=60, random_state=0)
    assert np.isfinite(gk.GLD.fit(sample).logpdf(sample)).all()


def test_weights_act_as_repetitions():
    counts = np.arange(len(SAMPLE)) % 3
    weighted, repeated = gk.GLD.fit(SAMPLE, weights=counts * 1e-5), gk.GLD.fit(np.repeat(SAMPLE, counts))
    assert_allclose(lambdas(weighted), lambdas(repeated), atol=1e-5)


def test_counts_do_not_collapse_onto_their_mode():
    sample = stats.poisson(3).rvs(300, random_state=0)
    law = gk.GLD.fit(sample)
    assert_allclose([law.mean(), law.std()], [sample.mean(), sample.std()], rtol=0.25)


def test_a_point_mass_warns():
    with pytest.warns(gk.GlamkitWarning, match="40% of the sample is the one value 3"):
        gk.GLD.fit(np.append(SAMPLE, [3] * 100))


def test_a_search_that_is_cut_short_warns_and_keeps_a_feasible_law(monkeypatch):
    monkeypatch.setattr(optimize, "minimize", lambda *args, **options: None)
    with pytest.warns(gk.GlamkitWarning, match="did not converge"):
        law = gk.GLD.fit(SAMPLE)
    assert np.isfinite(law.logpdf(SAMPLE)).all()


@pytest.mark.parametrize(
    ("sample", "weights", "message"),
    [
        ([1, 2, np.nan, 4, 5, 6], None, "row 2"),
        (np.ones(50), None, "5 distinct values"),
        ([], None, "5 distinct values"),
        (np.eye(6), None, "must be a vector"),
        (["a", "b"], None, "numbers"),
        (range(6), [1, 2], "weights has shape"),
        (range(6), [1, 1, -1, 1, 1, 1], "must not be negative"),
        (range(6), np.zeros(6), "positive weight"),
    ],
)
def test_bad_samples_are_refused(sample, weights, message):
    with pytest.raises(gk.DataError, match=message):
        gk.GLD.fit(sample, weights=weights)
