"""The fitted copula, against the exact one that made the runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import glamkit as gk

N = 800
X = np.random.default_rng(0).random((N, 2))
POINTS = np.column_stack([[0.1, 0.5, 0.9], [0.5, 0.5, 0.5]])
AT_LEAST_ZERO = gk.Output(lower=0)


def noises(rho, n=N, seed=1):
    first, other = np.random.default_rng(seed).normal(size=(2, n))
    return first, rho * first + np.sqrt(1 - rho**2) * other


def fit(X, a, b, **options):
    return gk.fit(X, {"a": a, "b": b}, family="normal", **options)


def correlations(joint, points=POINTS):
    return joint.predict(points).correlation[:, 0, 1]


def test_continuous_outputs_get_their_exact_joint_law():
    a, b = noises(-0.7)
    joint = fit(X, X[:, 0] + a, 3 * X[:, 1] + 2 * b)
    law, exact = joint.predict([0.5, 0.5]), stats.multivariate_normal([0.5, 1.5], [[1, -1.4], [-1.4, 4]])
    Y = exact.rvs(4000, random_state=0)
    assert 0 < np.mean(exact.logpdf(Y) - law.logpdf(Y)) < 0.02  # independence loses 0.34
    assert_allclose(law.probability(below={"a": 0.5, "b": 1.5}), 0.25 + np.arcsin(-0.7) / (2 * np.pi), atol=0.02)
    assert np.ptp(correlations(joint)) == 0
    assert joint.notes == ()


@pytest.mark.parametrize("kind", ["masses", "steps", "censored"])
def test_intervals_do_not_weaken_the_correlation(kind):
    a, b = noises(0.8)
    a, b = a + X[:, 0] - 1, b - X[:, 1]
    whole = gk.Output(lower=-np.inf, upper=np.inf, step=1)
    runs, options = {
        "masses": ((np.maximum(a, 0), np.maximum(b, 0)), {"output": dict.fromkeys("ab", AT_LEAST_ZERO)}),
        "steps": ((np.round(a / 2), np.round(b / 2)), {"output": dict.fromkeys("ab", whole)}),
        "censored": ((np.minimum(a, -0.5), np.maximum(b, -0.5)), {"censored": {"a": a > -0.5, "b": -1 * (b < -0.5)}}),
    }[kind]
    joint = fit(X, *runs, **options)
    assert_allclose(correlations(joint), 0.8, atol=0.05)
    assert joint.notes == ()


def test_four_outputs_with_point_masses_get_their_whole_matrix_in_any_order():
    loadings = np.array([0.9, -0.8, 0.7, 0.4])
    exact = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    scores = np.random.default_rng(2).multivariate_normal(np.zeros(4), exact, N, method="cholesky")
    Y = dict(zip("abcd", np.maximum(scores + np.array([0, 1, 0.3, 2]), 0).T, strict=True))
    options = {"family": "normal", "output": dict.fromkeys(Y, AT_LEAST_ZERO)}
    forwards, backwards = (gk.fit(X, each, **options).predict(POINTS) for each in (Y, dict(reversed(Y.items()))))
    assert_allclose(forwards.correlation[0], exact, atol=0.08)
    assert_allclose(backwards.correlation[:, ::-1, ::-1], forwards.correlation)


def test_a_correlation_that_varies_is_followed_and_stays_in_bounds_far_away():
    joint = fit(X, *noises(1.8 * X[:, 0] - 0.9))
    assert_allclose(correlations(joint), [-0.72, 0, 0.72], atol=0.1)
    assert "They vary with x1." in joint.summary()
    with pytest.warns(gk.GlamkitWarning, match="extrapolated") as caught:
        assert 0.7 < correlations(joint, [50, 0.5])[0] < 0.95
    assert len(caught) == 1


def test_a_correlation_may_vary_with_a_category():
    truth = {"road": 0.8, "rail": -0.5, "air": 0.2}
    policy = np.resize(list(truth), N)
    joint = fit({"x": X[:, 0], "policy": policy}, *noises(np.resize(list(truth.values()), N)))
    assert_allclose(correlations(joint, {"x": 0.5, "policy": list(truth)}), list(truth.values()), atol=0.12)


def test_copies_of_a_run_are_no_evidence_if_they_form_a_group():
    groups = np.repeat(np.arange(50), 16)
    a, b = np.array(noises(0.5, 50))[:, groups] + 0.1 * np.array(noises(0, seed=3))
    joint = fit(X[groups], a, b, groups=groups)
    assert np.ptp(correlations(joint, X[:50])) == 0
    drawn = [np.arctanh(correlations(draw, X[:1])) for draw in joint.draws(200, rng=0)]
    assert np.std(drawn) == pytest.approx(1 / np.sqrt(50), rel=0.35)


def test_whole_weights_count_as_repeated_runs():
    (a, b), counts = noises(0.6, 200), np.resize([1, 3, 0, 2], 200)
    rows = np.repeat(np.arange(200), counts)
    weighted, repeated = fit(X[:200], a, b, weights=counts), fit(X[rows], a[rows], b[rows])
    for first, second in zip(*([joint, *joint.draws(2, rng=0)] for joint in (weighted, repeated)), strict=True):
        assert_allclose(correlations(first), correlations(second), atol=1e-6)


def test_outputs_that_are_functions_of_each_other_have_a_law_that_keeps_them_so():
    a, b = noises(0.3)
    joint = gk.fit(X, {"a": a, "b": b, "sum": a + b, "copy": a}, family="normal")
    law = joint.predict(X)
    assert np.linalg.eigvalsh(law.correlation).min() > 0
    assert np.isfinite(law.logpdf(np.column_stack([a, b, a + b, a]))).all()
    first, second, total, copy = law.sample(1, rng=0)[0].T
    assert np.std(total - first - second) < 0.1
    assert np.std(copy - first) < 0.001


def test_the_predictive_law_leaves_room_for_a_run_that_breaks_the_pattern():
    law = fit(X, *noises(0.999)).predict(POINTS, uncertainty=True)
    apart = law["a"].logpdf(1.0) + law["b"].logpdf(-1.0)
    assert_allclose(law.logpdf([1.0, -1.0]), apart - np.log(N))
    assert_allclose(law.probability(above={"a": 1}, below={"b": -1}), law["a"].sf(1) * law["b"].cdf(-1) / N, rtol=0.05)
    assert_allclose(law.probability(above={"a": 1}), law["a"].sf(1))


def test_a_dependence_that_is_not_monotone_gets_a_warning():
    a, noise = noises(0)
    b = special.ndtri(stats.chi2.cdf(a**2, 1)) + 0.2 * noise
    with pytest.warns(gk.GlamkitWarning, match="contradict a Gaussian copula of these outputs: a and b"):
        assert "contradict" in fit(X, a, b).summary()


def test_shared_extremes_get_a_note():
    scale = np.sqrt(2 / np.random.default_rng(4).chisquare(2, N))
    a, b = special.ndtri(stats.t.cdf(np.array(noises(0.7)) * scale, 2))
    assert "only roughly" in fit(X, a, b).notes[0]
