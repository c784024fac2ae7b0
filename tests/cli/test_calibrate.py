from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal

import glamkit as gk


@pytest.fixture(autouse=True)
def _observations(glamkit):
    gk.save(linear_normal(), "line.h5")
    Path("seen.csv").write_text("b,y,sd\n0,1,0.5\n1,2,0\n")
    Path("bare.csv").write_text("1\n2\n")


def test_it_gives_what_the_library_gives(glamkit):
    flags = "--noise sd --input 'a=norm(1, 1)' --samples 50 -o samples.csv --figure corner.svg"
    printed = glamkit(f"calibrate line.h5 seen.csv {flags}")
    same = gk.analysis.calibrate(
        linear_normal(), [1, 2], at={"b": [0, 1]}, noise=[0.5, 0], inputs={"a": stats.norm(1, 1)}, rng=0, n=50
    )
    assert printed.out.strip() == same.summary()
    assert np.loadtxt("samples.csv", skiprows=1) == pytest.approx(same.samples["a"])
    assert "90 % interval" in Path("corner.svg").read_text()


@pytest.mark.parametrize(
    ("typed", "noise"),
    [
        ("0.5..2", gk.noise.Normal(gk.Range(0.5, 2))),
        ("y=counts:share='uniform(0.5, 1)',dispersion=4", gk.noise.Counts(stats.uniform(0.5, 1), dispersion=4)),
        ("normal:sd=sd,relative=true", gk.noise.Normal([0.5, 0], relative=True)),
    ],
)
def test_a_noise_is_typed_with_its_settings(glamkit, typed, noise):
    same = gk.analysis.calibrate(linear_normal(), [1, 2], at={"b": [0, 1]}, noise=noise, rng=0, n=50)
    assert glamkit(f"calibrate line.h5 seen.csv --noise {typed} --samples 50").out.strip() == same.summary()


def test_a_bare_column_with_a_fixed_input(glamkit):
    header, *rows = glamkit("calibrate line.h5 bare.csv --at b=2 -o -").out.splitlines()
    assert header == "a"
    assert np.array(rows, float).mean() == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--at b=1", "column of seen.csv too"),
        ("--at a=high", "needs a number"),
        ("--at c=1", "one of the inputs"),
        ("--at a=1", "none is left"),
        ("--noise loud", "a number or a column"),
        ("--noise counts:loudness=2", "has the settings share, window, dispersion, correlation_time"),
        ("--noise counts:share=0", "above 0"),
        ("--forecast later.csv", "the rest of one run"),
        ("--then b=1", "Add --forecast"),
        ("--target z", "no column"),
        ("-o seen.csv", "seen.csv"),
    ],
)
def test_mistakes(refused, flags, reason):
    refused(f"calibrate line.h5 seen.csv {flags}", reason)
