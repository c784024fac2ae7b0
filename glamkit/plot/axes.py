"""What every figure shares."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit.analysis.slices import as_written
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.extras import require


def axes_or_new(ax: Any, height: float = 4.0) -> Any:
    """The user's axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=(6.0, height), layout="constrained")[1]


def require_kind(given: Any, kind: type | tuple[type, ...], figure: str, maker: str) -> None:
    """Refuse to draw anything but what `maker` returns."""
    if not isinstance(given, kind):
        raise DataError(f"plot.{figure} draws the result of {maker}, but got {type(given).__name__}.")


def literal(text: str) -> str:
    """Text that matplotlib shows as it is. Between dollar signs it would otherwise read a formula."""
    return text.replace("$", r"\$")


def label(ax: Any, x: str, y: str, title: str = "") -> Any:
    """Name the axes and the figure, and return the axes."""
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if title:
        ax.set_title(literal(title), fontsize="medium", wrap=True)
    return ax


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
        text.set_text(literal(name))


def settings(inputs: Inputs, values: Mapping[int, float], most: int = 4) -> str:
    """The values of some inputs, given by position, in words."""
    written = {inputs.names[column]: as_written(inputs.marginals[column], value) for column, value in values.items()}
    shown = [f"{name} = {value:{'.4g' if isinstance(value, float) else ''}}" for name, value in written.items()]
    return ", ".join(shown if len(shown) <= most else [*shown[:most], "…"])
