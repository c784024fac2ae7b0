"""`plot.optimum`."""

import pytest
from matplotlib.figure import Figure
from support.known_emulators import linear_normal

import glamkit as gk


def test_it_draws_the_quantity_through_the_best_setting():
    best = gk.analysis.minimize(linear_normal(), at={"b": 2.0}, subject_to=gk.analysis.Limit(0.5, below=0.0), rng=0)
    ax = gk.plot.optimum(best, ax=Figure().subplots())
    curve, point = ax.lines[:2]
    assert curve.get_ydata() == pytest.approx(curve.get_xdata() + 1)
    assert point.get_xydata()[0] == pytest.approx([-1, 0], abs=0.01)
    barred = ax.collections[0].get_paths()[0].vertices[:, 0]
    assert barred.max() == pytest.approx(-1, abs=0.1)
    with pytest.raises(gk.DataError, match="controlled inputs 'a'"):
        gk.plot.optimum(best, "b")
