"""The plugin on simulators whose distributions are known."""

import ast
import csv
from pathlib import Path

import glamkit_multifidelity
import numpy as np
import pytest
from glamkit_multifidelity import MultiFidelity
from glamkit_multifidelity.estimation import Problem
from glamkit_multifidelity.quantiles import MASSES, SCORES, crps_of
from glamkit_multifidelity.terms import MEAN, N_PARAMETERS, SPREAD, Group
from glamkit_multifidelity.worth import Judge, Likeness
from scipy import stats

import glamkit as gk
from glamkit.cli import main

METHOD = MultiFidelity(input="mesh", high="fine")
POINTS = dict(zip("ab", np.random.default_rng(1).uniform(0.1, 0.9, (2, 60)), strict=True))
NOISE = 0.2


def wave(a, b):
    return np.sin(9 * a) + np.cos(7 * b)


def costly(a, b, noise):
    return wave(a, b) + 0.5 * a + NOISE * noise


def table_of(**levels):
    """30 costly runs first, and then for each level its number of runs from its simulator."""
    rng, parts = np.random.default_rng(0), []
    for label, (count, simulator) in ({"fine": (30, costly)} | levels).items():
        a, b = rng.random((2, count))
        parts.append((a, b, np.repeat(label, count), simulator(a, b, rng.normal(size=count))))
    a, b, mesh, y = map(np.concatenate, zip(*parts, strict=True))
    return {"a": a, "b": b, "mesh": mesh}, y


def alone(X, y):
    return gk.fit({name: X[name][:30] for name in "ab"}, y[:30])


def error_of(emulator):
    """The mean distance from the true quantiles."""
    levels = np.linspace(0.05, 0.95, 7)
    truth = costly(POINTS["a"][:, None], POINTS["b"][:, None], stats.norm.ppf(levels))
    return np.abs(emulator.predict(POINTS).quantiles(levels) - truth).mean()


@pytest.fixture(scope="module")
def runs():
    """Two cheap levels: one in other units and upside down, and one without noise."""
    return table_of(
        coarse=(200, lambda a, b, noise: 300 - 50 * (wave(a, b) + NOISE * noise)),
        formula=(60, lambda a, b, noise: 0.9 * wave(a, b)),
    )


@pytest.fixture(scope="module")
def emulator(runs):
    return gk.fit(*runs, method=METHOD)


def test_cheap_runs_halve_the_error_and_say_so(runs, emulator):
    assert error_of(emulator) < error_of(alone(*runs)) / 2
    assert (emulator.inputs.names, emulator.report.n_runs) == (("a", "b"), 30)
    assert emulator.report.notes[0].code == "helpful-runs"
    assert "260 cheap runs" in emulator.report.notes[0]


def test_the_intervals_cover_fresh_runs(emulator):
    lower, upper = emulator.predict(POINTS, uncertainty=True).quantiles([0.05, 0.95]).T
    truth = stats.norm(costly(**POINTS, noise=0), NOISE)
    assert 0.85 < np.mean(truth.cdf(upper) - truth.cdf(lower)) < 0.995


def test_useless_levels_leave_the_fit_to_the_costly_runs_as_it_is():
    X, y = table_of(other=(100, lambda a, b, noise: 9 * a * b + noise), few=(3, costly))
    with pytest.warns(gk.GlamkitWarning, match="did not help: .*'few' are too few.*'other' show no likeness"):
        emulator = gk.fit(X, y, method=METHOD)
    assert error_of(emulator) == pytest.approx(error_of(alone(X, y)))


def test_a_level_that_falls_where_the_costly_one_rises_is_only_possibly_related():
    X, y = table_of(cheap=(200, costly))
    likenesses = []

    class Judging(gk.core.Method):
        def fit(self, runs, rng):
            own = gk.Stack().fit(runs, rng)
            cheap = (gk.fit({name: X[name][30:] for name in "ab"}, sign * y[30:]) for sign in (1, -1))
            likenesses.extend(map(Judge(runs, own).likeness_of, cheap))
            return own

    gk.fit({name: X[name][:30] for name in "ab"}, y[:30], method=Judging())
    assert likenesses == [Likeness.PLAIN, Likeness.POSSIBLE]


