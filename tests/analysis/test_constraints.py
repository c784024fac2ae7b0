"""Limits that hold, restrictions of the inputs, and searches that keep to where runs were made and finished."""

import attrs
import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.analysis import Limit, maximize, minimize

UNIT = {name: stats.uniform() for name in "ab"}


@attrs.frozen
class Plane:
    """y = a + b + shift, with a noise of 0.1. The shift is in doubt by `error`."""

    error: float = 0.0
    shift: float = 0.0
    inputs: gk.Inputs = attrs.field(factory=lambda: gk.Inputs(UNIT))
    output = "y"

    def predict(self, X):
        return stats.norm(self.inputs.read(X)[:, :2].sum(axis=1) + self.shift, 0.1)

    def draws(self, n, *, rng=None):
        scores = stats.norm.ppf((np.arange(n) + 0.5) / n)
        return [
            attrs.evolve(self, shift=self.error * score) for score in np.random.default_rng(rng).permutation(scores)
        ]


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_the_margin_is_that_of_the_one_error_which_all_settings_share(confidence):
    best = maximize(Plane(0.01), subject_to=Limit(0.1, above=1, confidence=confidence), rng=0)
    margin = 0.01 * stats.norm.ppf(confidence)
    assert best.margin_cost == pytest.approx(margin, abs=0.002)
    assert best.value == pytest.approx(1 - 0.1 * stats.norm.isf(0.1) - margin, abs=0.002)
    assert f"worse by {best.margin_cost:.3g}" in str(best)


def test_a_setting_that_meets_a_limit_only_by_its_estimate_comes_with_a_warning():
    with pytest.warns(gk.GlamkitWarning, match="only by its estimate"):
        best = maximize(Plane(0.1), subject_to="P(y > 0.15) <= 0.1", rng=0)
    assert codes(best)[0] == "limit-in-doubt"
    assert best.probabilities[0].value <= 0.1
    assert sum(best.x.values()) == pytest.approx(0, abs=0.02)


def test_limits_hold_where_the_choice_is_among_noisy_estimates():
    """Twelve levels have the same chance of 0.1 and the last has none, at the highest price."""
    inputs, held = {"level": gk.Categorical(range(13))}, 0
    level = np.repeat(np.arange(13), 60)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        outputs = {"cost": rng.normal(level, 0.1), "risk": rng.normal(-3.0 * (level == 12))}
        joint = gk.fit(level, outputs, inputs=inputs, family="normal")
        limit = Limit(0.09, above=stats.norm.isf(0.1), output="risk")
        held += minimize(joint, output="cost", subject_to=limit, rng=0).x["level"] == 12
    assert held >= 8


def test_runners_up_have_their_own_best_continuous_inputs():
    class Crews(Plane):
        def predict(self, X):
            a, crew = self.inputs.read(X).T
            return stats.norm((a - crew / 10) ** 2 + (crew - 4.2) ** 2 / 10 + self.shift, 0.1)

    best = minimize(Crews(inputs=gk.Inputs({"a": stats.uniform(), "crew": stats.randint(1, 9)})), rng=0)
    assert [best.x["crew"], *(x["crew"] for x, _ in best.runners_up)] == [4, 5, 3, 6]
    for x, value in best.runners_up:
        assert x["a"] == pytest.approx(x["crew"] / 10, abs=0.02)
        assert value == pytest.approx((x["crew"] - 4.2) ** 2 / 10, abs=1e-3)
    assert "Runners-up" in str(best)
    assert minimize(Plane(), rng=0).runners_up == ()


@pytest.mark.parametrize(
    ("where", "value"),
    [
        ("a + 2 * b <= 1.5", 1.25),
        ("3 >= 2 * (a + b * 2) ", 1.25),
        ("0.2 ≤ 'a' - -b / 2 < 0.4", 0.8),
        (["a <= 0.3", lambda x: x["b"] ** 2 <= 0.25], 0.8),
    ],
)
def test_where_restricts_the_inputs(where, value):
    assert maximize(Plane(), where=where, rng=0).value == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"where": "a * b <= 1"}, "linear inequality"),
        ({"where": "a + b == 1"}, "linear inequality"),
        ({"where": "a / 0 <= 1"}, "linear inequality"),
        ({"where": "a <= 1e999"}, "linear inequality"),
        ({"where": "a +" * 2000 + "b <= 1"}, "linear inequality"),
        ({"where": "print(a) <= 1"}, "linear inequality"),
        ({"where": "a + c <= 1"}, "the inputs are a, b"),
        ({"where": "a + b <= 1", "over": "a"}, "stays random"),
        ({"where": lambda x: x["b"] < 1, "over": "a"}, "the inputs that are set are a"),
        ({"where": lambda x: x["a"]}, "a Boolean for each point"),
        ({"where": 3}, "where takes"),
        ({"where": "a + b <= -1"}, "that where= allows"),
        ({"subject_to": "P(y > high) <= 0.1"}, "An event compares outputs with numbers"),
        ({"subject_to": "P(y > 1) <= low"}, "A limit must look like"),
        ({"subject_to": "P(y > 1) <= 0.1 @ 0.2"}, "confidence must be at least 0.5"),
    ],
)
def test_mistakes_are_refused(arguments, reason):
    with pytest.raises(gk.DataError, match=reason):
        maximize(Plane(), **arguments, rng=0)


