"""`suggest`, and the built-in goals on models whose doubts are known."""

import attrs
import numpy as np
import pytest
from scipy import stats
from support.goal_problems import EXACT, INPUTS, LeastSquares, Level, Plane, margin, pursue
from support.known_emulators import linear_normal, straight_line

import glamkit as gk
from glamkit.goals import Accuracy, Failure
from glamkit.goals.failure import spread_sample

X, Y = gk.simulate(margin, INPUTS, 60, rng=0)
MODEL = gk.fit(X, Y, inputs=INPUTS, method=LeastSquares())


@pytest.mark.parametrize(("goal", "threshold"), [(Failure(below=0.0), 0.0), (Failure(above=7.0), 7.0)])
def test_failure_goes_to_the_likeliest_part_of_the_limit(goal, threshold):
    points = gk.suggest(MODEL, 100, goal=goal, rng=0)
    likeliest = (3 - threshold) * np.array([1, 0.5]) / (1.25 + 0.09)
    np.testing.assert_allclose(points.mean(axis=0), likeliest, atol=0.25)
    assert np.std(points @ [-0.5, 1]) == pytest.approx(np.sqrt(1.25), rel=0.25)  # along the limit, the inputs' own


def test_failure_narrows_its_interval_about_the_exact_probability():
    runs = pursue(n=200, batch=80, goal=Failure(below=0.0))
    assert runs.answer.interval[0] < EXACT < runs.answer.interval[1]
    assert runs.answer.precision < runs.rounds[0].answer.precision / 2


def test_an_event_that_no_draw_allows_still_gets_points():
    assert gk.suggest(MODEL, 20, goal=Failure(below=-1e3), rng=0).shape == (20, 2)


def test_accuracy_states_the_error_of_a_known_doubt():
    unsure = Plane(gk.Inputs(INPUTS), "y", np.zeros(3), np.diag([0.1, 0, 0]), 2.0)
    answer = Accuracy().answer(unsure, np.random.default_rng(0))
    assert answer.value == pytest.approx(stats.halfnorm(scale=0.1 / 2).median(), rel=0.3)


@pytest.mark.parametrize("n", [40, 150])
def test_accuracy_pins_a_plane_down_better_than_a_latin_hypercube(n):
    inputs = gk.Inputs([stats.uniform(-1, 2)] * 3)
    start = inputs.sample(20, rng=0)
    model = gk.fit(start, np.random.default_rng(0).normal(size=20), inputs=inputs, method=LeastSquares())

    def mean_variance(points):
        design = np.column_stack([np.ones(20 + n), np.vstack([start, points])])
        return np.diag(np.linalg.inv(design.T @ design)) @ [1, 1 / 3, 1 / 3, 1 / 3]

    assert mean_variance(gk.suggest(model, n, "accuracy", rng=0)) < 0.85 * mean_variance(inputs.sample(n, rng=1))


def test_a_spread_sample_follows_the_chances_more_closely_than_a_random_one():
    places = np.random.default_rng(0).random((4000, 2))
    taken = places[spread_sample(places, places[:, 0], 256, np.random.default_rng(0))]
    np.testing.assert_allclose(taken.mean(axis=0), [2 / 3, 1 / 2], atol=0.012)


def test_a_joint_emulator_needs_the_output_named():
    joint = gk.fit(X, {"g": Y, "h": Y[::-1]}, inputs=INPUTS, method=straight_line())
    np.testing.assert_array_equal(
        gk.suggest(joint, 5, Failure(0, output="g"), rng=0), gk.suggest(joint["g"], 5, Failure(0), rng=0)
    )
    with pytest.raises(gk.DataError, match="Name one"):
        gk.suggest(joint, 5, Failure(0))
    with pytest.raises(gk.DataError, match="names 'h'"):
        gk.suggest(joint["g"], 5, Failure(0, output="h"))


def test_categories_come_as_labels_and_whole_numbers_stay_whole():
    inputs = gk.Inputs({"road": gk.Categorical(["dry", "wet"]), "lanes": stats.randint(1, 5)})
    model = Plane(inputs, "y", np.array([4.0, -2.0, -0.3]), 0.1 * np.eye(3), 0.5)
    points = gk.suggest(model, 20, Failure(0), rng=0)
    assert set(points[:, 0]) == {"wet"}
    assert set(points[:, 1]) <= {1, 2, 3, 4}


@attrs.frozen
class Faulty(Level):
    points: object = None

    def propose(self, model, n, rng):
        return self.points


def test_mistakes_are_named():
    for call, words in (
        (lambda: gk.suggest(linear_normal(), 5, "accuracy"), "does not know its own error"),
        (lambda: gk.suggest(X, 5, "accuracy"), "needs an Emulator"),
        (lambda: gk.suggest(MODEL, 0, "accuracy"), "n must be"),
        (lambda: gk.suggest(MODEL, 5, Faulty(points=X)), "asked for 5 points, but gave 60"),
        (lambda: gk.suggest(MODEL, 1, Faulty(points=[[0, np.nan]])), "Faulty.propose gave points that cannot be run"),
        (Failure, "exactly one of below= and above="),
    ):
        with pytest.raises(gk.GlamkitError, match=words):
            call()


@attrs.frozen
class Careless(gk.core.Goal):
    def propose(self, model, n, rng):
        return np.tile([0, 0, 0.5, 0], (n, 1))

    def answer(self, model, rng):
        return gk.core.Answer(question="one", value=1, interval=(2, 3), precision=1)


def test_the_conformance_checks_find_a_goals_faults():
    with pytest.raises(gk.ComponentError, match=r"(?s)3 of 7 .*x3 = 0.5.*'answer'.*'precision_falls'"):
        gk.testing.check_component(Careless)
