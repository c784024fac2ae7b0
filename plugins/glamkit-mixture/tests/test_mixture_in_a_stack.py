"""The family joins a stack with no code of its own for that."""

import numpy as np
import pytest
from glamkit_mixture import GLDMixture
from numpy.testing import assert_array_equal
from scipy import stats

import glamkit as gk


@pytest.mark.parametrize("stack", [gk.Stack(extra_members="gld-mixture"), gk.Stack(family="gld-mixture")], ids=repr)
def test_it_gets_weight_where_there_are_two_modes(stack, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.random(400)
    y = x + rng.normal(3 * (rng.random(400) < 0.5), 0.4)
    emulator = gk.fit(x, y, method=stack)
    assert sum(member.weight for member in emulator.members if isinstance(member.family, GLDMixture)) > 0.3
    points, at = np.linspace(0.1, 0.9, 9), np.linspace(-1, 5, 61)[:, None]
    truth = (stats.norm(points, 0.4).cdf(at) + stats.norm(points + 3, 0.4).cdf(at)) / 2
    error, without = (
        np.mean((model.predict(points).cdf(at) - truth) ** 2) for model in (emulator, gk.fit(x, y, method="auto"))
    )
    assert error < 0.9 * without

    gk.save(emulator, tmp_path / "model.h5")
    assert_array_equal(gk.load(tmp_path / "model.h5").band([0.5]).upper, emulator.band([0.5]).upper)
