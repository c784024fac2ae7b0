"""A joint emulator in a file and in a pickle.

format-2-joint.h5 and its expected predictions stand for the files that users keep. Never make them again.
"""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.model_files import FIXTURE, edited, text
from support.own_classes import install

import glamkit as gk

JOINT = FIXTURE.with_name("format-2-joint.h5")
POINTS, Y = {"load": [0.2, 0.7], "policy": ["road", "air"]}, [[0, 5, 3], [1.5, 6, 4]]


def test_the_file_of_format_2_gives_its_frozen_predictions():
    law, frozen = gk.load(JOINT).predict(POINTS), json.loads(JOINT.with_suffix(".json").read_text())
    assert law.outputs == ("wait", "cost", "late")
    assert_allclose(law.correlation, frozen["correlation"], rtol=1e-10)
    assert_allclose(law.logpdf(Y), frozen["logpdf"], rtol=1e-8)


def test_a_model_and_its_uncertainty_come_back(tmp_path):
    joint = gk.load(JOINT)
    gk.save(joint, tmp_path / "joint.h5")
    for copy in (gk.load(tmp_path / "joint.h5"), pickle.loads(pickle.dumps(joint))):
        assert copy.summary() == joint.summary()
        first, second = (each.draws(1, rng=0)[0].predict(POINTS) for each in (copy, joint))
        assert_array_equal(first.logpdf(Y), second.logpdf(Y))


def test_a_plugins_models_come_back(tmp_path, monkeypatch):
    install(monkeypatch)
    x, a, b = np.random.default_rng(0).normal(size=(3, 50))
    joint = gk.fit(x, {"a": a, "b": a + b}, method="planar")
    gk.save(joint, tmp_path / "joint.h5")
    assert_array_equal(gk.load(tmp_path / "joint.h5").predict(x).logpdf([0, 1]), joint.predict(x).logpdf([0, 1]))


def overwrite(path, value):
    return lambda file: file[path].write_direct(np.full(file[path].shape, value, file[path].dtype))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.pop("copula"), "copula is missing"),
        (lambda file: file.pop("outputs/2"), "order has shape"),
        (lambda file: file.pop("copula/partials/2"), "each of the 3 pairs"),
        (lambda file: file["outputs/1"].attrs.create("output", text("wait")), "different names"),
        (lambda file: file.copy("outputs/0/inputs/0", "outputs/0/inputs/2"), "each of the 2 inputs"),
        (lambda file: file["copula/partials/0"].attrs.create("reach", [0, np.inf]), "reach must be finite"),
        (overwrite("copula/order", 1), "each output once"),
        (overwrite("copula/span", 2), "span must hold"),
        (overwrite("copula/partials/0/terms", 9), "degree beyond"),
        (overwrite("copula/partials/0/coefficients", np.nan), "holds NaN"),
        (overwrite("copula/partials/0/covariance", -1), "negative variance"),
    ],
)
def test_an_inconsistent_file_is_refused(change, words, tmp_path):
    (tmp_path / "joint.h5").write_bytes(edited(change, JOINT))
    with pytest.raises(gk.FileFormatError, match=words):
        gk.load(tmp_path / "joint.h5")
