"""The page's figures, as PNG images that are still readable on a phone."""

import base64
import contextlib
import io
import threading
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from glamkit import plot
from glamkit.analysis.calibration.posterior import Posterior
from glamkit.analysis.slices import typical_value
from glamkit.analysis.validation.check import Check
from glamkit.analysis.validation.scoring import rounding_step
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted, require
from glamkit.curves.emulator import CurveEmulator
from glamkit.html_report.words import Units, listed
from glamkit.plot.axes import label, settings
from glamkit.plot.distributions import is_log_scale
from glamkit.plot.lettering import can_draw
from glamkit.plot.sweeps import Fan

_INCHES = (4.0, 3.1)  # on a phone, text of 10 points is then 12 pixels high
_DPI = 150  # half as many pixels again as the page shows
_COMPRESSION = 2  # of 9; the usual 6 takes much longer, for slightly smaller images
_LEGEND_ROOM = 36  # letters in a row
_LEGEND_ROW = 0.07  # of the figure's height
_MEDIAN_COLOUR = "C1"
_BARS = 36
_TAIL = 0.002  # left out of a histogram on each side
_DRAWING = threading.Lock()


@attrs.frozen
class Picture:
    """An image as a data URI, with words for those who cannot see it, and for those who can."""

    source: str
    alt: str
    caption: str


@contextlib.contextmanager
def _default_style() -> Iterator[None]:
    """matplotlib's settings are the whole process's. Threads take turns, or one would restore what another had set."""
    with _DRAWING, require("matplotlib.style", "plot").context("default"):
        yield


@_default_style()
def evenness(check: Check) -> Picture:
    """The PIT histogram."""
    ax = plot.pit(check, ax=_new_axes())
    label(ax, "place of a run within its prediction", "runs, relative to the ideal")
    ax.set_xticks([0, 0.5, 1], ["low", "middle", "high"])
    ax.set_ylim(top=ax.get_ylim()[1] / 1.15)  # the legend moves out
    low, high = (np.average(side, weights=check.weights) for side in (check.pit < 0.1, check.pit > 0.9))
    return _picture(
        ax,
        f"Histogram of the runs' places within their predictions: {low:.0%} fall in the lowest tenth, and {high:.0%} "
        "in the highest.",
        "The bars should be level, and end mostly within the grey band. High bars at both ends mean that the "
        "predicted ranges are too narrow, a hump that they are too wide, and a slope that they are off centre.",
    )


@_default_style()
def tails(check: Check) -> Picture:
    """The QQ plot."""
    ax = label(plot.qq(check, ax=_new_axes()), "expected distance from the middle", "actual distance")
    return _picture(
        ax,
        "Each run's distance from the middle of its prediction, against the distance that a right emulator would give.",
        "This shows the extremes. The dots should follow the line, mostly within the grey band. Distances are scaled "
        "so that 95% of runs should lie between −2 and 2.",
    )


@_default_style()
def fan(model: ModelAdapter, ranges: Fan, runs: Runs | None, units: Units) -> Picture:
    """The output's ranges along one input."""
    name, ax = model.inputs.names[ranges.column], ranges.draw(runs, _new_axes())
    label(ax, _or(units.label(name), "the input"), _or(units.label(model.output), "the output"))
    median = next(line for line in ax.lines if line.get_label() == "median")
    median.set(zorder=3, color=_MEDIAN_COLOUR)  # in so small a figure the runs would hide it
    middle = ranges.median
    caption = f"{model.output} against {name}."
    levels = [str(level) for level in getattr(categories_of(model.inputs).get(ranges.column), "levels", ())]
    if not all(map(can_draw, levels)):
        ax.set_xticks(range(len(levels)), range(1, len(levels) + 1), rotation=0)
        caption += f" The numbers stand for {listed(levels, len(levels))}."
    alt = f"Ranges of {model.output} along {name}. The middle value is {middle[0]:.4g} at the left"
    return _picture(ax, f"{alt}, and {middle[-1]:.4g} at the right.", caption)


