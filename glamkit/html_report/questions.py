"""What the author of a report brings to it, and the replies to their questions."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from glamkit.analysis.estimation import IN_OWN_UNITS, Estimate
from glamkit.analysis.events import Condition, event_of
from glamkit.analysis.optimisation.minimize import maximize, minimize
from glamkit.analysis.reliability import FailureProbability
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, selected_in
from glamkit.core.support.diagnostic import Diagnostic, gist
from glamkit.core.support.errors import DataError, NoSettingError, listening
from glamkit.core.support.shown import quoted
from glamkit.goals import Failure, Maximum, Minimum
from glamkit.goals.failure import probability_of
from glamkit.html_report.words import Units, listed, number

Asking: TypeAlias = Failure | Minimum | Maximum
Question: TypeAlias = Asking | Estimate | FailureProbability  # the last two have been answered already

_VERBS = {"≤": "is at most", "<": "is below", ">": "exceeds", "≥": "is at least"}


def _as_questions(given: Any) -> tuple[Question, ...]:
    questions = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    for question in questions:
        if not isinstance(question, Question):
            raise DataError(
                "A question must be a gk.goals.Failure, Minimum or Maximum, or the result of estimate, compare or "
                f"failure_probability, but got {quoted(question)}."
            )
    return questions


def _as_units(given: Any) -> Units:
    if isinstance(given, Units):
        return given
    units = {} if given is None else given
    if not isinstance(units, Mapping) or not all(isinstance(unit, str) for unit in units.values()):
        raise DataError(f"units must map names to text, such as {{'wait': 'min'}}, but got {quoted(given)}.")
    return Units(dict(units))


@attrs.frozen
class Brief:
    """The author's words and questions, as `write_report` takes them."""

    title: str | None = None
    description: str | None = None
    units: Units = attrs.field(default=None, converter=_as_units)
    questions: tuple[Question, ...] = attrs.field(default=None, converter=_as_questions)

    def __attrs_post_init__(self) -> None:
        for name, text in {"title": self.title, "description": self.description}.items():
            if not isinstance(text, str | None):
                raise DataError(f"The {name} must be text, but got {quoted(text)}.")


@attrs.frozen
class Reply:
    """The answer to a question.

    Attributes:
        headline: A sentence with the estimate.
        details: Sentences on its interval and on what it holds for.
        outputs: Those whose emulators it rests on.
        notes: The analysis's warnings and notes.
    """

    headline: str
    details: Sequence[str]
    outputs: Sequence[str]
    notes: Sequence[Diagnostic] = ()

    @property
    def doubts(self) -> list[Diagnostic]:
        return [gist(note) for note in self.notes if note.severity != "info"]


def about_peaks(question: Question, model: Any) -> Question:
    """The question with a curve's peak wherever it or its limits ask about the whole curve."""

    if not isinstance(question, Asking):
        return question

    def renamed(asker: Any) -> Any:
        wanted = selected_in(model, asker.output, "The question")
        is_curve = wanted.is_whole and wanted.output in curves_of(model)
        return attrs.evolve(asker, output=f"peak {wanted.output}") if is_curve else asker

    if limits := getattr(question, "subject_to", None):
        named = [renamed(limit) if isinstance(limit.output, str) else limit for limit in limits]
        return attrs.evolve(renamed(question), subject_to=named)
    return renamed(question)


def outputs_in(question: Question) -> list[str]:
    """The outputs and the readings that a question names."""
    if isinstance(question, Asking):
        return [name for name in (question.output, *question.other_outputs) if name]
    return [question.output] if isinstance(question, Estimate) else list(question.outputs)


