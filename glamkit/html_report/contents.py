"""All that the report says: of the whole model, and in a chapter on each output."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.validation.check import Check
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Seed, as_generator
from glamkit.core.support.diagnostic import (
    Diagnostic,
    has_code,
)
from glamkit.core.support.errors import listening
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.scoring import CurveCheck
from glamkit.diagnostics.residuals import missed_spread
from glamkit.html_report import pictures
from glamkit.html_report.answers import Influence, Outlook
from glamkit.html_report.curve_chapter import CurveChapter, peak_of
from glamkit.html_report.grade import FEW_RUNS, Verdict, judge
from glamkit.html_report.pictures import Picture
from glamkit.html_report.setting import Link, assumptions, describe_inputs, links_of
from glamkit.html_report.trial import Trial, try_out
from glamkit.html_report.words import Attempt, attempt, counted, listed
from glamkit.joint.emulator import JointEmulator

_RANGES = (0.5, 0.9, 0.98)  # those of a fan


@attrs.frozen(eq=False)
class Chapter:
    """One output's results. `remarks` are its warnings and notes, by where they arose."""

    output: str
    trial: Trial
    verdict: Verdict
    is_noise_sound: bool
    influence: Influence
    outlook: Attempt[Outlook]
    check_pictures: list[Attempt[Picture]]
    fans: list[Attempt[Picture]]
    histogram: Attempt[Picture] | None
    remarks: Mapping[str, Sequence[str]]

    @property
    def coverages(self) -> dict[float, float]:
        """For each range, the share of the runs within it."""
        check = self.trial.check
        return {} if check is None else {share: _coverage(check, share) for share in _RANGES}


def _chapter_on(
    model: ModelAdapter, runs: Runs | None, doubts: Sequence[Diagnostic], said_fresh: bool, rng: np.random.Generator
) -> Chapter:
    """Run the analyses, and keep their warnings. `doubts` are those about the runs."""
    of_check: list[Diagnostic] = []
    of_analyses: list[Diagnostic] = []
    with listening(of_check.append):
        tried = attempt(partial(try_out, model, runs, said_fresh, rng))
    trial = tried.value or Trial(f"The check failed. {tried.obstacle}", runs)
    check, runs = trial.check, trial.runs
    if has_code(of_check, "extrapolation"):
        finding = "Some runs of the check lie outside the inputs that the emulator was built for."
        doubts = [*doubts, Diagnostic("extrapolation", finding)]
    is_noise_sound = not has_code([*model.notes, *trial.faults], "missed-spread")
    if is_noise_sound and runs is not None and len(runs.y) >= FEW_RUNS:
        missed = attempt(lambda: missed_spread(model.law(runs.X), runs)).value or []
        is_noise_sound, doubts = not missed, [*doubts, *missed]
    with listening(of_analyses.append):
        influence, outlook = Influence.of(model, rng), attempt(partial(Outlook.of, model, rng))
        # Runs that were aimed at a question, or cut short, are no sample of what the figures show.
        dots = None if model.is_targeted else runs
        bars = None if dots is None or dots.censored is not None else dots
        fans = [attempt(partial(pictures.fan, model, column, dots)) for column in influence.leaders]
    histogram = None
    if outlook.value is not None:
        histogram = attempt(partial(pictures.histogram, model.output, outlook.value.sample, bars))
    of_analyses += [note for shares in influence.known for note in shares.indices.notes]
    remarks: dict[str, Sequence[str]] = {
        "Faults found by the check": trial.faults,
        "From the check": [*trial.doubts, *of_check, *(check.notes if check else ())],
        "From building the emulator": model.notes,
        "From the shares and the overall distribution": of_analyses,
    }
    return Chapter(
        output=model.output,
        trial=trial,
        verdict=judge(model, trial, doubts),
        is_noise_sound=is_noise_sound,
        influence=influence,
        outlook=outlook,
        check_pictures=[attempt(partial(draw, check)) for draw in (pictures.evenness, pictures.tails) if check],
        fans=fans,
        histogram=histogram,
        remarks={source: list(dict.fromkeys(texts)) for source, texts in remarks.items() if texts},
    )


def _coverage(check: Check, share: float) -> float:
    return float(np.average(np.abs(check.pit - 0.5) <= share / 2, weights=check.weights))