@_default_style()
def curves(emulator: CurveEmulator, units: Units) -> Picture:
    """The fan over time, at typical inputs."""
    point = [typical_value(marginal) for marginal in emulator.inputs.marginals]
    with muted():  # the user did not choose this point
        ax = plot.curves(emulator, np.array([point]), ax=_new_axes())
    ax.set_title("")  # the caption has more room
    label(ax, units.label("time"), _or(units.label(emulator.output), "the output"))
    return _picture(
        ax,
        f"Ranges of {emulator.output} over time, with sampled and real curves.",
        f"{emulator.output} at {settings(emulator.inputs, dict(enumerate(point)))}. The sampled curves should have "
        "the same character as the real ones, which are the runs with the most similar inputs.",
    )


@_default_style()
def forecast(posterior: Posterior, output: str, units: Units) -> Picture:
    """One series of the observed run."""
    ax = plot.forecast(posterior, output=output, ax=_new_axes())
    shown = " ".join(ax.get_ylabel().split())  # it says whether these are reports, or totals
    label(ax, units.label("time"), _or(units.label(output) + shown.partition(output)[2], "the output"))
    alt = f"Ranges of {output} over time in the observed run, with any observations of it."
    return _picture(ax, alt, f"{shown}. The dashed line marks the last observation.")


@_default_style()
def histogram(output: str, sample: Array, runs: Runs | None, units: Units) -> Picture:
    """The overall distribution beside the runs. Shares, unlike a density, also suit counts and point masses."""
    ax, (edges, scale) = _new_axes(), _edges(sample)
    if runs is not None:
        shares = np.histogram(runs.y, edges, weights=runs.weights)[0] / runs.weights.sum()
        ax.stairs(100 * shares, edges, fill=True, color="0.8", label="runs")
    ax.stairs(100 * np.histogram(sample, edges)[0] / len(sample), edges, color="C0", linewidth=2, label="emulator")
    ax.set_xscale(scale)
    label(ax, _or(units.label(output), "the output"), "% of runs in each bar")
    caption = f"How often {output} takes each value. The rarest values are off the scale."
    if runs is not None:
        caption += " The grey runs should match the line only if their inputs vary as this page assumes."
    return _picture(ax, f"Histogram of {output}, from {edges[0]:.4g} to {edges[-1]:.4g}.", caption)


def _edges(sample: Array) -> tuple[Array, str]:
    lower, median, upper = np.quantile(sample, [_TAIL, 0.5, 1 - _TAIL], method="inverted_cdf")
    if step := rounding_step(sample) or float(not (sample % 1).any()):
        width = step * np.ceil((upper - lower + step) / step / _BARS)  # bars must hold equally many steps
        return np.arange(lower - step / 2, upper + width, width), "linear"
    if is_log_scale(np.array([lower, median, upper])):
        return np.geomspace(lower, upper, _BARS + 1), "log"
    return np.histogram_bin_edges([lower, upper], _BARS), "linear"


def _or(name: str, stand_in: str) -> str:
    """The browser has fonts that matplotlib lacks, so the caption can give such a name."""
    return name if can_draw(name) else stand_in


def _new_axes() -> Any:
    return require("matplotlib.figure", "plot").Figure(_INCHES, dpi=_DPI).subplots()


def _picture(ax: Any, alt: str, caption: str) -> Picture:
    """The legend goes above the axes, where it hides nothing."""
    artists, names = ax.get_legend_handles_labels()
    style = {"frameon": False, "fontsize": "small", "handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9}
    if ax.get_legend() is not None:
        ax.get_legend().remove()
    columns = len(names) if sum(map(len, names)) <= _LEGEND_ROOM else (len(names) + 1) // 2
    ax.figure.legend(artists, names, loc="upper right", borderaxespad=0, ncols=columns, **style)
    ax.spines[["top", "right"]].set_visible(False)
    # One pass, where a constrained layout would take two.
    ax.figure.tight_layout(pad=0.3, rect=(0, 0, 1, 1 - _LEGEND_ROW * np.ceil(len(names) / columns)))
    ax.figure.set_layout_engine(None)  # or saving would draw it all twice
    image = io.BytesIO()
    ax.figure.savefig(image, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": _COMPRESSION})
    return Picture(f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}", alt, caption)
