"""The simulators and their reference laws, against independent truth."""

from functools import cache

import attrs
import numpy as np
import pytest
from scipy import integrate, special, stats

import glamkit as gk
from glamkit.benchmarks.simulators import BY_NAME


def named(name):
    return gk.components("simulators")[name]()


@pytest.mark.parametrize("name", BY_NAME)
def test_runs_are_seeded_and_follow_the_reference(name):
    simulator = named(name)
    X = simulator.inputs.sample(4, rng=0)
    rows = np.tile(np.arange(4), 500)
    y, law = simulator.run(X[rows], np.random.default_rng(1)), simulator.reference(X)[rows]
    np.testing.assert_array_equal(y, simulator.run(X[rows], np.random.default_rng(1)))
    below = law.cdf(np.nextafter(y, -np.inf))
    levels = below + np.random.default_rng(2).random(len(y)) * (law.cdf(y) - below)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_closed_forms():
    law = named("black-scholes").reference([0.03, 0.33])
    assert (law.mean(), law.var()) == pytest.approx((np.exp(0.03), np.exp(0.06) * np.expm1(0.33**2)))
    law = named("five-dimensional").reference(np.outer([0.1, 0.4, 0.7, 0.9], np.ones(5)))
    np.testing.assert_allclose(law.var(), [1.35, 3.32, 8.17, 14.88], atol=0.005)  # as printed in the paper
    x = [0.2, 0.9, 0.5, 0.3, 0.7]
    mean = 3 + sum(j * (-v + v**3 / 5 + np.log(v**2 + v**4) / 15) for j, v in enumerate(x, 1)) + 0.162 - 0.35 + 0.27
    assert named("five-dimensional").reference(x).mean() == pytest.approx(mean)
    assert named("sparse-20d").reference(x + [0.6] * 15).mean() == pytest.approx(mean)
    assert named("bimodal").reference([0.25]).pdf(1) == pytest.approx(stats.norm.pdf([0, 2], 0, 0.8) @ [0.4, 0.6])
    law = named("entropy-example").reference([np.pi, np.pi / 2, 0.5])
    assert (law.median(), law.entropy()) == pytest.approx((7 + np.e, 1 + stats.norm(0, 0.5).entropy()))


def test_the_asian_reference_has_the_exact_moments_and_does_not_depend_on_other_rows():
    simulator, times = named("asian"), np.arange(1, 1001) / 1000
    X = simulator.inputs.sample(30, rng=0)
    law, growth = simulator.reference(X), np.exp(X[:, :1] * times) / 1000
    later = np.cumsum(growth[:, ::-1], axis=1)[:, ::-1]
    variance = np.sum(growth * (2 * later - growth) * np.expm1(X[:, 1:] ** 2 * times), axis=1)
    np.testing.assert_allclose(law.mean(), growth.sum(axis=1), rtol=5e-4)  # plain sampling has a standard error of 2e-3
    np.testing.assert_allclose(law.var(), variance, rtol=5e-3)
    levels = [0, 0.01, 0.5, 0.99, 1]
    np.testing.assert_allclose(simulator.reference(X[7]).quantiles(levels), law[7:8].quantiles(levels), rtol=1e-7)


def test_the_sir_reference_is_exact():
    @cache
    def final_susceptible(s, i):
        if i == 0 or s == 0:
            return np.eye(41)[s]
        infection, recovery = 0.5 * s * i / 2000, 0.5 * i
        ahead = infection * final_susceptible(s - 1, i + 1) + recovery * final_susceptible(s, i - 1)
        return ahead / (infection + recovery)

    starts = [(40, 60), (12, 90), (40, 1), (5, 0), (0, 7)]
    law = named("sir").reference(np.array(starts) + 0.3)
    for row, (s, i) in enumerate(starts):
        np.testing.assert_allclose(law[row].pdf(np.arange(s + 1)), final_susceptible(s, i)[s::-1], atol=1e-14)


