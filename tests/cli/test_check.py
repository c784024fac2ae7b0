from pathlib import Path

import pytest

import glamkit as gk


def test_it_prints_the_library_s_check_and_draws_it(glamkit, write, model, runs):
    write("runs.csv", "Y,b,a", runs.y, runs.X[:, ::-1])
    printed = glamkit("check model.h5 runs.csv --figure check.svg")
    assert printed.out == f"{gk.analysis.check(model, runs.X, runs.y)}\n"
    assert "check.svg" in printed.err
    assert "PIT" in Path("check.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("header", ["", "a,b,cost"])
def test_the_target_is_otherwise_the_last_column(glamkit, write, runs, header):
    expected = glamkit("check model.h5 runs.csv").out
    write("runs.csv", header, runs.X, runs.y)
    printed = glamkit("check model.h5 runs.csv")
    assert printed.out == expected
    assert "so the target is" in printed.err


@pytest.mark.parametrize("parts", [{}, {"initializer": "fgls", "basis": "stieltjes"}])
def test_folds_refit_with_the_model_s_recipe(glamkit, runs, parts):
    X, recipe = dict(zip("ab", runs.X.T, strict=True)), {"method": "paper", "family": "normal", **parts}
    gk.save(gk.fit(X, runs.y, **recipe), "model.h5")
    printed = glamkit("check model.h5 runs.csv --folds 2 --seed 3")
    assert (printed.out, printed.err) == (f"{gk.analysis.cross_validate(X, runs.y, folds=2, rng=3, **recipe)}\n", "")


def test_a_part_with_settings_of_its_own_is_refitted_with_them(glamkit, runs):
    X, recipe = dict(zip("ab", runs.X.T, strict=True)), {"family": "normal", "selector": gk.selectors.AOLS(degrees=[1])}
    gk.save(gk.fit(X, runs.y, method="paper", **recipe), "model.h5")
    expected = gk.analysis.cross_validate(X, runs.y, folds=2, rng=3, method="paper", **recipe)
    assert glamkit("check model.h5 runs.csv --folds 2 --seed 3").out == f"{expected}\n"


def test_a_part_that_cannot_be_recovered_is_named(glamkit, runs):
    class Unnamed(gk.selectors.AOLS):
        pass

    gk.save(gk.fit(runs.X, runs.y, method="paper", family="normal", selector=Unnamed(degrees=[1])), "model.h5")
    assert "warning: The model's selector" in glamkit("check model.h5 runs.csv --folds 2").err
    assert "warning" not in glamkit("check model.h5 runs.csv --folds 2 --selector aols").err


@pytest.mark.parametrize(
    ("flags", "reason"),
    [("--method paper", "needs --folds"), ("--figure runs.csv", ".png"), ("--figure no/a.png", "does not exist")],
)
def test_mistakes(refused, flags, reason):
    refused(f"check model.h5 runs.csv {flags}", reason)
