import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support.known_emulators import linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit.analysis import cross_validate

TRUTH = linear_normal()


@attrs.frozen
class Spy(gk.core.Method):
    """Predicts the truth, records what it saw, and fails without the run whose output is `needs`."""

    seen: list = attrs.field(factory=list)
    needs: float | None = None

    def fit(self, runs, rng):
        if self.needs is not None and self.needs not in runs.y:
            raise RuntimeError("a run is missing")
        self.seen.append(runs.X)
        return self

    def predict(self, X):
        self.seen.append(X)
        return stats.norm(X @ [1.0, 0.5])


def test_each_run_is_scored_once_by_a_fit_that_never_saw_its_site():
    X, y = runs_of(TRUTH, 120, replications=4)
    spy = Spy()
    result = cross_validate(X, y, method=spy, rng=0)
    assert len(spy.seen) == 10
    for training, held_out in zip(spy.seen[::2], spy.seen[1::2], strict=True):
        assert (len(training), len(held_out)) == (96, 24)
        assert not np.isin(held_out[:, 0], training[:, 0]).any()
    assert result.pit == pytest.approx(stats.norm.cdf(y - X @ [1.0, 0.5]))


def test_a_right_method_passes_and_a_wrong_one_is_flagged():
    X, y = runs_of(TRUTH, 400)
    result = cross_validate(X, y, inputs=TRUTH.inputs, method=straight_line(), folds=3, rng=0)
    assert result.findings == ()
    assert result.crps == pytest.approx(np.pi**-0.5, rel=0.1)
    findings = cross_validate(X, y + 2 * X[:, 1] ** 2, method=straight_line(), folds=3, rng=0).findings
    (region,) = (finding for finding in findings if finding.code == "local-misfit")
    assert "runs with x2" in region
    assert np.ptp(X[list(region.rows), 1]) < np.ptp(X[:, 1]) / 2


def test_a_failed_fold_is_reported_and_left_out():
    X, y = runs_of(TRUTH, 100)
    with pytest.warns(gk.GlamkitWarning, match="of 5 failed, so its 20 runs"):
        result = cross_validate(X, y, method=Spy(needs=y[7]), rng=0)
    assert len(result.pit) == 80
    assert 7 not in result.rows
    assert "a run is missing" in result.notes[0]
    with pytest.raises(gk.DataError, match=r"Every fold failed.*a run is missing"):
        cross_validate(X, y, method=Spy(needs=99.0))


def test_the_result_depends_on_neither_the_container_nor_the_executor():
    X, y = runs_of(TRUTH, 30)
    options = {"method": straight_line(), "folds": 2, "rng": 0, "weights": np.linspace(0, 2, 30)}
    expected, filters = cross_validate(X, y, inputs=TRUTH.inputs, **options), list(warnings.filters)
    frame = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "cost": y}, index=np.arange(30)[::-1])
    with ThreadPoolExecutor(2) as pool:
        result = cross_validate(frame[["a", "b"]], frame["cost"], inputs=TRUTH.inputs, executor=pool, **options)
    assert (result.output, result.crps, len(result.pit)) == ("cost", expected.crps, 29)
    assert warnings.filters == filters
    reordered = {"b": stats.norm(), "a": stats.norm()}
    assert cross_validate(pl.DataFrame(X, ["a", "b"]), pl.Series(y), inputs=reordered, **options).crps == expected.crps


@pytest.mark.parametrize(("folds", "message"), [(1, "at least 2"), (5, "there are 4")])
def test_impossible_folds_are_refused(folds, message):
    with pytest.raises(gk.DataError, match=message):
        cross_validate(*runs_of(TRUTH, 40, replications=10), folds=folds)
