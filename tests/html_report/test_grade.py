"""Which check is made, and what is concluded from it."""

import attrs
import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal, runs_of
from support.own_classes import Planar

import glamkit as gk
from glamkit.analysis.validation.check import read_runs
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.html_report.answers import Influence, Outlook
from glamkit.html_report.contents import contents_of
from glamkit.html_report.grade import Grade, judge
from glamkit.html_report.questions import Brief
from glamkit.html_report.setting import Link, assumptions
from glamkit.html_report.trial import Origin, Refits, origin_of, try_out
from glamkit.html_report.words import number

TRUTH = linear_normal()
(X, Y), (NEW_X, NEW_Y) = runs_of(TRUTH, 300), runs_of(TRUTH, 300, seed=1)
QUICK = {"family": "normal", "selector": "fixed", "initializer": "fgls", "estimator": "mle"}


@pytest.fixture(scope="module")
def emulator():
    return gk.fit(X, Y, inputs=TRUTH.inputs, **QUICK)


def as_runs(model, X, y, groups=None, censored=None):
    return read_runs(model, X, y, None, censored, groups)[0]


def judged(model, *runs, fresh=False, folds=None, **sides):
    given = as_runs(model, *runs, **sides) if runs else None
    trial = try_out(ModelAdapter(model), given, fresh, np.random.default_rng(0), Refits(folds))
    return trial, judge(ModelAdapter(model), trial, ())


@pytest.mark.parametrize(
    ("runs", "origin"),
    [
        ((X[::-1], Y[::-1]), Origin.OWN),
        ((X[:5], Y[:5]), Origin.SHARED),
        ((X.round(2), Y.round(2)), Origin.SHARED),
        ((np.r_[X[:9], NEW_X], np.r_[Y[:9], NEW_Y]), Origin.SHARED),
        ((NEW_X, NEW_Y), Origin.NEW),
        ((NEW_X[:1], NEW_Y[:1]), Origin.NEW),
        ((X, TRUTH.predict(X).sample(rng=2)[0]), Origin.NEW),
    ],
)
def test_the_runs_of_the_fit_are_recognised(emulator, runs, origin):
    assert origin_of(ModelAdapter(emulator), as_runs(emulator, *runs)) is origin


def test_its_own_runs_are_cross_validated_whatever_the_user_says(emulator):
    trial, verdict = judged(emulator, X, Y, fresh=True)
    assert verdict.grade is Grade.PASSED
    assert "300 runs that were held back" in verdict.evidence
    assert trial.check.crps > gk.analysis.check(emulator, X, Y).crps


def test_of_a_campaign_that_went_on_only_the_added_runs_are_scored(emulator):
    trial, verdict = judged(emulator, np.r_[X, NEW_X], np.r_[Y, NEW_Y])
    assert trial.check.crps == pytest.approx(gk.analysis.check(emulator, NEW_X, NEW_Y).crps)
    assert trial.check.rows.tolist() == list(range(300, 600))
    assert verdict.grade is Grade.PASSED


