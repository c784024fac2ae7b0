"""The levels of a category: the warning on one that is missed, and a method that predicts only one."""

import attrs
import numpy as np
import pytest

import glamkit as gk
from glamkit import core


def table_of(n_rare, n_common=300):
    rng = np.random.default_rng(0)
    X = {"x": rng.random(n_rare + n_common), "mesh": np.repeat(["fine", "coarse"], [n_rare, n_common])}
    return X, X["mesh"] == "fine", rng.normal(size=n_rare + n_common)


def missed(X, y, **arguments):
    with core.muted():
        return [note for note in gk.fit(X, y, **arguments).report.notes if note.code == "missed-level"]


def test_a_fit_warns_of_a_few_runs_that_its_members_cannot_follow():
    X, is_rare, noise = table_of(6)
    noise[is_rare] = [8, -8, 6, -6, 9, -9]
    (note,) = missed(X, X["x"] + noise, method=gk.Stack(members=[OneNormal()]))
    assert "mesh = 'fine' (6 of 306) spread more than predicted" in note
    assert list(note.rows) == list(range(6))


@pytest.mark.slow
def test_a_default_fit_warns_when_it_passes_through_the_runs_of_a_rare_level():
    rng, mesh = np.random.default_rng(2), np.repeat(["fine", "coarse"], [10, 300])
    a, b, c = rng.random((3, 310))
    y = np.exp(a + b * c) + rng.normal(size=310) * np.where(mesh == "fine", 0.3, 0.002)
    with pytest.warns(gk.GlamkitWarning, match=r"the runs with mesh = 'fine' \(10 of 310\)"):
        gk.fit({"a": a, "b": b, "c": c, "mesh": mesh}, y)


@pytest.mark.parametrize(("n_rare", "scatter"), [(1, 0.3), (12, 0.3), (12, 0.0)])
def test_a_rare_level_that_is_like_the_others_is_no_fault(n_rare, scatter):
    X, is_rare, noise = table_of(n_rare, 100)
    assert not missed(X, X["x"] + 0.5 * is_rare + scatter * noise)


class OneNormal(core.Method):
    """The same normal distribution everywhere."""

    def fit(self, runs, rng):
        coefficients = {"mean": runs.y.mean(), "sd": np.log(runs.y.std())}
        return gk.Emulator.from_coefficients(coefficients, inputs=runs.inputs, family="normal")


@attrs.define
class OfFine(core.Method):
    """It keeps the runs that it is given."""

    seen: list = attrs.Factory(list)
    predicted_level = core.Level("mesh", "fine")

    def fit(self, runs, rng):
        self.seen.append(runs)
        return gk.Recipe(family="normal").fit(runs, rng).with_notes(["Only the fine runs count."])


def test_a_method_of_one_level_gets_the_others_apart_and_is_checked_on_its_own():
    (X, is_rare, y), method = table_of(20, 30), OfFine()
    emulator = gk.fit(X, y, method=method)
    (runs,) = method.seen
    np.testing.assert_array_equal(runs.X[:, 0], X["x"][is_rare])
    np.testing.assert_array_equal(runs.other_levels["coarse"].y, y[~is_rare])
    assert emulator.report.notes[0] == "Only the fine runs count."
    assert list(gk.analysis.check(emulator, X, y).rows) == list(range(20))
    with pytest.raises(gk.DataError, match="none of these runs is at that level"):
        gk.analysis.check(emulator, {name: column[20:] for name, column in X.items()}, y[20:])


def test_cross_validation_hides_only_runs_of_the_predicted_level():
    (X, _, y), method = table_of(20, 30), OfFine()
    with core.muted():
        gk.analysis.cross_validate(X, y, method=method, folds=2)
    assert [(len(runs.y), len(runs.other_levels["coarse"].y)) for runs in method.seen] == [(10, 30), (10, 30)]


def test_held_out_laws_come_in_the_order_of_the_rows_that_are_asked_for():
    x = np.random.default_rng(0).random(60)
    emulator = gk.fit(x, 100 * x + np.random.default_rng(1).normal(size=60), method=gk.Recipe(family="normal"))
    np.testing.assert_allclose(core.held_out_law(emulator, [7, 2, 30]).median(), 100 * x[[7, 2, 30]], atol=1)
    with pytest.raises(gk.ComponentError, match="no held-out prediction for row 60"):
        core.held_out_law(emulator, [60])
