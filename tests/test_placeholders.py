"""A value that marks failed runs gets a warning, and a true point mass does not."""

import numpy as np
import pandas as pd
import pytest

import glamkit as gk
from glamkit.core.fitting.placeholders import placeholder_notes
from glamkit.fitting.recipe import checked_runs

RNG = np.random.default_rng(0)
X = RNG.random(200)
LEVEL, WAIT, COUNT = RNG.normal(0.5 + 0.4 * X, 0.02), RNG.exponential(500, 200), RNG.geometric(0.1, 200) - 1


def marked_rows(y, **given):
    all_runs = checked_runs(gk.Recipe(), X, y, **given)
    return {note.rows for runs in all_runs for note in (*runs.notes, *placeholder_notes(runs))}


def filled(value, count, y):
    return np.where(np.arange(200) < count, value, y)


@pytest.mark.parametrize(
    ("value", "count", "outputs"),
    [
        (-1, 58, [LEVEL]),
        (-1, 20, [WAIT]),
        (-1, 80, [COUNT]),
        (-999, 140, [LEVEL]),
        (-999, 9, [X > 0.5]),
        (9999, 3, [WAIT]),
        (1e30, 100, [WAIT]),
        (0, 90, [100 + 10 * LEVEL]),
        (0, 30, [LEVEL, 3 * LEVEL**2]),
        (-1, 4, [COUNT, RNG.normal(size=200)]),
    ],
)
def test_the_failed_runs_are_named(value, count, outputs):
    y = {f"y{k}": filled(value, count, output) for k, output in enumerate(outputs)}
    assert marked_rows(y) == {tuple(range(count))}


@pytest.mark.parametrize(
    "outputs",
    [
        [filled(0, 80, WAIT), filled(0, 80, COUNT + 1), filled(0, 80, 100 + WAIT / 10)],  # nothing has happened
        [filled(1, 80, COUNT + 2), filled(1, 80, COUNT // 2 + 1)],  # an outbreak of one case
        [filled(1000, 75, 20 + 3 * COUNT)],  # a time limit
        [np.minimum(LEVEL * 1.3, 1), np.minimum(LEVEL * 1.4, 1)],
        [np.maximum(RNG.normal(size=200), -1)],
        [COUNT - 1],
        [COUNT, COUNT],
        [RNG.choice([-1, 0, 1], 200)],
    ],
)
def test_a_true_point_mass_is_left_alone(outputs):
    assert not marked_rows({f"y{k}": y for k, y in enumerate(outputs)})


def test_several_codes_side_by_side_are_each_named():
    y = filled(-3, 10, filled(-2, 20, filled(-1, 30, LEVEL)))
    assert marked_rows(y) == {tuple(range(first, first + 10)) for first in (0, 10, 20)}


def test_a_declaration_settles_it():
    y = filled(-1, 58, LEVEL)
    assert not marked_rows(y, output=gk.Output(lower=-1))
    assert not marked_rows(y, crashed=y == -1)


def test_several_outputs_get_one_warning():
    y = pd.DataFrame({"level": filled(-1, 9, LEVEL), "wait": filled(-1, 9, WAIT)})
    with pytest.warns(gk.GlamkitWarning) as heard:
        gk.fit(X, y, family="normal")
    ours = (warning.message for warning in heard if warning.category is gk.GlamkitWarning)
    (note,) = (warning for warning in ours if warning.diagnostic.code == "placeholder")
    assert "9 runs hold exactly -1 in every output" in str(note)
    assert "crashed=" in str(note)


@pytest.mark.slow
@pytest.mark.parametrize(("value", "start"), [(0, 0), (-999, 2)])
def test_curves_get_the_warning(value, start):
    curves = 20 + np.random.default_rng(1).normal(size=(60, 4)).cumsum(axis=1)
    curves[:6, start:] = value
    with pytest.warns(gk.GlamkitWarning) as heard:
        gk.fit(X[:60], gk.Curves(curves), method="steps")
    notes = [warning.message.diagnostic for warning in heard]
    assert [note.rows for note in notes if note.code == "placeholder"] == [tuple(range(6))]