def test_sir_agrees_with_a_simulation_event_by_event_in_a_full_population():
    rng, s, i = np.random.default_rng(0), np.full(2000, 1800), np.full(2000, 200)
    while (going := i > 0).any():
        infected = rng.exponential(2000 / (0.5 * s)) < rng.exponential(1 / 0.5, len(s))
        s, i = s - (going & infected), i + going * np.where(infected, 1, -1)
    assert stats.kstest(1800 - s, named("sir").reference([1800, 200])[0].cdf).pvalue > 1e-3
    assert stats.ks_2samp(1800 - s, named("sir").run([[1800, 200]] * 2000, 1)).pvalue > 1e-3


def test_the_reliability_problem_has_its_known_failure_probability():
    simulator, z = named("reliability"), np.linspace(-7, 7, 200)
    scores = np.stack(np.meshgrid(z, z), axis=-1).reshape(-1, 2)
    weights = special.softmax(-np.sum(scores**2, axis=1) / 2)
    assert weights @ simulator.reference(simulator.inputs.from_normal(scores)).cdf(0) == pytest.approx(3.15383e-3, 1e-5)


@pytest.mark.parametrize("point", [[8, 0.8], [4, 4]])
def test_the_reliability_law_is_consistent(point):
    law = named("reliability").reference(point)[0]
    y = np.linspace(law.ppf(1e-13), law.isf(1e-13), 2001)
    moments = integrate.simpson(law.pdf(y) * [y**0, y, (y - law.mean()) ** 2], x=y)
    np.testing.assert_allclose(moments, [1, law.mean(), law.var()], rtol=1e-7)
    np.testing.assert_allclose(law.cdf(law.ppf([0, 1e-6, 0.3, 0.9, 1])), [0, 1e-6, 0.3, 0.9, 1], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "point", "message"),
    [
        ("sir", [1900, 200], "at most 2,000"),
        ("sir", [1500, -4], "counts of people"),
        ("asian", [0.05, -0.1], "positive volatility"),
        ("five-dimensional", [0.5, 0, 0.5, 0.5, 0.5], "other than 0"),
        ("reliability", [5, 0], "positive"),
        ("black-scholes", [0.05, 0.2, 1], "2 inputs"),
    ],
)
def test_impossible_inputs_are_refused(name, point, message):
    with pytest.raises(gk.DataError, match=message):
        named(name).run([point], 0)
    with pytest.raises(gk.DataError, match=message):
        named(name).reference([point])


class Waiting(gk.core.Simulator):
    inputs = gk.Inputs({"scale": stats.uniform(1, 1)})

    def __init__(self, shift=0.0):
        self.shift = shift

    def run(self, X, rng):
        return self.shift + rng.exponential(X[:, 0])


def test_the_default_reference_is_cached_replications():
    simulator = Waiting()
    law = simulator.reference([1.0, 2.0])
    assert gk.metrics.Wasserstein().score(stats.expon(scale=[1, 2]), law) < 0.05
    assert simulator.reference([1.0, 2.0]) is law
    assert Waiting().reference([2.0]).mean() == law[1].mean()
    simulator.shift = 5.0
    np.testing.assert_allclose(simulator.reference([1.0, 2.0]).mean(), law.mean() + 5)


def test_a_simulator_that_cannot_be_hashed_or_breaks_its_contract():
    @attrs.define
    class Mutable(Waiting):
        shift: object

    assert Mutable(1.0).reference([1.0]).mean() == pytest.approx(2, rel=0.03)
    with pytest.raises(gk.ComponentError, match="finite"):
        Mutable(np.nan).reference([1.0])
    with pytest.raises(gk.ComponentError, match="one number for each"):
        Mutable(np.zeros((2, 1))).reference([1.0])


def test_the_beam_fails_as_often_as_it_says():
    simulator, direction = named("beam"), np.array([-0.0998, -0.03, -0.06, 0.2462, 0.02])
    centre = 3.5 * direction / np.linalg.norm(direction)
    scores = centre + special.ndtri(stats.qmc.Sobol(5, rng=0).random(4096))
    weights = np.exp(centre @ centre / 2 - scores @ centre)
    failing = simulator.reference(simulator.inputs.from_normal(scores)).cdf(0)
    assert np.mean(weights * failing) == pytest.approx(1.11438e-4, rel=0.02)
