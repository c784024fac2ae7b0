"""A point is an extrapolation when the runs say little about it, whatever pattern they make."""

import itertools

import numpy as np
import pytest
from scipy import stats

import glamkit as gk

RNG = np.random.default_rng(0)
CUBE = RNG.random((900, 3))


def fitted(X, **settings):
    return gk.fit(X, X.sum(axis=1) + np.random.default_rng(1).normal(0, 0.1, len(X)), family="normal", **settings)


def sweeps(base):
    levels = np.linspace(0, 1, 9)
    return np.repeat([np.where(np.arange(3) == j, x, base) for j in range(3) for x in levels], 5, axis=0)


@pytest.mark.parametrize(
    ("X", "far", "near"),
    [
        (sweeps(0.5), [0.9, 0.9, 0.5], [0.5, 0.93, 0.5]),
        (sweeps(0.0), [0.5, 0.0, 0.5], [0.0, 0.0, 0.3]),
        (CUBE[CUBE.sum(axis=1) < 1.3], [0.6, 0.6, 0.5], [0.4, 0.4, 0.4]),
        (CUBE[np.hypot(*(CUBE[:, :2] - 0.5).T) > 0.25], [0.5, 0.5, 0.9], [0.1, 0.5, 0.9]),
        (CUBE[np.abs(CUBE[:, 1] - 0.4) > 0.1][:200], [0.2, 0.4, 0.2], [0.2, 0.6, 0.2]),
    ],
    ids=["sweeps", "sweeps from a corner", "budget", "hole", "gap"],
)
@pytest.mark.parametrize("inputs", [None, [stats.uniform()] * 3])
def test_predictions_warn_where_no_run_is_like_the_point(X, far, near, inputs, tmp_path):
    gk.save(fitted(X, inputs=inputs), tmp_path / "model.h5")
    emulator = gk.load(tmp_path / "model.h5")
    emulator.predict(np.vstack([X, near]))
    with pytest.warns(gk.GlamkitWarning, match="extrapolated") as caught:
        emulator.predict([near, far])
    assert caught[0].message.diagnostic.rows == (1,)


def test_runs_in_part_of_a_declared_range_say_nothing_of_the_rest():
    emulator = fitted(CUBE[:200] * [0.6, 1, 1], inputs=[stats.uniform()] * 3)
    emulator.predict([0.61, 0.5, 0.5])
    with pytest.warns(gk.GlamkitWarning, match="no run is like row 0 in x1"):
        emulator.predict([0.9, 0.5, 0.5])


def test_analyses_warn_of_sweeps_and_the_search_keeps_to_them():
    emulator = fitted(sweeps(0.5), inputs=[stats.uniform()] * 3)
    with pytest.warns(gk.GlamkitWarning, match="no runs|never run"):
        gk.analysis.sobol(emulator, n=128, rng=0)
    best = gk.analysis.minimize(emulator, rng=0)
    assert 0.85 < best.interval[0] < best.interval[1] < 1.1  # one input at 0, and the others near 0.5


def test_a_search_keeps_out_of_a_gap():
    x = np.r_[RNG.uniform(0, 0.35, 100), RNG.uniform(0.7, 1, 100)]
    best = gk.analysis.minimize(gk.fit(x, (x - 0.5) ** 2 + RNG.normal(0, 0.01, 200), family="normal"), rng=0)
    assert best.x["x1"] == pytest.approx(x[:100].max(), abs=0.01)


@pytest.mark.parametrize(("n", "m"), [(30, 2), (100, 5), (600, 3), (200, 12), (300, 50)])
@pytest.mark.parametrize("design", ["random", "lhs"])
def test_ordinary_designs_have_no_empty_region(n, m, design):
    laws = itertools.cycle([stats.uniform(), stats.norm(), stats.randint(0, 4), stats.lognorm(0.5)])
    inputs = gk.Inputs(list(itertools.islice(laws, m)))
    emulator = fitted(inputs.sample(n, design=design, rng=n), inputs=inputs)
    assert np.isfinite(emulator.predict(inputs.sample(2000, rng=1)).median()).all()  # and no warning


@pytest.mark.parametrize("levels", [2, 3, 6])
def test_a_grid_has_none_between_its_levels(levels):
    X = np.repeat(list(itertools.product(np.linspace(0, 1, levels), repeat=3)), 5, axis=0)
    assert fitted(X).predict(CUBE).median() == pytest.approx(CUBE.sum(axis=1), abs=0.15)
