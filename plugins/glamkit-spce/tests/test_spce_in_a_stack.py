"""The method joins a stack with no code of its own for that."""

import numpy as np
import pytest
from glamkit_spce import SPCE
from numpy.testing import assert_array_equal
from scipy import stats

import glamkit as gk


@pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")  # those of the GLD alone
def test_it_gets_the_weight_where_a_gld_cannot_follow_two_modes(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(300)
    y = x + rng.normal(3 * (rng.random(300) < 0.5), 0.4)
    stack = gk.Stack(members={"glam": "glam", "spce": SPCE(latents="uniform", q_norms=1.0, folds=2)})
    emulator = gk.fit(x, y, method=stack)
    assert emulator.members[0].name == "spce"
    points, at = np.linspace(0.1, 0.9, 9), np.linspace(-1, 5, 61)[:, None]
    truth = (stats.norm(points, 0.4).cdf(at) + stats.norm(points + 3, 0.4).cdf(at)) / 2
    error, without = (
        np.mean((model.predict(points).cdf(at) - truth) ** 2)
        for model in (emulator, gk.fit(x, y, method=gk.Stack(members="glam")))
    )
    assert error < 0.9 * without

    gk.save(emulator, tmp_path / "model.h5")
    loaded = gk.load(tmp_path / "model.h5")
    assert_array_equal(loaded.band([0.5]).upper, emulator.band([0.5]).upper)
    assert loaded.band([0.5]).lower < 2 < loaded.band([0.5]).upper
