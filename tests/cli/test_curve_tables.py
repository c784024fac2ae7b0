"""Curves on the command line, in wide and long tables and in stores."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.curve_runs import DAYS, TIMES, WALK, WEEKS, shop_emulator, shop_runs, walk, walk_emulator

import glamkit as gk
from glamkit.cli import fit

X = WALK.sample(40, rng=1)
CURVES = walk(X, np.random.default_rng(1))


@pytest.fixture
def tables(glamkit):
    inputs = pd.DataFrame(X, columns=WALK.names)
    inputs.join(pd.DataFrame(CURVES, columns=[f"level_{time:g}" for time in TIMES])).to_csv("wide.csv", index=False)
    inputs.join(pd.DataFrame(CURVES, columns=TIMES)).to_csv("bare.csv", index=False)
    long = inputs.loc[inputs.index.repeat(len(TIMES))].rename_axis("run").reset_index()
    long = long.assign(day=np.tile(TIMES, len(X)), other=-CURVES.ravel(), level=CURVES.ravel())
    long.to_csv("long.csv", index=False)
    long.sort_values(["day", "run"]).rename(columns={"run": "id"}).to_csv("mixed.csv", index=False)
    gk.save(walk_emulator(), "walk.h5")


@pytest.fixture
def fitted(monkeypatch):
    """What the command hands to the library, whose fit is tested elsewhere."""
    calls = []
    monkeypatch.setattr(fit, "fit", lambda X, y, **given: calls.append((X, y, given)) or walk_emulator())
    return calls


@pytest.mark.parametrize(
    "line", ["wide.csv --curve level", "bare.csv --curve level", "long.csv --time day", "mixed.csv --time day --run id"]
)
def test_each_form_gives_the_same_curves(glamkit, tables, fitted, line):
    assert len(glamkit(f"fit {line} -o new.h5").out.splitlines()) <= 12
    ((points, curves, _),) = fitted
    assert (list(points), curves.name) == (["drift", "spread"], "level")
    assert_array_equal(np.column_stack(list(points.values())), X)
    assert_array_equal(np.asarray(curves), CURVES)
    assert_array_equal(curves.times, TIMES)


def test_a_store_gives_its_curve_and_its_crashes(glamkit, refused):
    def simulator(x, rng):
        return None if x[0] > 0.8 else {"level": gk.Curves(walk(x[None], rng), TIMES), "cost": rng.normal()}

    with pytest.warns(gk.GlamkitWarning):
        gk.simulate(simulator, WALK, 60, rng=0, store="s.runs")
    refused("fit s.runs -o new.h5 --target level", "6 of 60 runs failed")
    assert "give --target level,cost" in glamkit("fit s.runs -o new.h5 --method paper --drop-bad-rows").err
    assert "level: 54 curves at 13 times" in glamkit("fit s.runs -o new.h5 --target level,cost --drop-bad-rows").out
    model = gk.load("new.h5")
    assert_array_equal(model["level"].times, TIMES)
    assert [model[name].record.crashes.share for name in ("level", "cost")] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda rows: rows[:16] + rows[17:], "the run of line 17 has no row for the time 2"),
        (lambda rows: rows[:25] + rows[27:], "the run of line 25 ends there, before the time 11"),
        (lambda rows: [*rows, rows[2]], "line 522 repeats the time 0.5 of line 3"),
        (lambda rows: [*rows[:3], "0,0.25," + rows[3].split(",", 2)[2], *rows[4:]], "line 4, column 'drift': 0.25"),
        (lambda rows: [*rows[:2], rows[2].replace(",0.5,", ",0.7,"), *rows[3:]], "line 3 has no row for the time 0.5"),
    ],
)
def test_a_faulty_long_table_is_refused_with_its_line(refused, tables, change, reason):
    Path("long.csv").write_text("\n".join([*change(Path("long.csv").read_text().splitlines()), ""]))
    refused("fit long.csv --time day -o new.h5", reason)


def test_times_that_pass_midnight_are_not_sorted_in_silence(glamkit, tables, fitted):
    assert "midnight" not in str(glamkit("fit long.csv --time day -o new.h5"))
    table = pd.read_csv("long.csv")
    clock = (pd.Timestamp("2024-01-01 20:00") + pd.to_timedelta(table["day"], "h")).dt.strftime("%H:%M")
    table.assign(day=clock).to_csv("night.csv", index=False)
    assert "pass midnight" in str(glamkit("fit night.csv --time day -o night.h5"))


def test_mistakes_are_refused(refused, tables):
    table = pd.read_csv("wide.csv")
    table.iloc[3, -1] = np.nan
    table.to_csv("gap.csv", index=False)
    refused("fit gap.csv --curve level -o new.h5", "line 5, column 'level_12'")
    refused("fit wide.csv --curve height -o new.h5", "It has columns for 'level'")
    refused("fit mixed.csv --time day -o new.h5", "with --run")
    refused("fit wide.csv --curve level --family normal -o new.h5", "--family")
    refused("fit runs.csv --method steps -o new.h5", "is for curves")
    refused("sobol walk.h5", "--reading")
    refused("minimize walk.h5", "--reading")
    refused("failure walk.h5 --reading 0.7 --above 1", "the nearest is 0.5")
    refused("sobol model.h5 --reading peak", "is one of numbers")
    refused("check model.h5 wide.csv --curve level", "the output is a curve")


def test_curves_without_a_flag_get_a_note(glamkit, tables):
    assert "give --curve 'level'" in glamkit("fit wide.csv --columns drift --method paper -o new.h5").err
    assert "give --time 'day'" in glamkit("fit long.csv --columns drift --method paper -o new.h5").err


def test_predict_writes_a_row_a_time(glamkit, tables, write):
    write("points.csv", "drift,spread", [0.5, -0.5], [1, 1])
    found = pd.read_csv(io.StringIO(glamkit("predict walk.h5 points.csv --above 10").out))
    assert list(found) == ["drift", "spread", "time", "mean", "std", "q0.05", "q0.5", "q0.95", "p_above_10"]
    assert_array_equal(found["time"], np.tile(TIMES, 2))
    assert_allclose(found["mean"], 10 + found["drift"] * found["time"], atol=0.7)
    assert_allclose(found["std"], np.sqrt(found["time"]), rtol=0.2)


def test_check_and_show_take_curves(glamkit, tables):
    wide, long = glamkit("check walk.h5 wide.csv").out, glamkit("check walk.h5 long.csv --time day").out
    assert wide == long
    assert "Nothing looks wrong" in wide
    assert glamkit("show walk.h5").out == walk_emulator().summary() + "\n"


def test_a_reading_gives_a_number_to_ask_about(glamkit, tables):
    printed = glamkit("failure walk.h5 --reading 12 --above 10 -n 256").out
    assert float(printed.split(" = ")[1].split(",")[0]) == pytest.approx(0.5, abs=0.05)  # by symmetry


def test_calibrate_takes_an_observed_curve(glamkit, tables, write):
    write("seen.csv", "time,level", TIMES, walk(np.array([[0.3, 0.6]]), np.random.default_rng(0))[0])
    printed = glamkit("calibrate walk.h5 seen.csv --at spread=0.6 --samples 200 -o -").out
    exact = (pd.read_csv("seen.csv")["level"].iloc[-1] - 10) / TIMES[-1]
    assert pd.read_csv(io.StringIO(printed))["drift"].mean() == pytest.approx(exact, abs=0.1)


def test_calibrate_writes_the_forecast_of_the_observed_run(glamkit, write):
    gk.save(shop_emulator(), "shop.h5")
    Path("seen.csv").write_text("day,orders,stock\n1,2,\n2,3,\n3,1,94\n")
    glamkit(
        "calibrate shop.h5 seen.csv --at spread=1 --at demand=2 --samples 300 --forecast f.csv --forecast-figure f.svg"
    )
    forecast = pd.read_csv("f.csv", index_col="time")
    assert forecast.loc[[3, 12], "stock_mean"].tolist() == pytest.approx([94, 94 - 2 * 9], abs=1)
    assert "last observation" in Path("f.svg").read_text()


def wide_table(names, values=CURVES, **options):
    pd.DataFrame(np.column_stack([X, values]), columns=[*WALK.names, *names]).to_csv("t.csv", index=False, **options)


def long_table(times, values=CURVES):
    table = pd.DataFrame(X.repeat(len(TIMES), axis=0), columns=WALK.names)
    return table.assign(run=table.index // len(TIMES), when=np.tile(times, len(X)), level=values.ravel())


@pytest.mark.parametrize(
    ("name", "names"),
    [
        ("y", [f"y_{time:g}".replace(".", ",") for time in TIMES]),
        ("y", [f"y.{time:g}" for time in TIMES]),
        ("y", [f"y_{time:g} (m3)" for time in TIMES]),
        ("y", ["Y_0", *(f"y_{time:g}" for time in TIMES[1:])]),
        ("CO2", [f"CO2.{time:g}" for time in TIMES]),
    ],
)
def test_every_column_of_a_curve_is_found(glamkit, fitted, name, names):
    wide_table(names, sep=";", decimal=",")
    glamkit(f"fit t.csv --curve {name} -o new.h5")
    ((points, curves, _),) = fitted
    assert list(points) == ["drift", "spread"]
    assert_array_equal(curves.times, TIMES)
    assert_array_equal(curves.values, CURVES)


@pytest.mark.parametrize("odd", ["y_0_5", "y0", "y", "y_0.5 (kg)"])
def test_a_column_like_a_curves_is_no_input_in_silence(glamkit, fitted, odd):
    wide_table([odd if time == 0.5 else f"y_{time:g}" for time in TIMES])
    assert f"taken as inputs: {odd!r}" in glamkit("fit t.csv --curve y -o new.h5").err
    assert not glamkit(f"fit t.csv --curve y --columns 'drift,spread,{odd}' -o new.h5").err


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%Y%m%d"])
def test_dates_are_times_in_both_forms(glamkit, fitted, form):
    dates = (pd.Timestamp("2024-01-20") + pd.to_timedelta(2 * TIMES, "D")).strftime(form)
    long_table(dates).sample(frac=1, random_state=0).sort_values("run").to_csv("long.csv", index=False)
    wide_table([f"level {date}" for date in dates])
    glamkit("fit long.csv --time when -o new.h5")
    glamkit("fit t.csv --curve level -o new.h5")
    assert [(curves.times.tolist(), curves.time_labels) for _, curves, _ in fitted] == 2 * [([*2 * TIMES], (*dates,))]
    assert_array_equal([curves.values for _, curves, _ in fitted], [CURVES, CURVES])


@pytest.mark.slow
def test_dates_go_through_a_model_and_back(glamkit, write):
    dates = pd.Timestamp("2024-01-20") + pd.to_timedelta(2 * TIMES, "D")
    long_table(dates).to_excel("long.xlsx", index=False)
    glamkit("fit long.xlsx --time when --method steps -o new.h5")
    write("points.csv", "drift,spread", [0.5], [1])
    assert list(pd.read_csv(io.StringIO(glamkit("predict new.h5 points.csv").out))["time"]) == list(dates.astype(str))
    assert "level at 2024-02-13" in glamkit("failure new.h5 --reading 13.02.2024 --above 10 -n 64").out
    Path("seen.csv").write_text("date,level\n2024-02-14,12\n")
    assert "the nearest is 2024-02-13" in glamkit("calibrate new.h5 seen.csv", 2).err


@pytest.mark.parametrize("line", ["t.csv --curve level", "long.csv --time when", "blank.csv --time when"])
def test_runs_that_end_early_need_a_choice(glamkit, refused, fitted, line):
    ended, held = CURVES.copy(), CURVES.copy()
    ended[:30, 5:], held[:30, 5:] = np.nan, CURVES[:30, 4:5]
    wide_table([f"level_{time:g}" for time in TIMES], ended)
    long_table(TIMES, ended).dropna().to_csv("long.csv", index=False)
    long_table(TIMES, ended).to_csv("blank.csv", index=False, na_rep="NA")
    refused(f"fit {line} -o new.h5", "--after-end hold")
    assert "30 of 40 curves end early" in glamkit(f"fit {line} --after-end hold -o new.h5").err
    glamkit(f"fit {line} --after-end 0 -o new.h5")
    assert_array_equal([curves.values for _, curves, _ in fitted], [held, np.nan_to_num(ended)])


def test_a_run_that_blows_up_or_fails_has_not_ended(glamkit, refused, fitted):
    values = CURVES.copy()
    values[0, -1], values[1, 3], values[2, 7:], values[3, -1] = np.inf, np.nan, -999, np.nan
    wide_table([f"level_{time:g}" for time in TIMES], values)
    line = "fit t.csv --curve level --after-end hold --crashed -999 -o new.h5"
    refused(line, "line 2, column 'level_12'")
    glamkit(f"{line} --drop-bad-rows")
    assert np.flatnonzero(fitted[0][2]["crashed"]).tolist() == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("rows", ["12,16\n", "0,10\n2,\n5,NA\n12,16\n"])
def test_an_observed_curve_may_have_gaps_or_one_time(glamkit, tables, rows):
    Path("seen.csv").write_text(f"day,level\n{rows}")
    printed = glamkit("calibrate walk.h5 seen.csv --at spread=0.6 --samples 200 -o -").out
    assert pd.read_csv(io.StringIO(printed))["drift"].mean() == pytest.approx((16 - 10) / 12, abs=0.15)


def test_the_default_curve_changes_within_a_run(glamkit, fitted):
    long_table(TIMES)[["level", "when", "run", "drift", "spread"]].to_csv("long.csv", index=False)
    glamkit("fit long.csv --time when -o new.h5")
    assert (list(fitted[0][0]), fitted[0][1].name) == (["drift", "spread"], "level")


@pytest.fixture
def shop_tables(glamkit):
    """The stock has fewer times than the orders, and the long table gives the cost on a run's last row alone."""
    points, y = shop_runs(40, seed=1)
    inputs = pd.DataFrame(points, columns=["demand", "spread"])
    curves = [
        pd.DataFrame(y[name].values, columns=[f"{name}_{t:g}" for t in y[name].times]) for name in ("orders", "stock")
    ]
    inputs.join(curves).assign(cost=y["cost"]).to_csv("wide.csv", index=False)
    stock, cost = np.full((2, 40, len(DAYS)), np.nan)
    stock[:, WEEKS - 1], cost[:, -1] = y["stock"].values, y["cost"]
    long = inputs.loc[inputs.index.repeat(len(DAYS))].rename_axis("run").reset_index()
    long = long.assign(day=np.tile(DAYS, 40), orders=y["orders"].values.ravel(), stock=stock.ravel(), cost=cost.ravel())
    long.to_csv("long.csv", index=False)
    gk.save(shop_emulator(), "shop.h5")
    return y


