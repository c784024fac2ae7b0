"""What a campaign with a goal knew after each round."""

from collections.abc import Sequence
from typing import Any

import attrs

from glamkit.compat.facts import coded
from glamkit.core.fitting.goal import Answer, Goal, row_of_answer
from glamkit.core.support.diagnostic import fields_of, of_fields
from glamkit.core.support.fingerprint import comparable, fingerprint
from glamkit.core.support.shown import Block, Records, Remarks, Shown, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable


@attrs.frozen
class Round(Portable, Shown):
    """The state of a goal's question after one round of runs.

    Attributes:
        runs: How many runs had been made by then, failed ones included.
        answer: The answer from those runs, or None if they could not be fitted, or allow no setting.
        obstacle: Why there is none.
    """

    runs: int
    answer: Answer | None
    obstacle: str = ""

    def __str__(self) -> str:
        return f"After {self.runs:,} runs: {self.answer or f'no answer yet. {self.obstacle}'}"

    def _shown_as(self) -> View:
        return View("Round", progress_of([self]))


class Rounds(Records[Round]):
    """The rounds of a campaign, in order."""

    def _shown_as(self) -> View:
        return View(f"{len(self)} round{'s' * (len(self) != 1)}", progress_of(self))


def progress_of(rounds: Sequence[Round]) -> list[Block]:
    """A table of the answers, why some rounds have none, and the notes on the last."""
    answers = [stage.answer for stage in rounds if stage.answer]
    table = Table.of_records(
        [row_of_answer(stage.answer) if stage.answer else {} for stage in rounds],
        names=("value", "lower", "upper", "precision"),
        axes={"runs": [stage.runs for stage in rounds]},
        caption=f"{answers[-1].question}, with 95% intervals" if answers else "",
        formats={"precision": ".2g"},
        interval=("lower", "upper"),
    )
    unanswered = [str(stage) for stage in rounds if not stage.answer]
    return [table, Remarks("Notes", [*unanswered, *(answers[-1].notes if answers else ())])]


def goal_label(goal: Goal) -> str:
    """A goal's class and settings, which are the same in every process."""
    settings = attrs.asdict(goal, recurse=False) if attrs.has(type(goal)) else vars(goal)  # type: ignore[arg-type]
    listed = ", ".join(f"{name}={fingerprint(value)}" for name, value in settings.items() if value is not None)
    return comparable(f"{type(goal).__name__}({listed})")


def round_record(stage: Round) -> dict[str, Any]:
    """As JSON. An answer's numbers are text, since JSON has no infinity."""
    record = attrs.asdict(stage)
    if answer := stage.answer:
        numbers = {"value": repr(answer.value), "precision": repr(answer.precision)}
        record["answer"] |= numbers | {"interval": list(map(repr, answer.interval))}
        if answer.notes:  # beside the answer, where a reader that knows no codes passes over them
            record["diagnostics"] = list(map(fields_of, answer.notes))
    return record


def round_from(record: dict[str, Any]) -> Round:
    """The inverse of `round_record`."""
    answer = record["answer"]
    if answer:
        notes = map(of_fields, record["diagnostics"]) if "diagnostics" in record else map(coded, answer["notes"])
        question = answer["question"].replace("≤", "<=")  # older stores have a sign that Windows cannot print
        answer = Answer(**answer | {"notes": notes, "question": question})
    return Round(int(record["runs"]), answer, record["obstacle"])
