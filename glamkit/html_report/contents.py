"""All that the report says: of the whole model, and in a chapter on each output."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from operator import call
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.posterior import Posterior
from glamkit.analysis.validation.check import Check
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, model_of, models_of, selected_in
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.arrays import Seed, as_generator
from glamkit.core.support.diagnostic import (
    Diagnostic,
    gist,
    has_code,
)
from glamkit.core.support.errors import DataError, listening
from glamkit.core.support.parallel import all_completed
from glamkit.curves.emulator import parts_of_curves
from glamkit.curves.scoring import CurveCheck
from glamkit.curves.timeline import Timeline
from glamkit.diagnostics.residuals import missed_spread
from glamkit.html_report import pictures
from glamkit.html_report.answers import Influence, Outlook
from glamkit.html_report.calibration_chapter import CalibrationChapter
from glamkit.html_report.curve_chapter import CurveChapter
from glamkit.html_report.grade import FEW_RUNS, Verdict, judge
from glamkit.html_report.pictures import Picture
from glamkit.html_report.questions import Asking, Brief, Question, Reply, about_peaks, outputs_in, reply_to
from glamkit.html_report.setting import Link, assumptions, describe_inputs, links_of
from glamkit.html_report.trends import trend
from glamkit.html_report.trial import Refits, Trial, try_out
from glamkit.html_report.words import Attempt, Units, attempt, counted, listed
from glamkit.plot.sweeps import Fan

_RANGES = (0.5, 0.9, 0.98)  # those of a fan
_FAN_VALUES, _FAN_POINTS = 10, 256  # they suit a small figure, and there may be many fans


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
    trends: list[str]
    fans: list[Attempt[Picture]]
    histogram: Attempt[Picture] | None
    remarks: Mapping[str, Sequence[str]]

    @property
    def coverages(self) -> dict[float, float]:
        """For each range, the share of the runs within it."""
        check = self.trial.check
        return {} if check is None else {share: _coverage(check, share) for share in _RANGES}


def _tried(
    model: ModelAdapter, runs: Runs | None, said_fresh: bool, rng: np.random.Generator, refits: Refits
) -> tuple[Trial, list[Diagnostic]]:
    """The trial, and its warnings."""
    warnings: list[Diagnostic] = []
    with listening(warnings.append):
        tried = attempt(partial(try_out, model, runs, said_fresh, rng, refits))
    return tried.value or Trial(f"The check failed. {tried.obstacle}", runs), warnings


def _chapter_on(
    model: ModelAdapter,
    trial: Trial,
    of_check: Sequence[Diagnostic],
    doubts: Sequence[Diagnostic],
    units: Units,
    rng: np.random.Generator,
) -> Chapter:
    """Run the analyses, and keep their warnings. `doubts` are those about the runs."""
    of_analyses: list[Diagnostic] = []
    check, runs = trial.check, trial.runs
    if has_code(of_check, "extrapolation"):
        finding = "Some runs of the check lie outside the inputs that the emulator was built for."
        doubts = [*doubts, Diagnostic("extrapolation", finding)]
    is_noise_sound = not has_code([*model.notes, *trial.faults], "missed-spread")
    # A fit has made this test on its held-out predictions.
    if is_noise_sound and runs is not None and runs is trial.scored and len(runs.y) >= FEW_RUNS:
        missed = attempt(lambda: missed_spread(model.law(runs.X), runs)).value or []
        is_noise_sound, doubts = not missed, [*doubts, *missed]
    with listening(of_analyses.append):
        influence, outlook = Influence.of(model, rng), attempt(partial(Outlook.of, model, rng))
        # Runs that were aimed at a question, or cut short, are no sample of what the figures show.
        dots = None if model.is_targeted else runs
        bars = None if dots is None or dots.censored is not None else dots
        ranges = [attempt(partial(Fan.of, model, j, {}, _FAN_VALUES, _FAN_POINTS)) for j in influence.leaders]
    fans = [each.then(partial(pictures.fan, model, runs=dots, units=units)) for each in ranges]
    histogram = None
    if outlook.value is not None:
        histogram = attempt(partial(pictures.histogram, model.output, outlook.value.sample, bars, units))
    of_shares = [note for shares in influence.known for note in shares.indices.notes]
    of_analyses += [gist(note) if note.code == "sampling-error" else note for note in of_shares]  # nobody can raise n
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
        trends=[trend(model, each.value, influence, units) for each in ranges if each.value],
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
        brief: The author's words.
        subject: Sentences on what was emulated.
        assumptions: Sentences on what the answers rest on.
        inputs: Each one's values and distribution, in words.
        remarks: The warnings and notes that belong to no one output, by where they arose.
    """

    brief: Brief
    subject: str
    assumptions: list[str]
    inputs: dict[str, tuple[str, str]]
    chapters: list[Chapter]
    replies: Sequence[Reply] = ()
    links: Sequence[Link] = ()
    link_doubts: Sequence[str] = ()
    remarks: Mapping[str, Sequence[str]] = attrs.Factory(dict)
    curves: Sequence[CurveChapter] = ()
    calibration: CalibrationChapter | None = None

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """By output."""
        chapters: list[CurveChapter | Chapter] = [*self.curves, *self.chapters]
        return {chapter.output: chapter.verdict for chapter in chapters}

    @property
    def all_remarks(self) -> list[str]:
        groups = [self.remarks, *(chapter.remarks for chapter in self.chapters)]
        return [text for group in groups for texts in group.values() for text in texts]


