"""The texts by which stores know components. The literals are those of released stores, and must never change."""

import dataclasses
import json
from functools import partial

import attrs
import numpy as np
import pytest
from support.goal_problems import INPUTS, Level, margin, pursue
from support.known_emulators import linear_normal

import glamkit as gk

EMULATOR, LAWS = linear_normal(), gk.GLD([0, 1], 1, 0, 0)
LINE = "<Emulator of y on 2 inputs, NormalFamily>"


@dataclasses.dataclass
class Data:
    held: object

    def __call__(self, x, rng):
        return margin(x, rng)


@attrs.frozen
class Slotted:
    held: object


class Bare:
    def __init__(self, held):
        self.held = held


class Own(Bare):
    def __repr__(self):
        return f"Own({self.held!r}, {self.held})"


class Global:
    law = gk.GLD(0, 1, 0, 0)

    def __repr__(self):
        return f"Global({EMULATOR!r}, {self.law!r})"


@attrs.frozen
class Holder(gk.core.Method):
    held: object

    def fit(self, runs, rng):
        raise NotImplementedError


@attrs.frozen
class Holding(Level):
    held: object = None


def closure(held):
    def inner():
        return held

    return inner


def with_model(x, rng, model, factor):
    return factor * margin(x, rng)


def study(held, store):
    gk.benchmarks.study(Holder(held), "black-scholes", sizes=20, repetitions=1, test_size=2, store=store)


def records_of(store, kind):
    records = (json.loads(line[9:]) for line in store.read_text().splitlines()[1:])
    return [record[kind] for record in records if kind in record]


# What is held, its text in a study's store, and its text in a goal's label if that differs.
HELD = [
    (LAWS, "<GLD of shape (2,)>", None),
    (Data(EMULATOR), f"Data(held={LINE})", None),
    (Data({"a": [LAWS, EMULATOR]}), f"Data(held={{'a': [<GLD of shape (2,)>, {LINE}]}})", None),
    (Data(EMULATOR.members), "Data(held=<Members>)", None),
    (Data(EMULATOR.inputs), "Data(held=Inputs(a: norm(), b: norm()))", None),
    (Slotted(Data(EMULATOR)), f"Slotted(held=Data(held={LINE}))", None),
    (Bare(LAWS), "Bare(held=<GLD of shape (2,)>)", f"<{__name__}.Bare object>"),
    (Own(EMULATOR), f"Own({LINE}, {LINE})", None),
    (Global(), f"Global({LINE}, GLD(0, 1, 0, 0))", None),
    (closure(EMULATOR), "inner", "<function closure.<locals>.inner>"),
    (
        partial(with_model, model=LAWS),
        "partial(with_model, (), {model=<GLD of shape (2,)>})",
        "functools.partial(<function with_model>, model=<GLD of shape (2,)>)",
    ),
]


@pytest.mark.parametrize(("held", "in_study", "in_goal"), HELD, ids=range(len(HELD)))
def test_methods_and_goals_that_hold_shown_objects(tmp_path, held, in_study, in_goal):
    study(held, tmp_path / "study")
    assert json.loads((tmp_path / "study").read_text().splitlines()[1])["is"] == f"Holder(held={in_study})"
    pursue(n=30, batch=30, goal=Holding(held=held), store=tmp_path / "runs")
    assert records_of(tmp_path / "runs", "round")[0]["goal"] == f"Holding(held={in_goal or in_study})"


@pytest.mark.parametrize(
    ("simulator", "text"),
    [(Data(EMULATOR), "Data()"), (partial(with_model, model=EMULATOR, factor=2), "with_model(factor=2)")],
)
def test_simulators_that_hold_shown_objects(tmp_path, simulator, text):
    gk.simulate(simulator, INPUTS, 2, store=tmp_path / "runs")
    assert records_of(tmp_path / "runs", "simulator") == [text]


def test_a_class_of_the_library_may_move(tmp_path):
    store = tmp_path / "study"
    study(gk.core.Distribution, store)
    store.write_text(store.read_text().replace(gk.core.Distribution.__module__, "glamkit.core.laws.distribution"))
    study(gk.core.Distribution, store)
    with pytest.raises(gk.FileFormatError, match="different study"):
        study(gk.core.Model, store)


def test_repr_is_the_same_within_a_call_to_the_library():
    def simulator(x, rng):
        seen.append(repr(LAWS))
        return np.sum(x)

    seen = []
    gk.simulate(simulator, INPUTS, 1)
    assert seen == [repr(LAWS)]