def reply_to(question: Question, model: Any, units: Units, rng: np.random.Generator) -> Reply:
    """A mistake in the question is raised. That no setting meets the limits is an answer."""
    if isinstance(question, Estimate):
        ends = (question.value, *question.interval)
        measured = question.output if question.is_in_own_units else ""
        value, lower, upper = (units.amount(measured, x, np.ptp(question.interval)) for x in ends)
        details = [f"Its {question.confidence:.0%} interval is {lower} to {upper}.", *_under(question)]
        return Reply(f"The {question.quantity} is {value}.", details, [question.output], question.notes)
    if isinstance(question, FailureProbability):
        details = [f"Its {_interval(question)}.", *_under(question)]
        return Reply(f"{question.event} is {_chance(question.value)}.", details, question.outputs, question.notes)
    output = ModelAdapter.of(model, "The question", question.output).output
    notes: list[Diagnostic] = []
    with listening(notes.append):
        if isinstance(question, Failure):
            found = probability_of(question, model, rng)
            headline = f"The chance that {_event(output, question, units)} is {_chance(found.value)}."
            reply = Reply(headline, [f"Its {_interval(found)}."], found.outputs, found.notes)
        else:
            reply = _best_setting(question, model, output, units, rng)
    held = [f"This is with {_setting(question.at, units)}."] if question.at else []
    return attrs.evolve(reply, details=[*reply.details, *held], notes=list(dict.fromkeys([*notes, *reply.notes])))


def _under(answer: Estimate | FailureProbability) -> list[str]:
    """A sentence if the answer is not about the inputs that the page lists."""
    return [f"This is with {answer.conditions}."] if answer.conditions else []


def _best_setting(goal: Minimum | Maximum, model: Any, output: str, units: Units, rng: np.random.Generator) -> Reply:
    search, word = (minimize, "least") if isinstance(goal, Minimum) else (maximize, "greatest")
    limits = goal.subject_to or ()
    limited = [_name_of(limit.output or output) for limit in limits]
    events = [event_of(limit).about(name) for limit, name in zip(limits, limited, strict=True)]
    outputs = list(dict.fromkeys([output, *(name for event in events for name in event.outputs)]))
    try:
        best = search(
            model,
            goal.of,
            objective=goal.objective,
            over=goal.over,
            at=goal.at,
            subject_to=limits,
            where=goal.where,
            output=output,
            rng=rng,
        )
    except NoSettingError as error:
        return Reply(f"No setting is allowed, so there is no {word} {output}.", [str(error)], outputs)
    statistic = goal.of[0] if isinstance(goal.of, tuple) else goal.of
    measured = output if statistic in IN_OWN_UNITS and goal.objective is None else ""
    value, lower, upper = (units.amount(measured, x, np.ptp(best.interval)) for x in (best.value, *best.interval))
    details = [f"It is then {value}."]
    if goal.objective is None:
        details[0] += f" Its {best.confidence:.0%} interval is {lower} to {upper}."
    for limit, name, found in zip(limits, limited, best.probabilities, strict=True):
        details.append(
            f"The chance that {_event(name, limit, units)} is then {_chance(found.value)}, against a limit of "
            f"{_chance(limit.probability)}. Its {_interval(found)}."
        )
    rules = goal.where if isinstance(goal.where, tuple) else [goal.where]
    details += [f"The setting had to meet {rule if isinstance(rule, str) else 'a rule'}." for rule in rules if rule]
    return Reply(f"The {best.quantity} is {word} with {_setting(best.x, units)}.", details, outputs, best.notes)


def _name_of(output: Any) -> str:
    """A limit gives its output by name, or as another emulator."""
    return output if isinstance(output, str) else ModelAdapter(output).output


def _event(output: str, sides: Any, units: Units) -> str:
    """`sides` is a goal or a limit."""

    def written(condition: Condition) -> str:
        threshold = units.after(condition.output, f"{condition.threshold:,.12g}")
        return f"{condition.output} {_VERBS[condition.sign]} {threshold}"

    return event_of(sides).about(output).text(written)


def _chance(probability: float) -> str:
    """Near 100 %, with the digits that tell it from certainty."""
    return f"{number(100 * probability, 100 * (1 - probability))}%"


def _interval(found: FailureProbability) -> str:
    return f"{found.confidence:.0%} interval is {' to '.join(map(_chance, found.interval))}"


def _setting(values: Mapping[str, Any], units: Units) -> str:
    written = {name: f"{x:,.6g}" if isinstance(x, float) else str(x) for name, x in values.items()}
    return listed([f"{name} = {units.after(name, text)}" for name, text in written.items()], len(values))
