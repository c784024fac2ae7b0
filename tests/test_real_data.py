"""The default method on public data, where a copy lies beside the checkout."""

from pathlib import Path

import numpy as np
import pytest

import glamkit as gk
from glamkit.benchmarks.real_data import held_out_scores

DATA = Path(__file__).parents[2] / "shared" / "data"
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not DATA.is_dir(), reason="needs the real data in ../shared/data")]
# CRPS over sd(y) of the better of NGBoost and the quantile forest.
RIVALS = {
    "ocean": 0.246,
    "fish": 0.323,
    "citycovid": 0.089,
    "mcycle": 0.303,
    "abdom": 0.09,
    "engel": 0.214,
    "rent": 0.433,
}


def read(name):
    table = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


@pytest.mark.parametrize("name", RIVALS)
def test_held_out_runs_are_predicted_well(name):
    crps, coverage, impossible = held_out_scores(*read(name), "auto")
    assert crps < 1.1 * RIVALS[name]
    assert 0.83 <= coverage <= 0.96
    assert impossible == 0


@pytest.mark.parametrize(
    ("name", "parts"), [("energy", {}), ("geyser", {}), ("bfs_exp", {}), ("bfs_exp", {"family": "log-gld"})]
)
def test_hard_sets_fit_without_a_warning(name, parts):
    assert gk.fit(*read(name), **parts).report.converged


@pytest.mark.parametrize("name", ["rent", "engel", "fish", "mcycle"])
def test_the_paper_fits_too(name):
    X, y = read(name)
    assert np.isfinite(gk.fit(X, y, method="paper").predict(X).logpdf(y)).all()
