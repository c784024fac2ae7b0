"""The figure of whole curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glamkit.core.fitting.adapter import curves_of, model_of
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import Array, Seed
from glamkit.core.support.errors import DataError
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.runs import Curves, at_own_times
from glamkit.curves.timeline import Timeline
from glamkit.plot.axes import Track, axes_or_new, label, legend, require_kind, settings
from glamkit.plot.sweeps import SHADES

_INTERVALS = (0.9, 0.5)  # a wider one would flatten the single curves
_FOR_BANDS = 2000  # sampled curves, as for the prediction's own quantiles
_FEW = 4  # curves of each kind; more would hide each other's shape
_MOST_TICKS = 5  # dates are long


def curves(
    emulator: Any, point: Any, *, output: str | None = None, reference: Any = None, rng: Seed = None, ax: Any = None
) -> Any:
    """The median and the central 50 and 90 % intervals over time at one point, with a few sampled and real curves.

    Args:
        output: Which curve to draw, if the emulator has several.
        reference: The real ones: one curve or several at the emulator's times, or `Curves` at any times. NaN is a
            gap. By default they are the emulator's own runs that lie nearest to the point.
        rng: A seed or generator. None acts as seed 0.
    """
    known = curves_of(emulator)
    name = next(iter(known)) if output is None and len(known) == 1 else output
    emulator = model_of(emulator, name, "plot.curves", may_be_curve=True) if known else emulator
    require_kind(emulator, CurveEmulator, "curves", "a fit to Curves")
    if isinstance(reference, Mapping):
        reference = reference.get(emulator.output, reference)
    x = emulator.inputs.read(point)
    if len(x) != 1:
        raise DataError(f"Curves are drawn at one point, but got {len(x)}.")
    timeline = Timeline.of(emulator)
    real = _nearest_runs(emulator, x[0]) if reference is None else at_own_times(reference, timeline, "reference")
    if not len(real):
        raise DataError("reference holds no curve.")
    sampled = emulator.predict(x).sample(_FOR_BANDS, rng=0 if rng is None else rng)[:, 0]

    ax, track = axes_or_new(ax), Track(emulator.times)
    for share in _INTERVALS:
        lower, upper = np.quantile(sampled, [(1 - share) / 2, (1 + share) / 2], axis=0)
        track.fill(ax, lower, upper, color="C0", alpha=SHADES[share], label=f"{share:.0%}")
    track.line(ax, np.median(sampled, axis=0), color="C0", label="median")
    lines = ax.plot(emulator.times, sampled[:_FEW].T, color="C1", linewidth=0.9)
    lines[0].set_label("sampled")
    marker = "." if np.isnan(real.values).any() or len(real.times) == 1 else ""  # a lone value has no line
    opacity = np.sqrt(_FEW / max(len(real), _FEW))
    real_times = timeline.counted(Timeline.of(real))
    lines = ax.plot(real_times, real.values.T, color="black", linewidth=0.9, marker=marker, alpha=opacity)
    lines[0].set_label("nearest runs" if reference is None else "reference")
    if timeline.labels:
        _label_times(ax, timeline)
    legend(ax)
    return label(ax, "time", emulator.output, settings(emulator.inputs, dict(enumerate(x[0]))))


def _nearest_runs(emulator: CurveEmulator, point: Array) -> Curves:
    """By each input's rank. Another level of a category is as far as the whole range of a number."""
    own, inputs = parts_of_curves(emulator)[0], emulator.inputs
    categories, distances = categories_of(inputs), np.zeros(len(own))
    for column, (marginal, x) in enumerate(zip(inputs.marginals, own.runs.X.T, strict=True)):
        gaps = x != point[column] if column in categories else marginal.cdf(x) - marginal.cdf(point[column])
        distances += gaps**2
    return Curves(own.values[np.argsort(distances, kind="stable")[:_FEW]], own.times)


def _label_times(ax: Any, timeline: Timeline) -> None:
    """Put some of the dates or durations on the axis, evenly spaced as far as the times allow."""
    times = timeline.numbers
    even = np.linspace(times[0], times[-1], _MOST_TICKS)
    positions = np.unique(np.abs(times - even[:, None]).argmin(axis=1))
    ax.set_xscale("linear")
    ax.set_xticks(times[positions], [timeline.text(at) for at in positions], rotation=30, horizontalalignment="right")
