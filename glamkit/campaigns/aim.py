"""What a campaign in rounds is after, and when it has got there."""

from collections.abc import Sequence
from math import ceil
from numbers import Real
from typing import Any

import attrs

from glamkit.campaigns.rounds import Round
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.goal import Goal
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import as_count
from glamkit.core.support.errors import DataError
from glamkit.fitting.recipe import resolve_method
from glamkit.registry import REGISTRY

_START_SHARE, _MOST_START_SHARE = 0.2, 0.75  # of the budget
_LEAST_START, _LEAST_START_AN_INPUT = 30, 10  # points; a fit to fewer would mislead
_MOST_START_AN_INPUT = 100  # so that a generous budget does not put off a stop
_FRESH_SHARE = 0.1  # of the runs; with fewer, a round would repeat the luck of the last


@attrs.frozen
class Aim:
    """A goal, with the settings of its rounds as `simulate` describes them."""

    goal: Goal
    precision: float | None
    batch: int | None
    method: Method

    @classmethod
    def of(cls, goal: Any, inputs: Inputs, precision: Any = None, batch: Any = None, method: Any = None) -> "Aim":
        """From a user's arguments, which are refused here if they are wrong."""
        chosen = REGISTRY.resolve("goals", goal)
        chosen.check(inputs)
        is_positive = isinstance(precision, Real) and not isinstance(precision, bool) and float(precision) > 0
        if precision is not None and not is_positive:
            raise DataError(f"precision must be a number above 0, but got {precision!r}.")
        size = None if batch is None else as_count(batch, "batch")
        return cls(chosen, precision, size, resolve_method("auto" if method is None else method, {}))

    def start(self, n: int, n_inputs: int) -> int:
        """How many of n points fill the space before any is chosen."""
        share = min(round(_START_SHARE * n), _MOST_START_AN_INPUT * max(n_inputs, 2))
        least = max(_LEAST_START, _LEAST_START_AN_INPUT * n_inputs)
        return max(share, min(least, ceil(_MOST_START_SHARE * n)))

    def is_reached(self, rounds: Sequence[Round]) -> bool:
        """Whether the answer is precise enough, was so before the last tenth of the runs, and agrees with that one.

        The first interval that is narrow enough tends to be one that came out too narrow by chance. So it only calls
        for fresh runs, which must bear it out.
        """
        before = [stage for stage in rounds if stage.runs <= (1 - _FRESH_SHARE) * rounds[-1].runs]
        earlier, last = before[-1].answer if before else None, rounds[-1].answer
        if self.precision is None or earlier is None or last is None:
            return False
        lower, upper = earlier.interval
        return earlier.precision <= self.precision and last.precision <= self.precision and lower <= last.value <= upper

    def shortfall(self, rounds: Sequence[Round]) -> str | None:
        """A sentence if the budget is spent with no answer, or with a less precise one than was wanted."""
        last = rounds[-1]
        if last.answer is None:
            return f"The goal has no answer, since the {last.runs:,} runs cannot be fitted. {last.obstacle}"
        if self.precision is not None and not last.answer.precision <= self.precision:
            return (
                f"The budget of {last.runs:,} runs is spent at a precision of {last.answer.precision:.3g}, short of "
                f"the wanted {self.precision:g}. With a store, a larger budget goes on from here."
            )
        return None
