"""What the components leave of a curve is split into a bend and chance, and the check is blind to its runs."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glamkit as gk
from glamkit.benchmarks.curve_bands import judge
from glamkit.benchmarks.simulators.generated_curves import generate_curves
from glamkit.curves.decomposition import Decomposition
from glamkit.curves.remainders import Remainders, Smoother
from glamkit.curves.runs import read_series
from glamkit.curves.scoring import compared
from glamkit.joint.dependence import copulas_without, residuals_of
from glamkit.joint.emulator import parts_of_joint

TIMES = np.linspace(0, 1, 20)
INPUTS = [gk.Range(0, 1)] * 2


def test_a_smoother_finds_the_bend_and_its_held_out_errors_are_the_noise():
    rng = np.random.default_rng(0)
    scores = rng.uniform(-1, 1, (400, 2))
    smoother, held_out = Smoother.of(scores, (curves := scores[:, :1] ** 2 * TIMES + rng.normal(0, 0.1, (400, 20))))
    assert np.std(curves - held_out) == pytest.approx(0.1, rel=0.03)
    assert_allclose(smoother(np.array([[0.7, 0.0]]))[0], 0.49 * TIMES, atol=0.04)


def test_the_chance_is_drawn_afresh_at_the_times_where_the_scores_put_it():
    rng = np.random.default_rng(0)
    scores = rng.random((800, 1))

    def deviations(place):
        return 0.2 + np.exp(-(((TIMES - place) / 0.2) ** 2))

    remainders = Remainders.of(scores, rng.normal(0, deviations(scores)))
    for place in (0.25, 0.7):
        sampled = remainders.sample(np.full((4000, 1), place), None, rng.integers(800, size=4000))
        assert_allclose(sampled.std(axis=0), deviations(place), rtol=0.3)
        assert np.sqrt(np.mean((sampled.mean(axis=0) / deviations(place)) ** 2)) < 0.2  # a frozen remainder has 1


@pytest.mark.slow
def test_bands_of_daily_counts_cover_as_the_held_out_check_says(tmp_path):
    def mean(X):
        return (200 + 3000 * X[:, :1]) * np.exp(-((TIMES - 0.3 - 0.3 * X[:, 1:]) ** 2) / 0.3)

    rng = np.random.default_rng(0)
    X, points = rng.random((300, 2)), rng.uniform(0.1, 0.9, (20, 2))
    gk.save(gk.fit(X, gk.Curves(rng.poisson(mean(X)), TIMES), inputs=INPUTS, method="components"), tmp_path / "a.h5")
    emulator, truth = gk.load(tmp_path / "a.h5"), stats.poisson(mean(points))
    lower, upper = np.moveaxis(emulator.predict(points).quantiles([0.05, 0.95]), -1, 0)
    coverage = np.mean(truth.cdf(upper) - truth.cdf(lower - 1))
    assert coverage == pytest.approx(0.9, abs=0.04)
    assert emulator.held_out.coverage["values"] == pytest.approx(coverage, abs=0.05)


@pytest.mark.parametrize("n_times", [20, 50])
def test_white_noise_is_as_large_in_the_directions_that_no_shared_pattern_holds(n_times):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2000, n_times))
    remainders = noise - noise.mean(axis=1, keepdims=True)  # what a level component leaves
    shared, own_variances = Remainders.of(rng.normal(size=(2000, 1)), remainders).normal_patterns
    variances = np.linalg.eigvalsh(shared.T @ shared + np.diag(own_variances))
    assert 0.55 < variances.min() < variances.max() < 1.5


@pytest.mark.slow
def test_the_noise_follows_the_input_that_sets_it_and_tells_of_that_input():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    curves = rng.normal(100 * (1 + X[:, :1]) * TIMES, 0.3 + 2 * X[:, 1:])
    emulator = gk.fit(X, gk.Curves(curves, TIMES), inputs=INPUTS, method="components")
    assert_allclose(emulator.predict([[0.5, 0.1], [0.5, 0.85]]).std().mean(axis=1), [0.5, 2.0], rtol=0.2)
    observed = 150 * TIMES + 0.7 * stats.zscore(rng.normal(size=20))
    lower, upper = gk.analysis.calibrate(emulator, observed, rng=0, n=500).interval("x2")
    assert lower < 0.2 < upper < 0.5


@pytest.mark.parametrize("sampled_echo", [0.0, 0.75])
def test_the_check_sees_an_echo_that_the_samples_lack(sampled_echo):
    rng = np.random.default_rng(0)

    def curves(echo, *shape):
        shocks = rng.normal(size=(*shape, 47))
        return (shocks[..., 7:] + echo * shocks[..., :-7]) / np.hypot(1, echo)

    real = gk.Curves(curves(0.75, 300))
    sample = lambda rows: {"y": curves(sampled_echo, 19, len(rows))}  # noqa: E731
    check = compared({"y": real.values}, {"y": real}, sample, 19, np.ones(300)).checks["y"]
    if sampled_echo:
        assert (check.missed_lag, check.findings) == ((), ())
    else:  # the correlation is 0.48, of which 33 pairs among 40 times show about four fifths
        assert check.missed_lag == pytest.approx((7, 0.38, 0), abs=0.06)
        assert "correlation at a lag of 7" in check.findings[0]


def test_a_seed_decides_a_random_simulator_of_curves():
    first, again, other = map(generate_curves, (3, 3, 4))
    assert np.array_equal(first.curves, again.curves)
    assert first.curves.shape != other.curves.shape
    assert all(np.isfinite(generate_curves(seed).fresh_curves).all() for seed in range(30))


@pytest.mark.slow
def test_the_benchmark_judges_a_random_simulator():
    outcome = judge(1)
    assert (outcome.fresh, outcome.held_out) == pytest.approx((0.9, 0.9), abs=0.05)


def test_the_shapes_without_a_fold_have_not_learned_its_noise():
    """The components of white noise follow the noise of their own runs, and that of no other."""
    rng, is_hidden = np.random.default_rng(0), np.arange(40) < 8
    X, values = rng.random((40, 1)), rng.normal(size=(40, 400))
    whole = Decomposition.of(read_series(X, {"y": gk.Curves(values)}, {}, crashed=None)[0])
    blind = whole.without(is_hidden)
    rebuilt = [own.mean + whole.scores[is_hidden] @ own.components for own in (whole, blind)]
    seen, unseen = (np.corrcoef(own.ravel(), values[is_hidden].ravel())[0, 1] for own in rebuilt)
    assert seen > 0.4
    assert unseen < seen / 2  # a little remains, since all the runs chose what the scores measure


def test_a_copula_without_a_fold_is_the_one_that_the_other_runs_give():
    rng, folds = np.random.default_rng(0), np.arange(400) % 5
    first, other = rng.normal(size=(2, 400))
    second = np.where(folds == 0, other, 0.6 * first + 0.8 * other)
    joint = gk.fit(rng.random(400), {"a": first, "b": second}, family="normal")
    dependence, kept = parts_of_joint(joint)
    all_runs = [attrs.evolve(kept.runs, y=y) for y in (first, second)]
    blind = copulas_without(dependence.copula, residuals_of([joint["a"], joint["b"]], all_runs), folds)[0]
    exact = np.corrcoef(first[folds > 0], second[folds > 0])[0, 1]
    assert joint.predict([0.5]).correlation[0, 0, 1] < exact - 0.07
    assert blind.correlation(np.array([[0.5]]))[0, 0, 1] == pytest.approx(exact, abs=0.035)
