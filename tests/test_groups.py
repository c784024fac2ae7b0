"""Rows that share their noise."""

import numpy as np
import pytest

import glamkit as gk
from glamkit.benchmarks.tables import common_seeds, new_group_coverage, shifted_series

X, Y, GROUPS = shifted_series(np.random.default_rng(0), 40)


@pytest.mark.parametrize("make", [shifted_series, common_seeds])
def test_intervals_cover_new_groups(make):
    rng = np.random.default_rng(1)
    tables = [make(rng, 40) for _ in range(3)]
    covered = [new_group_coverage(gk.fit(X, y, groups=groups), make, rng, 400) for X, y, groups in tables]
    assert 0.85 < np.mean(covered) < 0.95


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_mean_is_as_uncertain_as_the_average_of_the_groups(method):
    rng, times = np.random.default_rng(0), np.tile(np.linspace(-1, 1, 10), 60)
    groups = np.repeat(np.arange(60), 10)
    shifts = rng.normal(size=60)
    y = 0.3 * times + shifts[groups] + 0.1 * rng.normal(size=600)
    emulator = gk.fit(times, y, groups=groups, family="normal", method=method)
    width = 2 * 1.645 * shifts.std() / np.sqrt(60)  # rows as the unit would give a third of it
    for source in (emulator, gk.analysis.bootstrap(emulator, times, y, 100, groups=groups, rng=0)):
        band = source.band(0.0)
        assert band.upper - band.lower == pytest.approx(width, rel=0.35)
    # The slope is seen within each group, and must not be shrunk as if it were as uncertain.
    assert np.diff(emulator.predict([-1, 1]).mean()) == pytest.approx(0.6, abs=0.08)


def test_cross_validation_leaves_out_whole_groups():
    result = gk.analysis.cross_validate(X, Y, groups=GROUPS, family="normal", folds=4, rng=0)
    least = np.sqrt(0.1 / np.pi)  # the CRPS of the true law; with a part of each group in the fit it is a third
    assert least * 0.85 < result.crps < least * 1.3
    assert result.findings == ()
    assert "in 40 groups" in str(result)


@pytest.mark.parametrize(("make", "sign"), [(shifted_series, "each value of x1"), (common_seeds, "20 apart")])
def test_without_groups_shared_noise_gets_a_warning(make, sign):
    with pytest.warns(gk.GlamkitWarning, match=f"{sign}.*pass groups="):
        gk.fit(*make(np.random.default_rng(0), 20)[:2], family="normal")


@pytest.mark.parametrize("noise", [1e-3, 0.3])
def test_a_grid_with_independent_noise_gets_none(noise):
    y = np.sin(6 * X[:, 0]) * X[:, 1] + noise * np.random.default_rng(0).normal(size=len(X))
    for rows in (slice(None), np.argsort(y)):
        assert not any("groups=" in note for note in gk.fit(X[rows], y[rows], family="normal").report.notes)


def test_labels_of_any_kind_and_in_any_order_give_one_fit(tmp_path):
    emulator = gk.fit(X, Y, groups=GROUPS, family="normal")
    rows = np.random.default_rng(0).permutation(len(Y))
    other = gk.fit(X[rows], Y[rows], groups=[f"run {99 - group}" for group in GROUPS[rows]], family="normal")
    gk.save(other, tmp_path / "model.h5")
    loaded = gk.load(tmp_path / "model.h5")
    assert loaded.report.n_groups == 40
    assert loaded.predict(X[:5], True).ppf(0.99) == pytest.approx(emulator.predict(X[:5], True).ppf(0.99))
    with pytest.raises(gk.DataError, match="needs them too"):
        gk.analysis.bootstrap(loaded, X, Y)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (GROUPS[1:], "groups has shape"),
        ("run", "groups has shape"),
        (GROUPS % 2, "at least 3"),
        ([None, *GROUPS[1:]], "row 0"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(gk.DataError, match=message):
        gk.fit(X, Y, groups=groups)
