"""`minimize` and `maximize`, against optima that are known."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import optimize, special, stats
from support.known_emulators import linear_normal, straight_line

import glamkit as gk
from glamkit.analysis import Limit, maximize, minimize
from glamkit.core.support.errors import muted

UNIT = stats.uniform(0, 1)


@attrs.frozen
class Formula:
    """A model with nothing but `inputs` and `predict`: a normal law whose parameters are functions of the inputs."""

    inputs: gk.Inputs = attrs.field(converter=lambda given: given if isinstance(given, gk.Inputs) else gk.Inputs(given))
    mean: object
    sd: object = lambda *x: 1.0
    output: str = "y"

    def predict(self, X):
        columns = self.inputs.read(X).T
        return stats.norm(self.mean(*columns) + 0 * columns[0], self.sd(*columns))


def test_it_finds_the_deeper_of_two_valleys():
    def valleys(a, b):
        return -np.exp(-8 * ((a - 0.2) ** 2 + (b - 0.3) ** 2)) - 1.5 * np.exp(-200 * ((a - 0.9) ** 2 + (b - 0.8) ** 2))

    best = minimize(Formula({"a": UNIT, "b": UNIT}, valleys), rng=0)
    assert best.x == pytest.approx({"a": 0.9, "b": 0.8}, abs=3e-3)
    assert best.interval == (best.value, best.value)
    assert "does not know its own uncertainty" in str(best)
    assert pickle.loads(pickle.dumps(best)).x == best.x


@pytest.mark.parametrize(
    ("of", "truth"),
    [
        (("quantile", 0.9), lambda law: law.ppf(0.9)),
        (("superquantile", 0.9), lambda law: law.mean() + law.std() * stats.norm.pdf(special.ndtri(0.9)) / 0.1),
        (("exceedance", 1.0), lambda law: law.sf(1.0)),
        (lambda law: law.mean() + law.std(), lambda law: law.mean() + law.std()),
    ],
)
def test_the_quantity_is_that_of_the_mixture(of, truth):
    model = Formula({"a": UNIT, "z": stats.norm()}, lambda a, z: -1.5 * a + 2 * a * z, lambda a, z: 1.0)
    exact = optimize.minimize_scalar(lambda a: truth(stats.norm(-1.5 * a, np.hypot(1, 2 * a))), bounds=(0, 1))
    best = minimize(model, of, over="a", n=256 if callable(of) or of[0] == "quantile" else 64, rng=0)
    assert best.x == pytest.approx({"a": exact.x}, abs=0.03)
    assert best.value == pytest.approx(exact.fun, rel=0.01)


def test_whole_numbers_categories_and_decades():
    inputs = {
        "n": stats.randint(1, 200),
        "mode": gk.Categorical(["road", "rail", "air"]),
        "rate": stats.loguniform(1e-8, 1),
    }
    model = Formula(
        inputs, lambda n, mode, rate: -(((n - 40.3 - 30 * mode) / 20) ** 2) - np.log10(rate / 3e-7) ** 2 + (mode == 1)
    )
    best = maximize(model, rng=0)
    assert best.x == {"n": 70, "mode": "rail", "rate": pytest.approx(3e-7, rel=0.1)}
    assert type(best.x["n"]) is int
    assert maximize(model, at={"mode": "air", "rate": 1e-3}, rng=0).x == {"n": 100}
    narrower = {**inputs, "mode": gk.Categorical(["air", "road"]), "rate": stats.uniform(0.01, 0.1)}
    assert maximize(model, at={"n": 45}, inputs=narrower, rng=0).x == {"mode": "road", "rate": 0.01}


@pytest.mark.parametrize(
    ("sample", "expected"), [(np.arange(0, 100, 5), 35), ([1, 10, 30, 100], 30), (np.arange(0.5, 99), 36.2)]
)
def test_a_sampled_input_keeps_its_kind(sample, expected):
    best = minimize(Formula({"n": sample}, lambda n: (n - 36.2) ** 2), rng=0)
    assert best.x["n"] == pytest.approx(expected, abs=0.02)
    assert type(best.x["n"]) is type(expected)


def test_random_inputs_follow_the_setting_if_they_are_correlated():
    model = Formula(gk.Inputs({"a": stats.norm(), "z": stats.norm()}, [[1, 0.6], [0.6, 1]]), lambda a, z: a**2 + 2 * z)
    best = minimize(model, over=["a"], rng=0)
    assert (best.x["a"], best.value) == pytest.approx((-0.6, -0.36), abs=0.01)


def test_a_limit_on_the_same_output_or_another_model():
    cost = Formula({"a": UNIT, "z": stats.norm()}, lambda a, z: -a, lambda a, z: 0.1 + a, "cost")
    best = minimize(cost, over="a", subject_to=Limit(0.05, above=0.5), rng=0)
    z = special.ndtri(0.95)
    assert best.x["a"] == pytest.approx((0.5 - 0.1 * z) / (z - 1), abs=2e-3)
    wait = Formula({"z": stats.norm(), "a": UNIT}, lambda z, a: 4 * a + z, output="wait")
    best = minimize(cost, over="a", subject_to=[Limit(0.05, above=0.5), Limit(1e-3, above=5.0, output=wait)], rng=0)
    assert best.x["a"] == pytest.approx((5 - np.sqrt(2) * special.ndtri(0.999)) / 4, abs=5e-3)
    assert best.probabilities[1].event == "P(wait > 5)"
    assert 0.98e-3 < best.probabilities[1].value <= 1e-3
    with pytest.raises(gk.DataError, match=r"No setting .* nearest is a = 0, where P\(wait > 0\) = 0.[45]\d* against"):
        minimize(cost, over="a", subject_to=Limit(0.1, above=0.0, output=wait), n=64, rng=0)


def test_another_model_may_order_its_levels_otherwise():
    cost = Formula({"mode": gk.Categorical(["road", "rail", "air"])}, lambda mode: mode)
    wait = Formula({"mode": gk.Categorical(["air", "rail", "road"])}, lambda mode: 10 * mode)
    assert minimize(cost, subject_to=Limit(0.01, above=15.0, output=wait)).x == {"mode": "rail"}


def test_a_limit_on_another_output_of_a_joint_emulator():
    rng = np.random.default_rng(0)
    a = rng.random(400)
    outputs = {"cost": a + 0.1 * rng.normal(size=400), "wait": 2 - 2 * a + 0.2 * rng.normal(size=400)}
    joint = gk.fit({"a": a}, outputs, method=straight_line())
    best = minimize(joint, output="cost", subject_to=Limit(0.1, above=1.0, output="wait"), rng=0)
    assert best.x["a"] == pytest.approx(0.5 + 0.1 * special.ndtri(0.9), abs=0.02)
    usual = joint["wait"].band(best.x, ("exceedance", 1.0), confidence=0.95)
    assert best.probabilities[0].interval == pytest.approx((usual.lower[0], usual.upper[0]), abs=0.01)
    assert best.probabilities[0].value < 0.1
    with pytest.warns(gk.GlamkitWarning, match="400 runs cannot show"):
        minimize(joint["cost"], subject_to=Limit(1e-3, above=1.5, output=joint["wait"]), rng=0)


def test_it_stays_within_the_range_and_the_cloud_of_the_runs():
    rng = np.random.default_rng(0)
    a = rng.uniform(0.2, 0.7, 300)
    b = a + rng.uniform(-0.03, 0.03, 300)
    y = 10 * (a - b) + 0.01 * rng.normal(size=300)
    emulator = gk.fit({"a": a, "b": b}, y, inputs={"a": UNIT, "b": UNIT}, method=straight_line())
    with pytest.warns(gk.GlamkitWarning, match="no runs|dependent"):
        minimize(emulator, over="a", n=16, rng=0)
    best = minimize(emulator, rng=0)
    assert a.min() <= best.x["a"] <= a.max()
    assert 0.025 < best.x["b"] - best.x["a"] < 0.07
    assert minimize(emulator, at={"b": 0.5}, rng=0).x["a"] == pytest.approx(0.46, abs=0.03)
    with pytest.raises(gk.DataError, match="near the runs"):
        minimize(emulator, at={"b": 0.99}, rng=0)


@attrs.frozen
class Averages:
    """Each level's estimated mean, with a normal error of 1."""

    means: np.ndarray
    inputs = gk.Inputs({"level": gk.Categorical(range(20))})

    def predict(self, X):
        return gk.GLD(self.means[X[:, 0].astype(int)], 1.0, 0.1, 0.1)

    def draws(self, n, rng):
        return [Averages(means) for means in rng.normal(self.means, 1, (n, len(self.means)))]


