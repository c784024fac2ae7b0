"""SimOpt's models through the simulators hook."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from glamkit_simopt import SimOpt, table
from glamkit_simopt.beds import BEDS
from scipy import stats

import glamkit as gk

RECORDED = Path(__file__).parents[4] / "shared" / "beds"


def test_a_look_up_finds_the_beds_without_importing_simopt():
    code = (
        "import sys, glamkit; print('newsvendor.profit' in glamkit.components('simulators'), 'simopt' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["True", "False"]


def test_a_bed_passes_the_checks_of_a_simulator():
    gk.testing.check_component(gk.components("simulators")["newsvendor.profit"]())


def test_the_newsvendor_runs_out_as_often_as_burrs_law_says():
    order, k = 0.2, 15
    y = BEDS["newsvendor.stockout_qty"].run(np.tile([order, 9, k], (10_000, 1)), np.random.default_rng(0))
    assert np.mean(y > 0) == pytest.approx(stats.burr12.sf(order, 2, k), abs=0.02)


@pytest.mark.parametrize("name", BEDS)
def test_a_bed_agrees_with_runs_that_were_recorded_apart(name):
    model, output = name.split(".")
    if not (path := RECORDED / f"{model}.npz").exists():
        pytest.skip("the recorded runs are not here")
    with np.load(path) as bed:
        sites, ranges = bed["test_X"][:40].astype(float), bed["ranges"]
        recorded = bed["test_Y"][:40, :, list(bed["outputs"]).index(output)]
    design = BEDS[name].inputs.sample(2000, rng=0)
    np.testing.assert_allclose(np.transpose([design.min(axis=0), design.max(axis=0)]), ranges, rtol=0.01)
    rng = np.random.default_rng(0)
    ours = BEDS[name].run(np.repeat(sites, 10, axis=0), rng).reshape(40, 10, 1)
    tied = np.isclose(recorded[:, None], ours, rtol=1e-5)  # they were recorded in single precision
    below = (recorded[:, None] < ours) & ~tied
    ranks = below.mean(axis=2) + tied.mean(axis=2) * rng.random((40, 10))
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("model", "response", "name", "message"),
    [
        ("MM1", "avg_sojourn_time", "mu", "no model 'MM1'"),
        ("mm1queue.MM1Queue", "time", "mu", "no response 'time'.*avg_sojourn_time"),
        ("mm1queue.MM1Queue", "avg_sojourn_time", "rate", "no factor 'rate'.*lambda"),
    ],
)
def test_a_wrong_name_is_refused(model, response, name, message):
    with pytest.raises(gk.ComponentError, match=message):
        SimOpt(model, response, {name: stats.uniform(3, 1)}).run(np.array([[3.5]]), np.random.default_rng(0))


def test_the_table_shows_the_gain_from_more_runs(capsys):
    table.main(
        ["--beds", "newsvendor.stockout_qty", "--methods", "auto", "absent", "--sizes", "60", "600", "--designs", "1"]
    )
    printed = capsys.readouterr()
    few, many = map(float, printed.out.splitlines()[2].strip("| ").split(" | ")[1:])
    assert 0 < many < few
    assert "left out: absent" in printed.err
