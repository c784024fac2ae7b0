"""Several outputs, categories, and a store as a table."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from support.campaign_simulators import INPUTS, noisy

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, read

MIXED = {"a": stats.uniform(), "policy": gk.Categorical(["fifo", "=1+1"]), "servers": gk.Categorical([2, 3])}


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_mapping_gives_a_mapping_and_the_store_keeps_it(tmp_path, vectorized):
    def model(x, rng):
        calls.append(x)
        return {"cost": 2 * x[..., 0], "wait": -x[..., 1]}

    for expected_calls in (1 if vectorized else 5, 0):
        calls = []
        X, y = gk.simulate(model, INPUTS, 5, vectorized=vectorized, rng=0, store=tmp_path / "s")
        assert_equal(y, {"cost": 2 * X[:, 0], "wait": -X[:, 1]})
        assert len(calls) == expected_calls
    assert_equal(read(tmp_path / "s").y, y)


@pytest.mark.parametrize(
    ("odd", "error"), [({"wait": np.inf}, "returned 'wait': inf"), ({"wait": "long"}, "'long'"), ({}, "gave no 'wait'")]
)
def test_a_run_without_one_output_has_failed_and_keeps_the_others(tmp_path, odd, error):
    def model(x, rng):
        return {"cost": x[0], **(odd if x[0] > limit else {"wait": 1})}

    limit = 0.8
    with pytest.warns(FailedRunsWarning, match=f"2 of 10.*\n.*{error}"):
        X, y = gk.simulate(model, INPUTS, 10, rng=0, store=tmp_path / "s")
    assert_equal(y, {"cost": X[:, 0], "wait": np.where(X[:, 0] > 0.8, np.nan, 1)})
    limit = 1
    assert gk.simulate(model, INPUTS, 10, store=tmp_path / "s", retry_failed=True)[1]["wait"].tolist() == [1] * 10


def test_a_rare_output_is_kept_with_a_warning():
    with pytest.warns(gk.GlamkitWarning, match="NaN elsewhere: 'rare' by 1"):
        X, y = gk.simulate(lambda x, rng: {"y": 0, **({"rare": 1} if x[0] > 0.9 else {})}, INPUTS, 10)
    assert_equal(y["rare"], np.where(X[:, 0] > 0.9, 1, np.nan))


def test_a_simulator_gets_labels_and_fit_takes_the_table(tmp_path):
    def model(x, rng):
        return {"fifo": 0, "=1+1": 5}[x[1]] + len(range(x[2])) + 0.1 * rng.normal()

    with ThreadPoolExecutor(2) as threads:
        X, y = gk.simulate(model, MIXED, 60, rng=0, executor=threads, store=tmp_path / "s")
    runs = read(tmp_path / "s")
    assert (runs.X.tolist(), runs.y.tolist()) == (X.tolist(), y.tolist())
    emulator = gk.fit(runs.X, runs.y, inputs=runs.inputs, family="normal")
    assert emulator.predict({"a": 0.5, "policy": "=1+1", "servers": 3}).mean() == pytest.approx(8, abs=0.15)
    with pytest.raises(gk.FileFormatError, match="marginal of 'policy'"):
        gk.simulate(model, {**MIXED, "policy": gk.Categorical(["=1+1", "fifo"])}, 60, store=tmp_path / "s")


def test_a_store_brings_every_kind_of_law(tmp_path):
    laws = [stats.truncnorm(-1 / 3, np.inf), stats.poisson(3), [1.0, 2.5, 2.5], stats.exp(stats.Normal())]
    inputs = gk.Inputs(laws, np.eye(4) * 0.7 + 0.3)
    gk.simulate(noisy, inputs, 2, store=tmp_path / "s")
    stored = read(tmp_path / "s").inputs
    assert not stored.is_named
    assert_allclose(stored.sample(50, rng=0), inputs.sample(50, rng=0), rtol=1e-4)


def test_a_running_campaign_can_be_read(tmp_path):
    def model(x, rng):
        seen.append(len(read(tmp_path / "s").y) if seen else 0)
        return 1

    seen = []
    gk.simulate(model, INPUTS, 4, store=tmp_path / "s")
    assert seen == [0, 1, 2, 3]


def test_an_export_is_exact_and_its_text_is_inert(tmp_path):
    X, y = gk.simulate(lambda x, rng: {"@sum": rng.normal(), "a": 1}, MIXED, 4, rng=0, store=tmp_path / "s")
    runs = read(tmp_path / "s")
    runs.to_csv(tmp_path / "runs.csv")
    header, *rows = csv.reader((tmp_path / "runs.csv").read_text().splitlines())
    assert header == ["a", "policy", "servers", "'@sum", "a (output)"]
    assert {row[1] for row in rows} == {"fifo", "'=1+1"}
    assert [(float(row[0]), float(row[3])) for row in rows] == list(zip(X[:, 0], y["@sum"], strict=True))
    with pytest.raises(gk.DataError, match="is a run store"):
        runs.to_csv(tmp_path / "s")
