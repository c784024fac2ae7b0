"""The values that one controlled input may take, as positions from 0 to 1."""

from typing import Any

import attrs
import numpy as np

from glamkit.analysis.slices import FEW_LEVELS
from glamkit.core.inputs.categorical import Categorical, decode
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import Array

_MOST_WHOLE = 2.0**53  # every larger float is a whole number


@attrs.frozen(eq=False)
class Levels:
    """A few rising values, each with an equal share of the positions."""

    levels: Array

    @property
    def count(self) -> float:
        return len(self.levels)

    def value(self, position: Array) -> Array:
        return self.levels.take((position * self.count).astype(int), mode="clip")

    def position(self, value: Array) -> Array:
        return (np.searchsorted(self.levels[:-1], value) + 0.5) / self.count

    def sweep(self, most: int) -> Array:
        """All the values, however many."""
        return self.levels


@attrs.frozen
class Span:
    """The numbers between two ends.

    Attributes:
        step: The distance between possible values, or 0 if all are possible.
        knee: The size above which equal moves of the position are equal ratios; None for a linear scale.
    """

    lower: float
    upper: float
    step: float
    knee: float | None

    @property
    def count(self) -> float:
        if self.step:
            return round((self.upper - self.lower) / self.step) + 1
        return np.inf if self.upper > self.lower else 1

    def value(self, position: Array) -> Array:
        scaled = np.interp(position, [0, 1], self._scaled_ends())
        value = np.sinh(scaled) * self.knee if self.knee else scaled
        if self.step:
            value = self.lower + np.round((value - self.lower) / self.step) * self.step
        return np.select([position <= 0, position >= 1], [self.lower, self.upper], value.clip(self.lower, self.upper))

    def position(self, value: Array) -> Array:
        return np.interp(self._scaled(value), self._scaled_ends(), [0, 1])

    def sweep(self, most: int) -> Array:
        """Up to so many values from end to end, and all of them if that is enough."""
        if self.count <= most:
            return np.linspace(self.lower, self.upper, int(self.count))
        return np.unique(self.value(np.linspace(0, 1, most)))

    def _scaled(self, value: Array) -> Array:
        return np.arcsinh(value / self.knee) if self.knee else value

    def _scaled_ends(self) -> Array:
        return self._scaled(np.array([self.lower - self.step / 2, self.upper + self.step / 2]))


Dial = Levels | Span


def dial_of(marginal: Marginal, lower: float, upper: float) -> Dial | None:
    """The values that an input's law allows between two ends; None if there are none."""
    first, last = marginal.support()
    lower, upper, step = max(lower, first), min(upper, last), 0.0
    if isinstance(marginal, DiscreteMarginal):
        values = marginal.values[marginal.probabilities > 0]
        inside = values[(values >= lower) & (values <= upper)]
        if not inside.size:
            return None
        if isinstance(marginal, Categorical) or not marginal.is_sample or len(values) <= FEW_LEVELS:
            return Levels(inside)
        if _are_whole(values):
            lower, upper, step = inside[0], inside[-1], float(np.gcd.reduce(np.diff(values).astype(np.int64)))
    elif marginal.is_discrete:
        origin = float(marginal.ppf(np.array(0.5)))
        lower, upper, step = origin + np.ceil(lower - origin), origin + np.floor(upper - origin), 1.0
    return Span(float(lower), float(upper), step, logarithmic_from(marginal)) if lower <= upper else None


def written(marginal: Marginal, dial: Dial, value: float) -> Any:
    """A value as a user would write it: a label, an int or a float."""
    if isinstance(marginal, Categorical):
        return decode(marginal, value)
    is_whole = _are_whole(dial.levels) if isinstance(dial, Levels) else dial.step and _are_whole(value)
    return int(value) if is_whole else float(value)


def _are_whole(values: Any) -> bool:
    return bool(np.all((values == np.round(values)) & (np.abs(values) < _MOST_WHOLE)))
