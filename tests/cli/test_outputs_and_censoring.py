"""Bounds, steps and censored runs on the command line."""

from pathlib import Path

import numpy as np
import pytest

import glamkit as gk


def test_a_column_of_flags_is_neither_an_input_nor_the_target(glamkit, runs):
    y, stopped = np.minimum(runs.y, 0.5), runs.y >= 0.5
    rows = [f"{a},{b},{value},{str(flag).upper()}" for (a, b), value, flag in zip(runs.X, y, stopped, strict=True)]
    Path("runs.csv").write_text("\n".join(["a,b,y,stopped", *rows]), encoding="utf-8")
    glamkit("fit runs.csv -o model.h5 --censored stopped --family normal")
    expected = gk.fit(dict(zip("ab", runs.X.T, strict=True)), y, censored=stopped, family="normal")
    assert gk.load("model.h5").predict(runs.X).mean() == pytest.approx(expected.predict(runs.X).mean())
    printed = glamkit("check model.h5 runs.csv --censored stopped")
    assert printed.out == f"{gk.analysis.check(expected, runs.X, y, censored=stopped)}\n"
    assert "are censored" in glamkit("check model.h5 runs.csv --censored stopped --folds 2").out


@pytest.mark.parametrize(
    ("flags", "parts"), [("", {}), ("--family normal --warp sqrt", {"family": "normal", "warp": "sqrt"})]
)
def test_folds_refit_as_the_model_was_fitted(glamkit, write, runs, flags, parts):
    X, y = dict(zip("ab", runs.X.T, strict=True)), np.random.default_rng(0).poisson(2 + 6 * runs.X[:, 0])
    write("runs.csv", "a,b,y", runs.X, y)
    assert not glamkit(f"fit runs.csv -o model.h5 --lower 0 --upper 40 --step 1 {flags}").err
    assert "at least 0, at most 40, in steps of 1" in glamkit("show model.h5").out
    assert not glamkit("predict model.h5 runs.csv").err
    expected = gk.analysis.cross_validate(X, y, folds=2, rng=0, output=gk.Output(lower=0, upper=40, step=1), **parts)
    printed = glamkit("check model.h5 runs.csv --folds 2")
    assert (printed.out, printed.err) == (f"{expected}\n", "")


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("check model.h5 runs.csv --lower 0", "needs --folds"),
        ("fit runs.csv -o new.h5 --lower 0", "line "),
        ("fit runs.csv -o new.h5 --lower 1 --upper 0", "below its upper"),
        ("fit runs.csv -o new.h5 --censored a", "line 2 has"),
        ("fit runs.csv -o new.h5 --censored a --weights a", "both the weights and the censoring flags"),
    ],
)
def test_mistakes(refused, line, reason):
    refused(line, reason)
