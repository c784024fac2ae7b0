"""Posteriors against closed forms and quadrature."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.known_emulators import Known, fitted, linear_normal, straight_line

import glamkit as gk
from glamkit.analysis import calibrate
from glamkit.analysis.calibration import sampler
from glamkit.analysis.calibration.likelihood import noisy_density
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.scipy_law import as_distribution


class Shifted(Known):
    """Y ~ N(a + shift, 1), where the shift is known to within 0.3."""

    def __init__(self, shift=0.0):
        super().__init__(lambda a: stats.norm(a + shift), a=stats.norm(0, 10))

    def draws(self, n, rng):
        return [Shifted(shift) for shift in rng.permutation(stats.norm(0, 0.3).ppf((np.arange(n) + 0.5) / n))]


@pytest.fixture(autouse=True)
def _short_search(monkeypatch):
    monkeypatch.setattr(sampler, "_SEARCH_DENSITIES", 1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_normal(samples, precision, pull):
    """They have the moments of N(pull / precision, 1 / precision)."""
    assert samples.mean() == pytest.approx(pull / precision, abs=0.08 / np.sqrt(precision))
    assert samples.std() == pytest.approx(precision**-0.5, rel=0.06)


@pytest.mark.parametrize(("count", "noise"), [(1, None), (20, None), (4, np.linspace(0, 3, 4))])
def test_a_normal_model_has_its_conjugate_posterior(rng, count, noise):
    b, y = rng.normal(size=(2, count))
    posterior = calibrate(linear_normal(), y, at={"b": b}, noise=noise, rng=0)
    weights = np.ones(count) if noise is None else 1 / (1 + noise**2)
    assert_normal(posterior.samples["a"], 1 + weights.sum(), weights @ (y - 0.5 * b))
    assert posterior.converged
    assert "does not know its own error" in posterior.summary()
    assert posterior.interval("a", 0.5) == pytest.approx(np.quantile(posterior.samples["a"], [0.25, 0.75]), abs=0.01)


def test_a_shared_known_input_informs_a_correlated_prior():
    model = linear_normal(correlation=[[1, 0.8], [0.8, 1]])
    assert_normal(calibrate(model, 2.0, at={"b": 1.5}, rng=0).samples["a"], 1 / 0.36 + 1, 1.2 / 0.36 + 1.25)
    varying = calibrate(model, [2.0, 1.0], at={"b": [1.5, 1.0]}, rng=0)
    assert_normal(varying.samples["a"], 3, 1.75)
    assert "leaves out the correlation with b" in varying.notes[-1]


def test_another_prior_for_some_inputs():
    posterior = calibrate(linear_normal(), 2.0, at={"b": 0}, inputs={"a": stats.norm(1, 0.5)}, rng=0)
    assert_normal(posterior.samples["a"], 5, 6)


def test_the_emulators_error_does_not_average_away(rng):
    y = rng.normal(2, 1, 1000).round(1)
    posterior = calibrate(Shifted(), y, rng=0, n=1000)
    precision = 1 / (0.3**2 + 1 / 1000)
    assert_normal(posterior.samples["a"], precision, precision * y.mean())
    assert posterior.emulator_share["a"] > 0.9


def test_narrow_modes_get_their_shares(rng):
    model = Known(lambda a: stats.norm(a**2, 0.01), a=stats.norm(0.5))
    a = calibrate(model, rng.normal(1, 0.01, 20), rng=0).samples["a"]
    assert np.mean(a > 0) == pytest.approx(1 / (1 + np.exp(-1)), abs=0.03)


def test_categories_whole_numbers_and_decades():
    model = Known(
        lambda kind, n, rate: stats.poisson(rate * n * (1 + kind)),
        kind=gk.Categorical({"single": 0.7, "double": 0.3}),
        n=stats.randint(1, 5),
        rate=stats.loguniform(1e-6, 2),
    )
    posterior = calibrate(model, [7, 9], rng=0)
    kind, n, rate = np.meshgrid([0, 1], np.arange(1, 5), np.geomspace(1e-6, 2, 5000), indexing="ij")
    mass = np.where(kind, 0.3, 0.7) * stats.poisson(rate * n * (1 + kind)).pmf(np.reshape([7, 9], (2, 1, 1, 1))).prod(0)
    mass /= mass.sum()
    assert np.mean(posterior.samples["kind"] == "double") == pytest.approx(mass[1].sum(), abs=0.03)
    assert np.bincount(posterior.samples["n"].astype(int))[1:] / 4000 == pytest.approx(mass.sum((0, 2)), abs=0.03)
    assert posterior.samples["rate"].mean() == pytest.approx(np.sum(mass * rate), rel=0.03)
    assert "double" in str(pickle.loads(pickle.dumps(posterior)))


@pytest.mark.parametrize("sd", [0.02, 0.4, 1.5, 10])
@pytest.mark.parametrize("seen", [Observation(), Observation(4, 9), Observation(4, step=1), Observation(4, step=0.25)])
def test_the_noisy_density_is_the_convolution(sd, seen):
    latent, y = stats.gamma(9, scale=0.6), np.array([4.0, 6.0, 8.0]) + 0.5 * sd
    law = Observed(as_distribution(stats.gamma(np.full(3, 9), scale=0.6)), seen)
    t = np.linspace(0, 25, 50_001) + 1e-7
    exact = integrate.trapezoid(latent.pdf(t) * stats.norm(seen.observe(t), sd).pdf(y[:, None]), t)
    found = noisy_density(law, y, np.full(3, sd), np.full(3, 5.3), np.full(3, 1.8), False)[0]
    assert found == pytest.approx(exact, rel=0.02)


@pytest.fixture(scope="module")
def joint():
    rng = np.random.default_rng(1)
    a, noise = rng.normal(size=400), rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 400)
    outputs = {"u": a + noise[:, 0], "v": -a + noise[:, 1], "w": rng.normal(size=400)}
    return gk.fit({"a": a}, outputs, inputs={"a": stats.norm()}, method=straight_line())


@pytest.mark.parametrize(
    ("observed", "noise"),
    [({"v": [-1.0]}, {}), ({"v": [-1.0, np.nan], "u": [0.4, 1.0]}, {}), ({"u": [0.4], "v": [-1.0]}, {"v": 0.5})],
)
def test_several_outputs_count_with_their_correlation(joint, observed, noise):
    law, precision, pull = joint.predict([0.0, 1.0]), 1.0, 0.0
    (start, end), sd = np.array([law[name].mean() for name in "uv"]).T, np.array([law[name].std()[0] for name in "uv"])
    covariance = law.correlation[0, :2, :2] * np.outer(sd, sd) + np.diag([0, noise.get("v", 0) ** 2])
    for y in pd.DataFrame(observed, columns=["u", "v"]).to_numpy(float):
        kept = ~np.isnan(y)
        weights = np.linalg.solve(covariance[kept][:, kept], (end - start)[kept])
        precision, pull = precision + weights @ (end - start)[kept], pull + weights @ (y - start)[kept]
    assert_normal(calibrate(joint, observed, noise=noise, rng=0, n=1000).samples["a"], precision, pull)


def test_one_stray_beyond_a_bounded_law_rules_nothing_out(rng):
    y = rng.uniform(3, 4, 30)
    with pytest.warns(gk.GlamkitWarning, match="can explain row 30"):
        a = calibrate(Known(stats.uniform, a=stats.uniform(0, 10)), [*y, 50], rng=0).samples["a"]
    assert (a.min(), a.max()) == pytest.approx((y.max() - 1, y.min()), abs=0.002)


@pytest.mark.parametrize(
    ("law", "y", "reason"),
    [
        (lambda a, x: stats.norm(a), np.full(20, 9.0), "above the predictions"),
        (lambda a, x: stats.norm(a), np.resize([-3, 4], 20), "scatter more"),
        (lambda a, x: stats.norm(a), np.linspace(-1.5, 2.5, 90), "where x is"),
        (lambda a, x: stats.poisson(a), [1, 0.5], "0.5 at row 1"),
    ],
)
def test_it_warns_when_no_input_explains_the_data(law, y, reason):
    model = Known(law, a=stats.uniform(), x=stats.uniform())
    with pytest.warns(gk.GlamkitWarning) as warned:
        calibrate(model, y, at={"x": np.linspace(0, 1, len(y))}, rng=0, n=10)
    assert str(warned[0].message).startswith("No input can explain")
    assert reason in str(warned[0].message)


def test_it_warns_beyond_the_runs_and_at_the_priors_end():
    emulator = fitted(linear_normal(sd=0.1), 50)[0]
    with pytest.warns(gk.GlamkitWarning, match="posterior of a lies where there were no runs"):
        calibrate(emulator, 3.5, at={"b": 0}, rng=0, n=10)
    model = Known(lambda a, x: stats.norm(a, 0.02), a=stats.uniform(), x=stats.uniform())
    with pytest.warns(gk.GlamkitWarning, match="upper end"), pytest.warns(gk.GlamkitWarning, match="x of row 0"):
        calibrate(model, 1.04, at={"x": 2}, rng=0)


def test_it_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(sampler, "SEARCH_ROUNDS", 2)
    monkeypatch.setattr(sampler, "LATER_ROUNDS", 1)
    ring = Known(lambda a, b: stats.norm(np.hypot(a, b), 1e-4), a=stats.norm(), b=stats.norm())
    with pytest.warns(gk.GlamkitWarning, match="not converged"):
        assert not calibrate(ring, 1.0, rng=0, n=10).converged


def test_frames_and_seeds():
    frame = pd.DataFrame({"id": ["p", "q"], "b": [0.0, 1.0], "y": [1.0, 2.0]})
    first = calibrate(linear_normal(), frame, at=frame[["b"]], rng=3, n=50)
    second = calibrate(linear_normal(), [1, 2], at={1: [0, 1]}, rng=3, n=50)
    np.testing.assert_array_equal(first.samples["a"], second.samples["a"])


@pytest.mark.parametrize(
    ("observed", "arguments", "reason"),
    [
        ([], {}, "at least one observation"),
        ([1, np.nan], {}, "NaN at row 1"),
        ([[1, 2], [3, 4]], {}, "a column for each output"),
        ({"z": 1}, {}, "names 'z'"),
        ({"y": 1, "b": 0}, {}, "pass them in at="),
        ([1, 2], {"at": {"b": [1, 2, 3]}}, "one for each of the 2"),
        (1, {"at": {"c": 1}}, "one of the inputs"),
        (1, {"at": {"a": 1, "b": 1}}, "none is left"),
        (1, {"at": [1]}, "at must map"),
        (1, {"noise": -1}, "standard deviation"),
        (1, {"inputs": {"c": stats.norm()}}, "one of the inputs"),
    ],
)
def test_bad_arguments(observed, arguments, reason):
    with pytest.raises(gk.DataError, match=reason):
        calibrate(linear_normal(), observed, **arguments)
