"""Campaigns with a goal."""

import pickle
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_equal
from scipy import stats
from support.goal_problems import INPUTS, Level, Mortal, margin, pursue
from support.known_emulators import straight_line

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, Round, read
from glamkit.campaigns.adaptive import Aim
from glamkit.campaigns.store.ledger import open_ledger

WHOLE = pursue()


def assert_same(first, second):
    assert_equal(tuple(first), tuple(second))
    assert first.rounds == second.rounds


def test_it_starts_with_the_design_and_spends_the_budget_in_rounds(capsys):
    X, y = runs = pursue(progress=True)
    assert_equal((X[:30], y[:30]), gk.simulate(margin, INPUTS, 30, rng=0))
    assert np.abs(y[30:]).mean() < np.abs(y[:30]).mean() / 3
    assert [stage.runs for stage in runs.rounds] == [*range(30, 100, 9), 100]
    assert runs.answer.interval[0] < 3 < runs.answer.interval[1]
    assert f"After 100 runs: {runs.answer}\n" in capsys.readouterr().err
    assert_same(pickle.loads(pickle.dumps(runs)), runs)


def test_a_store_of_format_2_keeps_its_rounds_and_goes_on(tmp_path):
    """The file stands for those that users keep. Never make it again."""
    store = shutil.copy(Path(__file__).with_name("format-2-rounds.runs"), tmp_path)
    kept = read(store)
    assert [stage.runs for stage in kept.rounds] == [*range(30, 100, 9), 100]
    assert kept.rounds[-1].answer.interval == pytest.approx((2.959, 3.185), abs=1e-3)
    X, y = more = pursue(n=120, store=store)
    assert_equal((X[:100], y[:100]), (kept.X, kept.y))
    assert more.rounds[-1].runs == 120


def test_the_executor_does_not_matter():
    with ThreadPoolExecutor(3) as pool:
        assert_same(pursue(executor=pool), WHOLE)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_campaign_ends_as_it_would_have(tmp_path):
    command = [sys.executable, "-m", "support.goal_problems", str(tmp_path / "store"), "53"]
    assert subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode == -signal.SIGKILL
    simulator = Mortal()
    assert_same(pursue(simulator, store=tmp_path / "store"), WHOLE)
    assert simulator.calls == 100 - 52
    assert read(tmp_path / "store").rounds == WHOLE.rounds


def test_a_raised_budget_keeps_every_run_and_resumes_from_any_record(tmp_path):
    store, cut = tmp_path / "store", tmp_path / "cut"
    pursue(n=50, batch=10, store=store)
    n_records = len(store.read_bytes().splitlines())
    raised = pursue(n=70, batch=10, store=store)
    assert_same(raised, pursue(n=70, batch=10))
    lines = store.read_bytes().splitlines(keepends=True)
    for end in range(n_records, len(lines), 2):
        cut.write_bytes(b"".join(lines[:end]))
        assert_same(pursue(n=70, batch=10, store=cut), raised)
    shutil.copy(store, cut)
    assert_same(pursue(n=70, batch=10, store=store), raised)
    assert store.read_bytes() == cut.read_bytes()
    assert_equal(pursue(n=50, store=store)[1], raised[1][:50])


def test_a_goal_goes_on_from_a_plain_campaign_and_from_another_goal(tmp_path):
    X, _ = gk.simulate(margin, INPUTS, 60, rng=0, store=tmp_path / "store")
    first = pursue(n=70, batch=10, store=tmp_path / "store")
    assert_equal(first[0][:60], X)
    second = pursue(n=80, batch=10, store=tmp_path / "store", goal=Level("g"))
    assert_equal(second[0][:70], first[0])
    assert [stage.runs for stage in second.rounds] == [70, 80]


def test_replications_and_added_points_join_the_fits():
    X, _ = runs = pursue(n=40, replications=2, points=[[5.0, 5.0]], batch=10)
    assert X[60:62].tolist() == [[5, 5]] * 2
    assert [stage.runs for stage in runs.rounds] == [62, 82]


def test_it_stops_one_round_after_the_precision_is_reached(tmp_path):
    runs = pursue(n=150, batch=10, precision=0.115, store=tmp_path / "store")
    assert [stage.answer.precision <= 0.115 for stage in runs.rounds[-3:]] == [False, True, True]
    assert len(runs[1]) == runs.rounds[-1].runs < 150
    assert_same(pursue(n=150, batch=10, precision=0.115, store=tmp_path / "store"), runs)
    with pytest.warns(gk.GlamkitWarning, match="budget of 150 runs is spent .* short of the wanted 0.001"):
        pursue(n=150, batch=50, precision=0.001, store=tmp_path / "store")


