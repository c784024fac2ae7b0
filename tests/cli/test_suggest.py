import numpy as np
import pytest

import glamkit as gk
from glamkit.cli.suggest import _setting


def test_it_writes_what_python_gives_and_states_the_answer(glamkit, model):
    printed = glamkit("suggest model.h5 -n 6 --goal failure below=-2 --seed 3 -o next.csv")
    expected = gk.suggest(model, 6, gk.goals.Failure(below=-2), rng=3)
    np.testing.assert_array_equal(np.loadtxt("next.csv", delimiter=",", skiprows=1), expected)
    assert "So far: P(y <= -2) = " in printed.err


def test_settings_are_numbers_text_or_lists():
    found = dict(map(_setting, ["of=quantile,0.9", "above=.5", "output=net cost", 'over="2"']))
    assert found == {"of": ["quantile", 0.9], "above": 0.5, "output": "net cost", "over": "2"}


@pytest.mark.parametrize(
    ("flags", "reason"),
    [("--goal failure 3", "KEY=VALUE"), ("--goal failure belw=3", "'belw'"), ("--goal fail", "no goal named")],
)
def test_mistakes(refused, flags, reason):
    refused(f"suggest model.h5 -n 5 {flags}", reason)


@pytest.mark.parametrize(
    "conditions",
    [
        "--goal maximum --limit 'P(y > 2) <= 0.1' --where 'a <= 0.5' --at b=0.25",
        "--goal maximum 'subject_to=P(y > 2) <= 0.1' 'where=a <= 0.5' 'at={b = 0.25}'",
    ],
)
def test_a_goal_takes_limits_and_restrictions(glamkit, model, conditions):
    glamkit(f"suggest model.h5 -n 6 {conditions} --seed 3 -o next.csv")
    goal = gk.goals.Maximum(subject_to=gk.analysis.Limit(0.1, above=2), where="a <= 0.5", at={"b": 0.25})
    np.testing.assert_array_equal(np.loadtxt("next.csv", delimiter=",", skiprows=1), gk.suggest(model, 6, goal, rng=3))
