"""The contract of a goal: the question for which runs are chosen."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.model import Model
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.diagnostic import PRINTABLE, Diagnostic, as_diagnostics
from glamkit.core.support.shown import Remarks, Shown, View
from glamkit.core.support.table import Columns, Table, inputs_before
from glamkit.pickles import Portable


def _as_pair(limits: Any) -> tuple[float, float]:
    lower, upper = limits
    return float(lower), float(upper)


def _as_plain(setting: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Python's own numbers in place of numpy's, so that a store can keep them."""
    return None if setting is None else {name: np.asarray(value).item() for name, value in setting.items()}


@attrs.frozen(kw_only=True)
class Answer(Portable, Shown):
    """What a model says to a goal's question.

    Attributes:
        question: The quantity, in a few words or symbols.
        value: The estimate of that quantity.
        interval: The lower and upper limits of its 95 % interval.
        precision: What is still in doubt, as one number that more runs bring towards 0. The goal says in what units.
        x: The setting that it holds for, by the inputs' names, if the goal seeks one.
        notes: Remarks on what the answer rests on. Plain strings will do.
    """

    question: str
    value: float = attrs.field(converter=float)
    interval: tuple[float, float] = attrs.field(converter=_as_pair)
    precision: float = attrs.field(converter=float)
    x: dict[str, Any] | None = attrs.field(default=None, converter=_as_plain)
    notes: tuple[Diagnostic, ...] = attrs.field(default=(), converter=as_diagnostics)

    def __str__(self) -> str:
        lower, upper = self.interval
        setting = [f"{name}={x:{'.4g' if isinstance(x, float) else ''}}" for name, x in (self.x or {}).items()]
        place = f" at {', '.join(setting)}" if setting else ""
        return (
            f"{self.question.translate(PRINTABLE)} = {self.value:.4g}{place}, 95% interval {lower:.4g} to {upper:.4g}, "
            f"precision {self.precision:.2g}"
        )

    def _shown_as(self) -> View:
        table = Table.of_records([row_of_answer(self)], interval=("lower", "upper"), formats={"precision": ".2g"})
        return View(f"{self.question}, with a 95% interval", [table, Remarks("Notes", self.notes)])


def row_of_answer(answer: Answer) -> Columns:
    """Its setting and its numbers, as a row of a table."""
    lower, upper = answer.interval
    numbers = {"value": answer.value, "lower": lower, "upper": upper, "precision": answer.precision}
    return inputs_before(answer.x or {}, numbers)


class Goal(Portable, ABC):
    """Says where the next runs would tell most about a question, and what the answer is so far.

    `propose` and `answer` get the model of one output, which has `draws`. A campaign file gives settings as keywords of
    the constructor, with tuples for its lists.

    Attributes:
        output: The name of the output that it asks about, which is needed only if there are several.
    """

    output: str | None = None

    @property
    def other_outputs(self) -> tuple[str, ...]:
        """The names of other outputs that the goal needs. With several, `propose` and `answer` get the joint model."""
        return ()

    def check(self, inputs: Inputs) -> None:
        """Raise a `DataError` if the settings do not suit these inputs. A campaign asks before its first run."""

    @abstractmethod
    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Any:
        """Return n points to be run together, as an (n, m) array or any table that `model.inputs.read` takes."""

    @abstractmethod
    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        """Return the model's `Answer` to the goal's question."""
