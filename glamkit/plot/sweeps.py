"""Figures along one or two inputs."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from glamkit.analysis.selection import selected_runs
from glamkit.analysis.slices import (
    as_written,
    column_of,
    conditional_points,
    fixed_columns,
    normal_scores,
    sweep,
    typical_value,
)
from glamkit.analysis.validation.check import read_runs
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.fitting.runs import Runs, sides_of
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.argument_types import OutputsLike, TableLike
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import Track, axes_or_new, label, legend, name_axis, settings
from glamkit.plot.distributions import is_log_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADES = {0.98: 0.12, 0.9: 0.22, 0.5: 0.35}  # each interval's opacity
_OUTPUTS_A_POINT = 32  # so many sampled outputs cost less than one quantile of a mixture
_MOST_RUNS = 5000
# By the side on which a run is censored: its marker, colour and label.
_MARKS = {0: (".", "black", "runs"), 1: ("^", "C3", "at least this"), -1: ("v", "C3", "at most this")}


def fan(
    emulator: ModelLike,
    along: str | int | None = None,
    *,
    output: str | None = None,
    X: TableLike | None = None,
    y: OutputsLike | None = None,
    censored: TableLike | None = None,
    at: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the median and the central 50, 90 and 98 % intervals along one input, and any runs X, y. Return the axes.

    The other inputs vary as they do in the runs, by their distribution given this one, unless `at` fixes them. Along a
    category, each level has a bar. Runs that are `censored`, as in `fit`, are triangles that point to where their true
    output lies. `output` selects one of several outputs, or a reading of a curve.
    """
    model = ModelAdapter.of(emulator, "plot.fan", output)
    y, censored = selected_runs(emulator, output, y, censored, "plot.fan")
    inputs = model.inputs
    column = column_of(inputs, along)
    fixed = fixed_columns(inputs, at, (column,))
    if (X is None) != (y is None) or (X is None and censored is not None):
        raise DataError("To draw the runs, give both X and y.")
    runs = None if X is None else read_runs(emulator, X, y, None, censored)[0]
    averaged = len(fixed) + 1 < len(inputs)
    ax = Fan.of(model, column, fixed).draw(runs, ax)
    legend(ax)
    title = [settings(inputs, fixed), "other inputs vary" * averaged]
    return label(ax, inputs.names[column], model.output, "; ".join(filter(None, title)))


@attrs.frozen(eq=False)
class Fan:
    """An output's mean, median and central intervals at each value of one input.

    `spread` is the mean width of the 90 % interval at a single point, so it leaves out what the other inputs add.
    """

    column: int
    marginal: Marginal
    track: Track
    mean: Array
    spread: Array
    median: Array
    bands: dict[float, Array]

    @classmethod
    def of(
        cls, model: ModelAdapter, column: int, fixed: Mapping[int, float], n_values: int = 40, n_points: int = 4096
    ) -> "Fan":
        """Where other inputs vary, it averages over `n_points` of them at each of `n_values`."""
        inputs, shares = model.inputs, np.array(list(SHADES))
        averaged = len(fixed) + 1 < len(inputs)
        values = sweep(inputs, column, n_values if averaged else 200)
        levels = np.concatenate([[0.5], (1 - shares) / 2, (1 + shares) / 2])
        given: dict[int, Any] = {column: values, **fixed}
        if averaged:
            scores = normal_scores(n_points, len(inputs) - len(fixed) - 1, np.random.default_rng(0))
            slices = (conditional_points(inputs, given | {column: value}, scores)[0] for value in values)
            # The same points and the same seed at every value keep the curves smooth.
            outputs = np.array([model.law(points).sample(_OUTPUTS_A_POINT, rng=0) for points in slices])
            curves = np.quantile(outputs, levels, axis=(1, 2), method="inverted_cdf")  # no value between two steps
            ends = np.quantile(outputs, [0.05, 0.95], axis=1, method="hazen").mean(axis=-1)  # of little bias
            mean = outputs.mean(axis=(1, 2))
        else:
            law = model.law(model.read(conditional_points(inputs, given)[:, 0]))
            curves, ends, mean = law.quantiles(levels).T, np.array(law.interval(0.9)), law.mean()
        bands = dict(zip(SHADES, np.stack(np.split(curves[1:], 2), axis=1), strict=True))
        marginal = inputs.marginals[column]
        return cls(column, marginal, Track(as_written(marginal, values)), mean, ends[1] - ends[0], curves[0], bands)

    def draw(self, runs: Runs | None, ax: Any) -> Any:
        """Without its words."""
        ax = axes_or_new(ax)
        for share, (lower, upper) in self.bands.items():
            self.track.fill(ax, lower, upper, color="C0", alpha=SHADES[share], label=f"{share:.0%}")
        self.track.line(ax, self.median, color="C0", label="median")
        if runs is not None:
            _draw_runs(ax, runs, self.track.places_of(as_written(self.marginal, runs.X[:, self.column])))
        if is_log_scale(np.vstack([self.median, *self.bands.values()])):
            ax.set_yscale("log")
        return ax


