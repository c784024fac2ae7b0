"""The figures of whole curves: a prediction at one point, and the forecast of an observed run."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from glamkit.analysis.calibration.posterior import Posterior, run_of
from glamkit.analysis.slices import fixed_columns
from glamkit.core.fitting.adapter import ModelLike, curves_of, model_of
from glamkit.core.fitting.readings import check_known
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.argument_types import OutputsLike, TableLike
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.errors import DataError, require
from glamkit.curves.emulator import CurveEmulator, parts_of_curves
from glamkit.curves.runs import Curves, at_own_times
from glamkit.curves.timeline import Timeline
from glamkit.plot.axes import Track, axes_or_new, label, legend, require_kind, settings
from glamkit.plot.sweeps import SHADES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INTERVALS = (0.9, 0.5)  # a wider one would flatten the single curves
_FOR_BANDS = 2000  # sampled curves, as for the prediction's own quantiles
_FEW = 4  # curves of each kind; more would hide each other's shape
_MOST_TICKS = 5  # dates are long


def curves(
    emulator: ModelLike,
    point: TableLike,
    *,
    output: str | None = None,
    reference: OutputsLike | None = None,
    rng: Seed = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a curve's median and central 50 and 90 % intervals at one point, with a few curves. Return the axes.

    Args:
        output: Which curve to draw, if the emulator has several.
        reference: The real curves to draw beside the sampled ones: one or several at the emulator's times, or `Curves`
            at any times. NaN is a gap. By default they are the emulator's own runs that lie nearest to the point.
        rng: A seed or generator. None acts as seed 0.
    """
    known = curves_of(emulator)
    name = next(iter(known)) if output is None and len(known) == 1 else output
    model: Any = model_of(emulator, name, "plot.curves", may_be_curve=True) if known else emulator
    require_kind(model, CurveEmulator, "curves", "a fit to Curves")
    given = reference.get(model.output, reference) if isinstance(reference, Mapping) else reference
    x = model.inputs.read(point)
    if len(x) != 1:
        raise DataError(f"Curves are drawn at one point, but got {len(x)}.")
    timeline = Timeline.of(model)
    real = _nearest_runs(model, x[0]) if given is None else at_own_times(given, timeline, "reference")
    if not len(real):
        raise DataError("reference holds no curve.")
    sampled = model.predict(x).sample(_FOR_BANDS, rng=0 if rng is None else rng)[:, 0]

    ax = _bands(axes_or_new(ax), timeline, sampled)
    lines = ax.plot(model.times, sampled[:_FEW].T, color="C1", linewidth=0.9)
    lines[0].set_label("sampled")
    marker = "." if np.isnan(real.values).any() or len(real.times) == 1 else ""  # a lone value has no line
    opacity = np.sqrt(_FEW / max(len(real), _FEW))
    real_times = timeline.counted(Timeline.of(real))
    lines = ax.plot(real_times, real.values.T, color="black", linewidth=0.9, marker=marker, alpha=opacity)
    lines[0].set_label("nearest runs" if given is None else "reference")
    legend(ax)
    return label(ax, "time", model.output, settings(model.inputs, dict(enumerate(x[0]))))


def forecast(
    posterior: Posterior,
    at: Mapping[str, Any] | None = None,
    *,
    output: str | None = None,
    measured: bool = True,
    rng: Seed = None,
    ax: "Axes | Sequence[Axes] | Array | None" = None,
) -> Any:
    """Draw the observations of a run, with the median and the 50 and 90 % intervals of their fit and the forecast.

    Args:
        at: New values of some inputs, which hold from the last observation on.
        output: Which series to draw. By default each gets a panel.
        measured: Whether the bands are of what could be reported, so that 90 % of the observations should lie in the
            outer one. Otherwise they are of the true values.
        rng: A seed or generator. None acts as seed 0.
        ax: The axes for one series, or a sequence with axes for each series. They, or the new axes, are returned.
    """
    require_kind(posterior, Posterior, "forecast", "analysis.calibrate")
    run, generator = run_of(posterior, "plot.forecast"), as_generator(0 if rng is None else rng)
    known, inputs = curves_of(run.evidence.model.model), run.evidence.model.inputs
    names = list(known) if output is None else [output]
    check_known(names, list(known), "plot.forecast draws curves, and output names")
    axes: Any = ax
    if axes is None:
        pyplot, size = require("matplotlib.pyplot", "plot"), forecast_size(len(names))
        axes = pyplot.subplots(len(names), figsize=size, layout="constrained")[1]
    if np.size(axes) != len(names):
        raise DataError(f"ax must hold axes for each of {', '.join(names)}, but holds {np.size(axes)}.")
    changes = fixed_columns(inputs, at, ())
    run.check(changes)
    runs = run.carried_on(np.arange(len(run.points)), changes, False, generator)
    title = f"from the last observation on, {settings(inputs, changes)}" if changes else ""
    for name, panel in zip(names, np.ravel(axes), strict=True):
        timeline, series = Timeline.of(known[name]), run.evidence.by_name.get(name)
        _bands(panel, timeline, run.replicas(name, runs[name], generator) if measured else runs[name])
        window, what = 1 if series is None else series.stated.noise.window, name
        if series is not None and (measured or window == 1):
            panel.plot(timeline.numbers, series.values[0], ".", color="black", label="observed")
        if series is not None and measured and not series.is_exact.all():
            what += ", as reported" if window == 1 else f", reported totals of {window}"
        if (today := run.today(name)) is not None:
            panel.axvline(today, color="0.4", linewidth=0.8, linestyle="--", label="last observation")
        label(panel, "time", what, title if name == names[0] else "")
    legend(np.ravel(axes)[0])
    return axes


def forecast_size(n_series: int) -> tuple[float, float]:
    """The inches of a figure with a panel for each series."""
    return 6.0, 1.2 + 2.6 * n_series


def _bands(ax: Any, timeline: Timeline, sampled: Array) -> Any:
    """Draw the median and the central intervals of some curves."""
    track = Track(timeline.numbers)
    for share in _INTERVALS:
        lower, upper = np.quantile(sampled, [(1 - share) / 2, (1 + share) / 2], axis=0)
        track.fill(ax, lower, upper, color="C0", alpha=SHADES[share], label=f"{share:.0%}")
    track.line(ax, np.median(sampled, axis=0), color="C0", label="median")
    if timeline.labels:
        _label_times(ax, timeline)
    return ax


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
