"""Studies in one process, and their tables."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.study_methods import SMALL, Pooled, untimed

import glamkit as gk
from glamkit.benchmarks import Oracle, study


def test_every_method_sees_the_same_latin_hypercubes():
    first, second = [], []
    methods = {"first": Pooled(before_fit=first.append), "second": Pooled(before_fit=second.append)}
    study(methods, "black-scholes", replications=[1, 5], **SMALL)
    assert len({runs.y.tobytes() for runs in first}) == 6
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours.X, theirs.X)
        np.testing.assert_array_equal(ours.y, theirs.y)
    assert sorted((first[0].X[:, 0] / 0.1 * 20).astype(int)) == list(range(20))
    assert np.unique(first[-1].X, axis=0, return_counts=True)[1].tolist() == [5] * 4
    assert len(set(first[-1].y)) == 20


def test_more_cells_change_nothing_but_another_seed_does():
    small = untimed(study(Pooled(), "black-scholes", **SMALL))
    larger = {**SMALL, "sizes": [40, 20], "repetitions": 4, "replications": [2, 1]}
    large = untimed(study({"wide": Pooled(2), "Pooled": Pooled()}, ["five-dimensional", "black-scholes"], **larger))
    assert len(large) == 64
    assert all(record in large for record in small)
    assert not any(record in small for record in untimed(study(Pooled(), "black-scholes", rng=1, **SMALL)))


def test_real_methods_by_name_and_by_recipe(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    methods = {"paper": "paper", "normal": gk.Recipe(family="normal", estimator="mle", initializer="fgls")}
    options = {"sizes": 300, "repetitions": 1, "test_size": 8, "metrics": ["wasserstein", "log-score"]}
    for record in study(methods, "black-scholes", uncertainty=True, **options):
        assert record["status"] == "ok"
        assert 0 < record["wasserstein"] < 0.5
        assert -0.5 < record["log-score"] < 0.5
    assert capsys.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_an_oracle_is_told_the_simulator_whose_reference_is_made_once():
    calls = []

    class Counted(gk.core.Simulator):
        inputs = gk.Inputs([stats.uniform()])

        def run(self, X, rng):
            return rng.normal(X[:, 0])

        def reference(self, X):
            calls.append(len(X))
            return stats.norm(X[:, 0])

    class Shifted(Oracle):
        def knowing(self, simulator):
            return type("Model", (), {"predict": staticmethod(lambda X: stats.norm(X[:, 0] + 0.25))})

    assert [record["wasserstein"] for record in study(Shifted, Counted(), **SMALL)] == pytest.approx([0.25] * 3)
    assert calls == [10]
    with pytest.raises(gk.ComponentError, match="true distribution"):
        gk.fit(np.arange(20), np.arange(20), method=Shifted())


def test_failures_are_recorded_and_counted():
    def crash(runs):
        raise np.linalg.LinAlgError("singular\nmatrix")

    methods = {
        "crashes": Pooled(before_fit=crash),
        "nonsense": Pooled(np.nan),
        "stalls": Pooled(converged=False),
        "warns": Pooled(before_fit=lambda runs: warnings.warn("noise", stacklevel=1)),
    }
    results = study(methods, "black-scholes", **SMALL)
    crashed, nonsense, stalled, warned = results.records[::3]
    assert (crashed["status"], crashed["error"]) == ("failed", "LinAlgError: singular matrix")
    assert np.isnan(crashed["wasserstein"])
    assert (nonsense["status"], stalled["status"], warned["status"]) == ("failed", "not converged", "ok")
    assert stalled["wasserstein"] == warned["wasserstein"]
    assert [(cell["failed"], cell["not_converged"]) for cell in results.cells()] == [(3, 0), (3, 0), (0, 3), (0, 0)]
    assert "3 × crashes on black-scholes: LinAlgError: singular matrix" in results.summary()


def test_a_metric_that_does_not_apply_spares_the_others():
    metrics = {"flat": gk.metrics.NormalizedMSE(lambda law: np.ones(len(law))), "crps": "crps"}
    record = study(Pooled(), "black-scholes", metrics=metrics, **SMALL).records[0]
    assert record["status"] == "ok"
    assert record["crps"] > 0
    assert np.isnan(record["flat"])
    assert record["error"].startswith("flat: DataError")


def test_the_table_agrees_with_pandas(capsys):
    results = study(Pooled(0.5), "black-scholes", metrics=["wasserstein", "coverage"], progress=True, **SMALL)
    assert "3/3" in capsys.readouterr().err
    results.to_csv(text := io.StringIO())
    exactly = dict.fromkeys(["seconds", "wasserstein", "coverage"], float)
    frame = pd.read_csv(io.StringIO(text.getvalue()), converters=exactly, keep_default_na=False)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(results.records), check_exact=True)
    (cell,) = results.cells()
    assert [cell["mean"], cell["median"], cell["worst"]] == pytest.approx(
        frame.wasserstein.agg(["mean", "median", "max"]).tolist()
    )
    assert results.cells("coverage")[0]["worst"] == frame.coverage.min()
    assert f"{cell['mean']:#.3g}" in results.summary()
    with pytest.raises(gk.DataError, match="no metric 'crps'"):
        results.cells("crps")
    with pytest.raises(gk.DataError, match="Both tables"):
        results + results


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": "papr"}, "no method named 'papr'"),
        ({"methods": []}, "at least one entry in methods"),
        ({"methods": [Pooled(1), Pooled(2)]}, "Two methods have the label"),
        ({"simulators": "sirs"}, "no simulator named"),
        ({"metrics": {"size": "crps"}}, "another column"),
        ({"sizes": [5]}, "at least 10"),
        ({"replications": 3}, "multiple of the 3"),
        ({"repetitions": 0}, "repetitions"),
        ({"test_size": 10**7}, "past the limit"),
        ({"rng": -1}, "seed"),
    ],
)
def test_mistakes_are_refused_before_a_store_is_made(arguments, message, tmp_path):
    with pytest.raises(gk.GlamkitError, match=message):
        study(**{"methods": Pooled(), **SMALL, **arguments}, store=tmp_path / "store")
    assert not list(tmp_path.iterdir())