def _draw_runs(ax: Any, runs: Runs, places: Array) -> None:
    shown = np.random.default_rng(0).permutation(len(runs.y))[:_MOST_RUNS]
    size = float(np.clip(60 / np.sqrt(len(shown)), 1.2, 4))
    for side, (marker, colour, name) in _MARKS.items():
        if (rows := shown[sides_of(runs)[shown] == side]).size:
            ax.plot(places[rows], runs.y[rows], marker, color=colour, markersize=size, alpha=0.6, label=name)


def surface(
    emulator: ModelLike,
    along: Sequence[str | int] = (0, 1),
    *,
    output: str | None = None,
    of: Quantity = "mean",
    at: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a map of the mean, the variance or any other quantity over two inputs. Return the axes.

    The other inputs are at their medians or likeliest levels, unless `at` gives their values. `output` selects one of
    several outputs, or a reading of a curve.
    """
    model = ModelAdapter.of(emulator, "plot.surface", output)
    inputs = model.inputs
    if len(inputs) < 2 or not isinstance(along, tuple | list) or len(along) != 2:
        raise DataError(f"A map needs two inputs, but got {along!r} for an emulator of {', '.join(inputs.names)}.")
    first, second = (column_of(inputs, name) for name in along)
    across, up = sweep(inputs, first, 60), sweep(inputs, second, 60)
    if first == second or min(len(across), len(up)) < 2:
        raise DataError(f"A map needs two different inputs that both vary, but got {along!r}.")
    mesh = np.meshgrid(across, up)
    points, title = section(model, {first: mesh[0].ravel(), second: mesh[1].ravel()}, at)
    heights = np.ma.masked_invalid(Statistic.of(of)(model.law(model.read(points)))).reshape(mesh[0].shape)
    if not heights.count():
        raise DataError(f"The {Statistic.of(of)} of {model.output} is nowhere finite. Map a quantile instead.")
    ax = axes_or_new(ax)
    tracks = Track(as_written(inputs.marginals[first], across)), Track(as_written(inputs.marginals[second], up))
    places = [track.places for track in tracks]
    if any(track.has_levels for track in tracks):  # nothing lies between levels, so there are no contours
        filled = ax.pcolormesh(*map(Track.edges, tracks), heights)
    else:
        filled = ax.contourf(*places, heights, levels=14)
    tracks[0].set_up(ax, "x")
    tracks[1].set_up(ax, "y")
    name_axis(ax.figure.colorbar(filled, ax=ax).ax, "y", f"{Statistic.of(of)} of {model.output}")
    return label(ax, inputs.names[first], inputs.names[second], title)


def section(model: ModelAdapter, swept: Mapping[int, Array], at: Mapping[str, Any] | None) -> tuple[Array, str]:
    """Points with the swept values, and the other inputs as in `at` or at their medians; and that in words."""
    inputs = model.inputs
    medians = {j: typical_value(law) for j, law in enumerate(inputs.marginals) if j not in swept}
    fixed = medians | fixed_columns(inputs, at, tuple(swept))
    points = conditional_points(inputs, {**swept, **fixed})[:, 0]
    return points, settings(inputs, fixed)
