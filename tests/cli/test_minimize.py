"""`glamkit minimize` and `glamkit maximize`."""

import numpy as np
import pytest
from scipy import stats

import glamkit as gk


@pytest.fixture
def known(glamkit):
    """cost ~ N(2 a + z ± 1 by the mode, 1) and wait ~ N(−4 a, 1), for a between ±√3."""
    inputs = {"a": stats.uniform(-np.sqrt(3), np.sqrt(12)), "z": stats.norm(), "mode": gk.Categorical(["road", "rail"])}
    means = {"cost": {(1, 0, 0): 2.0, (0, 1, 0): 1.0, (0, 0, 1): 1.0}, "wait": {(1, 0, 0): -4.0}}
    for output, mean in means.items():
        model = gk.Emulator.from_coefficients({"mean": mean, "sd": 0.0}, inputs=inputs, family="normal", output=output)
        gk.save(model, f"{output}.h5")


def test_a_limit_on_another_model(glamkit, known, tmp_path):
    printed = glamkit(
        "minimize cost.h5 --of quantile,0.9 --over a --at mode=rail --limit 'P(wait > 0) <= 0.05' "
        "--limit-model wait.h5 -n 16 -o best.csv --figure best.png"
    )
    assert "Least 0.9 quantile of cost" in printed.out
    assert "P(wait > 0) = 0.0" in printed.out
    assert np.loadtxt("best.csv", skiprows=1) == pytest.approx(stats.norm.isf(0.05) / 4, abs=0.005)
    assert (tmp_path / "best.png").read_bytes().startswith(b"\x89PNG")


def test_the_setting_as_a_table(glamkit, known):
    printed = glamkit("maximize cost.h5 --at z=0 --input 'a=uniform(0, 0.5)' -o -")
    means = gk.load("cost.h5").predict({"a": [0, 0], "z": [0, 0], "mode": ["road", "rail"]}).mean()
    assert printed.out.split() == ["a,mode", f"0.5,{['road', 'rail'][means.argmax()]}"]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--of quantile,high", "must look like mean"),
        ("--limit 'cost<3'", "must look like 'P"),
        ("--limit 'P(time > 1) <= 0.1'", "one of the outputs cost, not 'time'"),
        ("--limit 'P(cost > -30) <= 0.1'", "No setting"),
        ("--limit-model cost.h5", "Two of the models"),
        ("--at a=big", "needs a number"),
        ("--input 'b=norm()'", "one of the inputs"),
        ("-o cost.h5", "cost.h5"),
    ],
)
def test_mistakes(known, refused, flags, reason):
    refused(f"minimize cost.h5 {flags}", reason)
