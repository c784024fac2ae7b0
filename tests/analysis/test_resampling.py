import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support import own_classes
from support.dask_cluster import dask_client, kill_this_worker_once
from support.known_emulators import fitted, linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit.analysis import bootstrap

TRUTH = linear_normal((1.0,))


@pytest.fixture(scope="module")
def fit():
    return fitted(TRUTH, 200)


def coefficients(ensemble):
    return np.array([refit.parameters([0.0, 1.0]) for refit in ensemble.refits])


def test_bands_have_the_width_that_theory_gives(fit):
    ensemble = bootstrap(*fit, n=150, rng=0)
    assert (len(ensemble.refits), ensemble.failures, ensemble.notes) == (150, (), ())
    band = ensemble.band([0.0, 1.0])
    assert band.estimate == pytest.approx(fit[0].predict([0.0, 1.0]).mean())
    assert band.upper - band.lower == pytest.approx(2 * 1.645 * np.sqrt(np.array([1, 2]) / 200), rel=0.25)
    grid = np.linspace(-2, 2, 9)
    density = ensemble.density_band(0.0, grid)
    assert density.estimate == pytest.approx(fit[0].predict(0.0)[0].pdf(grid))
    # At the mode only the fitted sd matters, whose relative error is 1 / √(2n).
    assert density.upper[4] - density.lower[4] == pytest.approx(2 * 1.645 * stats.norm.pdf(0) / 20, rel=0.25)


def test_the_band_of_a_stack_is_no_narrower_than_its_own(fit):
    _, X, y = fit
    stack = gk.fit(X, y, inputs=TRUTH.inputs, method=gk.Stack(members=[straight_line()]))
    band = bootstrap(stack, X, y, n=2, rng=0).band(0.0)  # two refits alone would give a third of the width
    assert band.upper - band.lower == pytest.approx(2 * 1.645 / np.sqrt(200), rel=0.25)


def test_whole_sites_are_resampled():
    X, y = runs_of(TRUTH, 40)
    X, y = np.repeat(X, 25, axis=0), np.repeat(y, 25) + np.random.default_rng(0).normal(0, 0.01, 1000)
    band = bootstrap(gk.fit(X, y, method=straight_line()), X, y, n=60, rng=0).band(0.0)
    assert band.upper - band.lower == pytest.approx(2 * 1.645 / np.sqrt(40), rel=0.35)  # rows would give a fifth


def test_failed_refits_are_counted_and_reported(fit):
    @attrs.frozen
    class Flaky(gk.optimizers.TrustRegion):
        share: float = 0.5

        def minimize(self, objective, start, rng):
            luck = rng.random()
            if luck < self.share / 2:
                raise RuntimeError("bad luck")
            return attrs.evolve(super().minimize(objective, start, rng), converged=luck > self.share)

    with pytest.warns(gk.GlamkitWarning, match="of 20 refits failed"):
        ensemble = bootstrap(*fit, n=20, rng=0, optimizer=Flaky())
    assert len(ensemble.refits) + len(ensemble.failures) == 20
    assert set(ensemble.failures) == {"RuntimeError: bad luck.", "The optimizer did not converge."}
    assert f"{len(ensemble.failures)} failed" in str(ensemble)
    with pytest.raises(gk.DataError, match=r"10 of 10 refits failed.*bad luck"):
        bootstrap(*fit, n=500, optimizer=Flaky(share=2))


def test_refits_that_overfit_their_repeated_runs_are_pointed_out():
    truth = linear_normal(np.ones(24), names=[f"x{j}" for j in range(24)])
    X, y = runs_of(truth, 60)
    terms = {"mean": {tuple(row): 1.0 for row in np.eye(25, 24, -1, dtype=int)}, "sd": 0.0}
    emulator = gk.Emulator.from_coefficients(terms, inputs=truth.inputs, family="normal")
    with pytest.warns(gk.GlamkitWarning, match="narrower than the emulator"):
        bootstrap(emulator, X, y, n=10, rng=0)


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(fit, tmp_path):
    marker = tmp_path / "killed"

    class Fatal(gk.core.Optimizer):
        def minimize(self, objective, start, rng):
            kill_this_worker_once(marker)
            return gk.optimizers.Fallback().minimize(objective, start, rng)

    with dask_client() as client:
        parallel = bootstrap(*fit, n=8, rng=0, executor=client, optimizer=Fatal())
    assert marker.exists()
    np.testing.assert_array_equal(coefficients(parallel), coefficients(bootstrap(*fit, n=8, rng=0)))


def test_frames_weights_and_few_runs():
    truth = linear_normal()
    X, y = runs_of(truth, 30)
    weights = np.linspace(0, 2, 30)
    emulator = gk.fit(X, y, inputs=truth.inputs, weights=weights, method=straight_line())

    def upper(*runs, **options):
        return bootstrap(emulator, *runs, n=5, rng=0, **options).band({"a": 0.0, "b": 0.0}).upper

    frame = pd.DataFrame({"y": y, "w": weights, "b": X[:, 1], "a": X[:, 0]}).sample(frac=1, random_state=0)
    expected = upper(X, y, weights=weights)
    assert upper(frame, frame["y"], weights=frame["w"]) == pytest.approx(expected)
    assert upper(pl.DataFrame({"b": X[:, 1], "a": X[:, 0]}), y, weights=weights) == pytest.approx(expected)
    assert "not seem to be the runs" in bootstrap(emulator, X, y, n=2, rng=0).notes[-1]


def test_the_gld_is_refitted_on_its_own_terms():
    emulator, X, y = fitted(TRUTH, 200, family="gld")
    for refit in bootstrap(emulator, X, y, n=3, rng=0).refits:
        for name, expansion in emulator.expansions.items():
            assert np.array_equal(refit.expansions[name].terms, expansion.terms)
            assert not np.allclose(refit.expansions[name].coefficients, expansion.coefficients)


def test_a_plugins_model_is_refitted_by_its_method(monkeypatch):
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, 200)
    y = x + rng.normal(size=200)
    model = gk.fit(x, y, method=own_classes.Planar())
    with pytest.raises(gk.DataError, match=r"`model_class`, but got Plane"):
        bootstrap(model, x, y)
    own_classes.install(monkeypatch)
    ensemble = bootstrap(model, x, y, n=150, rng=0)
    band = ensemble.band([0.0])
    assert band.upper - band.lower == pytest.approx(2 * 1.645 / np.sqrt(200), rel=0.25)
    assert "'planar' with its usual settings" in str(ensemble)
    assert ensemble.to_frame()["converged"].sum() == 150
    with pytest.raises(gk.DataError, match="takes no optimizer"):
        bootstrap(model, x, y, optimizer="fallback")
    with pytest.raises(gk.ComponentError, match="cannot make use of censored="):
        bootstrap(model, x, y, censored=y > 2)


def test_bad_input_is_refused(fit):
    emulator, X, y = fit
    with pytest.raises(gk.DataError, match="at least 2"):
        bootstrap(*fit, n=1)
    with pytest.raises(gk.DataError, match="needs an Emulator"):
        bootstrap(X, X, y)
    with pytest.raises(gk.DataError, match="same inputs"):
        bootstrap(emulator, 0 * X, y)
