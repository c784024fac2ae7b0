"""A fitted mixture in the rest of glamkit."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from glamkit_mixture import GLDMixture
from matplotlib.figure import Figure
from scipy import signal

import glamkit as gk

BIMODAL = gk.components("simulators")["bimodal"]()
X, X_NEW = BIMODAL.inputs.sample(800, rng=0), BIMODAL.inputs.sample(300, rng=1)
Y, Y_NEW = BIMODAL.run(X, 2), BIMODAL.run(X_NEW, 3)
TRUTH = BIMODAL.reference(X_NEW)


@pytest.fixture(scope="module")
def emulator():
    """With a spare component, and a setting that a model file must keep."""
    return gk.fit(X, Y, inputs=BIMODAL.inputs, family=GLDMixture(components=3, max_shape=0.04))


def test_saving_and_pickling_keep_the_predictions(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    expected = emulator.predict(X_NEW, uncertainty=True).logpdf(Y_NEW)
    for copy in (gk.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(emulator))):
        assert copy.family == emulator.family
        np.testing.assert_allclose(copy.predict(X_NEW, uncertainty=True).logpdf(Y_NEW), expected, rtol=1e-9)


def test_opening_the_model_without_the_plugin_says_what_to_install(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    code = "import importlib.metadata as m; m.distributions = lambda **_: []; import glamkit; glamkit.load('model.h5')"
    result = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "Install the plugin 'glamkit-mixture'" in result.stderr


def test_metrics_and_the_check(emulator):
    best = gk.metrics.LogScore().score(TRUTH[:30], TRUTH[:30])
    assert 0 < gk.metrics.LogScore().score(emulator.predict(X_NEW[:30]), TRUTH[:30]) - best < 0.08
    result = gk.analysis.check(emulator, X_NEW[:40], Y_NEW[:40])
    assert result.coverage == pytest.approx(0.9, abs=0.1)
    assert result.log_score == pytest.approx(-TRUTH.logpdf(Y_NEW)[:40].mean(), abs=0.1)


def test_bands_from_the_covariance_and_the_bootstrap_hold_the_truth(emulator):
    points, truth = X_NEW[:40], TRUTH[:40].mean()
    for source in (emulator, gk.analysis.bootstrap(emulator, X, Y, n=10, rng=0)):
        band = source.band(points, confidence=0.9)
        assert np.mean((band.lower < truth) & (truth < band.upper)) > 0.6
        assert np.median(band.upper - band.lower) < 0.7


def test_analyses(emulator):
    failure = gk.analysis.failure_probability(emulator, below=-1.0, rng=0, n=256)
    assert failure.value == pytest.approx(TRUTH.cdf(-1.0).mean(), rel=0.3)
    assert gk.analysis.sobol(emulator, of="mean", rng=0).first == pytest.approx([1.0], abs=0.05)


def test_figures(emulator):
    density = gk.plot.density(emulator, 0.05, ax=Figure().subplots()).lines[0]
    peaks = signal.find_peaks(density.get_ydata())[0]
    np.testing.assert_allclose(density.get_xdata()[peaks], [-1.7, 1.9], atol=0.4)
    assert gk.plot.fan(emulator, X=X, y=Y, ax=Figure().subplots()).collections