@pytest.mark.parametrize(
    ("runs", "sides", "grade", "reason"),
    [
        ((NEW_X, NEW_Y + 1), {}, Grade.FAILED, "biased"),
        ((NEW_X[:40], NEW_Y[:40]), {}, Grade.DOUBTFUL, "only 40 runs"),
        ((NEW_X, NEW_Y), {"groups": np.arange(300) // 10}, Grade.DOUBTFUL, "only 30 groups"),
        ((NEW_X, NEW_Y.clip(max=2)), {"censored": NEW_Y > 2}, Grade.DOUBTFUL, "only a limit is known"),
        ((NEW_X[NEW_X[:, 1] > 0.2], NEW_Y[NEW_X[:, 1] > 0.2]), {}, Grade.DOUBTFUL, "half the range of b"),
    ],
)
def test_weak_or_bad_evidence_lowers_the_verdict(runs, sides, grade, reason):
    verdict = judged(TRUTH, *runs, **sides)[1]
    assert verdict.grade is grade
    assert reason in " ".join(verdict.reasons)


@pytest.mark.parametrize(
    ("report", "grade"),
    [
        ({"notes": (gk.Diagnostic("inferred-step", "Do not trust any wording."),)}, Grade.PASSED),
        ({"notes": ("Something that no release has said yet.",)}, Grade.DOUBTFUL),
        ({"notes": (gk.Diagnostic("missed-tail", "All is well."),)}, Grade.FAILED),
        ({"converged": False}, Grade.FAILED),
        ({"n_runs": 500, "n_groups": 50}, Grade.DOUBTFUL),
    ],
)
def test_the_fits_own_troubles_count_even_if_the_check_passes(emulator, report, grade):
    troubled = attrs.evolve(emulator, report=attrs.evolve(emulator.report, **report))
    assert judged(troubled, NEW_X, NEW_Y)[1].grade is grade


def test_runs_that_were_aimed_at_one_region_do_not_vouch_for_the_rest():
    aimed = np.r_[X[:100], 2 + 0.1 * X[100:]]
    model = gk.fit(aimed, TRUTH.predict(aimed).sample(rng=3)[0], inputs=TRUTH.inputs, **QUICK)
    verdict = judged(model)[1]  # on the runs that it keeps
    assert "300 runs that were held back" in verdict.evidence
    assert "were aimed" in " ".join(verdict.reasons)
    assert "were aimed" in " ".join(assumptions(ModelAdapter(model), None))


def test_a_model_that_may_have_seen_the_runs_does_not_pass_on_them():
    model = gk.fit(X, Y, inputs=TRUTH.inputs, method=Planar())
    assert judged(model)[1].grade is judged(model, X, Y)[1].grade is Grade.UNCHECKED
    assert judged(model, NEW_X, NEW_Y + 1)[1].grade is Grade.FAILED
    assert judged(model, NEW_X, NEW_Y, fresh=True)[1].grade is Grade.PASSED
    undeclared = gk.fit(X, Y, method=Planar())
    assert judged(undeclared, X, Y)[1].grade is Grade.UNCHECKED
    assert judged(undeclared, NEW_X, NEW_Y)[1].grade is Grade.PASSED


def test_an_input_matters_by_the_spread_alone_but_not_by_a_share_of_next_to_nothing():
    rng = np.random.default_rng(0)
    found = Influence.of(ModelAdapter(linear_normal((2, 1, 0.01, 0), sd_slope=0.3)), rng)
    assert [shares.leaders for shares in found.known] == [[0, 1], [3]]
    assert found.level.value.indices.total == pytest.approx([0.8, 0.2, 0, 0], abs=0.03)
    assert Influence.of(ModelAdapter(linear_normal((0.01, 0), sd_slope=0.01)), rng).leaders == []


def test_the_overall_law_keeps_a_correlation_that_the_ranking_must_leave_out():
    model, rng = ModelAdapter(linear_normal((1, 1), correlation=[[1, 0.5], [0.5, 1]])), np.random.default_rng(0)
    for level, text in Outlook.of(model, rng).quantiles.items():
        assert float(text) == pytest.approx(stats.norm(0, 2).ppf(level), abs=0.08)
    assert sorted(Influence.of(model, rng).leaders) == [0, 1]
    assert "as if each varied alone" in " ".join(assumptions(model, None))


def test_assumed_and_dependent_inputs_reach_the_opening(emulator):
    assert assumptions(ModelAdapter(emulator), None) == []
    tied = np.c_[X[:, 0], X[:, 0] + 0.3 * X[:, 1]]
    for model in (gk.fit(tied, Y, **QUICK), gk.fit(tied, Y, method=Planar())):
        assumed, dependent = assumptions(ModelAdapter(model), as_runs(model, tied, Y))
        assert "taken as typical" in assumed
        assert "never run" in dependent


def test_numbers_and_links_in_words():
    assert [number(0.012345), number(1234.5), number(1e6 + 0.25, 1.0), number(0)] == [
        "0.0123",
        "1,234",
        "1,000,000.25",
        "0",
    ]
    assert Link("a", "b", -0.9, -0.8).words == "move strongly in opposite directions"
    assert Link("a", "b", -0.05, 0.4).words == "move moderately together at some inputs"
    assert Link("a", "b", -0.4, 0.4).words == "move together at some inputs, and oppositely at others"


@pytest.mark.parametrize(("far_sd", "is_sound"), [(1, True), (100, False)])
def test_a_far_tail_that_inflates_the_variance_is_a_doubt(far_sd, is_sound):
    class Tailed:
        inputs, output = TRUTH.inputs, "y"

        def predict(self, X):
            mean = TRUTH.predict(X).mean()
            return gk.core.Mixture([stats.norm(mean), stats.norm(mean, far_sd)], [0.999, 0.001])

    model, runs = ModelAdapter(Tailed()), as_runs(TRUTH, NEW_X, NEW_Y)
    (chapter,) = contents_of(model.model, {"y": runs}, {}, True, 0, Brief(), Refits()).chapters
    assert chapter.is_noise_sound is is_sound
    assert (chapter.verdict.grade is Grade.PASSED) is is_sound


def test_a_weighted_fit_does_not_pass_on_its_runs_without_their_weights():
    weights = np.where(TRUTH.predict(NEW_X).mean() < NEW_Y, 5.0, 1.0)
    biased = gk.fit(NEW_X, NEW_Y, weights=weights, family="normal")
    assert judged(biased, NEW_X, NEW_Y)[1].grade is Grade.FAILED


def test_the_default_is_judged_without_a_refit_unless_folds_are_asked_for(monkeypatch):
    default = gk.fit(X, Y, inputs=TRUTH.inputs)
    refitted = judged(default, X, Y, folds=2)[0]
    assert "rebuilt 2 times" in refitted.account
    monkeypatch.setattr("glamkit.html_report.trial.cross_validate", None)
    for runs in [(), (X[::-1], Y[::-1])]:
        trial, verdict = judged(default, *runs)
        assert (verdict.grade, verdict.evidence[:20]) == (Grade.PASSED, "Of 300 held-out runs")
        assert trial.check.crps > gk.analysis.check(default, X, Y).crps
        assert trial.check.crps == pytest.approx(gk.analysis.check(TRUTH, X, Y).crps, rel=0.03)
    assert judged(default, np.r_[X[:9], NEW_X], np.r_[Y[:9], NEW_Y + 1])[1].grade is Grade.FAILED


def test_few_runs_say_how_many_would_do():
    reasons = judged(gk.fit(X[:40], Y[:40], inputs=TRUTH.inputs))[1].reasons
    assert "About 200 would do." in next(reason for reason in reasons if reason.code == "few-runs")
