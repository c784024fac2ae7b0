"""Estimates, events, tables of inputs and shares of variance, against the closed forms of two normal outputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glamkit as gk
from glamkit.analysis import Limit, compare, estimate, failure_probability, minimize, shapley, sobol
from glamkit.analysis.events import Event
from glamkit.cli import main
from glamkit.core.distributions.quantities import Statistic

INPUTS = gk.Inputs({name: stats.norm() for name in ("a", "b", "idle")})
# Over all inputs, stress = 10 + 2a + b + noise and sag = a + the same noise + its own.
BOTH = stats.multivariate_normal([10, 0], [[6, 3], [3, 3]])
STRESS = stats.norm(10, np.sqrt(6))
SITE = pd.DataFrame({"a": [-1.0, 1.0], "b": [1.0, -1.0]})


@pytest.fixture(scope="module")
def emulator():
    rng = np.random.default_rng(0)
    X = INPUTS.sample(500, rng=rng)
    (a, b, _), (shared, own) = np.asarray(X).T, rng.normal(size=(2, 500))
    return gk.fit(X, {"stress": 10 + 2 * a + b + shared, "sag": a + shared + own}, inputs=INPUTS)


def assert_holds(found, truth, width):
    lower, upper = found.interval
    assert lower <= truth <= upper
    assert upper - lower < width


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a > 1 or b > 1", lambda a, b: (a > 1) | (b > 1)),
        ("a >= 1 and b < 2", lambda a, b: (a >= 1) & (b < 2)),
        ("0 < a <= 2", lambda a, b: (a > 0) & (a <= 2)),
        ("a > 2 or a < 1 and b > 1", lambda a, b: (a > 2) | ((a < 1) & (b > 1))),
        ("(a > 2 or a < 1) and 1 < 'b'", lambda a, b: ((a > 2) | (a < 1)) & (b > 1)),
    ],
)
def test_an_event_means_what_its_text_says(text, expected):
    a, b = np.mgrid[0:4, 0:4].reshape(2, -1)
    assert Event.of(None, None, text).holds({"a": a, "b": b}).tolist() == expected(a, b).tolist()


@pytest.mark.parametrize("text", ["", "stress", "stress > sag", "(stress > 1", "stress > 1 or", "strain > 1"])
def test_a_faulty_event_is_refused(emulator, text):
    with pytest.raises(gk.DataError):
        failure_probability(emulator, event=text)


def test_estimates_hold_the_truth(emulator):
    truths = [("mean", 10), (("quantile", 0.9), STRESS.ppf(0.9)), (("power_mean", 4), STRESS.moment(4) ** 0.25)]
    for of, truth in truths:
        assert_holds(estimate(emulator, of, output="stress", confidence=0.99, rng=0), truth, width=1.2)


def test_only_an_even_power_mean_takes_negative_outputs(emulator):
    assert_holds(estimate(emulator, ("power_mean", 2), output="sag", confidence=0.99, rng=0), np.sqrt(3), width=0.5)
    with pytest.raises(gk.DataError, match="order 3 needs an output that is never negative"):
        estimate(emulator, ("power_mean", 3), output="sag")


def test_a_return_level_agrees_with_its_probability(emulator):
    level = estimate(emulator, ("quantile", 0.95), output="stress", rng=0).value
    assert failure_probability(emulator, above=level, output="stress", rng=0).value == pytest.approx(0.05, rel=0.05)


def test_a_level_beyond_the_runs_warns(emulator):
    with pytest.warns(gk.GlamkitWarning):
        found = estimate(emulator, ("quantile", 1 - 1e-6), output="stress", rng=0)
    assert "untested-tail" in [note.code for note in found.notes]


def test_an_infinite_expectation_warns(emulator):
    stress = emulator["stress"]
    for law in stress.predict([[0, 0, 0]]), gk.analysis.output_distribution(stress, n=64, rng=0):
        with pytest.warns(gk.GlamkitWarning, match="analysis.estimate cuts the tail"):
            assert law.expect(lambda y: np.exp(y**2)) == np.inf


def test_a_comparison_holds_the_truth(emulator):
    found = compare(emulator, output="stress", at={"a": 1}, baseline={"a": 0}, confidence=0.99, rng=0)
    assert_holds(found, 2, width=1)


def test_a_system_fails_as_its_joint_distribution_says(emulator):
    either = failure_probability(emulator, event="stress > 13 or sag > 2", confidence=0.99, rng=0)
    assert_holds(either, 1 - BOTH.cdf([13, 2]), width=0.1)


def test_the_failure_goal_seeks_each_mode(emulator):
    a, b, _ = np.asarray(gk.suggest(emulator, 40, goal=gk.goals.Failure(event="stress > 15 or sag <= -4"), rng=0)).T
    # The first mode needs a high 2a + b, and the second a low a.
    assert min(np.mean(2 * a + b > 2), np.mean(a < -0.5)) > 0.15


@pytest.mark.parametrize("event", ["a > 1 or b ≥ 2", "a > 1 or b >= 2", "a ≥ 1"])
def test_a_limits_text_may_hold_any_event(event):
    assert gk.goals.Minimum(subject_to=f"P({event}) <= 0.1").subject_to[0].event == event


def test_a_table_of_conditions_keeps_its_rows_and_weights(emulator):
    site = gk.Inputs.from_samples(SITE, weights=[1, 3])
    rows = np.asarray(site.sample(400, rng=0))
    assert (rows.sum(axis=1) == 0).all()
    assert rows[:, 0].mean() == pytest.approx(0.5, abs=0.05)
    assert_holds(estimate(emulator, output="stress", inputs=site, confidence=0.99, rng=0), 10.5, width=1)


@pytest.mark.parametrize("weights", [None, [35, 29, 16, 6, 2]])
def test_a_held_input_takes_its_own_row_of_a_short_table(emulator, weights):
    cases = np.linspace(-1, 1, 5)
    site = gk.Inputs.from_samples({"a": cases, "b": cases}, weights=weights)
    assert_holds(estimate(emulator, output="stress", inputs=site, at={"a": 1}, confidence=0.99, rng=0), 13, width=1.2)
    assert shapley(emulator, output="stress", inputs=site, n=4096, rng=0).effects[:2] == pytest.approx(0.5, abs=0.03)


def test_shapley_effects_in_a_table_of_bins_are_those_of_its_rows(emulator):
    a = np.repeat(np.linspace(-1, 1, 4), 2)
    b, weights = a / 2 + np.tile([-0.5, 0.55], 4), np.array([8, 4, 6, 3, 4, 2, 2, 1]) / 30
    mean = 2 * a + b

    def explained_by(x):
        return np.cov([np.average(mean[x == own], weights=weights[x == own]) for own in x], aweights=weights)

    exact = (1 + (explained_by(a) - explained_by(b)) / np.cov(mean, aweights=weights)) / 2
    site = gk.Inputs.from_samples({"a": a, "b": b}, weights=weights)
    assert shapley(emulator, output="stress", inputs=site, n=2048, rng=0).effects[0] == pytest.approx(exact, abs=0.03)


def test_a_level_that_is_text_is_quoted_as_text():
    with pytest.raises(gk.DataError, match=r"but got \('quantile', '0.9'\)"):
        Statistic.of(("quantile", "0.9"))


def test_a_far_quantile_keeps_all_the_digits_of_its_level():
    assert str(Statistic.of(("quantile", 0.99999962))) == "0.99999962 quantile"


def test_a_model_file_keeps_a_table_of_inputs(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 100), columns=["a", "b"])
    y = table.a + rng.normal(size=100)
    gk.save(gk.fit(table, y, inputs=gk.Inputs.from_samples(table), method="paper"), tmp_path / "model.h5")
    rows = np.asarray(gk.load(tmp_path / "model.h5").inputs.sample(50, rng=0))
    assert set(map(tuple, rows)) <= set(map(tuple, table.to_numpy()))


def test_the_interval_of_an_idle_input_holds_zero_and_a_group_adds_up(emulator):
    indices = sobol(emulator, output="stress", groups={"load": ["a", "b"]}, rng=0)
    first = dict(zip(indices.names, indices.first, strict=True))
    assert first["load"] == pytest.approx(1, abs=0.02)
    assert np.min(indices.total_interval) == 0


def test_shapley_effects_of_dependent_inputs(emulator):
    inputs = gk.Inputs({"a": stats.norm(), "b": stats.norm()}, correlation=[[1, 0.5], [0.5, 1]])
    with pytest.raises(gk.DataError, match="shapley"):
        sobol(emulator, output="stress", inputs=inputs)
    # The mean has the variance 7. Knowing a first explains 6.25 of it, and knowing it last explains 3.
    of_a = (6.25 + 3) / 2 / 7
    found = shapley(emulator, output="stress", inputs=inputs, n=2048, rng=0)
    assert found.effects == pytest.approx([of_a, 1 - of_a, 0], abs=0.05)


@pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")
def test_a_known_cost_is_least_where_a_limit_on_an_event_just_holds(emulator):
    limit = Limit(event="stress < 7 or stress > 30", probability=0.1)
    best = minimize(emulator, objective="a", at={"b": 0, "idle": 0}, subject_to=[limit], rng=0)
    least = (7 + stats.norm.ppf(0.9) - 10) / 2
    assert least - 0.05 < best.value < least + 0.3


def test_the_commands_ask_the_same_questions(emulator, tmp_path, capsys):
    model, table = str(tmp_path / "model.h5"), str(tmp_path / "site.csv")
    gk.save(emulator, model)
    SITE.to_csv(table, index=False)
    site, event = gk.Inputs.from_samples(SITE), "stress > 11 and sag > 1"
    for arguments, expected in [
        (["estimate", "--target", "sag", "--conditions", table], estimate(emulator, output="sag", inputs=site, rng=0)),
        (["compare", "--target", "sag", "--at", "a=1"], compare(emulator, output="sag", at={"a": 1}, rng=0)),
        (["failure", "--event", event], failure_probability(emulator, event=event, rng=0)),
    ]:
        assert main([arguments[0], model, *arguments[1:]]) == 0
        assert str(expected).splitlines()[0] in capsys.readouterr().out
