import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support.regression_data import legendre_data

import glamkit as gk
from glamkit.core import Likelihood, Penalty
from glamkit.estimators.coefficient_posterior import weigh
from glamkit.members import estimation


def mean_errors(simulator, size, repetitions):
    results = gk.benchmarks.study(["paper", "auto"], simulator, sizes=size, repetitions=repetitions, test_size=100)
    return {cell["method"]: cell["mean"] for cell in results.cells()}


@pytest.mark.parametrize(("estimate", "level"), [(0.3, -1.0), (2.5, 0.0), (6.0, -4.0), (1.0, 3.0)])
def test_a_verdict_agrees_with_quadrature(estimate, level):
    def evidence(level, factor=lambda log_variance: 1):
        prior = stats.logistic(level, np.sqrt(3 * 2.0) / np.pi)
        grid = np.linspace(-40, 40, 8001)
        return integrate.simpson(
            factor(grid) * prior.pdf(grid) * stats.norm.pdf(estimate, 0, np.sqrt(1 + np.exp(grid))), x=grid
        )

    verdict = weigh(np.array([estimate]), np.ones(1), np.array([level]), 2.0)
    assert verdict.kept[0] == pytest.approx(evidence(level, stats.logistic.cdf) / evidence(level), abs=0.01)
    assert verdict.slope[0] == pytest.approx(np.log(evidence(level + 0.01) / evidence(level - 0.01)) / 0.02, abs=0.03)


def test_a_coefficient_without_evidence_keeps_its_prior():
    verdict = weigh(np.zeros(1), np.array([1e7]), np.zeros(1), 1.0)
    assert 0.2 < verdict.precision[0] < 1


def test_the_barriers_derivatives_match_differences():
    rng = np.random.default_rng(0)
    data = legendre_data(rng.uniform(-1, 1, (100, 1)), rng.uniform(-1, 1, 100))
    x = np.array([0.01, 0.02, -0.05, 0.01, 0.9, 0.02, 0.95, -0.01])
    terms = [data.terms(1)] * 4
    likelihood = Likelihood(data, gk.families.GLDFamily(), terms, Penalty(np.zeros(8), np.zeros((8, 8))))
    value, gradient, hessian = likelihood.derivatives(x)
    assert value > Likelihood(data, gk.families.GLDFamily(), terms).value(x) + 0.1
    up, down = ([likelihood.gradient(x + sign * step) for step in 1e-6 * np.eye(8)] for sign in (1, -1))
    assert_allclose(gradient, [(a[0] - b[0]) / 2e-6 for a, b in zip(up, down, strict=True)], rtol=1e-5, atol=1e-5)
    assert_allclose(hessian, [(a[1] - b[1]) / 2e-6 for a, b in zip(up, down, strict=True)], rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(("simulator", "size", "ratio"), [("black-scholes", 500, 0.9), ("oscillating", 500, 0.8)])
@pytest.mark.slow
def test_it_beats_the_paper(simulator, size, ratio):
    errors = mean_errors(simulator, size, 6)
    assert errors["auto"] < ratio * errors["paper"]


def test_inert_inputs_cost_little():
    simulator = gk.components("simulators")["friedman-20d"]()
    X, points = simulator.inputs.sample(600, rng=0), simulator.inputs.sample(100, rng=1)
    y, truth = simulator.run(X, 2), simulator.reference(points)
    all_inputs, few = (
        gk.metrics.Wasserstein().score(gk.fit(X[:, :m], y, inputs=[stats.uniform()] * m).predict(points[:, :m]), truth)
        for m in (20, 5)
    )
    assert all_inputs < 1.25 * few < 0.4


@pytest.mark.parametrize("noise", [stats.uniform, stats.expon])
def test_outputs_with_a_sharp_end_converge(noise):
    rng = np.random.default_rng(0)
    x = rng.random(1000)
    truth = noise(np.exp(x), 1 + x)
    y = truth.rvs(random_state=rng)
    emulator = gk.fit(x, y)
    assert emulator.report.converged
    assert np.isfinite(emulator.predict(x).logpdf(y)).all()
    levels = np.array([[0.02], [0.3], [0.7], [0.98]])
    assert_allclose(truth.cdf(emulator.predict(x).ppf(levels)).mean(axis=1), levels[:, 0], atol=0.04)


def rough_runs(n, replications, noise):
    """So little noise that the fit takes many terms."""
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((n, 4)), replications, axis=0)
    return X, rng.normal(np.exp(X[:, 0] * X[:, 1]) * np.sin(4 * X[:, 2] + X[:, 3]) + np.abs(X[:, 0] - 0.4), noise)


@pytest.mark.filterwarnings("ignore:.*spread far less than predicted")  # the spread is one GLD's lack of fit
@pytest.mark.parametrize("replications", [1, 10])
def test_intervals_hold_with_little_noise_and_many_terms(replications):
    X, y = rough_runs(800, replications, 0.005)
    train = slice(200 * replications)
    # The default's members each allow for their lack of fit, and their mixture for their disagreement as well.
    for parts, most in (({"family": "gld"}, 0.98), ({}, 0.998)):
        emulator = gk.fit(X[train], y[train], inputs=[stats.uniform()] * 4, **parts)
        assert emulator.report.degrees_of_freedom > 50
        pit = emulator.predict(X[train.stop :], uncertainty=True).cdf(y[train.stop :])
        assert 0.82 < np.mean(np.abs(pit - 0.5) < 0.45) < most


def test_the_correction_keeps_refits_wide_under_many_terms(monkeypatch):
    X, y = rough_runs(250, 1, 0.03)
    emulator = gk.fit(X, y, family="normal")

    def width_of_refits():
        refits = gk.analysis.bootstrap(emulator, X, y, n=10, rng=0).refits
        return np.median([each.predict(X).std() for each in refits] / emulator.predict(X).std())

    corrected = width_of_refits()
    monkeypatch.setattr(estimation, "corrected_for_new_runs", lambda *arguments: arguments[:3])
    assert width_of_refits() + 0.05 < corrected < 1.1
