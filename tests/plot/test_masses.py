"""Figures of counts, bounded outputs, censored runs and ragged densities."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, signal, stats
from support.known_emulators import linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit import plot

TRUTH = linear_normal((1.0,))
X, Y = runs_of(TRUTH, 200)


class Fixed:
    """A model with the same law everywhere."""

    inputs, output = TRUTH.inputs, "y"

    def __init__(self, law):
        self.law = law

    def predict(self, X):
        return self.law


@pytest.fixture
def ax():
    return Figure().subplots()


def line(ax, name):
    return next(each for each in ax.lines if each.get_label() == name).get_data()


def test_counts_are_stems_beside_bars(ax):
    plot.density(Fixed(stats.poisson([2.0])), 0.0, reference=[0, 1, 1, 3], ax=ax)
    values, heights = line(ax, "emulator")
    assert heights == pytest.approx(stats.poisson(2).pmf(values))
    assert [bar.get_height() for bar in ax.patches if bar.get_height()] == [0.25, 0.5, 0.25]
    assert ax.get_ylabel() == "probability"


@pytest.mark.parametrize("step", [0, 1])
def test_a_band_shows_the_mass_on_a_bound(ax, step):
    y = np.maximum(np.round(Y) if step else Y, 0)
    emulator = gk.fit(X, y, output=gk.Output(lower=0, step=step), method=straight_line())
    plot.density_band(gk.analysis.bootstrap(emulator, X, y, 4, rng=0), 0.0, ax=ax)
    mass = emulator.predict(0.0).cdf(0)[0]
    if step:
        assert line(ax, "emulator")[1][0] == pytest.approx(mass)
    else:
        assert [text.get_text() for text in ax.texts] == [f"{mass:.1%} at 0"]
        assert integrate.trapezoid(*line(ax, "emulator")[::-1]) == pytest.approx(1 - mass, abs=0.01)


def test_a_ragged_density_is_averaged(ax):
    teeth = [stats.norm([centre], 0.008) for centre in np.arange(-3, 3, 0.05)]
    plot.density(Fixed(gk.core.Mixture(teeth, stats.norm.pdf(np.arange(-3, 3, 0.05)))), 0.0, ax=ax)
    grid, heights = line(ax, "emulator")
    assert heights == pytest.approx(stats.norm.pdf(grid), abs=0.01)
    assert len(signal.find_peaks(heights, prominence=0.01)[0]) == 1


def test_censored_runs_have_their_own_mark(ax):
    plot.fan(TRUTH, X=X, y=np.minimum(Y, 1), censored=Y >= 1, ax=ax)
    assert line(ax, "at least this")[1].tolist() == [1] * np.sum(Y >= 1)
    assert len(line(ax, "runs")[1]) == np.sum(Y < 1)
