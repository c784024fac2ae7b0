"""Chosen runs are no evidence against the inputs' law, but dependent ones still are."""

import numpy as np
import pytest
from scipy import signal, stats
from support.goal_problems import INPUTS, pursue
from support.known_emulators import straight_line

import glamkit as gk
from glamkit.cli import main
from glamkit.core.inputs.dependence import leading_part

CORRELATED = gk.Inputs(INPUTS, [[1, 0.7], [0.7, 1]])


@pytest.mark.parametrize(("inputs", "design"), [(INPUTS, "lhs"), (INPUTS, "random"), (CORRELATED, "sobol")])
def test_a_targeted_table_gives_no_warning_or_note(inputs, design):
    X, y = pursue(n=300, batch=120, inputs=inputs, design=design)
    emulator = gk.fit(X, y, inputs=inputs, method=straight_line())
    emulator.predict(emulator.inputs.sample(100, rng=0))
    assert [note.code for note in emulator.report.notes] == ["single-member"]
    assert not gk.analysis.failure_probability(emulator, 0, rng=0, n=256).notes
    assert leading_part(emulator.inputs, X) == pytest.approx(60, abs=10)


def test_dependent_tables_have_no_leading_part_in_any_order():
    for seed in range(5):
        X = CORRELATED.sample(500, rng=seed)
        series = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], X, axis=0)
        for table in (X, X[X[:, 0].argsort()], X[np.abs(X[:, 0]).argsort()], 1.3 * X, series):
            assert leading_part(gk.Inputs(INPUTS), table) == 500


def test_a_rare_event_that_chosen_runs_reached_is_no_contradiction():
    def far(x, rng):
        return 5 - x[0] + 0.1 * rng.normal()

    inputs = [stats.norm()]
    X, y = gk.simulate(far, inputs, 40, points=np.linspace(4.5, 5.5, 160), rng=0)
    answer = gk.analysis.failure_probability(gk.fit(X, y, inputs=inputs, method=straight_line()), 0, rng=0)
    assert answer.interval[0] < stats.norm.cdf(-5 / np.sqrt(1.01)) < answer.interval[1] < 1e-6

    # Where none reached it, only the 40 runs from the law bound its probability.
    X, y = gk.simulate(far, inputs, 40, points=np.linspace(-4, -3, 160), rng=0)
    with pytest.warns(gk.GlamkitWarning, match="never reached"):
        answer = gk.analysis.failure_probability(gk.fit(X, y, inputs=inputs, method=straight_line()), 0, rng=0)
    assert answer.interval[1] == pytest.approx(1 - 0.025 ** (1 / 40))


def test_a_store_tells_the_fit_how_many_runs_were_chosen(tmp_path):
    store, model = str(tmp_path / "runs"), str(tmp_path / "model.h5")
    added = np.linspace(-1, 1, 10)  # too few, and too like the others, for the table's order to show them
    gk.simulate(lambda x, rng: x[0] + rng.normal(), {"x": stats.norm()}, 60, points=added, store=store, rng=0)
    assert main(["fit", store, "-o", model, "--family", "normal"]) == 0
    assert gk.load(model).record.n_chosen == 10
