"""What `minimize` and `maximize` return."""

from typing import Any

import attrs

from glamkit.analysis.reliability import FailureProbability
from glamkit.core.laws.quantities import Band
from glamkit.core.support.arrays import Array
from glamkit.core.support.shown import Result
from glamkit.core.support.table import Table, inputs_before
from glamkit.core.support.view import Remarks, View
from glamkit.pickles import Portable


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Profile(Band):
    """The quantity along one controlled input, with the others at their best values.

    Attributes:
        values: The input's values or levels.
        is_allowed: Whether each of these settings meets the limits, and lies near the runs.
        is_logarithmic: Whether the input spans decades.
    """

    values: Array
    is_allowed: Array
    is_logarithmic: bool


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BestSetting(Portable, Result):
    """The best setting that the emulator knows. Print it for a report.

    Attributes:
        x: The value of each controlled input, by name.
        value: The quantity at that setting, by the emulator.
        interval: Limits for its true value at that setting, which allow for its having been picked as the best.
        confidence: The level of that interval.
        quantity: What was optimised, in words.
        is_maximum: Whether it was made greatest.
        probabilities: For each `Limit`, the probability of its event at that setting, with an interval.
        notes: Sentences on what the answer rests on.
    """

    x: dict[str, Any]
    value: float
    interval: tuple[float, float]
    confidence: float
    quantity: str
    is_maximum: bool
    probabilities: tuple[FailureProbability, ...]
    notes: tuple[str, ...]
    _profiles: dict[str, Profile]

    def _shown_as(self) -> View:
        lower, upper = self.interval
        best = f"{'Greatest' if self.is_maximum else 'Least'} {self.quantity} = {self.value:.5g}"
        title = f"{best}, {100 * self.confidence:g}% interval {lower:.5g} to {upper:.5g}"
        setting = Table.of_text((name, shown(value)) for name, value in self.x.items())
        limits = Remarks("At this setting", [str(probability) for probability in self.probabilities])
        return View(title, [setting, limits, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        lower, upper = self.interval
        numbers = {"value": self.value, "lower": lower, "upper": upper, "confidence": self.confidence}
        numbers |= {probability.event: probability.value for probability in self.probabilities}
        return Table.of_records([inputs_before(self.x, numbers)], axes={"quantity": [self.quantity]})


def profile_of(best: BestSetting, name: str) -> Profile:
    """What `gk.plot.optimum` draws along a controlled input."""
    return best._profiles[name]  # noqa: SLF001 (the one door to an object that users never hold)


def shown(value: Any) -> str:
    """An input's value or level, for reading."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
