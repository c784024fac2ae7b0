from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit.analysis import check, cross_validate

TRUTH = linear_normal()
DATA = Path(__file__).parents[3] / "shared" / "data"


def findings(noise, n=800, model=TRUTH):
    """What is said of a model with unit normal noise, when the noise is really `noise(X, rng)`."""
    rng = np.random.default_rng(0)
    X = TRUTH.inputs.sample(n, rng=rng)
    return " ".join(check(model, X, X @ [1.0, 0.5] + noise(X, rng)).findings)


def normal(X, rng):
    return rng.standard_normal(len(X))


def two_modes(X, rng):
    return 0.95 * rng.choice([-1, 1], len(X)) + 0.3 * normal(X, rng)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (lambda X, rng: 1.5 * normal(X, rng), "too narrow"),
        (lambda X, rng: 0.6 * normal(X, rng), "too wide"),
        (lambda X, rng: normal(X, rng) + 0.5, "biased, too low"),
        (lambda X, rng: normal(X, rng) - 0.5, "biased, too high"),
        (lambda X, rng: (rng.gamma(6, size=len(X)) - 6) / 6**0.5, "on the right"),
        (lambda X, rng: rng.uniform(-1.65, 1.65, len(X)), "tails are too heavy"),
        (lambda X, rng: 0.95 * normal(X, rng) - 8 * (rng.random(len(X)) < 0.03), "lower tail is too light"),
        (
            lambda X, rng: 0.9 * normal(X, rng) + 0.6 * np.sin(3 * X[:, 1]),
            "runs with b from",
        ),
        (lambda X, rng: normal(X, rng) * np.exp(0.35 * X[:, 0]), "runs with a from"),
        (two_modes, "gld-mixture"),
    ],
)
def test_each_fault_is_named(noise, expected):
    said = findings(noise)
    assert expected in said
    for other in ("biased", "gld-mixture", "runs with", "log-gld"):
        assert (other in said) == (other in expected)


@pytest.mark.parametrize(("n", "replications"), [(30, 1), (300, 1), (400, 20)])
def test_a_right_model_seldom_gets_a_finding(n, replications):
    assert sum(bool(check(TRUTH, *runs_of(TRUTH, n, seed, replications)).findings) for seed in range(15)) <= 1


def test_a_trivial_misfit_passes_however_many_runs_show_it():
    assert findings(lambda X, rng: 0.08 + 1.05 * normal(X, rng) + 0.08 * X[:, 0], n=20_000) == ""


def test_coarse_rounding_is_no_fault():
    sharp = linear_normal(sd=0.3)
    X, y = runs_of(sharp, 1500)
    result = check(sharp, X, np.round(y))
    assert result.findings == ()
    assert stats.kstest(result.pit, "uniform").pvalue > 0.01


def test_replications_do_not_multiply_a_sites_own_error():
    rng = np.random.default_rng(0)
    X = np.repeat(TRUTH.inputs.sample(15, rng=rng), 100, axis=0)
    errors = np.repeat(stats.norm.ppf((rng.permutation(15) + 0.5) / 15), 100)
    assert check(TRUTH, X, X @ [1.0, 0.5] + 0.3 + 0.7 * errors + 0.7 * normal(X, rng)).findings == ()


@pytest.mark.parametrize("missed", [lambda X: np.sign(X[:, 0]), lambda X: np.sign(X[:, 0] * X[:, 1])])
def test_clusters_that_the_inputs_explain_are_not_modes(missed):
    assert "bimodal" not in findings(lambda X, rng: missed(X) + 0.2 * normal(X, rng))


def test_two_modes_are_found_under_a_terrible_fit():
    assert "bimodal" in findings(lambda X, rng: 10 * two_modes(X, rng), model=linear_normal((-3.0, 0.0), sd=0.01))


def test_a_model_with_both_modes_is_not_sent_to_a_mixture():
    class Model:
        def predict(self, X):
            return gk.core.Mixture([stats.norm(X @ [1.0, 0.5] + shift, 0.3) for shift in (-0.95, 0.95)], [1, 1])

    assert findings(two_modes, model=Model()) == ""


def test_orders_of_magnitude_point_to_the_logarithm():
    X, y = runs_of(TRUTH, 200)
    assert "log-gld" in cross_validate(X, np.exp(3 * y), method=straight_line(), rng=0).findings[0]
    assert "log-gld" not in str(check(TRUTH, X, np.abs(y)))


def test_a_point_mass_is_named_and_is_not_a_second_mode():
    X, y = runs_of(TRUTH, 600)
    said = " ".join(check(TRUTH, X, np.maximum(y, 0)).findings)
    assert "y = 0, a point mass" in said
    assert "bimodal" not in said


def test_runs_outside_a_bounded_support_are_counted():
    uniform = gk.Emulator.from_coefficients({"l1": 0, "l2": 0, "l3": 1, "l4": 1}, inputs=[stats.uniform()])
    result = check(uniform, [0.1, 0.2, 0.3], [0.0, 5.0, 0.5])
    assert result.log_score == np.inf
    assert "row 1 has y = 5" in result.findings[0]


@pytest.mark.slow
@pytest.mark.skipif(not DATA.is_dir(), reason="needs the real data in ../shared/data")
@pytest.mark.parametrize(("name", "advice"), [("geyser", {"bimodal"}), ("bfs_exp", {"log-gld"}), ("mcycle", set())])
@pytest.mark.filterwarnings("ignore:The emulator misses the runs in a region")  # a normal law does not suit them
def test_real_data_get_the_right_advice(name, advice):
    table = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    X, y = table[:, :-1], table[:, -1]
    options = {"method": "paper", "family": "normal"}
    for result in (check(gk.fit(X, y, **options), X, y), cross_validate(X, y, folds=3, rng=0, **options)):
        assert {word for word in ("bimodal", "log-gld") if word in " ".join(result.findings)} == advice
