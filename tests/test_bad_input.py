"""Every mistake gets an error that names its cause."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.example_runs import example_runs

import glamkit as gk

X, Y = example_runs(60)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
UNIT = [stats.uniform()] * 3


def changed(values, index, value):
    copy = values.copy()
    copy[index] = value
    return copy


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": changed(X, (4, 2), np.nan)}, r"NaN at row 4, column 2 \('x3'\)"),
        ({"X": FRAME.mask(X[7, 1] == FRAME, np.inf)}, r"inf at row 7, column 1 \('b'\)"),
        ({"X": FRAME.astype("Float64").mask(X[3, 0] == FRAME)}, "NaN at row 3, column 0"),
        ({"X": np.ma.masked_equal(X, X[5, 0])}, "NaN at row 5, column 0"),
        ({"X": FRAME.assign(b=[*X[1:, 1], "n/a"])}, "Column 'b' must hold numbers, but row 59 has 'n/a'"),
        ({"X": FRAME.set_axis(["a", "a", "c"], axis=1)}, "'a' names more than one"),
        ({"X": X + 1j}, "real numbers"),
        ({"X": X[:, :, None]}, "one run a row"),
        ({"X": [[1, 2], [3]]}, "rectangular"),
        ({"y": changed(Y, 9, -np.inf)}, "y holds -inf at row 9"),
        ({"y": Y[:-1]}, r"60 rows, but y has shape \(59,\)"),
        ({"y": np.column_stack([Y, Y])}, "replications or several outputs"),
        ({"y": np.full(60, 2.5)}, "y is constant"),
        ({"y": Y * 1e200}, "Change its units"),
        ({"X": X[:5], "y": Y[:5]}, "Too few runs: got 5"),
        ({"X": X[:5], "y": Y[:5], "weights": [100] * 5}, "Too few runs: got 5"),
        ({"X": FRAME, "y": pd.Series(Y)[::-1]}, "same index in different orders"),
        ({"weights": changed(np.ones(60), 2, -1)}, "row 2 has -1"),
        ({"weights": np.zeros(60)}, "all zero"),
        ({"weights": "per site"}, "'per-site'"),
        ({"inputs": UNIT[:2]}, "3 columns, but 2 inputs"),
        ({"X": changed(X, (8, 1), 1.5), "inputs": UNIT}, "marginal of 'x2'.* row 8 has 1.5"),
        ({"X": FRAME, "inputs": dict(zip("abd", UNIT, strict=True))}, "not the columns of X"),
        ({"inputs": [(0, 1)] * 3}, "must be a scipy distribution"),
        ({"y": Y - 1, "family": "log-gld"}, "positive outputs"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_data(arguments, message):
    with pytest.raises(gk.DataError, match=message):
        gk.fit(**{"X": X, "y": Y, **arguments})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "best"}, "auto.*paper"),
        ({"optimiser": "cma"}, "no part named 'optimiser'"),
        ({"selector": 3}, "must be a name or"),
        ({"basis": "askey"}, "Input 'x1'"),
        ({"initializer": "per-site"}, "needs 10 or more replications"),
        ({"selector": gk.selectors.Fixed(degree=8)}, "too many for 60 runs"),
    ],
)
def test_bad_parts(arguments, message):
    with pytest.raises(gk.GlamkitError, match=message):
        gk.fit(X, Y, **arguments)


@pytest.mark.parametrize(
    ("points", "message"),
    [(X[:, :2], "each of the 3 inputs"), (FRAME[["a", "b"]], "lacks the input 'c'"), ([0.5, np.nan, 0.5], "NaN")],
)
def test_bad_points(points, message):
    with pytest.raises(gk.DataError, match=message):
        gk.fit(FRAME, Y).predict(points)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_sizes_past_the_limits_are_refused_within_a_cap_on_memory():
    script = """
import resource, numpy as np, glamkit as gk
rng = np.random.default_rng(0)
wide = rng.random((100, 50)), rng.random(100)
gk.fit(wide[0][:, :2], wide[1])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
def huge(n, m):
    return np.broadcast_to(np.float32(0), (n, m)), np.broadcast_to(0.0, n)
for runs, parts in [(huge(10**9, 2), {}), (huge(100, 10**8), {}), (huge(10**6, 400), {}),
                    (wide, {"selector": gk.selectors.Fixed(degree=20)}),
                    (wide, {"family": gk.families.GLDFamily(shape_degree=20)})]:
    try:
        gk.fit(*runs, **parts)
    except gk.DataError as error:
        print(error)
"""
    lines = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert ["limit of" in line for line in lines.splitlines()] == [True] * 5
