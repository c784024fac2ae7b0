"""What every figure shares: its axes, and an input along one, as numbers on their scale or as levels side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.slices import as_written
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, require
from glamkit.plot.lettering import literal, room_along, style_for

_TITLE_LINES = 3
_LEGEND_ROOM = 40  # letters in a line
_TICK_LETTERS = 36
_FEW_TICKS = 8  # more leave no room for a second line

_BAR = np.array([-0.35, 0.35, np.nan])  # the ends of a level's bar about its place, and the gap to the next
_SCATTER = 0.28  # of runs about their level's place
_ROOM_FOR_LABELS = 55  # letters side by side under a figure
_MANY_LEVELS = 20  # whose labels need small print


def axes_or_new(ax: Any, height: float = 4.0) -> Any:
    """The user's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=(6.0, height), layout="constrained")[1]


def require_kind(given: Any, kind: type | tuple[type, ...], figure: str, maker: str) -> None:
    """Refuse to draw anything but what `maker` returns."""
    if not isinstance(given, kind):
        raise DataError(f"plot.{figure} draws the result of {maker}, but got {type(given).__name__}.")


def label(ax: Any, x: str, y: str, title: str = "") -> Any:
    """Name the axes and the figure, and return the axes."""
    name_axis(ax, "x", x)
    name_axis(ax, "y", y)
    if title:
        ax.set_title(literal(title, room_along(ax, "x"), _TITLE_LINES), fontsize="medium", **style_for(title))
    return ax


def name_axis(ax: Any, side: str, name: str) -> None:
    """Name the side "x" or "y"."""
    getattr(ax, f"set_{side}label")(literal(name, room_along(ax, side)), **style_for(name))


def name_ticks(ax: Any, side: str, places: Array, names: Sequence[str], **style: Any) -> None:
    """Put names at these places of the side "x" or "y"."""
    lines = 2 if len(names) <= _FEW_TICKS else 1
    texts = [literal(name, _TICK_LETTERS // lines, lines) for name in names]
    getattr(ax, f"{side}axis").set_ticks(places, texts, **style_for(*names), **style)


def scale_of(values: Array) -> str:
    """The scale on which these values of an input are evenly spaced."""
    geometric = len(values) > 2 and values.min() > 0 and np.ptp(np.diff(np.log(values))) < 1e-9
    return "log" if geometric and values.max() > 100 * values.min() else "linear"


def legend(ax: Any, entries: Sequence[tuple[Any, str]] = (), **style: Any) -> None:
    """A legend of the labelled artists, or of these ones, whose names may then start with an underscore."""
    if not entries:
        ax.legend(frameon=False, fontsize="small", **style)
        return
    box = ax.legend([artist for artist, _ in entries], ["?"] * len(entries), frameon=False, fontsize="small", **style)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=literal(name, _LEGEND_ROOM), **style_for(name))


def settings(inputs: Inputs, values: Mapping[int, float], most: int = 4) -> str:
    """The values of some inputs, given by position, in words."""
    written = {inputs.names[column]: as_written(inputs.marginals[column], value) for column, value in values.items()}
    shown = [f"{name} = {value:{'.4g' if isinstance(value, float) else ''}}" for name, value in written.items()]
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "…"])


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
