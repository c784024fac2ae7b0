"""`Minimum` and `Maximum`. The conformance checks run with those of all built-in components."""

import attrs
import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.core.distributions.observed import roughly
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.goals import Maximum, Minimum
from glamkit.goals.asking import goal_named

LAWS = {"a": stats.uniform(0, 1), "n": stats.randint(0, 50), "mode": gk.Categorical(["x", "y", "z"]), "z": stats.norm()}


@attrs.frozen
class Valley:
    """Lowest at n = 20, mode y, and a = `place`, which is in doubt by 0.05."""

    inputs: gk.Inputs
    place: float = 0.3

    def predict(self, X):
        a, n, mode, z = X.T
        return gk.GLD(10 * (a - self.place) ** 2 + ((n - 20) / 15) ** 2 + (mode != 1) + z, 1.0, 0.1, 0.1)

    def draws(self, n, rng):
        return [Valley(self.inputs, place) for place in rng.normal(self.place, 0.05, n)]


@pytest.mark.parametrize("of", ["mean", ("quantile", 0.9), ("superquantile", 0.9), ("exceedance", 2.0)])
def test_runs_gather_about_the_minimum_and_the_rest_stay_random(of):
    a, n, mode, z = gk.suggest(Valley(gk.Inputs(LAWS)), 100, Minimum(of, over=["a", "n", "mode"]), rng=0).T
    assert np.mean(abs(a - 0.3) < 0.2) > 0.6  # an even design has 0.4
    assert np.median(a) == pytest.approx(0.3, abs=0.05)
    assert len(set(a)) > 90
    assert np.median(n) == pytest.approx(20, abs=4)
    assert set(n) <= set(range(50))
    assert 0.85 < np.mean(mode == "y") < 1
    assert stats.kstest(z.astype(float), "norm").statistic < 0.1


def test_a_correlated_input_follows_the_setting():
    correlation = np.eye(4)
    correlation[0, 3] = correlation[3, 0] = 0.9
    a, _, _, z = gk.suggest(Valley(gk.Inputs(LAWS, correlation)), 60, Maximum(over="a"), rng=0).T
    assert np.median(a) > 0.95
    assert np.median(z) > 1.5


def test_the_answer_of_a_goal_from_a_file():
    goal = goal_named("minimum", {"of": ["quantile", 0.5], "over": ["a", "n", "mode"]})
    assert goal == Minimum(("quantile", 0.5), ["a", "n", "mode"])
    answer = goal.answer(Valley(gk.Inputs(LAWS)), np.random.default_rng(0))
    assert answer.x == {"a": pytest.approx(0.3, abs=0.02), "n": 20, "mode": "y"}
    assert answer.value == pytest.approx(0, abs=0.02)
    assert answer.precision == np.ptp(answer.interval) / 2


def test_mistakes_are_refused_before_any_run():
    with pytest.raises(gk.DataError, match="`of` must be"):
        Minimum("average")
    with pytest.raises(gk.DataError, match="Name one of the inputs"):
        gk.simulate(lambda *_: pytest.fail("a run was made"), LAWS, 100, goal=Maximum(over="b"), rng=0)


@pytest.mark.parametrize("shapes", [(0.13, 0.13), (1.0, 1.0), (-0.15, 0.3), (0.5, -0.1)])
def test_rough_moments_are_near_the_exact_ones(shapes):
    exact = gk.GLD(100, 2, *shapes)
    rough, tolerance = roughly(exact), 0.015 * exact.std()
    assert rough.mean() == pytest.approx(exact.mean(), abs=tolerance)
    assert rough.std() == pytest.approx(exact.std(), abs=tolerance)
    assert rough.superquantile(0.9) == pytest.approx(exact.superquantile(0.9), abs=tolerance)


def test_a_distribution_of_unknown_smoothness_keeps_its_own_moments():
    assert roughly(as_distribution(stats.beta(0.2, 0.2))).std() == pytest.approx(stats.beta(0.2, 0.2).std())


def plant(x, rng):
    speed, care, load = x
    return {"cost": rng.normal(2 * speed + care, 0.1), "risk": rng.normal(load - speed - care, 0.2)}


def test_rounds_gather_on_the_edge_of_a_limit(tmp_path):
    inputs = dict.fromkeys(["speed", "care", "load"], stats.uniform())
    limit = gk.analysis.Limit(0.1, above=0, output="risk")
    goal = Minimum(output="cost", subject_to=limit, where="care <= 0.6", at={"load": 0.7})
    settings = {"goal": goal, "batch": 60, "method": gk.Recipe(family="normal"), "store": tmp_path / "runs", "rng": 0}
    runs = gk.simulate(plant, inputs, 150, **settings)
    speed, care, load = runs[0][30:].T
    least_speed = 0.7 + 0.2 * stats.norm.isf(0.1) - 0.6
    assert (load == 0.7).all()
    assert care.max() <= 0.6
    assert least_speed < np.median(speed) < least_speed + 0.15  # on its safe side
    assert least_speed < runs.answer.x["speed"] < least_speed + 0.12
    assert least_speed < runs.rounds[-2].answer.x["speed"] < least_speed + 0.2  # from the shorter search
    stored = (tmp_path / "runs").read_bytes()
    assert gk.simulate(plant, inputs, 150, **settings).answer == runs.answer
    assert (tmp_path / "runs").read_bytes() == stored


def test_rounds_go_on_while_no_setting_meets_the_limit():
    inputs = dict.fromkeys(["speed", "care", "load"], stats.uniform())
    goal = Minimum(output="cost", subject_to="P(risk > -3) <= 0.1")
    with pytest.warns(gk.GlamkitWarning, match="no answer.*No setting"):
        X, _ = gk.simulate(plant, inputs, 60, goal=goal, batch=30, method=gk.Recipe(family="normal"), rng=0)
    assert np.median(X[30:] @ [1, 1, -1]) > 1.5  # where the risk is least


@pytest.mark.parametrize("name", ["minimum", "failure"])
def test_an_unknown_setting_is_refused_with_the_known_ones(name):
    with pytest.raises(gk.DataError, match=r"no setting 'limit'. Its settings are .*output.* at"):
        goal_named(name, {"limit": 1})
