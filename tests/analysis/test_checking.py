import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support.known_emulators import fitted, linear_normal, runs_of

import glamkit as gk
from glamkit.analysis import check

TRUTH = linear_normal()


def test_scores_match_their_closed_forms():
    X, y = runs_of(TRUTH, 400)
    z = y - X @ [1.0, 0.5]
    crps = np.mean(z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    result = check(TRUTH, X, y)
    assert result.log_score == pytest.approx(-stats.norm.logpdf(z).mean())
    assert result.crps == pytest.approx(crps, rel=1e-5)
    assert result.pit == pytest.approx(stats.norm.cdf(z))
    assert result.coverage == pytest.approx(np.mean(np.abs(z) < stats.norm.ppf(0.95)))
    assert result.skill_constant == pytest.approx(1 - crps / (np.abs(y - y[:, None]).sum() / 400 / 399 / 2), rel=1e-4)
    assert result.skill_normal == pytest.approx(0, abs=1e-5)
    assert "Nothing looks wrong" in str(result)


def test_a_right_skewed_law_beats_its_normal_rival():
    skewed = gk.Emulator.from_coefficients({"l1": 0, "l2": 0, "l3": 2, "l4": -0.1}, inputs=[stats.uniform()])
    assert check(skewed, *runs_of(skewed, 1000)).skill_normal > 0.03


def test_the_predictive_law_is_scored():
    emulator = fitted(TRUTH, 60)[0]
    X, y = runs_of(TRUTH, 20, seed=1)
    y[0] = 30
    assert check(emulator, X, y).log_score == pytest.approx(-emulator.predict(X, uncertainty=True).logpdf(y).mean())


def test_a_model_of_log_y_meets_its_rivals_in_logs():
    shapes = {"l1": {(0,): 0, (1,): 3}, "l2": 0, "l3": 0.1, "l4": -0.2}
    plain, logarithmic = (
        gk.Emulator.from_coefficients(shapes, inputs=[stats.uniform()], family=family) for family in ("gld", "log-gld")
    )
    X, y = runs_of(plain, 200)
    expected, result = check(plain, X, y), check(logarithmic, X, np.exp(y))
    assert result.skill_constant == pytest.approx(expected.skill_constant)
    assert result.log_score == pytest.approx(expected.log_score + y.mean())
    assert result.findings == ()


def test_training_runs_are_recognised():
    emulator, X, y = fitted(TRUTH, 80)
    assert "training runs" in str(check(emulator, X[::-1], y[::-1]))
    assert "training runs" not in str(check(emulator, X, y + np.random.default_rng(0).normal(0, 0.1, 80)))
    undeclared = gk.fit(X, y, method="paper", family="normal")
    assert "training runs" in str(check(undeclared, X[:30], y[:30]))


def test_frames_are_matched_by_name_and_position():
    X, y = runs_of(TRUTH, 60)
    expected = check(TRUTH, X, y).pit
    frame = pd.DataFrame({"y": y, "b": X[:, 1], "a": X[:, 0]}, index=np.random.default_rng(0).permutation(60))
    assert check(TRUTH, frame, frame["y"]).pit == pytest.approx(expected)
    assert check(TRUTH, pl.DataFrame({"b": X[:, 1], "a": X[:, 0]}), pl.Series(y)).pit == pytest.approx(expected)
    with pytest.raises(gk.DataError, match="different orders"):
        check(TRUTH, frame, frame["y"].sort_index())


def test_whole_weights_act_as_repeated_rows():
    X, y = runs_of(TRUTH, 60)
    weights = np.arange(60) % 3
    weighted, repeated = check(TRUTH, X, y, weights=weights), check(TRUTH, X.repeat(weights, 0), y.repeat(weights))
    for name in ("crps", "log_score", "coverage"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name))
    assert weighted.rows.tolist() == np.flatnonzero(weights).tolist()


def test_one_run_is_scored_with_a_note():
    result = check(TRUTH, [0.0, 0.0], 0.0)
    assert result.pit == pytest.approx([0.5])
    assert "scores are rough" in str(result)


def test_a_plugins_model_needs_only_predict():
    @attrs.frozen
    class Model:
        def predict(self, X):
            return stats.norm(np.asarray(X["left"]), 1.0)

    X, y = runs_of(linear_normal((1.0, 0.0)), 300)
    frame = pd.DataFrame(X, columns=["left", "right"])
    assert check(Model(), frame, y).findings == ()
    assert "runs with right" in str(check(Model(), frame, y + X[:, 1]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((None, [[0, 0]], [0]), "needs an Emulator"),
        ((TRUTH, np.empty((0, 2)), []), "no rows"),
        ((TRUTH, [[0, 0]], [0, 1]), "Each run needs one value"),
        ((TRUTH, [[0, 0]], [np.nan]), "NaN at row 0"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(gk.DataError, match=message):
        check(*arguments)