def test_the_search_keeps_within_a_budget_that_only_the_runs_show():
    rng = np.random.default_rng(0)
    X = rng.dirichlet(np.ones(4), 400)[:, :3]
    emulator = gk.fit(X, X @ [1, 2, 3] + rng.normal(0, 0.1, 400), family="normal")
    best = maximize(emulator, rng=0)
    assert 0.95 < sum(best.x.values()) < 1.02
    assert any("edge of where runs" in note for note in best.notes)


@pytest.mark.parametrize("is_told", [True, False])
def test_the_search_and_the_goals_keep_out_of_where_runs_crash(is_told):
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    y = np.where(X.sum(axis=1) > 1.4, np.nan, X @ [2, 3] + rng.normal(0, 0.2, 400))
    rows = slice(None) if is_told else np.isfinite(y)
    emulator = gk.fit(X[rows], y[rows], crashed=np.isnan(y[rows]), family="normal")
    assert 1.3 < sum(maximize(emulator, rng=0).x.values()) < 1.42
    for goal in (gk.goals.Maximum(), gk.goals.Failure(above=4), gk.goals.Accuracy()):
        assert gk.suggest(emulator, 40, goal, rng=0).sum(axis=1).max() < 1.5


@attrs.frozen
class Fragile(Plane):
    """Its runs crash with a chance that is a function of a and b."""

    chance: object = None

    def crash_probability(self, X):
        return self.chance(*self.inputs.read(X).T)


@pytest.mark.parametrize(
    ("chance", "least_a", "mean_b"),
    [
        (lambda a, b: 1.0 * (b > 0.75), 0, 0.375),
        (lambda a, b: 1.0 * (b > 0.2), 0, 0.1),
        (lambda a, b: 0.9 * b, 0, (1 / 2 - 0.9 / 3) / (1 - 0.9 / 2)),
        (lambda a, b: 1.0 * ((b > 0.5) | (a < 0.3)), 0.3, 0.25),
    ],
)
def test_no_setting_is_blamed_for_a_random_input_and_the_answer_is_of_the_runs_that_finish(chance, least_a, mean_b):
    best = minimize(Fragile(chance=chance), over="a", rng=0)
    assert best.x["a"] == pytest.approx(least_a, abs=0.01)
    assert best.value == pytest.approx(least_a + mean_b, abs=0.01)


def test_a_setting_gains_nothing_by_making_its_worst_runs_crash():
    @attrs.frozen
    class Gentle(Fragile):
        def predict(self, X):
            a, b = self.inputs.read(X).T
            return stats.norm(0.05 * a + b, 0.1)

    best = minimize(Gentle(chance=lambda a, b: 1.0 * (b > 1 - 0.35 * a)), over="a", rng=0)
    assert best.x["a"] == pytest.approx(0, abs=0.01)


def test_quantiles_and_limits_are_of_the_runs_that_finish():
    model = Fragile(chance=lambda a, b: 1.0 * (b > 0.5))
    best = maximize(model, "median", over="a", subject_to="P(y > 1) <= 0.5", rng=0)
    assert (best.x["a"], best.value) == pytest.approx((0.75, 1), abs=0.01)  # b is uniform up to 0.5


def test_no_setting_is_blamed_for_a_held_input_unless_no_run_finishes_there():
    model = Fragile(chance=lambda a, b: np.minimum(1.1 * b, 1))
    assert minimize(model, at={"b": 0.7}, rng=0).value == pytest.approx(0.7, abs=0.01)
    with pytest.raises(gk.DataError, match="do not go with any run that finished"):
        minimize(model, at={"b": 0.95}, rng=0)


@pytest.mark.slow
def test_learned_crashes_of_a_random_input_hide_no_optimum():
    rng = np.random.default_rng(0)
    a, b = (X := rng.random((300, 2))).T
    emulator = gk.fit(X, rng.normal((a - 0.4) ** 2 + b, 0.05), inputs=UNIT, crashed=b > 0.75, family="normal")
    best = minimize(emulator, over="a", n=32, rng=0)
    assert (best.x["a"], best.value) == pytest.approx((0.4, 0.375), abs=0.05)
    suggested = gk.suggest(emulator, 40, gk.goals.Minimum(over="a"), rng=0)
    assert np.median(suggested[:, 0]) == pytest.approx(0.4, abs=0.1)
    assert suggested[:, 1].max() < 0.8


def test_a_goal_keeps_its_points_where_most_runs_crash_all_over():
    model = Fragile(error=0.1, chance=lambda a, b: 0.6 + 0.05 * b)
    points = gk.suggest(model, 40, gk.goals.Accuracy(), rng=0)
    assert np.array_equal(points, gk.suggest(Plane(error=0.1), 40, gk.goals.Accuracy(), rng=0))


def test_runs_that_crash_at_random_bar_no_setting():
    rng = np.random.default_rng(0)
    X, crashed = rng.random((300, 2)), rng.random(300) < 0.6
    best = maximize(gk.fit(X, X.sum(axis=1) + rng.normal(0, 0.1, 300), crashed=crashed, family="normal"), rng=0)
    assert sum(best.x.values()) > 1.9
    assert "crashed-runs" in codes(best)
