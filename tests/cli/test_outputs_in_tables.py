"""Outputs that could pass for inputs, and placeholders that could pass for outputs."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glamkit as gk
from glamkit.io.tables import read_table

RNG = np.random.default_rng(0)
SPREAD = np.repeat([10, 20, 30, 40, 50], 20)
TICKS = RNG.poisson(2 * SPREAD + 20)
A, B = RNG.uniform(1, 2, (2, 150))
QUICK = "--family normal -o new.h5"


def behaviorspace_lines(reporters):
    title = [["BehaviorSpace results (NetLogo 7.0.4)"], ["toy.nlogox"], ["min-pxcor", "max-pxcor"], [-10, 10]]
    body = [[run + 1, SPREAD[run], *[TICKS[run]] * (1 + len(reporters))] for run in range(100)]
    rows = [*title, ["[run number]", "spread", "[step]", *reporters], *body]
    return [",".join([str(first), *(f'"{cell}"' for cell in others)]) for first, *others in rows]


@pytest.mark.parametrize(
    ("reporters", "saved"), [(["ticks"], "plain"), ([], "plain"), (["ticks"], "csv"), (["ticks"], "xlsx")]
)
def test_the_time_at_which_a_run_stops_is_an_output(glamkit, reporters, saved):
    lines = behaviorspace_lines(reporters)
    if saved == "plain":
        Path("t").write_text("\n".join(lines) + "\n")
    elif saved == "csv":  # with each line in one cell
        pd.Series(lines).to_csv("t", header=False, index=False, quoting=csv.QUOTE_MINIMAL, lineterminator="\r\n")
    else:
        pd.Series(lines).to_excel("t.xlsx", header=False, index=False)
        Path("t.xlsx").rename("t")
    glamkit(f"fit t {QUICK}")
    model = gk.load("new.h5")
    assert (model.output, model.inputs.names, model.report.n_runs) == ([*reporters, "[step]"][0], ("spread",), 100)
    assert model.predict([30]).mean()[0] == pytest.approx(80, abs=4)


def test_one_quoted_column_of_numbers_stays_one(tmp_path):
    (tmp_path / "t.csv").write_text('"cost, EUR"\n"1,234.5"\n"2,000.25"\n')
    assert read_table(tmp_path / "t.csv").numbers(["cost, EUR"]).values.ravel().tolist() == [1234.5, 2000.25]


def test_an_undeclared_output_gets_one_warning_in_flags(glamkit, write):
    write("t.csv", "a,b,mass,y", A, B, A * B, RNG.normal(A, 0.1))
    (warning,) = (line for line in glamkit(f"fit t.csv {QUICK}").err.splitlines() if "'mass'" in line)
    assert warning.startswith("warning: ")
    assert "--columns" in warning
    assert "'mass'" not in glamkit(f"fit t.csv --columns a,b,mass {QUICK}").err


@pytest.mark.slow
@pytest.mark.parametrize("value", [-1, 0])
def test_a_placeholder_is_warned_of_and_can_be_declared(glamkit, write, value):
    has_failed = B > 1.7
    outputs = np.where(has_failed, value, RNG.normal([0.1 + 0.4 * A, 1400 - 30 * A], 0.02))
    write("t.csv", "eval_id,a,b,response_fn_1,response_fn_2", np.arange(150), A, B, *outputs)
    assert "give that value to --crashed" in glamkit(f"fit t.csv --target response_fn_1 {QUICK}").err
    assert "warning" not in glamkit(f"fit t.csv --target response_fn_1 --crashed {value} {QUICK}").err
    model = gk.load("new.h5")
    assert model.record.crashes.share == pytest.approx(has_failed.mean())
    assert model.predict([1.5, 1.3]).mean()[0] == pytest.approx(0.7, abs=0.02)
    assert f"on {np.sum(~has_failed)} " in glamkit(f"check new.h5 t.csv --crashed {value}").out