def contents_of(
    model: Any,
    runs: Mapping[str, Runs],
    checks: Mapping[str, CurveCheck],
    said_fresh: bool,
    rng: Seed,
    brief: Brief,
    refits: Refits,
    table_notes: Sequence[str] = (),
    table_doubts: Sequence[Diagnostic] = (),
    posterior: Posterior | None = None,
) -> Contents:
    """`runs` of numbers and `checks` of curves go by output, and any may be lacking."""
    curves, generator = curves_of(model), as_generator(0 if rng is None else rng)
    if refits.folds is not None and len(curves) == len(models_of(model)):
        raise DataError("A fit of curves cross-validates itself, so its report takes no folds.")
    questions = [about_peaks(question, model) for question in brief.questions]
    adapters = _numbers_of(model, questions, is_of_a_run=posterior is not None)
    brief = attrs.evolve(brief, questions=questions, units=_units_of(model, adapters, brief.units))
    constants = {name: said for name, one in adapters.items() if (said := _said_of_constant(one, runs.get(name)))}
    others = {name: one for name, one in adapters.items() if name not in constants}
    # Each task has its own seed, so the page depends neither on the workers nor on which questions are asked.
    of_questions, *seeds = generator.integers(2**63, size=1 + len(others)).tolist()
    asked = [partial(reply_to, each, model, brief.units, as_generator(of_questions)) for each in brief.questions]
    replies = all_completed(call, asked, refits.executor, "Answering")  # first, since a mistake in one is raised
    if posterior is not None:
        replies = [
            _of_new_runs(reply) if isinstance(question, Asking) else reply
            for question, reply in zip(questions, replies, strict=True)
        ]
    tasks = []
    for (name, one), own in zip(others.items(), map(as_generator, seeds), strict=True):
        trial, of_check = _tried(one, runs.get(name), said_fresh, own, refits)
        tasks.append(partial(_chapter_on, one, trial, of_check, table_doubts, brief.units, own))
    chapters = all_completed(call, tasks, refits.executor, "Writing the report")
    curve_chapters = [CurveChapter.of(own, checks.get(name), brief.units) for name, own in curves.items()]
    links, link_doubts = (links_of(model), model.notes) if len(models_of(model)) > 1 else ([], ())
    remarks = {
        "From the answers": list(dict.fromkeys(note for reply in replies for note in reply.notes)),
        "From the calibration": () if posterior is None else posterior.notes,
        "From reading the runs": table_notes,
        "On how the outputs move together": link_doubts,
        **{f"On the whole curves of {chapter.output}": chapter.notes for chapter in curve_chapters},
    }
    first = next(iter(adapters.values()), None)
    return Contents(
        brief=brief,
        subject=" ".join([_subject(model, adapters, brief.units), *constants.values()]),
        assumptions=[] if first is None else assumptions(first, next(iter(runs.values()), None)),
        inputs=describe_inputs(model.inputs),
        curves=curve_chapters,
        calibration=None if posterior is None else CalibrationChapter.of(posterior, brief.units),
        chapters=chapters,
        replies=replies,
        links=links,
        link_doubts=link_doubts,
        remarks={source: texts for source, texts in remarks.items() if texts},
    )


