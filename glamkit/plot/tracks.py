"""An input along an axis: numbers on their scale, or a category's levels side by side."""

from typing import Any

import attrs
import numpy as np

from glamkit.core.support.arrays import Array
from glamkit.plot.axes import name_ticks, scale_of

_BAR = np.array([-0.35, 0.35, np.nan])  # the ends of a level's bar about its place, and the gap to the next
_SCATTER = 0.28  # of runs about their level's place
_ROOM_FOR_LABELS = 55  # letters side by side under a figure
_MANY_LEVELS = 20  # whose labels need small print


@attrs.frozen(eq=False)
class Track:
    """The values at which something is drawn: rising numbers, or labels in an array of objects."""

    values: Array

    @property
    def has_levels(self) -> bool:
        return self.values.dtype == object

    @property
    def places(self) -> Array:
        """Where the values stand on the axis."""
        return np.arange(len(self.values)) if self.has_levels else self.values

    def edges(self) -> Array:
        """The ends of a cell about each place."""
        if self.has_levels:
            return np.arange(len(self.values) + 1) - 0.5
        return np.concatenate([self.values[:1], (self.values[1:] + self.values[:-1]) / 2, self.values[-1:]])

    def places_of(self, runs: Array) -> Array:
        """Where runs with these values stand. Those of a level are spread over its bar."""
        if not self.has_levels:
            return runs
        place = {label: at for at, label in enumerate(self.values)}
        return [place[label] for label in runs] + np.random.default_rng(0).uniform(-_SCATTER, _SCATTER, len(runs))

    def line(self, ax: Any, heights: Array, **style: Any) -> Any:
        """Draw a curve, or a dash for each level, and set up the axis."""
        (line,) = ax.plot(*self._outline(heights), linewidth=2, **style)
        self.set_up(ax, "x")
        return line

    def fill(self, ax: Any, lower: Array, upper: Array, **style: Any) -> None:
        """Draw a band, or a bar for each level."""
        ax.fill_between(*self._outline(lower, upper), linewidth=0, **style)

    def set_up(self, ax: Any, name: str) -> None:
        """Give the axis "x" or "y" its scale, or the levels' labels."""
        if not self.has_levels:
            ax.set(**{f"{name}scale": scale_of(self.values)})
            return
        texts = [str(level) for level in self.values]
        is_crowded = name == "x" and len(texts) * max(map(len, texts)) > _ROOM_FOR_LABELS
        size = "x-small" if len(texts) > _MANY_LEVELS else "medium"
        name_ticks(ax, name, self.places, texts, rotation=90 * is_crowded, fontsize=size)

    def _outline(self, *heights: Array) -> tuple[Array, ...]:
        if not self.has_levels:
            return self.values, *heights
        return (self.places[:, None] + _BAR).ravel(), *(np.repeat(each, len(_BAR)) for each in heights)
