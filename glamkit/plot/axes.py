"""What every figure shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit.analysis.slices import as_written
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.extras import require
from glamkit.plot.lettering import literal, room_along, style_for

_TITLE_LINES = 3
_LEGEND_ROOM = 40  # letters in a line
_TICK_LETTERS = 36
_FEW_TICKS = 8  # more leave no room for a second line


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
