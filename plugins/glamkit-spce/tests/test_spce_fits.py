"""Fits, against the laws that made the runs."""

import numpy as np
import pytest
from glamkit_spce import SPCE
from scipy import stats

import glamkit as gk

QUICK = SPCE(max_degree=2, latents="normal", folds=3)


def line(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return x, 3 * x + rng.normal(0, 0.2 + 0.3 * x)


@pytest.mark.parametrize("check", gk.testing.checks(SPCE(max_degree=3, folds=3)), ids=str)
def test_it_keeps_the_contract(check):
    check()


def test_it_finds_both_modes():
    simulator = gk.components("simulators")["bimodal"]()
    X = simulator.inputs.sample(800, rng=0)
    model = gk.fit(X, simulator.run(X, np.random.default_rng(0)), inputs=simulator.inputs, method=SPCE(folds=3))
    y, points = np.linspace(-5, 6, 221), [0.1, 0.9]
    for found, true in zip(model.predict(points), simulator.reference(points), strict=True):
        assert peaks(found, y) == pytest.approx(peaks(true, y), abs=0.5)
        assert np.abs(found.cdf(y) - true.cdf(y)).max() < 0.1


def peaks(law, y):
    density = law.pdf(y)
    return y[(density > np.roll(density, 1)) & (density > np.roll(density, -1)) & (density > 0.05)]


@pytest.mark.parametrize(("name", "noise"), [("uniform", stats.uniform()), ("normal", stats.gumbel_r())])
def test_the_latent_law_suits_the_noise(name, noise):
    x = np.linspace(0, 1, 500)
    model = gk.fit(x, x + noise.rvs(500, random_state=0), method=SPCE(max_degree=2, folds=3))
    assert model.latent.name == name
    assert model.predict([0.5]).cdf(0.5 + noise.ppf([0.05, 0.5, 0.95])) == pytest.approx([0.05, 0.5, 0.95], abs=0.05)


def test_error_bars_have_the_size_of_the_errors():
    points, scores = np.array([0.1, 0.5, 0.9]), []
    for seed in range(10):
        model = gk.fit(*line(200, seed), method=QUICK)
        law, drawn = model.predict(points), [each.predict(points) for each in model.draws(40, rng=seed)]
        for name, truth in (("mean", 3 * points), ("std", 0.2 + 0.3 * points)):
            scores.append((getattr(law, name)() - truth) / np.std([getattr(each, name)() for each in drawn], axis=0))
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_the_predictive_law_is_the_average_over_draws():
    model, y = gk.fit(*line(20), method=QUICK), np.linspace(2, 4.5, 6)
    average = np.mean([each.predict([1.0]).cdf(y) for each in model.draws(500, rng=0)], axis=0)
    assert model.predict([1.0], uncertainty=True).cdf(y) == pytest.approx(average, abs=0.02)
    assert model.predict([1.0]).cdf(y) != pytest.approx(average, abs=0.02)


def test_the_seed_decides_the_fit_and_units_do_not():
    x, y = line(100)
    first, again = (gk.fit(x, y, method=QUICK, rng=3) for _ in range(2))
    assert np.array_equal(first.coefficients, again.coefficients)
    moved = gk.fit(1e6 * x, 1e-40 * (y + 1e4), method=QUICK, rng=3)
    assert 1e40 * moved.predict([5e5]).ppf(0.9) - 1e4 == pytest.approx(first.predict([0.5]).ppf(0.9), abs=1e-3)


def test_whole_weights_are_repeated_rows_and_others_are_relative():
    (x, y), counts = line(100), np.arange(100) % 3 + 1

    def quantiles(x, y, weights=None):
        return gk.fit(x, y, weights=weights, inputs=[stats.uniform()], method=QUICK).predict([0.3]).ppf([0.1, 0.9])

    assert quantiles(x, y, counts) == pytest.approx(quantiles(x.repeat(counts), y.repeat(counts)), abs=1e-3)
    assert quantiles(x, y, 1e-9 * counts) == pytest.approx(quantiles(x, y, 1000.1 * counts), abs=1e-3)


def test_each_level_of_a_category_has_its_own_mean_and_spread():
    level = np.arange(600) % 3
    means, sds = np.array([0, 5, 1]), np.array([1, 0.5, 2])
    y = np.random.default_rng(0).normal(means[level], sds[level])
    law = gk.fit({"kind": np.array(["a", "b", "c"])[level]}, y, method=QUICK).predict({"kind": ["a", "b", "c"]})
    assert law.mean() == pytest.approx(means, abs=0.3)
    assert law.std() == pytest.approx(sds, rel=0.15)


def test_an_output_without_noise_is_followed_closely():
    x = np.linspace(0, 1, 50)
    assert gk.fit(x, x**2, method=QUICK).predict([0.5]).ppf([0.01, 0.99]) == pytest.approx(0.25, abs=1e-5)


@pytest.mark.parametrize("kind", ["zeros", "cauchy", "one point", "ten runs", "many inputs"])
def test_awkward_runs_give_laws_that_hold_them(kind):
    rng = np.random.default_rng(0)
    X = rng.random((10 if kind == "ten runs" else 120, 60 if kind == "many inputs" else 2)) * (kind != "one point")
    noise = {"zeros": rng.poisson(0.3, len(X)), "cauchy": rng.standard_cauchy(len(X))}
    y = noise.get(kind, X[:, 0] + rng.normal(size=len(X)))
    law = gk.fit(X, y, method=QUICK).predict(X)
    assert np.isfinite(law.logpdf(y)).all()
    assert np.mean(np.abs(law.cdf(y) - 0.5) < 0.49) > 0.9


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(gk.GlamkitWarning, match="did not converge") as caught:
        model = gk.fit(*line(100), method=SPCE(max_degree=1, max_iterations=1))
    assert caught[0].filename == __file__
    assert not model.report.converged
    assert "did not converge" in model.summary()


@pytest.mark.parametrize(
    "setting",
    [{"latents": "beta"}, {"latents": ()}, {"max_degree": 2.5}, {"q_norms": [2]}, {"folds": 1}, {"least_noise": 0}],
    ids=str,
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(gk.ComponentError, match=f"SPCE: {next(iter(setting))} must be"):
        SPCE(**setting)


def test_what_it_cannot_use_is_refused():
    x, y = line(40)
    for name, given in {"groups": np.arange(40) // 4, "censored": y > 3, "output": gk.Output(lower=-9)}.items():
        with pytest.raises(gk.ComponentError, match=f"cannot make use of {name}="):
            gk.fit(x, y, method=QUICK, **{name: given})
    with pytest.raises(gk.DataError, match="Change its units"):
        gk.fit(x, 1e200 * y, method=QUICK)
    with pytest.raises(gk.DataError, match="count as 1,"):
        gk.fit(x, y, weights=np.append(1, np.full(39, 1e-9)), method=QUICK)
    with pytest.raises(gk.DataError, match="none has kind = 'c'"):
        gk.fit({"kind": ["a", "b"] * 20}, y, inputs={"kind": gk.Categorical(["a", "b", "c"])}, method=QUICK)
