"""What `fit` takes as several outputs, and what it tells the user."""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk

RNG = np.random.default_rng(0)
X = RNG.random((100, 2))
COST = X[:, 0] + RNG.normal(size=100)
Y = {"cost": COST, "wait": COST + RNG.normal(size=100)}
FAILED = np.where(np.arange(100) < 6, -999.0, Y["wait"])


@attrs.frozen
class Flat:
    centre: float
    spread: float

    def predict(self, X):
        return stats.norm(np.full(len(X), self.centre), self.spread)


@attrs.frozen
class Moments(gk.core.Method):
    """A plugin's method, whose model has `predict` and nothing else."""

    complaint: str = ""

    def fit(self, runs, rng):
        if self.complaint == "raise" and runs.output == "wait":
            raise ZeroDivisionError("no luck")
        if self.complaint == "warn":
            warnings.warn("Too flat.", gk.GlamkitWarning, stacklevel=1)
        return Flat(runs.y.mean() + 1e-9 * rng.random(), runs.y.std())


def readings(joint):
    return joint.predict(X[:3]).sample(2, rng=0)


@pytest.mark.parametrize(
    "table", [pd.DataFrame(Y), pl.DataFrame(Y), np.rec.fromarrays(list(Y.values()), names=list(Y))], ids=type
)
def test_any_table_of_named_outputs_gives_the_same_model(table):
    joint = gk.fit(X, table, method=Moments())
    assert isinstance(joint, gk.JointEmulator)
    assert joint.outputs == tuple(joint) == ("cost", "wait")
    assert_array_equal(readings(joint), readings(gk.fit(X, Y, method=Moments())))


def test_each_output_gets_the_emulator_that_it_would_get_alone():
    options = {"family": "normal", "inputs": {"s": stats.uniform(), "t": stats.uniform()}, "weights": 1 + X[:, 0]}
    joint = gk.fit(X, Y, output={"wait": gk.Output("delay", lower=-20)}, censored={"wait": COST > 2}, **options)
    assert joint.outputs == ("cost", "delay")
    assert joint.inputs.names == ("s", "t")
    alone = gk.fit(X, Y["wait"], output=gk.Output("delay", lower=-20), censored=COST > 2, **options)
    assert joint["delay"].summary() == alone.summary()
    assert alone.summary() in joint.summary()
    assert_array_equal(joint.predict(X)["delay"].mean(), alone.predict(X).mean())


@pytest.mark.parametrize("table", [{"cost": COST}, pd.DataFrame({"cost": COST})], ids=type)
@pytest.mark.parametrize(("output", "name"), [(None, "cost"), ("price", "price"), ({"cost": gk.Output()}, "cost")])
def test_one_named_output_gives_an_emulator(table, output, name):
    emulator = gk.fit(X, table, family="normal", output=output)
    assert (type(emulator), emulator.output) == (gk.Emulator, name)


def test_results_and_warnings_do_not_depend_on_the_executor():
    def fitted(executor):
        with pytest.warns(gk.GlamkitWarning) as caught:
            joint = gk.fit(X, {**Y, "wait": FAILED}, family="normal", executor=executor)
        ours = [each for each in caught if each.category is gk.GlamkitWarning]
        assert {each.filename for each in ours} == {__file__}
        return readings(joint).tolist(), [str(each.message) for each in ours]

    serial = fitted(None)
    assert serial[1][0].startswith("Output 'wait': ")
    assert len(set(serial[1])) == len(serial[1])
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))):
        with pool:
            assert fitted(pool) == serial


def test_a_plugins_own_warning_gets_through_and_the_filters_are_left_alone():
    with pytest.warns(gk.GlamkitWarning) as caught, ThreadPoolExecutor(2) as pool:  # noqa: PT031
        before = list(warnings.filters), warnings.showwarning
        gk.fit(X, Y, method=Moments("warn"), executor=pool)
        assert (warnings.filters, warnings.showwarning) == before
    assert {str(each.message) for each in caught} == {"Too flat."}


def test_a_warning_about_the_inputs_comes_once():
    table = {"x": X[:, 0], "policy": np.resize(["road", "rail", "road", "Road"], 100)}
    with pytest.warns(gk.GlamkitWarning, match="'Road' was read as 'road'") as caught:
        gk.fit(table, Y, method=Moments())
    assert len(caught) == 1


def test_a_plugins_model_is_joined_too_and_says_what_it_cannot_do():
    joint = gk.fit(X, Y, method=Moments())
    assert_allclose(joint.predict(X[:1]).correlation[0], np.corrcoef(list(Y.values())), atol=0.01)
    assert "Model of wait: Flat" in joint.summary()
    assert joint.to_frame().loc["wait", "model"] == "Flat"
    for ask in (lambda: joint.draws(2), lambda: joint.predict(X, uncertainty=True)):
        with pytest.raises(gk.DataError, match="Flat does not know its own error"):
            ask()
    with pytest.raises(ZeroDivisionError, match="While fitting 'wait'"):
        gk.fit(X, Y, method=Moments("raise"))


@pytest.mark.parametrize(
    ("outputs", "options", "words"),
    [
        (np.column_stack([COST, COST]), {}, "several outputs by name"),
        (pd.DataFrame(np.column_stack([COST, COST])), {}, "several outputs by name"),
        ({}, {}, "no columns"),
        ({str(j): COST for j in range(51)}, {}, "past the limit of 50"),
        (pd.DataFrame(Y).set_axis(["a", "a"], axis=1), {}, "'a' stands twice"),
        ({**Y, "wait": COST[1:]}, {}, "'wait': X has 100 rows"),
        ({**Y, "wait": COST * np.nan}, {}, "'wait': y holds NaN"),
        ({"cost": COST * 0, "wait": COST * 0}, {}, "'wait': y is constant"),
        ({**Y, "wait": COST * 0}, {"censored": {"wait": COST > 0}}, "'wait': y is constant"),
        ({**Y, "wait": ["long"] * 100}, {}, "'wait': y must be"),
        (Y, {"warp": "log"}, "While fitting 'cost'"),
        (Y, {"output": gk.Output(lower=0)}, "output must map their names"),
        (Y, {"output": {"wait": "cost"}}, "'cost' stands twice"),
        (Y, {"censored": {"life": COST > 0}}, "censored names 'life'"),
        (Y, {"censored": {"wait": COST > 1}, "method": Moments()}, "'wait': The method Moments cannot"),
        (Y, {"executor": 4}, "executor must be"),
    ],
)
def test_bad_outputs_are_refused_by_name(outputs, options, words):
    with pytest.raises(gk.GlamkitError, match=words):
        gk.fit(X, outputs, **options)


def test_frames_in_different_orders_are_refused():
    with pytest.raises(gk.DataError, match="different orders"):
        gk.fit(pd.DataFrame(X), pd.DataFrame(Y)[::-1])
