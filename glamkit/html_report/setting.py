"""What the page takes the inputs to be, and how outputs move together."""

import attrs
import numpy as np

from glamkit.analysis.law_of_inputs import law_of_inputs
from glamkit.analysis.slices import bulk
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs, is_independent
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.diagnostic import has_code
from glamkit.core.support.errors import muted
from glamkit.diagnostics.report import dependence_notes
from glamkit.html_report.words import listed, number, percent
from glamkit.joint.emulator import JointEmulator, parts_of_joint

_MOST_LEVELS = 12
_STRENGTHS = {0.7: "strongly", 0.3: "moderately", 0.1: "weakly"}  # from this correlation on
_AFFECTED = "the answers and the inputs' effects on this page"


def describe_inputs(inputs: Inputs) -> dict[str, tuple[str, str]]:
    """Each one's values, and how it is taken to vary."""
    return dict(zip(inputs.names, map(_describe_input, inputs.marginals), strict=True))


def _describe_input(law: Marginal) -> tuple[str, str]:
    is_sample = getattr(law, "is_sample", False)
    if isinstance(law, Categorical):
        levels = [f"{level} ({percent(share)})" for level, share in zip(law.levels, law.probabilities, strict=True)]
        return listed(levels, _MOST_LEVELS), "as in the runs" if is_sample else "as declared"
    lower, upper = bulk(law)
    values = " to ".join(dict.fromkeys(number(end, upper - lower) for end in (lower, upper)))
    if not np.isfinite(law.support()).all():
        values = f"mostly {values}"
    if is_sample:
        return values, "as in the runs"
    return values, "evenly, as declared" if getattr(law, "name", None) == "uniform" else f"as declared: {law!r}"


def assumptions(model: ModelAdapter, runs: Runs | None) -> list[str]:
    """Sentences for the opening, on the law of the inputs that the page's answers rest on."""
    inputs, said = model.inputs, []
    laws = zip(inputs.names, inputs.marginals, strict=True)
    if assumed := [name for name, law in laws if getattr(law, "is_sample", False)]:
        which = "the inputs vary" if len(assumed) == len(inputs) else f"{listed(assumed)} can vary"
        said.append(
            f"The model was not told how {which} in practice, so the runs were taken as typical. If they are not, "
            f"{_AFFECTED} do not apply, except for an answer that names a given distribution."
        )
    with muted():
        notes = law_of_inputs(model, None)[1]
    if model.support is None and runs is not None and (support := Record().on(runs).support):
        notes += dependence_notes(inputs, support)
    if has_code(notes, "dependent-inputs"):
        said.append(
            f"The inputs go together in the runs in a way that was not declared. So {_AFFECTED} may mislead: "
            "they rest in part on combinations that were never run."
        )
    if has_code(notes, "beyond-runs"):
        said.append(f"The inputs are taken to vary beyond the runs, so {_AFFECTED} are partly guesses.")
    if not is_independent(inputs):
        said.append("The inputs are declared to go together, but they can only be ranked as if each varied alone.")
    if model.is_targeted:
        said.append("Many runs were aimed at one question, so the emulator may be rougher for others.")
    return said


@attrs.frozen
class Link:
    """Two outputs, and the least and the greatest correlation of their noise at the runs."""

    first: str
    second: str
    least: float
    greatest: float

    @property
    def strength(self) -> float:
        return max(abs(self.least), abs(self.greatest))

    @property
    def correlation(self) -> str:
        return " to ".join(dict.fromkeys(f"{end:+.2f}" for end in (self.least, self.greatest)))

    @property
    def words(self) -> str:
        """What the two do."""
        weakest, strongest = (_adverb(size) for size in sorted([abs(self.least), abs(self.greatest)]))
        if strongest is None:
            return "show hardly any link"
        if weakest is not None and self.least * self.greatest < 0:
            return "move together at some inputs, and oppositely at others"
        way = "together" if self.least + self.greatest > 0 else "in opposite directions"
        return f"move {strongest} {way}" + " at some inputs" * (weakest != strongest)


def links_of(joint: JointEmulator) -> list[Link]:
    """Every pair, the strongest first."""
    spans = parts_of_joint(joint)[0].spans(models_of(joint))
    links = [Link(a, b, *span) for (a, b), span in spans.items()]
    return sorted(links, key=lambda link: -link.strength)


def _adverb(size: float) -> str | None:
    return next((word for least, word in _STRENGTHS.items() if size >= least), None)
