"""The corner plot of a posterior."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage

from glamkit.analysis.calibration.posterior import Posterior
from glamkit.core.inputs.categorical import Categorical, decode, encode
from glamkit.core.inputs.decades import logarithmic_from
from glamkit.core.inputs.frames import read_vector
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, require
from glamkit.plot.axes import Track, legend, name_axis, require_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 36
_SHOWN_TAIL = 0.001
_LOG_RATIO = 10.0  # of the ends, from which an input that spans decades keeps its logarithmic axis
_SMOOTHING = 1.0  # bins
_REGIONS = (0.9, 0.5)  # of the posterior, within the outer and the inner contour
_PANEL = 2.2  # inches
_TICKS = 5
_COLOUR, _TRUTH_COLOUR = "C0", "C3"


class _Axis(NamedTuple):
    """One input's samples and bins, as they stand on an axis. Whole numbers and levels have a bin each."""

    name: str
    places: Array
    edges: Array
    is_stepped: bool
    scale: str = "linear"
    track: Track | None = None
    truth: float | None = None


def corner(
    posterior: Posterior,
    names: Sequence[str] | None = None,
    *,
    truth: Mapping[str, Any] | None = None,
    ax: "Array | Sequence[Sequence[Axes]] | None" = None,
) -> Array:
    """Draw each unknown input's histogram with its 90 % interval, and below them each pair's 50 and 90 % regions.

    Args:
        names: The inputs to show, by default all.
        truth: Values to mark, by name.
        ax: A (k, k) array of axes for the k inputs shown. By default a new one is made. The array is returned.
    """
    require_kind(posterior, Posterior, "corner", "analysis.calibrate")
    names = list(posterior.samples) if names is None else [names] if isinstance(names, str) else list(names)
    if not names or not {*names, *(truth or {})} <= posterior.samples.keys():
        raise DataError(f"names and truth must name some of the unknown inputs: {', '.join(posterior.samples)}.")
    marginals = dict(zip(posterior.inputs.names, posterior.inputs.marginals, strict=True))
    axes = [_axis(name, marginals[name], posterior.samples[name], (truth or {}).get(name)) for name in names]
    grid = _grid(ax, len(names))
    for (row, column), panel in np.ndenumerate(grid):
        if column > row:
            panel.set_axis_off()
            continue
        if column == row:
            _histogram(panel, axes[row], None if axes[row].track else posterior.interval(names[row]))
        else:
            _pair(panel, axes[column], axes[row])
            _set_up(panel, "y", axes[row], is_outer=column == 0)
        _set_up(panel, "x", axes[column], is_outer=row == len(names) - 1)
    entries = {
        text: artist for panel in grid.flat for artist, text in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if len(names) == 1:
        grid[0, 0].margins(y=0.25)  # room for the legend, which has no empty panel
    if entries:
        legend(grid[0, -1], [(artist, text) for text, artist in entries.items()], loc="upper right")
    return grid


def figure_size(count: int) -> tuple[float, float]:
    """In inches, for so many inputs."""
    return max(_PANEL * count + 1, 5.0), max(_PANEL * count + 0.8, 3.6)


def _grid(ax: Any, count: int) -> Array:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        return pyplot.subplots(count, count, figsize=figure_size(count), layout="constrained", squeeze=False)[1]
    if np.size(ax) != count**2:
        raise DataError(f"ax must be {count} × {count} axes for {count} inputs, but holds {np.size(ax)}.")
    return np.reshape(ax, (count, count))


def _axis(name: str, marginal: Marginal, samples: Array, truth: Any) -> _Axis:
    if isinstance(marginal, Categorical):
        track = Track(decode(marginal, marginal.values))
        places = np.searchsorted(marginal.values, encode(marginal, samples, name))
        marked = None if truth is None else float(np.searchsorted(marginal.values, encode(marginal, truth, name)))
        return _Axis(name, places, track.edges(), True, track=track, truth=marked)
    marked = None if truth is None else float(read_vector(truth, f"truth[{name!r}]"))
    lower, upper = np.quantile(samples, [_SHOWN_TAIL, 1 - _SHOWN_TAIL], method="inverted_cdf")
    is_whole = marginal.is_discrete and not (samples % 1).any()
    if lower > 0 and upper > _LOG_RATIO * lower and logarithmic_from(marginal) and not is_whole:
        return _Axis(name, samples, np.geomspace(lower, upper, _BINS + 1), False, "log", truth=marked)
    if is_whole or lower == upper:
        step = np.ceil((upper - lower + 1) / _BINS)
        return _Axis(name, samples, np.arange(lower - 0.5, upper + step, step), step == 1, truth=marked)
    return _Axis(name, samples, np.linspace(lower, upper, _BINS + 1), False, truth=marked)


def _histogram(panel: Any, axis: _Axis, interval: tuple[float, float] | None) -> None:
    counts = np.histogram(axis.places, axis.edges)[0]
    if axis.is_stepped:
        panel.bar(axis.edges[:-1] + 0.5, counts, color=_COLOUR, alpha=0.6)
    else:
        panel.stairs(counts, axis.edges, fill=True, color=_COLOUR, alpha=0.6)
    for end in () if interval is None else np.add(interval, np.array([-0.5, 0.5]) * axis.is_stepped):
        panel.axvline(end, color="0.3", linestyle="--", linewidth=1, label="90 % interval")
    if axis.truth is not None:
        panel.axvline(axis.truth, color=_TRUTH_COLOUR, label="truth")
    panel.set_yticks([])
    panel.spines[["left", "top", "right"]].set_visible(False)


def _pair(panel: Any, across: _Axis, up: _Axis) -> None:
    """The densest cells that hold each region's share; or every cell's shade, if an input takes separate values."""
    counts = np.histogram2d(up.places, across.places, [up.edges, across.edges])[0]
    counts = ndimage.gaussian_filter(counts, [0 if axis.is_stepped else _SMOOTHING for axis in (up, across)])
    if across.is_stepped or up.is_stepped:
        shades = require("matplotlib.colors", "plot").LinearSegmentedColormap.from_list("", ["white", _COLOUR])
        panel.pcolormesh(across.edges, up.edges, counts, cmap=shades, vmin=0, rasterized=True)
    else:
        falling = np.sort(counts, axis=None)[::-1]
        x, y = (np.concatenate([e[:1], (e[1:] + e[:-1]) / 2, e[-1:]]) for e in (across.edges, up.edges))
        for share, alpha in zip(_REGIONS, (0.3, 0.7), strict=True):
            least = falling[np.searchsorted(np.cumsum(falling), share * falling.sum())]
            panel.contourf(x, y, np.pad(counts, 1, "edge"), [least, 2 * falling[0]], colors=_COLOUR, alpha=alpha)
            panel.fill([], [], color=_COLOUR, alpha=alpha, linewidth=0, label=f"{100 * share:.0f} % region")
    if across.truth is not None and up.truth is not None:
        panel.plot(across.truth, up.truth, "+", color=_TRUTH_COLOUR, markersize=10, markeredgewidth=2)


def _set_up(panel: Any, side: str, axis: _Axis, is_outer: bool) -> None:
    """The scale, limits and ticks of the side "x" or "y". Only the outer panels are labelled."""
    panel.set(**{f"{side}scale": axis.scale})
    ruler, ticker = getattr(panel, f"{side}axis"), require("matplotlib.ticker", "plot")
    shown = np.array([axis.edges[0], axis.edges[-1], axis.edges[0] if axis.truth is None else axis.truth])
    scale = ruler.get_transform()
    lower, upper = np.sort(scale.transform(shown))[[0, -1]]
    margin = 0.03 * (upper - lower)
    panel.set(**{f"{side}lim": scale.inverted().transform(np.array([lower - margin, upper + margin]))})
    if axis.track:
        axis.track.set_up(panel, side)
    elif axis.scale == "linear":
        ruler.set_major_locator(ticker.MaxNLocator(_TICKS, integer=bool(axis.is_stepped), min_n_ticks=1))
    else:
        ruler.set_minor_formatter(ticker.NullFormatter())
    if is_outer:
        name_axis(panel, side, axis.name)
    else:
        ruler.set_tick_params(which="both", label1On=False)
        ruler.get_offset_text().set_visible(False)
