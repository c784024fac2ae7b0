"""Whether one output's emulator can be trusted, in a few sentences that claim no more than was shown."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import attrs
import numpy as np

from glamkit.analysis.validation.check import Check
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.runs import Runs
from glamkit.diagnostics.report import LOOKS_DEPENDENT
from glamkit.html_report.trial import Trial
from glamkit.html_report.words import counted, listed, percent

_FEW_RUNS = 100  # so many give the coverage to ± 0.06
_COVERAGE_SLACK = 0.05
_LEAST_SPANNED = 0.5  # of an input's law, by the runs of a check
_RUNS_IN_A_TAIL = 10  # that it takes to test its probability
_MOST_VARIANCE = 2.0  # over the runs' squared errors; sound fits to real simulators have 0.8 to 1.1
_MOST_RUNS = 2000  # at which variances are compared
# A fit's notes do not say how grave they are. So any note counts against the model, unless it is known not to.
_HARMLESS = re.compile(
    rf"is taken never to go|moves in steps of|^Built from given|^Constant in every run|^{LOOKS_DEPENDENT}"
    r"|share their noise\. For intervals|is empty, so it was set aside"
)
_GRAVE = "Do not trust"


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
    reasons: tuple[str, ...]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]


def judge(model: ModelAdapter, trial: Trial, doubts: Sequence[str]) -> Verdict:
    """`doubts` are those that arose elsewhere."""
    notes = [note for note in model.notes if not _HARMLESS.search(note)]
    faults = [_gist(text) for text in (*trial.faults, *(note for note in notes if _GRAVE in note))]
    if not model.reported("converged", True):
        notes = [note for note in notes if "did not converge" not in note]
        faults.insert(0, "The fit did not converge: the search for the best emulator stopped before it had finished.")
    doubts = [*doubts, *trial.doubts, *(_gist(note) for note in notes if _GRAVE not in note)]
    if trial.check is None or trial.runs is None:
        return Verdict(Grade.FAILED if faults else Grade.UNCHECKED, trial.account, (*faults, *doubts))
    doubts += _weaknesses(model, trial.check, trial.runs, has_faults=bool(faults))
    grade = Grade.FAILED if faults else Grade.DOUBTFUL if doubts else Grade.PASSED
    evidence = f"{trial.basis}, {percent(trial.check.coverage)} fell within their predicted 90% range."
    if grade is Grade.PASSED:
        odds = _independent_runs(trial.check, trial.runs) // _RUNS_IN_A_TAIL
        evidence += f" That says nothing of inputs unlike the runs', or of outcomes rarer than 1 in {odds:,}."
    return Verdict(grade, evidence, (*faults, *doubts))


def overstates_noise(model: ModelAdapter, runs: Runs | None) -> bool:
    """Whether its variance is far above the runs'. A far tail can cause that, and a check of ranges does not see it."""
    if runs is None or runs.censored is not None or len(runs.y) < _FEW_RUNS:
        return False
    some = slice(None, None, 1 + len(runs.y) // _MOST_RUNS)
    law, weights = model.law(runs.X[some]), runs.weights[some]
    with np.errstate(all="ignore"):
        return bool(weights @ law.var() > _MOST_VARIANCE * (weights @ (runs.y[some] - law.mean()) ** 2))


def _independent_runs(check: Check, runs: Runs) -> int:
    """How many independent runs of equal weight a check is worth. A group counts as one."""
    weights = check.weights
    if runs.groups is not None:
        weights = np.bincount(runs.groups[np.isin(runs.rows, check.rows)], weights)
    return round(weights.sum() ** 2 / (weights @ weights))


def _weaknesses(model: ModelAdapter, check: Check, runs: Runs, *, has_faults: bool) -> list[str]:
    found, n = [], _independent_runs(check, runs)
    if n < _FEW_RUNS:
        units = counted(n, "run" if runs.groups is None else "group")
        found.append(f"A check that is worth only {units} can show only a gross fault.")
    elif abs(check.coverage - 0.9) > _COVERAGE_SLACK and not has_faults:
        found.append(f"Its ranges seem too {'narrow' if check.coverage < 0.9 else 'wide'}.")
    if np.isinf([check.log_score, check.crps]).any():
        found.append("One of its scores is infinite, so its extreme predictions are unsound.")
    if check.skill_constant <= 0:
        found.append("It predicts these runs no better than their overall distribution, which ignores the inputs.")
    if any("did not converge" in note for note in check.notes):
        found.append("Some of the rebuilds for the check did not converge.")
    if runs.censored is not None:
        cut = counted(int(np.count_nonzero(runs.censored)), "run")
        found.append(f"For {cut} only a limit is known (censoring), and nothing was checked beyond it.")
    if narrow := _narrow_inputs(model, runs):
        found.append(f"The runs of the check cover less than half the range of {listed(narrow)}.")
    return found


def _narrow_inputs(model: ModelAdapter, runs: Runs) -> list[str]:
    return [
        name
        for name, law, x in zip(model.inputs.names, model.inputs.marginals, runs.X.T, strict=True)
        if law.cdf(x.max()) - law.cdf(np.nextafter(x.min(), -np.inf)) < _LEAST_SPANNED
    ]


def _gist(message: str) -> str:
    """The first sentence, which says what is wrong. The rest is advice for whoever fits the model."""
    return re.split(r"(?<=\.) (?=[A-Z])", message, maxsplit=1)[0]
