"""What a campaign with a goal knew after each round."""

import re
from typing import Any, Self

import attrs

from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.support.arrays import Array
from glamkit.pickles import Portable


@attrs.frozen
class Round(Portable):
    """The state of a goal's question after one round of runs.

    Attributes:
        runs: How many runs had been made by then, failed ones included.
        answer: The answer from those runs, or None if they could not be fitted.
        obstacle: Why they could not.
    """

    runs: int
    answer: Answer | None
    obstacle: str = ""

    def __str__(self) -> str:
        return f"After {self.runs:,} runs: {self.answer or f'no answer yet. {self.obstacle}'}"


class TargetedRuns(tuple[Array, Any]):
    """The pair (X, y) that `simulate` gives for a goal. The constructor is not public.

    Attributes:
        rounds: A `Round` for each round so far.
    """

    rounds: tuple[Round, ...]

    def __new__(cls, table: tuple[Array, Any], rounds: tuple[Round, ...] = ()) -> Self:
        runs = super().__new__(cls, table)
        runs.rounds = rounds
        return runs

    @property
    def answer(self) -> Answer | None:
        """The answer from all the runs, or None if they could not be fitted."""
        return self.rounds[-1].answer if self.rounds else None


def goal_label(goal: Goal) -> str:
    """A goal's class and settings, which are the same in every process."""
    settings = attrs.asdict(goal, recurse=False) if attrs.has(type(goal)) else vars(goal)  # type: ignore[arg-type]
    listed = ", ".join(f"{name}={value!r}" for name, value in settings.items() if value is not None)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", f"{type(goal).__name__}({listed})")


def round_record(stage: Round) -> dict[str, Any]:
    """As JSON. An answer's numbers are text, since JSON has no infinity."""
    record = attrs.asdict(stage)
    if answer := stage.answer:
        numbers = {"value": repr(answer.value), "precision": repr(answer.precision)}
        record["answer"] |= numbers | {"interval": list(map(repr, answer.interval))}
    return record


def round_from(record: dict[str, Any]) -> Round:
    """The inverse of `round_record`."""
    return Round(int(record["runs"]), record["answer"] and Answer(**record["answer"]), record["obstacle"])
