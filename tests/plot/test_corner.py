import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import glamkit as gk

LAWS = {"a $^$": stats.norm(), "rate": stats.loguniform(1e-6, 1), "kind": gk.Categorical(["p", "q"])}


@pytest.fixture(scope="module")
def posterior():
    inputs = gk.Inputs(LAWS)
    X = inputs.sample(4000, rng=0)
    return gk.analysis.Posterior(
        samples={"a $^$": X[:, 0].astype(float), "rate": X[:, 1].astype(float), "kind": X[:, 2]},
        inputs=inputs,
        outputs=("y",),
        n_observations=1,
        emulator_share={},
        converged=True,
        effective_size=4000,
        sampling_error=0.0,
        notes=(),
    )


def test_each_kind_of_input_has_its_axis(posterior):
    figure = Figure()
    grid = gk.plot.corner(posterior, truth={"a $^$": 5, "kind": "q"}, ax=figure.subplots(3, 3))
    figure.savefig(io.BytesIO(), dpi=20)
    assert [line.get_xdata()[0] for line in grid[0, 0].lines] == pytest.approx([-1.645, 1.645, 5], abs=0.01)
    assert grid[2, 0].get_xlim()[1] > 5
    assert grid[1, 0].get_yscale() == grid[2, 1].get_xscale() == "log"
    assert [text.get_text() for text in grid[2, 0].get_yticklabels()] == ["p", "q"]
    points = np.column_stack([posterior.samples["a $^$"], posterior.samples["rate"]])
    held = [region.get_paths()[0].contains_points(points).mean() for region in grid[1, 0].collections]
    assert held == pytest.approx([0.9, 0.5], abs=0.05)


def test_mistakes(posterior):
    with pytest.raises(gk.DataError, match="unknown inputs"):
        gk.plot.corner(posterior, ["b"])
    with pytest.raises(gk.DataError, match="3 × 3"):
        gk.plot.corner(posterior, ax=Figure().subplots())