def _of_new_runs(reply: Reply) -> Reply:
    """Beside a forecast, the answer to a goal would be taken for one about the observed run."""
    return attrs.evolve(reply, headline=f"For new runs, without the observations: {reply.headline}")


def _numbers_of(model: Any, questions: Sequence[Question], is_of_a_run: bool) -> dict[str, ModelAdapter]:
    """What gets a chapter: each output that is a number, each reading that is asked about, and each curve's peak."""
    curves, asked = curves_of(model), [name for own in questions for name in outputs_in(own)]
    numbers = {name: own for name, own in models_of(model).items() if name not in curves}
    numbers |= {} if is_of_a_run else {name: model_of(model, name, "The question") for name in asked}
    # A peak may never vary, and an answer about an observed run may be of a number that its author has named.
    for name in dict.fromkeys([*asked, *(f"peak {curve}" for curve in curves)]):
        if own := attempt(partial(model_of, model, name, "The report")).value:
            numbers[name] = own
    return {name: ModelAdapter(own) for name, own in numbers.items()}


def _units_of(model: Any, numbers: Collection[str], given: Units) -> Units:
    """The author's units, and those that the readings of the curves inherit."""
    given.check([*models_of(model), *model.inputs.names, *(["time"] if curves_of(model) else [])])
    readings = {name: selected_in(model, name, "The report") for name in numbers}
    sources = {name: "time" if own.reading == "peak time" else own.output for name, own in readings.items()}
    return Units({**{name: given.by_name.get(source, "") for name, source in sources.items()}, **given.by_name})


def _said_of_constant(model: ModelAdapter, runs: Runs | None) -> str:
    """The sentence that stands in place of a constant output's chapter; none for an output that varies."""
    if not model.is_constant:
        return ""
    n_others = 0 if runs is None else int(np.sum(model.law(runs.X).pmf(runs.y) == 0))
    said = f"{model.output} is always predicted to be {model.reported('output_range', ())[0]:.12g}, as it never varied."
    return said + f" Do not rely on that: it differs in {counted(n_others, 'run')} of the check." * bool(n_others)


def _subject(model: Any, numbers: Collection[str], units: Units) -> str:
    curves, inputs, first = curves_of(model), model.inputs, ModelAdapter.of_first(model)
    n_runs = len(parts_of_curves(first.model)[0]) if first.times is not None else first.reported("n_runs", 0)
    built = f", built from {counted(n_runs, 'run')} of it" if n_runs else ""
    outputs = [f"{name} at {_span(curves[name], units)}" if name in curves else name for name in models_of(model)]
    subject = (
        f"This emulator is a fast stand-in for a simulator whose results vary by chance{built}. It predicts the "
        f"likely values of {listed(outputs)} from {counted(len(inputs), 'input')}: {listed(inputs.names)}."
    )
    if readings := [name for name in numbers if name not in models_of(model)]:
        subject += f" Each of these numbers of a curve has its own emulator, from the same runs: {listed(readings)}."
    return subject


def _span(emulator: Any, units: Units) -> str:
    timeline = Timeline.of(emulator)
    return timeline.span if timeline.labels else units.after("time", timeline.span)