@attrs.frozen(eq=False)
class Contents:
    """What the template is filled with.

    Attributes:
        subject: Sentences on what was emulated.
        assumptions: Sentences on what the answers rest on.
        inputs: Each one's values and law, in words.
        remarks: The warnings and notes that belong to no one output, by where they arose.
    """

    subject: str
    assumptions: list[str]
    inputs: dict[str, tuple[str, str]]
    chapters: list[Chapter]
    links: Sequence[Link] = ()
    link_doubts: Sequence[str] = ()
    remarks: Mapping[str, Sequence[str]] = attrs.Factory(dict)
    curves: CurveChapter | None = None

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """By output."""
        chapters: list[CurveChapter | Chapter] = [*filter(None, [self.curves]), *self.chapters]
        return {chapter.output: chapter.verdict for chapter in chapters}

    @property
    def all_remarks(self) -> list[str]:
        groups = [self.remarks, *(chapter.remarks for chapter in self.chapters)]
        return [text for group in groups for texts in group.values() for text in texts]


def contents_of(
    model: Any,
    runs: Mapping[str, Runs],
    said_fresh: bool,
    rng: Seed,
    table_notes: Sequence[str] = (),
    table_doubts: Sequence[Diagnostic] = (),
) -> Contents:
    """`runs` go by output, and some or all may be lacking. What arose in reading them is passed on to the reader."""
    adapters = {name: ModelAdapter(one) for name, one in models_of(model).items()}
    generator = as_generator(0 if rng is None else rng)
    constants = {name: said for name, one in adapters.items() if (said := _said_of_constant(one, runs.get(name)))}
    others = {name: one for name, one in adapters.items() if name not in constants}
    chapters = [_chapter_on(one, runs.get(name), table_doubts, said_fresh, generator) for name, one in others.items()]
    first, inputs = next(iter(adapters.values())), model.inputs
    links, link_doubts = (links_of(model), model.notes) if isinstance(model, JointEmulator) else ([], ())
    remarks = {"From reading the runs": table_notes, "On how the outputs move together": link_doubts}
    return Contents(
        subject=" ".join(
            [_subject(first.inputs, first.reported("n_runs", 0), listed(list(adapters))), *constants.values()]
        ),
        assumptions=assumptions(first, next(iter(runs.values()), None)),
        inputs=describe_inputs(inputs),
        chapters=chapters,
        links=links,
        link_doubts=link_doubts,
        remarks={source: texts for source, texts in remarks.items() if texts},
    )


def contents_of_curves(emulator: CurveEmulator, check: CurveCheck | None, rng: Seed) -> Contents:
    """The curves' chapter, and an ordinary one on their peak if that varies. `check` is on the user's runs."""
    chapter, peak = CurveChapter.of(emulator, check), attempt(partial(peak_of, emulator)).value
    times = emulator.times
    outputs = f"{emulator.output} at {len(times):,} times from {times[0]:.6g} to {times[-1]:.6g}"
    subject = _subject(emulator.inputs, len(parts_of_curves(emulator)[0]), outputs)
    contents = Contents(subject, [], describe_inputs(emulator.inputs), [])
    if peak is not None:
        contents = contents_of(peak, {}, False, rng)
        subject += f" A second emulator, built from the same runs, predicts each curve's greatest value: {peak.output}."
    remarks = {"On the whole curves": chapter.notes} if chapter.notes else {}
    return attrs.evolve(contents, subject=subject, curves=chapter, remarks=remarks)


def _said_of_constant(model: ModelAdapter, runs: Runs | None) -> str:
    """The sentence that stands in place of a constant output's chapter; none for an output that varies."""
    if not model.is_constant:
        return ""
    n_others = 0 if runs is None else int(np.sum(model.law(runs.X).pmf(runs.y) == 0))
    said = f"{model.output} is always predicted to be {model.reported('output_range', ())[0]:.12g}, as it never varied."
    return said + f" Do not rely on that: it differs in {counted(n_others, 'run')} of the check." * bool(n_others)


def _subject(inputs: Inputs, n_runs: int, outputs: str) -> str:
    built = f", built from {counted(n_runs, 'run')} of it" if n_runs else ""
    return (
        f"This emulator is a fast stand-in for a simulator whose results vary by chance{built}. It predicts the "
        f"likely values of {outputs} from {counted(len(inputs), 'input')}: {listed(inputs.names)}."
    )
