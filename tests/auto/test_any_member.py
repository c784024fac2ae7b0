"""Any method or recipe joins a stack with no further code, and a member of a plugin's own has the same powers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.own_classes import Planar, install
from support.own_members import Broken, Nearest, Spy, Staircase

import glamkit as gk
from glamkit.registry import Entry

RNG = np.random.default_rng(1)
INPUTS = [gk.Range(0, 1)] * 2
X = RNG.random((300, 2))
Y = X @ [2, -1] + RNG.normal(0, 0.5, 300)
POINTS = np.array([[0.2, 0.3], [0.7, 0.8]])


def weight_of(emulator, name):
    return sum(member.weight for member in emulator.members if member.name.startswith(name))


def stacked(*extras, X=X, y=Y, members="glam", **arguments):
    return gk.fit(X, y, inputs=INPUTS, method=gk.Stack(members=members, extra_members=extras), **arguments)


def test_a_right_method_gets_weight_and_those_that_overfit_get_none():
    wiggly = gk.Recipe(family="normal", selector=gk.selectors.Fixed(degree=9), estimator="mle")
    emulator = stacked(Planar(), Nearest(), wiggly)
    assert weight_of(emulator, "Planar") > 0.25
    assert [member.name.partition("(")[0] for member in emulator.unused_members] == ["Nearest", "Recipe"]
    assert_allclose(emulator.predict(POINTS).mean(), POINTS @ [2, -1], atol=0.1)


@pytest.mark.parametrize("first", [0, 60, 120, 180])
def test_a_useless_member_gets_no_weight_among_few_runs(first):
    few = slice(first, first + 60)
    emulator = stacked(Nearest(count=48, sd=0.8), X=X[few], y=Y[few] + 3 * X[few, 0])
    assert weight_of(emulator, "Nearest") == 0


@pytest.mark.parametrize("is_grouped", [False, True])
def test_the_folds_keep_sites_and_groups_whole(is_grouped):
    spy, labels = Spy(count=10, sd=0.5), np.arange(300) // 5
    points = X if is_grouped else X[labels]
    stacked(spy, X=points, y=points @ [2, -1] + Y - X @ [2, -1], groups=labels if is_grouped else None)
    whole, *folds = spy.seen
    assert_array_equal(whole.X, points)
    assert len(folds) == 5
    assert all(set(np.bincount(labels[runs.rows])) == {0, 5} for runs in folds)
    assert_array_equal(sum(np.bincount(runs.rows, minlength=300) for runs in folds), 4)


def test_equal_rows_reach_a_method_as_rows_and_are_held_out_singly():
    spy, points = Spy(count=10, sd=0.5), np.repeat(X[:3], 100, axis=0)
    y = np.random.default_rng(0).random(300) < np.repeat([0.2, 0.5, 0.7], 100)
    stacked(spy, X=points, y=y)
    assert [set(runs.weights) for runs in spy.seen] == [{1}] * 6
    assert (len(spy.seen[0].y), sum(len(runs.y) for runs in spy.seen[1:])) == (300, 1200)
    assert_allclose([runs.y.mean() for runs in spy.seen], y.mean(), atol=0.05)


@pytest.mark.filterwarnings("ignore:The upper tail is too light")
def test_a_method_gets_the_stacks_bounds_and_steps():
    spy, counts = Spy(count=30, sd=1), np.random.default_rng(0).poisson(0.3 + 2 * X[:, 0])
    law = stacked(spy, y=counts, members=()).predict(POINTS)
    assert {runs.declared for runs in spy.seen} == {gk.Output("y", 0, np.inf, 1)}
    assert_array_equal(law.cdf(-0.5), 0)
    assert_allclose(law.pmf(np.c_[:12]).sum(axis=0), 1)


@pytest.mark.parametrize(
    ("member", "arguments", "cause"),
    [
        (Broken(), {}, "RuntimeError: no licence"),
        (Nearest(sd=np.nan), {}, "finite quantiles"),
        (Staircase("cannot predict"), {}, "IndexError"),
        (gk.Recipe(family="log-gld"), {}, "describes positive outputs"),
        (Planar(), {"censored": Y > 2}, "cannot allow for censored runs"),
        (Planar(), {"groups": np.arange(300) // 3}, "cannot allow for groups"),
    ],
)
def test_a_member_that_cannot_serve_is_left_out_with_a_warning(member, arguments, cause):
    with pytest.warns(gk.GlamkitWarning, match=f"The member {type(member).__name__}.* was left out.*{cause}"):
        emulator = stacked(member, **arguments)
    assert cause in emulator.unused_members[0].reason
    assert_array_equal(emulator.predict(POINTS).ppf(0.9), stacked(**arguments).predict(POINTS).ppf(0.9))


def test_a_stack_without_a_model_says_why():
    with pytest.raises(gk.ComponentError, match=r"No member.*Broken: RuntimeError: no licence"):
        stacked(members=Broken())


def test_a_stack_whose_family_refuses_the_runs_can_still_be_saved(tmp_path):
    with pytest.warns(gk.GlamkitWarning, match="describes positive outputs"):
        emulator = gk.fit(X, Y, method=gk.Stack(family="log-gld"))
    gk.save(emulator, tmp_path / "model.h5")
    assert [member.name for member in gk.load(tmp_path / "model.h5").members] == ["network"]


@pytest.mark.slow
def test_a_member_without_draws_has_bands_that_cover():
    covered, widths = [], []
    for seed in range(60):
        y = X @ [2, -1] + np.random.default_rng(seed).normal(0, 0.5, 300)
        band = stacked(y=y, members=Planar()).band(POINTS, ("quantile", 0.9))
        truth = stats.norm(POINTS @ [2, -1], 0.5).ppf(0.9)
        covered.append((band.lower < truth) & (truth < band.upper))
        widths.append(band.upper - band.lower)
    assert np.mean(covered) > 0.83
    # Least squares has this error in the mean, and the deviation has σ / √2n.
    design, at = np.c_[np.ones(300), X], np.c_[np.ones(2), POINTS]
    error = 0.5 * np.sqrt(np.diag(at @ np.linalg.inv(design.T @ design) @ at.T) + 1.2816**2 / 600)
    assert_allclose(np.mean(widths, axis=0), 2 * 1.645 * error, rtol=0.4)


def test_a_method_can_give_its_own_held_out_predictions():
    class Knowing(Planar):
        def stack_candidates(self, task, rng):
            yield task.candidate(self, rng, held_out=stats.norm(task.runs.X[task.scored] @ [2, -1] + 3, 0.5))

    assert weight_of(stacked(Knowing()), "Knowing") == 0  # where cross-validation gives it weight


@pytest.fixture
def plugin(monkeypatch):
    entries = install(monkeypatch)
    entries["members"]["staircase"] = Entry(Staircase, "glamkit-own")
    return entries


@pytest.mark.parametrize(("name", "kind"), [("planar", "methods"), ("staircase", "members")])
def test_a_plugins_member_is_saved_and_a_missing_plugin_is_named(plugin, tmp_path, name, kind):
    emulator, path = stacked(members=name, y=Y + X[:, 1]), tmp_path / "model.h5"
    for model in (emulator.draws(1, rng=0)[0], emulator):
        gk.save(model, path)
        loaded = gk.load(path)
        assert_array_equal(loaded.predict(POINTS).ppf(0.9), model.predict(POINTS).ppf(0.9))
    assert loaded.summary() == emulator.summary()
    answers = [gk.analysis.failure_probability(model, above=1.5, rng=0) for model in (emulator, loaded)]
    assert answers[0].interval == answers[1].interval
    del plugin[kind][name]
    with pytest.raises(gk.FileFormatError, match=f"{name}.*Install the plugin 'glamkit-own'"):
        gk.load(path)


def test_a_member_without_weight_is_not_needed_for_loading(plugin, tmp_path):
    gk.save(stacked("staircase", Nearest(), y=5 * X[:, 1] + Y), tmp_path / "model.h5")
    del plugin["members"]["staircase"]
    assert [member.name for member in gk.load(tmp_path / "model.h5").unused_members] == ["staircase", "Nearest()"]


@pytest.mark.slow
def test_a_stack_with_a_plugins_member_serves_every_analysis(plugin, tmp_path):
    gk.save(stacked("planar"), tmp_path / "model.h5")
    emulator, analysis = gk.load(tmp_path / "model.h5"), gk.analysis
    assert weight_of(emulator, "planar") > 0.25
    fresh = np.random.default_rng(5).random((100_000, 2)) @ [2, -1] + np.random.default_rng(6).normal(0, 0.5, 100_000)
    lower, upper = analysis.failure_probability(emulator, above=1.5, rng=0).interval
    assert lower < np.mean(fresh > 1.5) < upper
    assert_allclose(analysis.sobol(emulator, rng=0).first, [0.8, 0.2], atol=0.07)
    assert analysis.output_distribution(emulator, rng=0).std() == pytest.approx(fresh.std(), rel=0.08)
    assert analysis.minimize(emulator, rng=0).x == pytest.approx({"x1": 0, "x2": 1}, abs=0.1)
    observed = np.random.default_rng(7).normal(1.1, 0.5, 50)
    posterior = analysis.calibrate(emulator, observed, at={"x2": 0.3}, rng=0)
    assert np.mean(posterior.samples["x1"]) == pytest.approx(0.7, abs=0.12)
    resampled = analysis.bootstrap(emulator, X, Y, 20, rng=0)
    assert not resampled.failures
    assert_allclose(resampled.band(POINTS).upper, emulator.band(POINTS).upper, atol=0.08)
    assert gk.suggest(emulator, 4, goal=gk.goals.Failure(above=1.5), rng=0).shape == (4, 2)
    gk.write_report(emulator, tmp_path / "report.html", X, Y, folds=2)
    assert "usual method" not in (tmp_path / "report.html").read_text(encoding="utf-8")
