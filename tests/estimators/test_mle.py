"""Maximum likelihood against known models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import glamkit as gk

INPUTS = gk.Inputs([stats.uniform(-1, 2), stats.norm(5, 2)])
TRUTH = gk.Emulator.from_coefficients(
    {
        "l1": {(0, 0): 10, (1, 0): 2, (0, 1): -1, (1, 1): 0.5, (2, 0): 0.7},
        "l2": {(0, 0): 0.5, (1, 0): 0.3, (0, 1): -0.1},
        "l3": {(0, 0): 0.15, (1, 0): 0.05},
        "l4": {(0, 0): -0.05, (1, 0): -0.04},
    },
    inputs=INPUTS,
)


def runs(n, seed):
    rng = np.random.default_rng(seed)
    X = INPUTS.sample(n, rng=rng)
    return X, TRUTH.predict(X).sample(rng=rng)[0]


def coefficient_error(emulator):
    """The Euclidean distance between the coefficients, with 0 for a term that one model lacks."""
    gaps = {}
    for sign, model in (1, emulator), (-1, TRUTH):
        for name, expansion in model.expansions.items():
            for term, coefficient in zip(expansion.terms.tolist(), expansion.coefficients, strict=True):
                gaps[name, *term] = gaps.get((name, *term), 0) + sign * coefficient
    return np.linalg.norm(list(gaps.values()))


def test_coefficients_converge_to_the_true_ones():
    def typical_error(n):
        return np.median(
            [coefficient_error(gk.fit(*runs(n, seed), inputs=INPUTS, method="paper")) for seed in range(3)]
        )

    small, medium, large = map(typical_error, (500, 3000, 18_000))
    assert large < medium < small
    assert large < min(small / 3, 0.08)  # the rate 1/√N gives a factor of 6


@pytest.mark.filterwarnings("ignore:The emulator misses its own runs")  # a plane is too few terms for them
def test_the_estimate_is_where_another_search_ends():
    X, y = runs(300, 0)
    weights = np.arange(300) % 3 + 1
    parts = {"family": "normal", "selector": gk.selectors.Fixed(degree=1)}
    emulator = gk.fit(X, y, inputs=INPUTS, weights=weights, method="paper", **parts)
    design = np.column_stack([np.ones(300), X - [0, 5]])
    best = optimize.minimize(
        lambda c: -weights @ stats.norm.logpdf(y, design @ c[:3], np.exp(design @ c[3:])), [10, 0, 0, 1, 0, 0]
    )
    assert emulator.report.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert_allclose(emulator.predict(X).mean(), design @ best.x[:3], atol=1e-3)


def test_the_shapes_are_constant_in_the_first_of_two_rounds():
    rounds = []

    class Recording(gk.core.Optimizer):
        def minimize(self, objective, start, rng):
            rounds.append((objective.value(start), gk.optimizers.TrustRegion().minimize(objective, start, rng)))
            return rounds[-1][1]

    gk.fit(*runs(400, 0), inputs=INPUTS, method="paper", optimizer=Recording())
    (_, first), (second_start, second) = rounds
    assert len(second.x) == len(first.x) + 2 * len(INPUTS)
    assert second_start == pytest.approx(first.value)
    assert second.value < first.value


def test_a_far_outlier_is_inside_the_fitted_support():
    X, y = runs(300, 1)
    y[0] += 12
    emulator = gk.fit(X, y, inputs=INPUTS, method="paper")
    assert emulator.report.converged
    assert np.isfinite(emulator.predict(X).logpdf(y)).all()
