"""Whether one output's emulator can be trusted, in a few sentences that claim no more than was shown."""

from collections.abc import Iterator, Sequence
from enum import Enum, auto

import attrs
import numpy as np

from glamkit.analysis.validation.check import Check
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.diagnostic import (
    Diagnostic,
    gist,
    has_code,
)
from glamkit.curves.scoring import CurveCheck
from glamkit.html_report.trial import Trial
from glamkit.html_report.words import counted, listed, percent

FEW_RUNS = 100  # so many give the coverage to ± 0.06
_COVERAGE_SLACK = 0.05
_LEAST_SPANNED = 0.5  # of an input's law, by the runs of a check
_RUNS_IN_A_TAIL = 10  # that it takes to test its probability
_ELSEWHERE = "dependent-inputs"  # the page has that among its assumptions: it leaves the predictions sound


class Grade(Enum):
    """The template styles a verdict by this name."""

    PASSED = auto()
    DOUBTFUL = auto()
    UNCHECKED = auto()
    FAILED = auto()


_HEADLINES = {
    Grade.PASSED: "It passed its checks.",
    Grade.DOUBTFUL: "Use it with care.",
    Grade.UNCHECKED: "It has not been checked, so do not rely on it yet.",
    Grade.FAILED: "Do not rely on it as it stands.",
}


@attrs.frozen
class Verdict:
    """A grade, what the check showed, and the reasons why the grade is no better."""

    grade: Grade
    evidence: str
    reasons: tuple[Diagnostic, ...]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def judge(model: ModelAdapter, trial: Trial, doubts: Sequence[Diagnostic]) -> Verdict:
    """The severities of the fit's notes and of the check's findings decide. `doubts` are those that arose elsewhere."""
    notes = [*trial.faults, *model.notes]
    if not model.reported("converged", True) and not has_code(notes, "not-converged"):  # a plugin need not say so twice
        notes.insert(0, Diagnostic("not-converged", "The fit did not converge."))
    faults, cautions = _by_severity(notes)
    doubts = [*doubts, *trial.doubts, *cautions]
    if trial.check is None or trial.scored is None:
        return Verdict(Grade.FAILED if faults else Grade.UNCHECKED, trial.account, tuple(map(gist, (*faults, *doubts))))
    doubts += _weaknesses(model, trial.check, trial.scored, has_faults=bool(faults))
    grade = _grade(faults, doubts)
    evidence = f"{trial.basis}, {percent(trial.check.coverage)} fell within their predicted 90% range."
    if grade is Grade.PASSED:
        odds = _independent_runs(trial.check, trial.scored) // _RUNS_IN_A_TAIL
        evidence += f" That says nothing of inputs unlike the runs', or of outcomes rarer than 1 in {odds:,}."
    return Verdict(grade, evidence, tuple(map(gist, (*faults, *doubts))))


def judge_curves(check: CurveCheck, notes: Sequence[Diagnostic], basis: str) -> Verdict:
    """The same for whole curves. `notes` are those of the fit and of the check, and `basis` is as in a `Trial`."""
    faults, doubts = _by_severity(notes)
    if (n := len(check.pit["values"])) < FEW_RUNS:
        doubts.append(_too_few(counted(n, "curve")))
    evidence = f"{basis}, {percent(check.coverage['values'])} lay within their predicted 90% range at a random time."
    return Verdict(_grade(faults, doubts), evidence, tuple(map(gist, (*faults, *doubts))))


def _by_severity(notes: Sequence[Diagnostic]) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """The faults, and the doubts."""
    faults = [note for note in notes if note.severity == "serious"]
    return faults, [note for note in notes if note.severity == "caution" and note.code != _ELSEWHERE]


def _grade(faults: Sequence[Diagnostic], doubts: Sequence[Diagnostic]) -> Grade:
    return Grade.FAILED if faults else Grade.DOUBTFUL if doubts else Grade.PASSED


def _too_few(units: str) -> Diagnostic:
    finding = f"A check that is worth only {units} can show only a gross fault. About {FEW_RUNS} would do."
    return Diagnostic("weak-check", finding)


def _independent_runs(check: Check, runs: Runs) -> int:
    """How many independent runs of equal weight a check is worth. A group counts as one."""
    weights = check.weights
    if runs.groups is not None:
        weights = np.bincount(runs.groups[np.isin(runs.rows, check.rows)], weights)
    return round(weights.sum() ** 2 / (weights @ weights))


def _weaknesses(model: ModelAdapter, check: Check, runs: Runs, *, has_faults: bool) -> Iterator[Diagnostic]:
    n = _independent_runs(check, runs)
    if n < FEW_RUNS:
        yield _too_few(counted(n, "run" if runs.groups is None else "group"))
    elif abs(check.coverage - 0.9) > _COVERAGE_SLACK and not has_faults:
        yield Diagnostic("weak-check", f"Its ranges seem too {'narrow' if check.coverage < 0.9 else 'wide'}.")
    if np.isinf([check.log_score, check.crps]).any():
        yield Diagnostic("infinite-score", "One of its scores is infinite, so its extreme predictions are unsound.")
    if check.skill_constant <= 0:
        finding = "It predicts these runs no better than their overall distribution, which ignores the inputs."
        yield Diagnostic("no-skill", finding)
    yield from (note for note in check.notes if note.code == "failed-refits")
    if runs.censored is not None:
        cut = counted(int(np.count_nonzero(runs.censored)), "run")
        yield Diagnostic(
            "weak-check", f"For {cut} only a limit is known (censoring), and nothing was checked beyond it."
        )
    if runs.X.size and (narrow := _narrow_inputs(model, runs)):  # the fit says so of its held-out runs
        yield Diagnostic("weak-check", f"The runs of the check cover less than half the range of {listed(narrow)}.")


def _narrow_inputs(model: ModelAdapter, runs: Runs) -> list[str]:
    return [
        name
        for name, law, x in zip(model.inputs.names, model.inputs.marginals, runs.X.T, strict=True)
        if law.cdf(x.max()) - law.cdf(np.nextafter(x.min(), -np.inf)) < _LEAST_SPANNED
    ]
