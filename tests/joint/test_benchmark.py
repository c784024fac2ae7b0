"""The benchmark of joint laws, on a bed whose law is known."""

import numpy as np
import pytest

from glamkit.benchmarks.joint import energy_scores, main


def test_the_energy_score_of_a_normal_law_has_its_closed_form():
    samples, runs = np.random.default_rng(0).normal(size=(2, 10, 300, 2))
    assert energy_scores(samples, runs) == pytest.approx([np.sqrt(np.pi) / 2] * 2, rel=0.01)


def test_the_copula_beats_independence(tmp_path, capsys):
    rng = np.random.default_rng(0)
    X, sites = rng.random((1, 150, 1)), rng.random((5, 1))
    Y, runs = (rng.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], shape) for shape in ((1, 150), (5, 300)))
    bed = {"inputs": ["x"], "outputs": ["a", "b"], "ranges": [[0, 1]], "X": X, "Y": Y, "test_X": sites, "test_Y": runs}
    np.savez(tmp_path / "bed.npz", **bed)
    main([str(tmp_path / "bed.npz")])
    cells = capsys.readouterr().out.splitlines()[2].split("|")[2:-1]
    energy, energy_apart, error, error_apart = (float(cell.strip(" %")) for cell in cells)
    assert energy < energy_apart
    assert error < error_apart
