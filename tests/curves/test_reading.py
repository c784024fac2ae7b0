import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_equal
from support.curve_runs import TIMES, walk_emulator

import glamkit as gk

VALUES = np.random.default_rng(0).normal(size=(20, 3))
X = np.arange(20.0)


@pytest.mark.parametrize(
    ("given", "times", "name"),
    [
        (VALUES.tolist(), [0, 1, 2], "y"),
        (pd.DataFrame(VALUES, columns=[0.5, 2, 7]), [0.5, 2, 7], "y"),
        (pl.DataFrame(VALUES, schema=["0.5", "2", "7"], orient="row"), [0.5, 2, 7], "y"),
        (pd.DataFrame(VALUES, columns=["start", "middle", "end"]), [0, 1, 2], "y"),
        (pd.DataFrame(VALUES, columns=["day_1", "day_2", "day_10"]), [1, 2, 10], "y"),
        (xr.DataArray(VALUES, {"day": [1, 2, 4]}, ("run", "day"), "cases"), [1, 2, 4], "cases"),
        (xr.DataArray(VALUES.T, {"time": [1, 2, 4]}, ("time", "run")), [1, 2, 4], "y"),
    ],
)
def test_curves_take_arrays_frames_and_labelled_arrays(given, times, name):
    curves = gk.Curves(given)
    assert_equal(np.asarray(curves), VALUES)
    assert (curves.times.tolist(), curves.name, len(curves[X < 5])) == (times, name, 5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gk.Curves([[1, 2, 3], [1, 2]]), "from 2 to 3 values"),
        (lambda: gk.Curves(X), "a row for each run and a column for each time"),
        (lambda: gk.Curves(VALUES, [0, 1]), "3 values each"),
        (lambda: gk.Curves(VALUES, [0, 2, 1]), "later than the one before"),
        (lambda: gk.Curves(np.zeros((2, 5001))), "past the limit of 5,000"),
        (lambda: gk.fit(X, np.where(X[:, None] == 7, [0, 0, np.nan], VALUES)), r"gk\.Curves"),
        (
            lambda: gk.fit(X, gk.Curves(np.where(X[:, None] == 7, [0, 0, np.nan], VALUES))),
            "row 7 has nan at the time 2",
        ),
        (lambda: gk.fit(X[:15], gk.Curves(VALUES)), "15 rows"),
        (lambda: gk.fit(X, gk.Curves(0 * VALUES + [1, 2, 3])), "same curve"),
        (lambda: gk.fit(X, gk.Curves(VALUES), output=gk.Output(lower=0)), "beyond the lower bound"),
        (lambda: gk.fit(X, gk.Curves(VALUES), method="paper"), "methods for curves are"),
        (lambda: gk.fit(X, gk.Curves(VALUES), family="normal"), "cannot make use of family="),
        (lambda: gk.analysis.sobol(walk_emulator()), "as in output='peak level'"),
        (lambda: gk.analysis.minimize(walk_emulator()), "as in output='peak level'"),
        (lambda: walk_emulator().at(2.2), "nearest is 2"),
        (lambda: walk_emulator().at(TIMES), "one time"),
        (lambda: walk_emulator().reduce(np.max), "along the last axis"),
        (lambda: walk_emulator().reduce(lambda curves: curves.max(axis=1) > 1e3), "0 for every run"),
        (lambda: walk_emulator().reduce(lambda curves: np.where(curves[:, -1] > 0, 1, np.nan)), "no finite number"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(gk.GlamkitError, match=message):
        call()
