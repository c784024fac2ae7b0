"""An output that never varies predicts its constant, and leaves the others as they would be without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glamkit as gk
from glamkit.cli import main

RNG = np.random.default_rng(0)
X = {"x": RNG.random(80)}
EARLY = X["x"] + RNG.normal(size=80)
VARYING = {"early": EARLY, "late": EARLY + RNG.normal(size=80)}
POINTS = {"x": [0.3, 0.6]}


@pytest.fixture(scope="module")
def without():
    return gk.fit(X, VARYING, family="normal")


@pytest.mark.parametrize("value", [40.0, 0.0, -3e-7])
def test_the_joint_law(value, without, tmp_path):
    start = np.full(80, value)
    start[5] *= 1 + 2e-16
    gk.save(gk.fit(X, {"start": start, **VARYING}, family="normal"), tmp_path / "model.h5")
    joint = gk.load(tmp_path / "model.h5")
    assert [note.code for note in joint["start"].report.notes] == ["constant-output"]
    for uncertainty in (False, True):
        law, others = joint.predict(POINTS, uncertainty), without.predict(POINTS, uncertainty)
        assert_allclose(law["start"].mean(), value, rtol=1e-14)
        assert_array_equal(law.sample(500, rng=0)[..., 0], value)
        assert_allclose(law.logpdf([value, 0.2, 0.4]), others.logpdf([0.2, 0.4]), atol=1e-5)
        assert_array_equal(law.pdf([value + 1, 0.2, 0.4]), 0)
        assert_allclose(law.probability(below={"start": value, "late": 1}), others["late"].cdf(1))
    assert_array_equal(joint.draws(1, rng=0)[0].predict(POINTS).correlation[0, 0], [1, 0, 0])
    check = gk.analysis.check(joint["start"], X, start)
    assert_allclose([check.crps, check.log_score], 0, atol=1e-14)
    assert not check.findings
    assert "impossible-run" in [finding.code for finding in gk.analysis.check(joint["start"], X, EARLY).findings]


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({**X, "early": EARLY, "start": 40.0})
    frame.to_csv("runs.csv", index=False)
    frame.assign(start=[41] + [40] * 79).to_csv("other.csv", index=False)
    for line in (
        "fit runs.csv -o model.h5 --target early,start --family normal",
        "check model.h5 runs.csv --folds 2",
        "predict model.h5 runs.csv -o predictions.csv",
        "report model.h5 other.csv -o report.html",
    ):
        assert main(line.split()) == 0
    assert "start is 40 in every run" in capsys.readouterr().out
    assert_array_equal(pd.read_csv("predictions.csv")[["start_mean", "start_q0.05", "start_q0.95"]], 40)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "start is always predicted to be 40" in page
    assert "it differs in 1 run of the check" in page
