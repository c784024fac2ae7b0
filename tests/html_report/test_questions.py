"""The answers and the trends, in words, against closed forms."""

import re

import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal

import glamkit as gk
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.html_report.answers import Influence
from glamkit.html_report.questions import reply_to
from glamkit.html_report.trends import trend
from glamkit.html_report.words import Units
from glamkit.plot.sweeps import Fan


class Known:
    inputs, output = gk.Inputs({"a": gk.Range(0, 3), "b": gk.Range(0, 2), "c": gk.Range(1, 3)}), "y"

    def predict(self, X):
        a, b, c = self.inputs.read(X).T
        return stats.norm(5 + (a - 1) ** 2 - 2 * b, c)


def numbers_in(text):
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]


def replied(question):
    return reply_to(question, Known(), Units({"y": "m", "a": "s"}), np.random.default_rng(0))


def test_a_threshold_is_answered_in_units_and_says_what_was_held():
    reply = replied(gk.goals.Failure(above=6, at={"a": 1, "b": 0, "c": 2}))
    assert reply.headline == f"The chance that y exceeds 6 m is {stats.norm.sf(0.5):.1%}."
    assert reply.details[-1] == "This is with a = 1 s, b = 0 and c = 2."


def test_a_best_setting_stands_on_its_limit():
    reply = replied(gk.goals.Minimum(over="b", at={"a": 1, "c": 1}, subject_to="P(y <= 1) <= 0.1"))
    assert numbers_in(reply.headline) == pytest.approx([(4 - stats.norm.isf(0.1)) / 2], abs=0.02)
    assert numbers_in(reply.details[0])[0] == pytest.approx(1 + stats.norm.isf(0.1), abs=0.04)
    assert reply.details[1].startswith("The chance that y is at most 1 m is then")


def test_that_no_setting_is_allowed_is_an_answer():
    assert replied(gk.goals.Maximum(subject_to="P(y > -9) <= 0.1")).headline.startswith("No setting is allowed")


@pytest.mark.parametrize(
    ("column", "words", "numbers"),
    [
        (0, "average of y falls from .* then rises", [0, 3, 4, 3, 7]),
        (1, "average of y falls from [^,]*$", [0, 2, 6, 2]),
        (2, "spread of y rises", [1, 3, 3.29, 9.87]),
    ],
)
def test_which_way_an_input_moves_the_output(column, words, numbers):
    model = ModelAdapter(Known())
    said = trend(model, Fan.of(model, column, {}, 10, 512), Influence.of(model, np.random.default_rng(0)), Units({}))
    assert re.search(words, said)
    assert numbers_in(said) == pytest.approx(numbers, rel=0.05)


def test_at_most_three_inputs_are_named():
    model = ModelAdapter(linear_normal((2, 5, 4, 3)))
    assert "depends mainly on b, c and d." in Influence.of(model, np.random.default_rng(0)).sentences("y")
