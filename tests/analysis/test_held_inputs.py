"""`at=` in the analyses that average over the inputs."""

import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal

import glamkit as gk

LINKED = [[1, 0.6], [0.6, 1]]


@pytest.mark.parametrize(
    ("correlation", "at", "truth"),
    [
        (None, {"a": 1.5}, stats.norm(1.5, np.sqrt(1.25))),
        (LINKED, {"a": 1.5}, stats.norm(1.5 + 0.5 * 0.9, np.sqrt(1 + 0.25 * 0.64))),
        (LINKED, {"b": 2.0, "a": 1.5}, stats.norm(2.5, 1)),
    ],
)
def test_the_other_inputs_follow_their_conditional_law(correlation, at, truth):
    emulator = linear_normal(correlation=correlation)
    overall = gk.analysis.output_distribution(emulator, at=at, rng=0)
    assert overall.ppf([0.1, 0.9]) == pytest.approx(truth.ppf([0.1, 0.9]), abs=2e-3)
    failure = gk.analysis.failure_probability(emulator, below=-1.0, at=at, rng=0, n=256)
    assert failure.value == pytest.approx(truth.cdf(-1), rel=0.02)


def test_sobol_shares_the_variance_among_the_rest():
    correlation = [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]]
    emulator = linear_normal((3.0, 1.0, 0.6), correlation=correlation)
    indices = gk.analysis.sobol(emulator, at={"a": 1.0}, rng=0, n=2048)
    assert indices.first == pytest.approx([0, 0.64, 0.36], abs=0.02)
    assert indices.total[0] == 0
    assert indices.noise_share == pytest.approx(0.5, abs=0.01)
    with pytest.raises(gk.DataError, match="independent"):
        gk.analysis.sobol(emulator, at={"c": 1.0})
    with pytest.raises(gk.DataError, match="every input"):
        gk.analysis.sobol(emulator, at={"a": 0, "b": 0, "c": 0})


def test_a_held_value_is_checked_and_its_law_is_not():
    emulator = linear_normal()
    with pytest.warns(gk.GlamkitWarning, match="outside the range of a"):
        gk.analysis.output_distribution(emulator, at={"a": 50.0}, n=8)
    with pytest.raises(gk.DataError, match="Name one of the inputs"):
        gk.analysis.failure_probability(emulator, below=0.0, at={"z": 0.0})
    wide = {"a": stats.norm(0, 100), "b": stats.norm(2, 0.1)}
    overall = gk.analysis.output_distribution(emulator, at={"a": 1.0}, inputs=wide, n=256, rng=0)
    assert overall.mean() == pytest.approx(2, abs=1e-3)
