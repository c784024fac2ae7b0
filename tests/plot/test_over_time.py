import numpy as np
import pytest
from matplotlib.figure import Figure
from support.curve_runs import DECAY, TIMES, decay, decay_emulator, walk_emulator
from support.known_emulators import linear_normal

import glamkit as gk

POINT = {"drift": 0.5, "spread": 1.0}


@pytest.fixture
def ax():
    return Figure().subplots()


def real_lines(ax):
    return [line for line in ax.lines if line.get_color() == "black"]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_fan_of_a_random_walk_is_that_of_brownian_motion(ax):
    assert gk.plot.curves(walk_emulator(), POINT, ax=ax) is ax
    assert legend_of(ax) == ["90%", "50%", "median", "sampled", "nearest runs"]
    assert ax.lines[0].get_ydata() == pytest.approx(10 + 0.5 * TIMES, abs=0.9)
    for band, z in zip(ax.collections, (1.645, 0.674), strict=True):
        x, y = band.get_paths()[0].vertices.T
        assert np.ptp(y[x == TIMES[-1]]) == pytest.approx(2 * z * np.sqrt(TIMES[-1]), rel=0.2)


def test_the_real_curves_are_the_nearest_runs_at_the_same_level(ax):
    X = DECAY.sample(300, rng=0)
    distances = np.abs(X[:, 0].astype(float) - 0.1) + (X[:, 1] != "warm")
    gk.plot.curves(decay_emulator(), {"rate": 0.1, "room": "warm"}, ax=ax)
    drawn = [line.get_ydata() for line in real_lines(ax)]
    assert np.array_equal(drawn, decay(X, np.random.default_rng(0))[distances.argsort()[:4]])


def test_a_reference_may_have_gaps_and_times_of_its_own(ax):
    gk.plot.curves(walk_emulator(), POINT, reference=gk.Curves([[10, np.nan, 12]], [0, 1, 2.2]), ax=ax)
    (line,) = real_lines(ax)
    assert (line.get_xdata().tolist(), line.get_marker(), legend_of(ax)[-1]) == ([0, 1, 2.2], ".", "reference")


def test_indices_over_time_are_shares_of_the_output_s_variance(ax):
    gk.plot.sobol({t: gk.analysis.sobol(linear_normal((1, t)), rng=0) for t in (3, 1)}, ax=ax)
    assert legend_of(ax) == ["b", "a", "noise"]
    assert ax.lines[0].get_xdata().tolist() == [1, 3]
    expected = np.array([[1, 9], [1, 1], [1, 1]]) / [3, 11]
    assert np.array([line.get_ydata() for line in ax.lines]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("draw", "reason"),
    [
        (lambda model: gk.plot.curves(linear_normal(), [0, 0]), "a fit to Curves"),
        (lambda model: gk.plot.curves(model, [[0, 1], [0, 1]]), "one point"),
        (lambda model: gk.plot.curves(model, POINT, reference=[1, 2]), "each of the 13 times"),
        (lambda model: gk.plot.sobol({}), "one time or more"),
        (lambda model: gk.plot.sobol({1: model}), "analysis.sobol"),
        (lambda model: gk.plot.fan(model, "drift"), "level at TIME"),
        (lambda model: gk.plot.density(model, POINT), "level at TIME"),
        (lambda model: gk.plot.band(model, "drift"), "level at TIME"),
        (gk.plot.surface, "level at TIME"),
    ],
)
def test_mistakes_are_refused(draw, reason):
    with pytest.raises(gk.GlamkitError, match=reason):
        draw(walk_emulator())
