"""Curves keep the times that their containers have."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from support.curve_runs import TIMES, WALK, walk, walk_emulator

import glamkit as gk

T = np.array([0, 1, 2, 5, 10, 30])
VALUES = np.random.default_rng(0).normal(size=(8, 6))
DATES = pd.Timestamp("2024-02-20") + pd.to_timedelta(T, "D")
ISO = ("2024-02-20", "2024-02-21", "2024-02-22", "2024-02-25", "2024-03-01", "2024-03-21")
LONG = {"run": np.repeat(np.arange(100, 108), 6), "t": np.tile(T, 8), "y": VALUES.ravel()}
ONE_INPUT = {"a": gk.Range(0, 1)}


def frame(names):
    return pd.DataFrame(VALUES, columns=names)


@pytest.mark.parametrize(
    "given",
    [
        frame(DATES),
        frame(DATES.date),
        frame(DATES.to_period("D")),
        frame(DATES.tz_localize("Asia/Tokyo")),
        frame(pd.to_timedelta(T, "h")),
        *(frame(DATES.strftime(form)) for form in ("%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "cases %b %d, %Y", "y_%Y-%m-%d")),
        *(frame([form.format(t) for t in T]) for form in ("y.{}", "y_{} (m3)", "CO2_{}_m3", "margin {}", "0:{:02}")),
        pd.DataFrame(LONG).pivot(index="run", columns="t", values=["y"]),
        pd.DataFrame(LONG).pivot(index="t", columns="run", values="y"),
        pd.DataFrame(VALUES.T, index=DATES),
        pd.DataFrame(LONG).rename(columns={"run": "trial"}).pivot(index="t", columns="trial", values="y"),
        pd.DataFrame(VALUES, index=pd.date_range("2024", periods=8, name="date"), columns=[f"load_{t}" for t in T]),
        pd.DataFrame(VALUES.T, index=pd.Index(T, name="time"), columns=list("abcdefgh")),
        pl.DataFrame(LONG | {"t": np.tile(DATES, 8)}).pivot(on="t", index="run", values="y").drop("run"),
        dict(zip(DATES.date, VALUES.T, strict=True)),
        [pd.Series(row, index=T) for row in VALUES],
        [dict(zip(T, row, strict=True)) for row in VALUES],
        xr.DataArray(VALUES, {"step": range(6), "time": ("step", T)}, ("run", "step")),
        xr.DataArray(VALUES, {"time": (("run", "step"), np.tile(T, (8, 1)))}, ("run", "step")),
        xr.DataArray(VALUES.T, {"t": T}, ("t", "run")),
        xr.DataArray(VALUES.T, {"when": DATES}, ("when", "case")),
        xr.DataArray(VALUES.T, {"depth": T, "run": range(8)}, ("depth", "run")),
        gk.Curves(VALUES, DATES),
    ],
)
def test_the_spacing_is_kept(given):
    curves = gk.Curves(given)
    assert_array_equal(curves.times, T)
    assert_array_equal(curves.values, VALUES)


@pytest.mark.parametrize(
    ("given", "times", "labels"),
    [
        (DATES.to_numpy(), T, ISO),
        (pl.Series(list(DATES.date)), T, ISO),
        ([20240131, 20240201], [0, 1], ("20240131", "20240201")),
        (["2024-01", "2024-02", "2024-03"], [0, 31, 60], ("2024-01", "2024-02", "2024-03")),
        ([dt.timedelta(hours=12), dt.timedelta(days=2)], [12, 48], ("12 hours", "48 hours")),
        (["24h", "48h"], [24, 48], ("24h", "48h")),
        (["30min", "1h", "1 day, 0:00:00"], [30, 60, 1440], ("30min", "1h", "1 day, 0:00:00")),
        (["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"], [0, 1], None),  # summer time begins in between
    ],
)
def test_dates_and_durations_are_shown_as_they_were_given(given, times, labels):
    curves = pickle.loads(pickle.dumps(gk.Curves(VALUES[:, : len(times)], given)))[:2]
    assert_array_equal(curves.times, times)
    assert curves.time_labels == (labels or tuple(given))
    assert tuple(curves.to_frame().columns) == curves.time_labels


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (pl.DataFrame(LONG).pivot(on="t", index="run", values="y"), "column 'run'"),
        (pd.DataFrame(LONG), "'t' seems to hold the times"),
        (frame(["y_0", "y_1", "y_2", "z_3", "y_4", "y_5"]), "column 'z_3'"),
        (frame([f"0{day}/01/2024" for day in range(1, 7)]), "day or the month first"),
        (frame(["0", "500", "1,000", "1,500", "2,000", "2,500"]), "thousands separator"),
        ([pd.Series([1, 2], [0, 1]), pd.Series([1, 2], [0, 2])], "different times"),
        (xr.Dataset({"y": (("run", "time"), VALUES)}), "Give the one that is the curve"),
        (pd.Series([[1, 2, 3], [1, 2]]), "after_end='hold'"),
        ([[1, 2, 3], [1, 2]], "after_end='hold'"),
    ],
)
def test_doubtful_times_are_refused(given, reason):
    with pytest.raises(gk.DataError, match=reason):
        gk.Curves(given)


def test_runs_may_be_labelled_by_dates_if_the_times_are_given():
    assert_array_equal(gk.Curves(pd.DataFrame(VALUES, index=pd.date_range("2024", periods=8)), T).values, VALUES)


def test_curves_that_end_early_go_on_as_stated():
    gap = np.nan
    assert_array_equal(gk.Curves([[1, 2, 3], [4]], after_end="hold").values, [[1, 2, 3], [4, 4, 4]])
    assert_array_equal(gk.Curves([[1, 2]], [0, 1, 5], after_end=0).values, [[1, 2, 0]])
    held = gk.Curves(np.array([[1, gap, 3, gap], [gap, gap, gap, gap]]), after_end="hold")
    assert_array_equal(held.values, [[1, gap, 3, 3], [gap, gap, gap, gap]])
    with pytest.raises(gk.DataError, match="'hold' or a finite number"):
        gk.Curves([[1, 2]], after_end="last")
    with pytest.raises(gk.DataError, match="one time"):
        gk.fit(np.arange(20.0), gk.Curves(np.arange(20.0)[:, None]))


@pytest.mark.parametrize(
    ("simulator", "vectorized", "labels"),
    [
        (lambda x, rng: xr.DataArray(rng.random((6, len(x))), {"time": T}, ("time", "run")), True, ()),
        (lambda x, rng: pd.DataFrame(rng.random((len(x), 6)), columns=DATES), True, ISO),
        (lambda x, rng: xr.DataArray(rng.random(6), {"time": ("step", T)}, "step"), False, ()),
        (lambda x, rng: pl.DataFrame({str(t): [rng.random()] for t in T}), False, ()),
        (lambda x, rng: pd.Series(rng.random(6), DATES), False, ISO),
    ],
)
def test_a_simulator_keeps_its_times(simulator, vectorized, labels, tmp_path):
    curves = gk.simulate(simulator, ONE_INPUT, 4, rng=0, vectorized=vectorized, store=tmp_path / "s.runs")[1]
    for own in (curves, gk.campaigns.read(tmp_path / "s.runs").y):
        assert (own.values.shape, own.times.tolist(), own.time_labels) == ((4, 6), T.tolist(), labels)


def test_a_row_of_named_outputs_is_no_curve():
    with pytest.warns(gk.GlamkitWarning, match="Several outputs go in a dict"):
        gk.simulate(lambda x, rng: pl.DataFrame({"cost": [1.0], "wait": [2.0]}), ONE_INPUT, 2, rng=0)


@pytest.mark.slow
def test_observations_are_matched_by_their_own_times():
    """The drift of a random walk from 10 is its rise over the time, to within 0.6 / √12."""
    settings = {"at": {"spread": 0.6}, "n": 200, "rng": 0}
    posterior = gk.analysis.calibrate(walk_emulator(), pd.Series([16.0], index=[12]), **settings)
    assert posterior.samples["drift"].mean() == pytest.approx(0.5, abs=0.15)
    with pytest.raises(gk.DataError, match="no value at the time"):
        gk.analysis.calibrate(walk_emulator(), pd.Series(np.full(len(TIMES), 10.0), index=TIMES + 1), **settings)
    with pytest.raises(gk.DataError, match="no value at the time"):
        gk.analysis.check(walk_emulator(), np.ones((2, 2)), pd.DataFrame(np.ones((2, len(TIMES))), columns=TIMES + 1))
    with pytest.raises(gk.DataError, match="cannot be compared"):
        walk_emulator().at("2024-01-01")


@pytest.mark.slow
def test_a_model_keeps_its_dates(tmp_path):
    X, dates = WALK.sample(80, rng=0), pd.Timestamp("2024-01-01") + pd.to_timedelta(2 * TIMES, "D")
    values = walk(X, np.random.default_rng(0))
    gk.save(gk.fit(X, gk.Curves(values, dates), inputs=WALK, method="steps"), tmp_path / "m.h5")
    emulator = gk.load(tmp_path / "m.h5")
    assert "from 2024-01-01 to 2024-01-25" in emulator.summary()
    assert "2024-01-25" in str(emulator.predict([0, 1]))
    last = emulator.at(dt.date(2024, 1, 25))
    assert (last.output, last.report.output_range[1]) == ("y at 2024-01-25", values[:, -1].max())
    # These dates are counted from another day, and in hours.
    seen = gk.Curves([[11, 12]], ["2024-01-05 06:00", "2024-01-25 00:00"])
    ax = gk.plot.curves(emulator, [0, 1], reference=seen, ax=Figure().subplots())
    assert_allclose(ax.lines[-1].get_xdata(), [4.25, 24])
    assert ax.get_xticklabels()[-1].get_text() == "2024-01-25"