@pytest.mark.parametrize(
    "line", ["wide.csv --curve orders --curve stock --target cost", "long.csv --time day --target orders,stock,cost"]
)
def test_each_form_gives_the_same_series_and_number(glamkit, shop_tables, fitted, line):
    glamkit(f"fit {line} -o new.h5")
    ((points, y, _),) = fitted
    assert (list(points), list(y)) == (["demand", "spread"], ["orders", "stock", "cost"])
    for name in y:
        assert_array_equal(np.asarray(y[name]), np.asarray(shop_tables[name]))
    assert_array_equal(y["stock"].times, WEEKS)


def test_commands_take_a_model_of_series_and_numbers(glamkit, refused, shop_tables, write):
    write("points.csv", "demand,spread", [2], [1])
    found = pd.read_csv(io.StringIO(glamkit("predict shop.h5 points.csv --above orders=2 --above cost=0").out))
    assert_array_equal(found["time"], DAYS)
    assert_allclose(found["stock_mean"], np.where(DAYS % 3, np.nan, 100 - 2 * DAYS), atol=0.6)
    assert_allclose(found[["cost_mean", "orders_mean"]], [[48, 2]] * 12, rtol=0.1)
    assert_allclose(found["p_joint"], 0.5, atol=0.08)
    assert_array_equal(
        pd.read_csv(io.StringIO(glamkit("predict shop.h5 points.csv --target stock").out))["time"], WEEKS
    )
    said = glamkit("failure shop.h5 --target orders --reading total --above 24").out
    assert float(said.split("P(total orders > 24) = ")[1].split(",")[0]) == pytest.approx(0.5, abs=0.05)
    wide, long = glamkit("check shop.h5 wide.csv").out, glamkit("check shop.h5 long.csv --time day").out
    assert all(words in wide and words in long for words in ("Output stock", "Output cost", "orders and cost (total)"))
    refused("sobol shop.h5 --target stock", "--reading")
    refused("sobol shop.h5 --reading peak", "one of the curves orders, stock")
