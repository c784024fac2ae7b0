import numpy as np
import pytest
from matplotlib.figure import Figure
from support.goal_problems import INPUTS, margin, pursue

import glamkit as gk


def test_it_draws_each_rounds_answer_and_interval(tmp_path):
    runs = pursue(n=50, batch=10)
    ax = gk.plot.rounds(runs, ax=Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [(each.runs, each.answer.value) for each in runs.rounds])
    assert tuple(ax.collections[0].get_segments()[-1][:, 1]) == runs.answer.interval
    ax.figure.draw_without_rendering()
    highest = ax.transData.transform((0, max(each.answer.interval[1] for each in runs.rounds)))[1]
    assert ax.get_legend().get_window_extent().y0 > highest

    gk.simulate(margin, INPUTS, 5, store=tmp_path / "store")
    with pytest.raises(gk.DataError, match="no round with an answer"):
        gk.plot.rounds(gk.campaigns.read(tmp_path / "store"))