@pytest.mark.parametrize(("lead", "widths"), [(0.0, (4.5, 5.4)), (20.0, (3.6, 4.4))])
def test_the_interval_covers_the_truth_at_the_chosen_setting(lead, widths):
    """On a flat response the usual interval would hold 60 % of the time. A clear winner needs no wider one."""
    rng, truth = np.random.default_rng(0), lead * np.eye(20)[0]
    results = [maximize(Averages(rng.normal(truth)), rng=rng) for _ in range(14 if lead == 0 else 3)]
    held = [best.interval[0] <= truth[best.x["level"]] <= best.interval[1] for best in results]
    assert np.mean(held) > 0.8
    assert widths[0] < np.mean([np.ptp(best.interval) for best in results]) < widths[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": ["z"]}, "Name one of the inputs"),
        ({"over": []}, "No input is left"),
        ({"over": {"a": (0, 1)}}, "inputs="),
        ({"over": "a", "at": {"a": 0.0}}, "cannot hold it too"),
        ({"of": "best"}, "`of` must be"),
        ({"of": ("quantile", 90)}, "between 0 and 1"),
        ({"of": lambda law: law.quantiles([0.1, 0.9])}, "one value for each"),
        ({"of": lambda law: law.mean() * np.nan}, "infinite or undefined"),
        ({"subject_to": 0.05}, "gk.analysis.Limit"),
        ({"subject_to": Limit(0.1, above=0, output="wait")}, "the outputs are 'y'"),
        ({"subject_to": Limit(0.1, above=0, output=linear_normal(names="ac"))}, "needs the input 'c'"),
        ({"inputs": {"a": stats.uniform(50, 1), "b": stats.norm()}}, "allows no value"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gk.DataError, match=message):
        minimize(linear_normal(), **arguments)


def test_bad_limits():
    with pytest.raises(gk.DataError, match="between 0 and 1"):
        Limit(5, above=0)
    with pytest.raises(gk.DataError, match="exactly one"):
        Limit(0.05)


def test_the_interval_reaches_towards_a_peak_that_the_fit_rounds_off():
    rng = np.random.default_rng(0)
    x = rng.random(200)
    y = rng.normal(-4 * np.abs(x - 0.5), 0.05)
    parabola = gk.Recipe(family="normal", selector=gk.selectors.AOLS(degrees=[2]))
    with muted():
        best = maximize(gk.fit(x, y, inputs=[UNIT], method=gk.Stack(members=[parabola])), rng=0)
    # The fit and all its draws have their tops below the peak, and only the runs nearby show that.
    truth = -4 * abs(best.x["x1"] - 0.5)
    assert truth - best.value > 0.05
    assert best.interval[1] == pytest.approx(truth, abs=0.02)