def test_declared_inputs_censoring_and_groups_reach_the_pooled_fit():
    X, y = table_of(coarse=(120, costly))
    inputs = {"a": gk.Range(0, 1), "b": gk.Range(0, 1), "mesh": gk.Categorical(["fine", "coarse"])}
    emulator = gk.fit(X, y.clip(max=1), inputs=inputs, censored=y > 1, groups=np.arange(150) // 2, method=METHOD)
    assert emulator.members[0].name == "pooled"
    assert emulator.predict({"a": [0.175], "b": [0.9]}).median() > 1.4  # it is 2.09, and no run shows more than 1


def test_a_file_keeps_the_predictions_the_draws_and_the_level(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    loaded = gk.load(tmp_path / "model.h5")
    assert error_of(loaded) == pytest.approx(error_of(emulator))
    assert error_of(loaded.draws(1, rng=0)[0]) == pytest.approx(error_of(emulator.draws(1, rng=0)[0]))
    with pytest.warns(gk.GlamkitWarning, match="predicts mesh = 'fine' at every point"):
        loaded.predict({"a": [0.5], "b": [0.5], "mesh": ["coarse"]})


def test_the_bootstrap_resamples_only_the_costly_runs(runs, emulator):
    with gk.core.muted():
        refits = gk.analysis.bootstrap(emulator, *runs, 2, rng=0).refits
    assert [refit.report.n_runs for refit in refits] == [30, 30]
    assert max(map(error_of, refits)) < 2 * NOISE


def test_the_command_line_uses_a_cheap_simulator_without_noise_and_does_not_pool_it(tmp_path, capsys):
    X, y = table_of(formula=(80, lambda a, b, noise: wave(a, b)))
    table, model = str(tmp_path / "runs.csv"), str(tmp_path / "model.h5")
    with open(table, "w", newline="") as file:
        csv.writer(file).writerows([(*X, "y"), *zip(*X.values(), y, strict=True)])
    assert main(["fit", table, "-o", model, "--method", "multifidelity:input=mesh:high=fine"]) == 0
    assert "cheap runs lower the held-out CRPS of the 30 costly runs" in capsys.readouterr().out
    emulator = gk.load(model)
    assert error_of(emulator) < NOISE / 2
    assert "pooled" not in [member.name for member in (*emulator.members, *emulator.unused_members)]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"input": "grid", "high": "fine"}, "needs the column 'grid'"),
        ({"input": "mesh", "high": "finest"}, "No run has mesh = 'finest'"),
        ({"input": 2}, "input must be a column's name"),
        ({"high": ["fine"]}, "high must be one value"),
    ],
)
def test_bad_settings_are_refused(runs, settings, cause):
    with pytest.raises(gk.GlamkitError, match=cause):
        gk.fit(*runs, method=MultiFidelity(**settings))


def test_the_crps_of_a_table_is_that_of_the_closed_form():
    y = np.array([-2.0, 0.0, 0.7])
    exact = y * (2 * stats.norm.cdf(y) - 1) + 2 * stats.norm.pdf(y) - 1 / np.sqrt(np.pi)
    np.testing.assert_allclose(crps_of(np.tile(SCORES, (3, 1)), y), exact, atol=3e-3)
    assert MASSES.sum() == pytest.approx(1)


def test_the_spread_allows_for_the_coefficients_as_least_squares_does():
    rng = np.random.default_rng(0)
    terms, y = rng.normal(size=(200, 100)), rng.normal(size=200)
    groups = [Group(MEAN, terms, 1.0), Group(SPREAD, np.ones((200, 1)), 1.0)]
    start, shape = np.zeros((N_PARAMETERS, 200)), np.zeros((200, len(SCORES) - 1))
    estimate = Problem(start, shape, groups, y + terms.sum(axis=1), np.ones(200), (-np.inf, np.inf)).solve()
    unbiased = np.sqrt(np.linalg.lstsq(terms, y, rcond=None)[1][0] / 100)
    assert np.exp(estimate.coefficients[-1]) == pytest.approx(unbiased, rel=0.12)  # the residuals' own is 29 % less


def test_it_imports_only_public_names():
    imported = set()
    for path in Path(glamkit_multifidelity.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "glamkit":
                imported |= {(node.module, alias.name) for alias in node.names}
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("gk", "core"):
                imported.add(("glamkit" if node.value.id == "gk" else "glamkit.core", node.attr))
    public = {(module.__name__, name) for module in (gk, gk.core) for name in module.__all__}
    assert imported
    assert imported <= public
