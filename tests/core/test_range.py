"""`Range` holds both its ends, in Python, in text and in a table of settings."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import glamkit as gk
from glamkit.cli import main
from glamkit.core.inputs.declarations import parse_law, range_of
from glamkit.sklearn import GLaMRegressor

RANGES = {
    "rate": gk.Range(0.5, 2),
    "servers": gk.Range(2, 8, whole=True),
    "dose": gk.Range(1e-6, 1, log=True),
    "agents": gk.Range(1, 100, whole=True, log=True),
}


def simulator(x, rng):
    return x[0] + rng.normal(0, 0.1)


def test_the_laws():
    rate, servers, dose, agents = marginals = gk.Inputs(RANGES).marginals
    assert [law.support() for law in marginals] == [(given.low, given.high) for given in RANGES.values()]
    assert_allclose([rate.cdf(1.25), dose.cdf(1e-3)], 0.5)
    assert_allclose(servers.cdf(np.arange(2, 9)), np.arange(1, 8) / 7)
    values = np.arange(1, 101)
    assert_allclose(agents.cdf(values), stats.loguniform(0.5, 100.5).cdf(values + 0.5))


def test_ranges_pass_through_stores_fits_files_and_pickles(tmp_path):
    X, y = gk.simulate(simulator, RANGES, 60, rng=0, store=tmp_path / "runs")
    again = pickle.loads(pickle.dumps(RANGES))
    assert again == RANGES
    assert_array_equal(gk.simulate(simulator, again, 60, rng=0, store=tmp_path / "runs")[0], X)
    regressor = clone(GLaMRegressor(inputs=RANGES, family="normal")).fit(X, y)
    gk.save(regressor.emulator_, tmp_path / "model.h5")
    for inputs in (gk.load(tmp_path / "model.h5").inputs, gk.campaigns.read(tmp_path / "runs").inputs):
        assert_array_equal(inputs.sample(50, rng=1), gk.Inputs(RANGES).sample(50, rng=1))


def test_analyses_take_ranges():
    x, y = gk.simulate(simulator, gk.Range(0, 4), 80, rng=0)
    emulator = gk.fit(x, y, inputs={"x": gk.Range(0, 4)}, family="normal")
    narrow = {"x": gk.Range(1, 2)}
    assert gk.analysis.output_distribution(emulator, inputs=narrow, rng=0).mean() == pytest.approx(1.5, abs=0.1)
    samples = gk.analysis.calibrate(emulator, [1.8], inputs=narrow, n=100, rng=0).samples["x"]
    assert 1 <= samples.min() < samples.max() <= 2


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"low": 2, "high": 2}, "below its high end"),
        ({"low": "0", "high": 1}, "finite numbers"),
        ({"low": False, "high": True}, "finite numbers"),
        ({"low": np.nan, "high": 1}, "finite numbers"),
        ({"low": 0, "high": 10**400}, "finite numbers"),
        ({"low": -1e308, "high": 1e308}, "finite numbers"),
        ({"low": 0, "high": 1, "log": True}, "above 0"),
        ({"low": 0.5, "high": 3, "whole": True}, "whole numbers"),
        ({"low": 0, "high": 1e17, "whole": True}, "whole numbers"),
        ({"low": 1, "high": 1e9, "whole": True, "log": True}, "limit of 1,000,000"),
        ({"low": 0, "high": 1, "whole": "no"}, "whole must be true or false"),
        ({"low": 0, "max": 1}, "no key 'max'"),
        ({"low": 0}, "lacks high"),
    ],
)
def test_bad_settings(settings, reason):
    with pytest.raises(gk.DataError, match=reason):
        range_of(settings)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("0.5..2", RANGES["rate"]),
        ("-2..-.5", gk.Range(-2, -0.5)),
        (" -1e-3 .. +1E3 ", gk.Range(-0.001, 1000)),
        ("2..8:whole", RANGES["servers"]),
        ("1e-6..1:log", RANGES["dose"]),
        ("1..1e2:log:whole", RANGES["agents"]),
    ],
)
def test_text(text, meant):
    assert parse_law(text) == meant


@pytest.mark.parametrize("text", ["0...5", "1..", "..1", "1..2..3", "0,5..2", "2..8:int", "2..8:2", "a..b"])
def test_bad_text(text):
    with pytest.raises(gk.DataError, match="A range must look like"):
        parse_law(text)


def test_the_command_line_says_when_whole_ends_give_fractions(capsys):
    flags = [f"--input={text}" for text in ("a=2..8", "b=2..8:whole", "c=-2.0..8", "d=0..1")]
    assert main(["design", "-n", "70", "--seed", "0", *flags]) == 0
    printed = capsys.readouterr()
    design = pd.read_csv(io.StringIO(printed.out))
    assert design["a"].nunique() == 70
    assert design["b"].value_counts().to_dict() == dict.fromkeys(range(2, 9), 10)
    assert printed.err == "note: a takes any value from 2 to 8, fractions too. For whole numbers, add :whole.\n"