def test_precise_answers_that_disagree_do_not_stop_it():
    aim, first = Aim.of(Level(), gk.Inputs(INPUTS), 1.0), WHOLE.rounds[-1]
    assert aim.is_reached([first, Round(200, first.answer)])
    assert not aim.is_reached([first, Round(101, first.answer)])
    assert not aim.is_reached([first, Round(200, attrs.evolve(first.answer, value=4))])
    assert not aim.is_reached([first, Round(200, None)])


@pytest.mark.parametrize(("later", "is_reached"), [(4.8, True), (4.4, False)])
def test_a_known_value_may_move_by_its_precision(later, is_reached):
    aim, answer = Aim.of(Level(), gk.Inputs(INPUTS), 1.0), WHOLE.rounds[-1].answer
    first, last = (attrs.evolve(answer, value=value, interval=(value, value), precision=0.5) for value in (5, later))
    assert aim.is_reached([Round(100, first), Round(200, last)]) is is_reached


def test_rounds_keep_away_from_where_runs_fail():
    def fragile(x, rng):
        return np.nan if x[1] > 0.8 else margin(x, rng)

    with pytest.warns(FailedRunsWarning):
        _, y = runs = pursue(fragile)
    assert np.isnan(y[30:]).mean() < np.mean(WHOLE[0][30:, 1] > 0.8) / 2
    assert f"{np.isnan(y).sum()} of 100 runs failed" in runs.answer.notes[-1]


def test_a_store_keeps_the_codes_and_rows_of_notes(tmp_path):
    with pytest.warns(FailedRunsWarning):
        _, y = pursue(lambda x, rng: np.nan if x[1] > 0.8 else margin(x, rng), store=tmp_path / "store")
    with pytest.warns(FailedRunsWarning):
        note = read(tmp_path / "store").rounds[-1].answer.notes[-1]
    assert (note.code, list(note.rows)) == ("failed-runs", np.flatnonzero(np.isnan(y)).tolist())


def test_a_store_knows_which_runs_came_from_the_design(tmp_path):
    pursue(n=40, replications=2, points=[[5.0, 5.0]], batch=10, store=tmp_path / "store")
    gk.simulate(margin, INPUTS, 31, 2, store=tmp_path / "store")
    with open_ledger(tmp_path / "store", writable=False) as ledger:
        assert ledger.from_design(sorted(ledger.outcomes)).tolist() == [True] * 60 + [False] * 22 + [True] * 2


def test_the_fits_warnings_become_the_answers_notes():
    def coded(x, rng):
        return -999 if rng.random() < 0.05 else margin(x, rng)

    runs = pursue(coded, n=80, batch=50, goal="accuracy", method=straight_line())
    assert any("exactly y = -999" in note for note in runs.answer.notes)


def test_runs_that_cannot_be_fitted_get_more_of_the_design():
    with pytest.warns(gk.GlamkitWarning, match="no answer.*constant"):
        X, _ = runs = pursue(lambda x, rng: 0.0, n=60, batch=30)
    assert runs.answer is None
    assert stats.kstest(X[30:, 0], "norm").pvalue > 0.99


def test_a_hopeless_simulator_is_given_up():
    with pytest.warns(FailedRunsWarning, match="Stopped early"):
        assert pursue(lambda x, rng: 1 / 0).rounds == ()


def test_one_of_several_outputs_is_pursued_and_all_are_kept():
    def both(x, rng):
        calls.append(x)
        return {"cost": x[0], "margin": margin(x, rng)}

    calls = []
    X, y = pursue(both, goal=Level("margin"))
    assert_equal((X, y["margin"], y["cost"]), (*WHOLE, X[:, 0]))
    for goal, words in ((Level(), "Name one"), (Level("marign"), "the outputs are 'cost', 'margin'")):
        calls.clear()
        with pytest.raises(gk.DataError, match=words):
            pursue(both, goal=goal)
        assert len(calls) == 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"goal": "failur"}, "no goal named"),
        ({"goal": None}, "Give goal= too"),
        ({"precision": 0}, "above 0"),
        ({"precision": "5%"}, "above 0"),
        ({"batch": 0}, "batch must be"),
        ({"method": "quick"}, "no method named"),
    ],
)
def test_mistakes_are_refused_before_a_store_is_made(tmp_path, options, words):
    with pytest.raises(gk.GlamkitError, match=words):
        pursue(store=tmp_path / "store", **options)
    assert not list(tmp_path.iterdir())
