"""What an emulator of several members gives to programs that expect one GLD, and how they are weighted."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk
from glamkit.core.distributions.observation import Observation
from glamkit.core.fitting.contracts import Parts, functions_of
from glamkit.core.fitting.held_out_runs import held_out_units
from glamkit.core.fitting.runs import distinct, validate_runs
from glamkit.fitting.recipe import resolve_method
from glamkit.members.estimation import refit
from glamkit.members.held_out import candidate_of
from glamkit.members.smooth import fit_plain

RNG = np.random.default_rng(0)
X = RNG.random((500, 2))
Y = RNG.lognormal(X[:, 0], 0.3 + 0.4 * X[:, 1])
POINTS, LEVELS = [[0.2, 0.3], [0.7, 0.8]], [0.05, 0.5, 0.95]
TRUTH = stats.lognorm([0.42, 0.62], scale=np.exp([0.2, 0.7]))


def held_out_and_fitted(parts, runs):
    """The held-out laws at the runs, and the fit to all of them."""
    fitted = fit_plain(parts, runs, functions_of(parts.basis, runs.inputs))
    candidate = candidate_of(fitted, np.arange(len(runs.y)), held_out_units(runs))
    return candidate.model.law_at(candidate.held_out), candidate.model


@pytest.fixture(scope="module")
def emulator():
    return gk.fit(X, Y)


def test_the_summary_names_the_members(emulator):
    assert sum(member.weight for member in emulator.members) == pytest.approx(1)
    assert isinstance(emulator.members[0].warp, gk.warps.Log)
    assert all(member.description in emulator.summary() for member in emulator.members)
    assert_allclose(emulator.predict(POINTS).quantiles(LEVELS).T, TRUTH.ppf(np.c_[LEVELS]), rtol=0.12)


def test_parameters_still_describe_a_gld_of_y(emulator):
    alone, law = gk.fit(X, Y, family="gld"), emulator.predict(POINTS)
    assert len(alone.members) == 1
    for ours, theirs in (
        (lambda: emulator.parameters(POINTS), alone.parameters(POINTS)),
        (lambda: emulator.expansions["l2"].coefficients, alone.expansions["l2"].coefficients),
        (lambda: emulator.family.shape_floor, alone.family.shape_floor),
        (lambda: law.l3, alone.predict(POINTS).l3),
        (lambda: law[1].l1, alone.predict(POINTS)[1].l1),
    ):
        with pytest.warns(gk.GlamkitWarning, match="other members") as caught:
            assert_allclose(ours(), theirs)
        assert [each.category for each in caught].count(gk.GlamkitWarning) == 1


def test_draws_and_bands_agree_with_the_predictive_law(emulator):
    tails = np.array([draw.predict(POINTS).sf(3) for draw in emulator.draws(400, rng=0)])
    assert_allclose(tails.mean(axis=0), emulator.predict(POINTS, uncertainty=True).sf(3), rtol=0.05, atol=2e-3)
    band = emulator.band(POINTS, ("exceedance", 3))
    assert_allclose([band.lower, band.upper], np.quantile(tails, [0.05, 0.95], axis=0), rtol=0.2, atol=1e-3)


def test_an_inferred_warp_rules_nothing_out(emulator):
    assert np.isfinite(emulator.predict(POINTS, uncertainty=True).logpdf(-0.5)).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_latent_tail_gives_no_infinite_mean(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(300)
    law = gk.fit(x, rng.lognormal(x, 0.5), family="log-gld").predict([0.5], uncertainty=True)
    assert law.mean()[0] == pytest.approx(np.exp(0.625), rel=0.1)


def test_held_out_laws_are_near_those_of_refits():
    runs = distinct(validate_runs(X[:60], X[:60, 0] + RNG.normal(0, 0.2, 60)))[0]
    parts = Parts(**attrs.asdict(resolve_method("auto", {"family": "normal", "estimator": "mle"}), recurse=False))
    rng = np.random.default_rng(0)
    (held_out, glam), exact = held_out_and_fitted(parts, runs), []
    for run in range(60):
        keep = np.arange(60) != run
        others = attrs.evolve(runs, X=runs.X[keep], y=runs.y[keep], weights=runs.weights[keep])
        exact.append(refit(glam, others, Observation(), parts.optimizer, rng).glam.law(runs.X[[run]]).mean()[0])
    fitted = glam.law(runs.X).mean()
    assert np.abs(held_out.mean() - exact).mean() < 0.2 * np.abs(fitted - exact).mean()


def test_installed_components_do_not_change_the_default(emulator, monkeypatch):
    from glamkit.registry import REGISTRY

    monkeypatch.setitem(REGISTRY._entries, "warps", dict(REGISTRY.entries("warps")))
    gk.register("warps", "another", gk.warps.Log(origin=-1e-3))
    assert_array_equal(gk.fit(X, Y, rng=5).predict(POINTS).ppf(0.9), emulator.predict(POINTS).ppf(0.9))


def test_a_method_that_would_ignore_censoring_is_refused():
    class Careless(gk.core.Method):
        def fit(self, runs, rng):
            raise AssertionError("it was asked to fit")

    with pytest.raises(gk.ComponentError, match="cannot make use of censored="):
        gk.fit(X, Y, censored=Y > 3, method=Careless())


def test_a_shape_that_can_stand_in_for_the_location_does_not_run_away():
    class SkewT(gk.core.Family):
        parameters = (
            gk.core.Parameter("mu", "location"),
            gk.core.Parameter("sigma", "scale"),
            *(gk.core.Parameter(name, link="log", degree=0, prior_sd=0.5) for name in "ab"),
        )

        def distribution(self, mu, sigma, a, b):
            return stats.jf_skew_t(a, b, mu, sigma)

        def start(self, mean, variance):
            return mean, np.sqrt(variance), 5.0, 5.0

    points = np.random.default_rng(2).random((1000, 3))
    y = stats.jf_skew_t(7, 3, np.cos(4 * points[:, 0]) + points[:, 2], 0.3).rvs(random_state=2)
    fitted = gk.fit(points, y, family=SkewT())
    assert fitted.report.converged
    assert_allclose(fitted.parameters([0.5] * 3)[0, 2:], [7, 3], rtol=0.4)


def test_held_out_laws_of_replicated_sites_err_as_at_new_sites():
    rng = np.random.default_rng(0)

    def simulate(X):
        return np.abs(X - 0.5).max(axis=1) + 0.003 * rng.normal(size=len(X))

    X, new = np.repeat(rng.random((250, 4)), 8, axis=0), rng.random((2000, 4))
    runs = distinct(validate_runs(X, simulate(X)))[0]
    parts = Parts(**attrs.asdict(resolve_method("auto", {"family": "gld"}), recurse=False))
    laws, glam = held_out_and_fitted(parts, runs)
    held_out = np.mean(np.abs(laws.median() - runs.y))
    fresh = np.mean(np.abs(glam.law(new).median() - simulate(new)))
    assert 0.5 < held_out / fresh < 1.5
