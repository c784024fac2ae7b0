"""A joint emulator on the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glamkit as gk

FIT = "fit runs.csv -o model.h5 --family normal --target cost --target wait "
NOISE = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])


@pytest.fixture
def frame(glamkit):
    rng = np.random.default_rng(0)
    a, noise = rng.random(400), NOISE.rvs(400, random_state=rng)
    frame = pd.DataFrame({"cost": 10 + 2 * a + noise[:, 0], "a": a, "wait": 5 - 2 * a + noise[:, 1]})
    frame.to_csv("runs.csv", index=False)
    Path("points.csv").write_text("a\n0.5\n")
    glamkit(FIT)
    return frame


def test_predictions_follow_the_true_joint_law(glamkit, frame):
    def predicted(flags):
        return pd.read_csv(io.StringIO(glamkit(f"predict model.h5 points.csv --quantiles 0.5 {flags}").out)).iloc[0]

    both = 0.25 + np.arcsin(0.8) / (2 * np.pi)
    row = predicted("--below cost=11 --below Wait=4")
    names = "a cost_mean cost_std cost_q0.5 cost_p_below_11 wait_mean wait_std wait_q0.5 wait_p_below_4 p_joint"
    assert list(row.index) == names.split()
    assert list(row) == pytest.approx([0.5, 11, 1, 11, 0.5, 4, 1, 4, 0.5, both], abs=0.1)
    opposed = predicted("--below cost=11 --above wait=4").p_joint
    assert opposed == pytest.approx(0.5 - both, abs=0.03)
    assert opposed + row.p_joint == pytest.approx(row.cost_p_below_11, abs=1e-4)
    assert "p_joint" not in predicted("--below cost=10,11 --below wait=4 --uncertainty")


def test_each_output_is_shown_and_checked(glamkit, frame):
    joint = gk.load("model.h5")
    summary = " ".join(joint.summary().split())
    in_flags = summary.replace("give the part to a stack: method=gk.Stack(...).", "add --method stack.")
    assert glamkit("show model.h5").out.split() == in_flags.split()
    cost, wait = (f"Output {name}\n{gk.analysis.check(joint[name], frame, frame[name])}\n" for name in joint.outputs)
    assert glamkit("check model.h5 runs.csv --figure check.svg").out.startswith(f"{cost}\n{wait}\nThe outputs together")
    assert glamkit("check model.h5 runs.csv --target wait").out == wait
    folds = gk.analysis.cross_validate(frame[["a"]], frame.wait, folds=2, rng=0, family="normal")
    assert glamkit("check model.h5 runs.csv --folds 2").out.endswith(f"Output wait\n{folds}\n")
    frame.rename(columns={"cost": "c", "wait": "w"}).to_csv("runs.csv", index=False)
    assert glamkit("check model.h5 runs.csv --target c,w").out.startswith(f"{cost}\n{wait}")


def test_bounds_and_censoring_go_by_output(glamkit, frame):
    frame.assign(wait=frame.wait.clip(upper=4), stopped=frame.wait > 4).to_csv("runs.csv", index=False)
    glamkit(FIT + "--lower cost=1 --lower=-2 --censored wait=stopped")
    joint = gk.load("model.h5")
    assert "at least 1" in joint["cost"].summary()
    assert "at least -2" in joint["wait"].summary()
    assert joint["wait"].predict([0.5]).mean() == pytest.approx(4, abs=0.15)


def test_mistakes(refused, frame):
    refused("predict model.h5 points.csv --above 3", "with one of: cost, wait")
    refused("predict model.h5 points.csv --below time=3", "'time', which is no output")
    refused("check model.h5 points.csv", "in this order: cost, wait")
    refused(FIT + "--lower cost=low", "must be a number")
    frame.assign(stopped=False).to_csv("runs.csv", index=False)
    refused(FIT + "--censored stopped", "--censored needs the name of an output")
