"""Runs for the best setting."""

from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.controls import Controls, controlled_columns, dials_within_laws
from glamkit.analysis.optimisation import maximize, minimize
from glamkit.analysis.targets import Target
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.joint import Inputs
from glamkit.core.laws.quantities import Quantity, evaluate
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import Array
from glamkit.goals.thompson import thompson_batch

_SCENARIOS = 64  # of the random inputs in an answer, which is given after every round


def _frozen(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


@attrs.frozen
class _Extremum(Goal):
    of: Quantity = attrs.field(default="mean", converter=_frozen)
    over: tuple[str, ...] | str | None = attrs.field(default=None, converter=_frozen)
    output: str | None = attrs.field(default=None, kw_only=True)
    _sign: ClassVar[int]

    def __attrs_post_init__(self) -> None:
        if not callable(self.of):
            evaluate(self.of, as_distribution(stats.norm()))  # refuses a wrong one before any run is spent

    def check(self, inputs: Inputs) -> None:
        controlled_columns(inputs, self.over, {})

    def propose(self, model: Model, n: int, rng: np.random.Generator) -> Array:
        subject = Subject(model)
        dials = dials_within_laws(subject, controlled_columns(subject.inputs, self.over, {}))
        target = Target.of_quantity(subject, self.of, Controls(subject.inputs, dials, {}))
        return thompson_batch(target.roughly(), self._sign, n, rng)

    def answer(self, model: Model, rng: np.random.Generator) -> Answer:
        best = (minimize if self._sign > 0 else maximize)(model, self.of, over=self.over, n=_SCENARIOS, rng=rng)
        lower, upper = best.interval
        return Answer(
            question=f"{'greatest' if best.is_maximum else 'least'} {best.quantity}",
            value=best.value,
            interval=best.interval,
            precision=(upper - lower) / 2,
            x=best.x,
            notes=best.notes,
        )


@attrs.frozen
class Minimum(_Extremum):
    """The setting that makes a quantity of the output least.

    New points lie at and about the settings that the model's draws find best. The answer is that of
    `analysis.minimize`. Its precision is half the interval's width, in the quantity's own units.

    Attributes:
        of: The quantity: "mean", ("quantile", level), ("superquantile", level), ("exceedance", y), …
        over: The inputs that you control; by default all. The others stay random, and `of` is a quantity of the
            output's law over them.
        output: The output's name, if there are several.
    """

    _sign: ClassVar[int] = 1


@attrs.frozen
class Maximum(_Extremum):
    """The setting that makes a quantity of the output greatest. It is otherwise like `Minimum`."""

    _sign: ClassVar[int] = -1
