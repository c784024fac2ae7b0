"""The tables of NetLogo's BehaviorSpace, Dakota and Mesa are fitted as they come."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glamkit as gk
from glamkit.cli.bookkeeping import Bookkeeping
from glamkit.io.tables import read_table

FIT = "fit export.txt -o new.h5 --family normal "
PREAMBLE = [
    ["BehaviorSpace results (NetLogo 6.4.0)", "Table version 2.0"],
    ["Fire.nlogo"],
    ["density sweep"],
    ["11/05/2024 09:30:00:001 -0500"],
    ["min-pxcor", "max-pxcor", "min-pycor", "max-pycor"],
    [-125, 125, -125, 125],
]


def behavior_space(rows):
    with open("export.txt", "w", newline="") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows(PREAMBLE + rows)


def fitted():
    model = gk.load("new.h5")
    return model.output, model.inputs.names, model.report.n_runs, model.report.n_groups


@pytest.mark.parametrize("settings", [("density",), ("density", "wind")])
def test_behavior_space_at_the_end_of_each_run(glamkit, settings):
    rng = np.random.default_rng(0)
    runs = [[run + 1, *rng.integers(40, 80, len(settings)), rng.integers(900), rng.normal()] for run in range(40)]
    behavior_space([["[run number]", *settings, "[step]", "burned"], *runs[::-1]])
    printed = glamkit(FIT)
    assert fitted() == ("burned", settings, 40, 0)
    assert "Lines 1 to 6 were skipped as a title" in printed.err
    assert "'[step]' holds each run's last step, so it was set aside" in printed.err


def test_behavior_space_at_every_step(glamkit):
    rng = np.random.default_rng(0)
    rows = [[run + 1, 50 + run % 5, step, rng.random(), step + rng.normal()] for step in range(3) for run in range(25)]
    behavior_space([["[run number]", "density", "[step]", "smoke", "burned"], *rows])
    glamkit(FIT)
    assert fitted() == ("burned", ("density", "[step]"), 75, 25)
    assert "75 runs in 25 groups" in glamkit("check new.h5 export.txt").out


def test_behavior_space_s_spreadsheet_is_refused(refused):
    behavior_space([["[run number]", 1, 2, 3], ["density", 50, 60, 70], ["[total steps]", 9, 9, 9]])
    refused(FIT + "--drop-bad-rows", "Export its table output")


def test_dakota(glamkit, runs):
    lines = [f"{'%eval_id interface':18} {'x1':>14} {'x2':>14} {'response_fn_1':>14} "]
    lines += [f"{i + 1:<8} {'NO_ID':>9} {a:14.10g} {b:14.10g} {runs.y[i]:14.10g} " for i, (a, b) in enumerate(runs.X)]
    Path("export.txt").write_text("\n".join(lines) + "\n")
    assert "'%eval_id' numbers the runs, so it was set aside" in glamkit(FIT).err
    assert fitted() == ("response_fn_1", ("x1", "x2"), 150, 0)
    second = ["response_fn_2", *runs.y**2]
    Path("export.txt").write_text("".join(f"{line}{cell}\n" for line, cell in zip(lines, second, strict=True)))
    glamkit(FIT)
    assert fitted() == ("response_fn_2", ("x1", "x2"), 150, 0)


@pytest.mark.parametrize("n_agents", [0, 3])
def test_mesa(glamkit, n_agents):
    rng, rows = np.random.default_rng(0), []
    for run in range(30):
        row = {"RunId": run, "iteration": run // 6, "Step": 100, "tax": run % 6 / 10, "gini": rng.random()}
        row["seed"] = rng.integers(2**63)
        rows += [row | {"AgentID": agent + 1, "wealth": rng.normal()} for agent in range(n_agents)] or [row]
        rows += [row | {"Step": 0}] * bool(n_agents)  # before the agents' first record
    pd.DataFrame(rows).to_csv("export.txt")
    glamkit(FIT + "--columns tax --drop-bad-rows" * bool(n_agents))
    assert not gk.load("new.h5").crash_probability([0.2]).any()
    assert fitted() == (("wealth", ("tax",), 90, 30) if n_agents else ("gini", ("tax",), 30, 0))


@pytest.mark.parametrize("flag", ["--columns run,a,b", "--input run=0..149"])
def test_a_column_that_is_asked_for_is_an_input(glamkit, write, runs, flag):
    write("export.txt", "run,a,b,y", np.arange(150), runs.X, runs.y)
    assert "set aside" not in glamkit(FIT + flag).err
    assert fitted()[1] == ("run", "a", "b")


@pytest.mark.parametrize(
    ("name", "values", "is_set_aside"),
    [
        ("Run No.", range(301, 361), True),
        ("replicate", [1, 2, 3], True),
        ("random-seed", [-2147483648, 77, 5], True),
        ("seed", [42, 43], True),
        ("run", [0.5, 1, 2], False),
        ("run", [4, 5, 6], False),
        ("iteration", [1, 10, 100], False),
        ("seed", [5, 10, 20], False),
        ("seed", ["wheat", "rye"], False),
        ("seed_mass", [100, 200], False),
        ("servers", [1, 2, 3], False),
        ("step", [1, 2, 3], False),
    ],
)
def test_both_the_name_and_the_values_decide(tmp_path, name, values, is_set_aside):
    pd.DataFrame({name: np.resize(list(values), 60), "y": np.linspace(0, 1, 60)}).to_csv(tmp_path / "t", index=False)
    found = Bookkeeping.of(read_table(tmp_path / "t"))
    assert list(found.reasons) == [name] * is_set_aside
    assert found.series is None
