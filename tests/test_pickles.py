"""tests/released/*.pickle were written by the first release, and predictions.json holds what it predicted from them.
members.pickle is by the second, and holds its own predictions. auto-method.pickle is by the third.

Never make them again: they stand for the files that users keep.
"""

import importlib
import inspect
import json
import pickle
import pickletools
import pkgutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import attrs
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk
from glamkit.pickles import Portable
from glamkit.sklearn import GLaMRegressor

RELEASED = Path(__file__).with_name("released")
POINTS = [[0.2, 1.5, 0.3], [0.9, 0.7, 0.8]]
LEVELS = [0.05, 0.5, 0.95]


def released(name):
    return joblib.load(RELEASED / name) if name.endswith(".joblib") else pickle.loads((RELEASED / name).read_bytes())


def test_the_pickled_default_method_is_still_the_default():
    X = np.random.default_rng(0).random((100, 2))
    old, new = (gk.fit(X[:, 0], X.sum(axis=1), method=method) for method in (released("auto-method.pickle"), "auto"))
    assert_array_equal(old.predict([0.5]).quantiles(LEVELS), new.predict([0.5]).quantiles(LEVELS))


@pytest.mark.parametrize("name", ["emulator.pickle", "log-gld.pickle", "regressor.joblib"])
def test_models_of_the_first_release_predict_as_they_did(name):
    expected, model = json.loads((RELEASED / "predictions.json").read_text())[name], released(name)
    emulator = getattr(model, "emulator_", model)
    assert_allclose(emulator.predict(POINTS).quantiles(LEVELS), expected["plain"], rtol=1e-9)
    assert_allclose(emulator.predict(POINTS, uncertainty=True).quantiles(LEVELS), expected["predictive"], rtol=1e-6)
    assert "Recipe" in emulator.summary()


def test_a_default_model_of_the_second_release_and_its_draw_predict_as_they_did():
    stored = released("members.pickle")
    for model, cdf in zip(stored["models"], stored["cdfs"], strict=True):
        assert_allclose(model.predict(stored["points"]).cdf(2.0), cdf, rtol=1e-9)
        with pytest.warns(gk.GlamkitWarning, match="other members"):
            assert model.parameters(stored["points"]).shape == (3, 4)


def test_a_regressor_of_the_first_release_fits_again():
    X = np.random.default_rng(0).uniform(0.5, 1, (200, 3))
    regressor = released("regressor.joblib").fit(X, X[:, 0] + np.random.default_rng(1).normal(0, 0.01, 200))
    assert_allclose(regressor.predict(X), X[:, 0], atol=0.02)


@pytest.mark.skipif(np.__version__ < "2", reason="numpy 1 cannot read the generator that numpy 2 pickled in this file")
def test_laws_of_the_first_release_open():
    expected = json.loads((RELEASED / "predictions.json").read_text())["log-gld.pickle"]
    for law, quantiles in zip(released("laws.pickle"), expected.values(), strict=True):
        assert_allclose(law.quantiles(LEVELS), quantiles, rtol=1e-6)


def test_new_pickles_name_no_private_module():
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    y = np.exp(X[:, 0] + 0.2 * rng.normal(size=200))
    inputs = [stats.uniform(), X[:, 1]]
    emulator = gk.fit(X, y, inputs=inputs)
    recipe = gk.Recipe(family=gk.families.LogGLDFamily(), selector=gk.selectors.AOLS(), basis=gk.bases.AutoBasis())
    kept = [emulator, emulator.predict(X, uncertainty=True), emulator.draws(1), GLaMRegressor(method=recipe).fit(X, y)]
    kept += [gk.analysis.sobol(emulator, n=128), gk.analysis.check(emulator, X, y), emulator.band(X[:2])]
    data = pickle.dumps(kept)
    texts = {argument for _, argument, _ in pickletools.genops(data) if isinstance(argument, str)}
    assert {text for text in texts if text.startswith("glamkit.")} == {"glamkit.pickles", "glamkit.sklearn"}
    assert_array_equal(pickle.loads(data)[0].predict(X).ppf(0.9), emulator.predict(X).ppf(0.9))


def test_every_portable_class_is_found_by_its_name_in_a_new_process():
    names = [found.name for found in pkgutil.walk_packages(gk.__path__, "glamkit.") if "__main__" not in found.name]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    classes = {value for value in values if isinstance(value, type) and issubclass(value, Portable)}
    assert len(classes) > 40
    counts = Counter(cls.__name__ for cls in classes - {Portable})
    assert [name for name, count in counts.items() if count > 1] == []
    concrete = [cls.__name__ for cls in classes - {Portable} if not inspect.isabstract(cls)]
    subprocess.run(
        [sys.executable, "-c", f"from glamkit.pickles import blank; list(map(blank, {concrete}))"], check=True
    )


@attrs.frozen
class Fixed(gk.selectors.Pursuit):
    """It has the name of one of glamkit's own classes."""


def test_a_plugins_subclass_stays_itself():
    assert type(pickle.loads(pickle.dumps(Fixed(max_terms=3)))) is Fixed
