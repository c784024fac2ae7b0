"""Curves from simulators and programs, into the store and out again."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Program, failures, read
from glamkit.campaigns.store import ledger

INPUTS = {"a": gk.Range(0, 1)}
TIMES = np.array([-1, 0.5, 2])
TABLE = ["sh", "-c", "echo starting; echo day,level,draw; echo 0,0,0; echo 0.5,{a},1; echo 2,1,{seed}"]
needs_sh = pytest.mark.skipif(not shutil.which("sh"), reason="needs sh")


def line(x, rng):
    return x[0] * TIMES


@pytest.mark.parametrize(
    ("simulator", "vectorized", "times"),
    [
        (line, False, [0, 1, 2]),
        (lambda x, rng: line(x, rng).tolist(), False, [0, 1, 2]),
        (lambda x, rng: pd.Series(line(x, rng), TIMES), False, TIMES),
        (lambda x, rng: gk.Curves([line(x, rng)], TIMES), False, TIMES),
        (lambda X, rng: X * TIMES, True, [0, 1, 2]),
        (lambda X, rng: gk.Curves(X * TIMES, TIMES), True, TIMES),
        (lambda X, rng: pd.DataFrame(X * TIMES, columns=TIMES), True, TIMES),
    ],
)
def test_a_sequence_is_a_curve(simulator, vectorized, times):
    X, y = gk.simulate(simulator, INPUTS, 5, vectorized=vectorized, rng=0)
    assert_array_equal(np.asarray(y), X * TIMES)
    assert_array_equal(y.times, times)


def test_curves_beside_numbers_are_stored_shown_and_exported(tmp_path):
    def both(x, rng):
        return {"level": pd.Series(line(x, rng), TIMES), "cost": [x[0]]}

    X, y = gk.simulate(both, INPUTS, 4, rng=0, store=tmp_path / "s")
    stored = read(tmp_path / "s")
    assert stored.y["level"].name == "level"
    assert_array_equal(y["cost"], X[:, 0])
    stored.to_csv(tmp_path / "runs.csv")
    for table in (stored.to_frame(), pd.read_csv(tmp_path / "runs.csv")):
        assert list(table) == ["a", "level_-1", "level_0.5", "level_2", "cost"]
        assert_allclose(table.iloc[:, 1:4], X * TIMES)
    assert_array_equal(gk.Curves(table.iloc[:, 1:4]).times, TIMES)
    assert "level_0.5" in repr(stored)


@pytest.mark.parametrize(
    ("odd", "error", "kept"),
    [
        (pd.Series([7.0, 8.0], [-1, 0.5]), "2 values, where most runs give 3", "[7.0,8.0]"),
        (pd.Series([7.0, 8.0, 9.0], [-1, 1, 2]), "the time 1, where most runs give one at 0.5", "[7.0,8.0,9.0]"),
        ([7.0, 8.0, 9.0], "without times", "[7.0,8.0,9.0]"),
        (pd.Series([7.0, np.inf, 9.0], TIMES), "inf at the time 0.5", "[7.0,null,9.0]"),
        (7.0, "1 value, where most runs give 3", '"level":7.0'),
        (pd.Series({"cost": 1.0, "wait": 2.0}), "Several outputs go in a dict", "cost"),
        (pd.Series([7.0, 8.0, 9.0], [0, 0, 1]), "times do not rise", "cost"),
        (np.zeros(5001), "past the limit of 5,000", "cost"),
    ],
)
def test_an_odd_curve_fails_its_run_and_is_kept(tmp_path, odd, error, kept):
    def simulator(x, rng):
        return {"level": odd if x[0] > 0.8 else pd.Series(line(x, rng), TIMES), "cost": x[0]}

    with pytest.warns(FailedRunsWarning, match="2 of 10 runs failed"):
        X, y = gk.simulate(simulator, INPUTS, 10, rng=0, store=tmp_path / "s")
    assert_array_equal(np.asarray(y["level"]), np.where(X > 0.8, np.nan, X * TIMES))
    assert_array_equal(y["cost"], X[:, 0])
    assert [error in run.error for run in failures(tmp_path / "s")] == [True, True]
    assert kept in (tmp_path / "s").read_text()


def test_failed_runs_are_marked_by_isnan():
    def walk(x, rng):
        return None if x[0] > 0.8 else np.cumsum(rng.normal(x[0], 1, 3))

    with pytest.warns(FailedRunsWarning):
        X, y = gk.simulate(walk, INPUTS, 100, rng=0)
    emulator = gk.fit(X, y, crashed=np.isnan(y), method="steps")
    assert_allclose(emulator.crash_probability([[0.3], [0.95]]), [0, 1], atol=0.2)
    assert len(gk.analysis.check(emulator, X, y, crashed=np.isnan(y)).pit["values"]) == 80


def test_too_many_values_are_refused_before_the_runs_are_spent(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_VALUES", 100)
    calls = []
    with pytest.raises(gk.DataError, match=r"150 values \(runs × times\) are past the limit"):
        gk.simulate(lambda x, rng: calls.append(x) or line(x, rng), INPUTS, 50)
    assert len(calls) < 50


def test_another_simulator_is_told_by_its_curves(tmp_path):
    gk.simulate(line, INPUTS, 3, rng=0, store=tmp_path / "s")
    assert len(gk.simulate(lambda x, rng: list(line(x, rng)), INPUTS, 4, store=tmp_path / "s")[1]) == 4
    with pytest.raises(gk.FileFormatError, match="gave a curve of 3 values"):
        gk.simulate(lambda x, rng: line(x, rng) + np.array([0, 0, 1e-3]), INPUTS, 4, store=tmp_path / "s")


def test_a_goal_takes_a_number_beside_a_curve():
    def both(x, rng):
        return {"level": line(x, rng), "cost": rng.normal(x[0])}

    runs = gk.simulate(both, INPUTS, 40, rng=0, goal=gk.goals.Failure(above=0.5), method="paper", batch=10)
    assert runs.answer.value == pytest.approx(0.5, abs=0.2)
    assert_array_equal(np.asarray(runs[1]["level"]), runs[0] * TIMES)
    goal = gk.goals.Failure(above=0.5, output="total level")
    noisy = gk.simulate(
        lambda x, rng: {"level": rng.normal(x[0] / 2, 0.3, 2)}, INPUTS, 40, rng=0, goal=goal, method="paper", batch=20
    )
    assert noisy.answer.value == pytest.approx(0.5, abs=0.2)
    for simulator, output in ((both, "level"), (line, None)):
        with pytest.raises(gk.DataError, match=r"takes a number, but .* is a curve"):
            gk.simulate(simulator, INPUTS, 40, goal=gk.goals.Failure(above=0.5, output=output))


@needs_sh
@pytest.mark.parametrize(
    ("script", "settings", "times"),
    [
        ("echo '[INFO] go'; echo '[0,'; echo ' {a}, .1D+01]'", {}, [0, 1, 2]),
        ("""echo '{"level": [0, {a}, 1], "n": 2}'""", {}, [0, 1, 2]),
        ("echo t is 0; echo 'level;t'; echo '0;0'; echo '{a};0.5'; echo '1;2'", {"time": "t"}, [0, 0.5, 2]),
        ("echo t,level; echo 1,0; echo 2,{a}; echo 3,1; echo Done", {"time": "t", "success": "Done"}, [1, 2, 3]),
        ("(echo t,level; echo 1,0; echo 2,{a}; echo 3,1) > out", {"time": "t", "results": "out"}, [1, 2, 3]),
    ],
)
def test_a_program_gives_a_list_or_a_table(script, settings, times):
    X, y = gk.simulate(Program(["sh", "-c", script], **settings), INPUTS, 2, rng=0)
    curves = y["level"] if isinstance(y, dict) else y
    assert_array_equal(np.asarray(curves), [[0, a, 1] for a in X[:, 0]])
    assert_array_equal(curves.times, times)


@needs_sh
@pytest.mark.parametrize(
    ("lines", "error"),
    [
        ("day,y 0,1 1,2", "no CSV table to stdout.* 't'"),
        ("t,y 0,1 1", "the row '1', where its table needs 2 numbers"),
        ("t,y 0,1", "two or more times"),
        ("t,y 1,1 1,2", "times do not rise"),
        ("t,y 0,1 1,nan", "nan at the time 1"),
        ("t,y,y 0,1,1 1,2,2", "stands twice"),
    ],
)
def test_a_faulty_table_fails_its_run(lines, error):
    with pytest.raises(gk.GlamkitError, match=error):
        Program(["printf", "%s\\n", *lines.split()], time="t")({}, np.random.default_rng(0))


@needs_sh
def test_a_store_of_format_3_opens_and_resumes(tmp_path):
    store = shutil.copy(Path(__file__).with_name("format-3.runs"), tmp_path)
    before = read(store)
    assert_array_equal(before.y["level"].times, [0, 0.5, 2])
    assert_array_equal(np.asarray(before.y["level"]), [[0, a, 1] for a in before.X[:, 0]])
    with ledger.open_ledger(store, writable=False) as opened:
        assert list(opened.seeds.values()) == np.asarray(before.y["draw"])[:, -1].tolist()
        assert [trace.n_lines for trace in opened.traces.values()] == [5] * 3
    X, y = gk.simulate(Program(TABLE, time="day"), INPUTS, 5, store=store)
    assert_array_equal(np.asarray(y["draw"])[:3], np.asarray(before.y["draw"]))
    assert_array_equal(np.asarray(y["level"])[:, 1], X[:, 0])


def by_date(x, rng):
    return gk.Curves([[0, x[0], 1]], ["2024-02-27", "2024-02-28", "2024-03-01"])


def test_a_store_of_format_4_keeps_its_dates_and_resumes(tmp_path):
    store = shutil.copy(Path(__file__).with_name("format-4.runs"), tmp_path)
    assert read(store).y.time_labels == ("2024-02-27", "2024-02-28", "2024-03-01")
    X, y = gk.simulate(by_date, INPUTS, 5, rng=0, store=store)
    assert_array_equal(y.times, [0, 1, 3])
    assert_array_equal(np.asarray(y)[:, 1], X[:, 0])
