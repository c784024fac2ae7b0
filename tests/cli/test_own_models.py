"""The commands with a plugin method's own kind of model."""

import numpy as np
import pytest
from support.own_classes import Planar, Plane, install

import glamkit as gk


@pytest.fixture(autouse=True)
def entries(monkeypatch):
    return install(monkeypatch)


@pytest.fixture
def fitted(glamkit):
    return glamkit("fit runs.csv -o plane.h5 --method planar").out


def test_fit_and_show_describe_it(glamkit, fitted, monkeypatch):
    assert fitted.startswith("y: on a, b\n  Model     Plane\n")
    assert glamkit("show plane.h5").out.startswith("Plane of y\n\nInputs\n  a  sample(150 values")
    monkeypatch.setattr(Plane, "summary", lambda self: "My own words", raising=False)
    assert glamkit("show plane.h5").out == "My own words\n"


def test_predict_gives_the_least_squares_plane(glamkit, refused, fitted, runs):
    design = np.column_stack([np.ones(150), runs.X])
    found = np.loadtxt(glamkit("predict plane.h5 runs.csv").out.splitlines(), delimiter=",", skiprows=1)
    np.testing.assert_allclose(found[:, 2], design @ np.linalg.pinv(design) @ runs.y, atol=1e-9)
    refused("predict plane.h5 runs.csv --uncertainty", "Leave out --uncertainty")


def test_check_refits_with_its_method_unless_that_is_unclear(glamkit, refused, fitted):
    assert "150" in glamkit("check plane.h5 runs.csv").out
    folded = glamkit("check plane.h5 runs.csv --folds 3")
    assert "the method 'planar'" in folded.err
    gk.register("methods", "twin", Planar)
    refused("check plane.h5 runs.csv --folds 3", "--method: planar, twin")
    assert glamkit("check plane.h5 runs.csv --folds 3 --method twin").out == folded.out


def test_a_missing_plugin_or_class_is_named(refused, fitted, entries, monkeypatch):
    monkeypatch.setattr(Planar, "model_class", None)
    refused("fit runs.csv -o other.h5 --method planar", "model_class = Plane")
    del entries["methods"]["planar"]
    refused("show plane.h5", "Install the plugin 'glamkit-own'")


def test_a_spline_model_is_refitted_with_splines(glamkit):
    glamkit("fit runs.csv -o spline.h5 --basis spline --family normal")
    assert "Spline(degree=30)" in glamkit("show spline.h5").out
    assert "warning" not in glamkit("check spline.h5 runs.csv --folds 2").err
