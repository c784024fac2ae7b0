"""Figures of single distributions, with a stem on each point mass."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from glamkit.core.distributions.distribution import Distribution, probability_between
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.families.gld_distribution import GLD
from glamkit.plot.axes import axes_or_new, label, legend, scale_of, settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHAPES = {
    "near normal": (0.135, 0.135),
    "heavy tails": (-0.3, -0.3),
    "skewed right": (0.6, 0.0),
    "skewed left": (0.0, 0.6),
    "dome": (0.5, 0.5),
    "uniform": (1.0, 1.0),
    "cut off": (3.0, 0.0),
    "U-shaped": (1.5, 1.5),
}

_MOST_STEMS = 80  # more would merge, and read better as a density
_LEAST_MASS = 1e-3  # figures leave out tails of this size too
_MOST_PEAKS = 6  # a density with more is ragged, as a free-form law's is between its knots
_BLUR = 0.012  # of the grid's span; about the distance between two such knots
_TALLEST = 0.9  # of the axes' height, for a mass of 1 beside a density; its label needs the rest


def density(
    emulator: ModelLike, x: TableLike, *, output: str | None = None, reference: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the predicted density at the point x, with a stem for the probability of a point mass. Return the axes.

    `reference` is the true distribution there (a `Distribution` or a frozen scipy one), or replications to draw as a
    histogram. `output` selects one of several outputs, or a reading of a curve.
    """
    model = ModelAdapter.of(emulator, "plot.density", output)
    point = one_point(model, x)
    law = model.law(model.read(point))[0]
    is_law = hasattr(reference, "cdf")
    truth = _single(as_distribution(reference)) if is_law else None
    sample = None if is_law or reference is None else _sample(reference)
    ends = [law.interval(0.998), *([] if truth is None else [truth.interval(0.998)])]
    ends += [] if sample is None else [tuple(np.quantile(sample, [0.001, 0.999]))]
    ax, seen = axes_or_new(ax), latent_and_observation(law)[1]
    if (steps := shown_steps(seen, np.min(ends), np.max(ends))).size:
        _draw_steps(ax, law, truth, sample, steps)
        return finish_steps(ax, model, point, steps)
    grid = output_grid(np.min(ends), float(law.median()), np.max(ends))
    if sample is not None:
        _draw_histogram(ax, sample, grid, seen)
    if truth is not None:
        ax.plot(grid, _density_without_masses(truth, grid), "--", color="black", linewidth=1.2, label="reference")
        for bound in heavy_bounds(truth):
            mark_mass(ax, bound, truth.pmf(bound), "_", color="black", markersize=14)
    (line,) = ax.plot(grid, readable_density(law, grid), linewidth=2, label="emulator")
    draw_bound_masses(ax, law, line.get_color())
    return finish_density(ax, model, point, grid)


def _draw_steps(ax: Any, law: Distribution, truth: Distribution | None, sample: Array | None, steps: Array) -> None:
    seen = latent_and_observation(law)[1]
    if sample is not None:
        shares = _step_probabilities(Empirical.of_replications(sample[:, None])[0], steps, seen)
        ax.bar(steps, shares, 0.8 * seen.step, color="0.8", label=f"{len(sample):,} runs")
    if truth is not None:
        ax.plot(steps, _step_probabilities(truth, steps, seen), "_", color="black", markersize=12, label="reference")
    draw_stems(ax, steps, law.pmf(steps), color="C0", label="emulator")


def _draw_histogram(ax: Any, sample: Array, grid: Array, seen: Observation) -> None:
    """The runs as a density. Those on a bound are a bar of their own, on the scale of its stem."""
    spaced = np.geomspace if scale_of(grid) == "log" else np.linspace
    first = max(grid[0], min(seen.lower, sample.min()) if np.isfinite(seen.lower) else -np.inf)
    last = min(grid[-1], max(seen.upper, sample.max()) if np.isfinite(seen.upper) else np.inf)
    edges = spaced(first, last, int(np.clip(2 * len(sample) ** (1 / 3), 8, 60)))
    step = seen.step or float(np.ptp(sample) > 0 and (sample == np.round(sample)).all())
    if step and spaced is np.linspace:
        width = step * np.ceil((edges[1] - edges[0]) / step)  # bins must hold equally many steps
        edges = np.arange(seen.origin + step * (np.floor((first - seen.origin) / step) - 0.5), last + width, width)
    on_bound = np.isin(sample, [seen.lower, seen.upper])
    heights = np.histogram(sample[~on_bound], edges)[0] / len(sample) / np.diff(edges)
    ax.stairs(heights, edges, fill=True, color="0.8", label=f"{len(sample):,} runs")
    for bound in np.unique(sample[on_bound]):
        share = np.mean(sample == bound)
        mark_mass(ax, bound, np.array([0, share]), "-", color="0.6", linewidth=9, solid_capstyle="butt", zorder=1)


def gld_shapes(*, ax: "Axes | None" = None) -> "Axes":
    """Draw the shapes that λ3 and λ4 give, each with median 0 and an interquartile range of 1. Return the axes."""
    ax, grid = axes_or_new(ax, 5.0), np.linspace(-2.5, 2.5, 1001)
    for row, shapes in enumerate(reversed(_SHAPES.values())):
        lower, median, upper = GLD(0, 1, *shapes).quantiles([0.25, 0.5, 0.75])
        height = GLD(-median / (upper - lower), upper - lower, *shapes).pdf(grid)
        ax.fill_between(grid, row, row + 0.85 * height / height.max(), color="C0", alpha=0.6)
    names = [f"{name}\nλ3 = {l3:g}, λ4 = {l4:g}" for name, (l3, l4) in reversed(_SHAPES.items())]
    ax.set_yticks(np.arange(len(names)) + 0.4, names, fontsize="small")
    ax.tick_params(left=False)
    ax.margins(x=0, y=0.02)
    return label(ax, "y", "", "Densities of the generalized lambda distribution")


def one_point(model: ModelAdapter, x: Any) -> Array:
    """x as an array of shape (1, m)."""
    point = model.inputs.read(x)
    if len(point) != 1:
        raise DataError(f"A density is drawn at one point, but x holds {len(point)}.")
    return point


def is_log_scale(values: Array) -> bool:
    """Whether these outputs are positive, span decades and crowd at the low end, as suits a logarithmic axis."""
    return bool(0 < 100 * np.min(values) < np.max(values) and 10 * np.median(values) < np.max(values))


def output_grid(lower: float, median: float, upper: float, margin: float = 0.05) -> Array:
    """Outputs from a little below `lower` to a little above `upper`, evenly spaced on their axis."""
    steps = np.linspace(-margin, 1 + margin, 400)
    if is_log_scale(np.array([lower, median, upper])):
        return lower * (upper / lower) ** steps
    return lower + ((upper - lower) or 1.0) * steps  # a law may lie wholly on one bound


def finish_density(ax: Any, model: ModelAdapter, point: Array, grid: Array) -> Any:
    """The scales, legend and labels of a density at a point."""
    if scale_of(grid) == "log":
        ax.set(xscale="log", yscale="log")
    else:
        ax.set_ylim(bottom=0, auto=None)
    return _finish(ax, model, point, "density")


def finish_steps(ax: Any, model: ModelAdapter, point: Array, steps: Array) -> Any:
    """The same for the probabilities of steps."""
    ax.set_ylim(bottom=0, auto=None)
    ax.locator_params(axis="x", integer=bool((steps == np.round(steps)).all()))
    return _finish(ax, model, point, "probability")


def _finish(ax: Any, model: ModelAdapter, point: Array, height: str) -> Any:
    legend(ax)
    return label(ax, model.output, height, settings(model.inputs, dict(enumerate(point[0]))))


def _single(law: Distribution) -> Distribution:
    if law.shape not in ((), (1,)):
        raise DataError(f"reference must be one distribution, but has shape {law.shape}.")
    return law[0] if law.shape else law


def _sample(reference: Any) -> Array:
    sample = as_floats(reference, "reference").squeeze()
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise DataError("reference must be one distribution, or a vector of finite outputs from runs at x.")
    return sample


def shown_steps(seen: Observation, lower: float, upper: float) -> Array:
    """The possible outputs from a step below `lower` to one above `upper`; none if they are too many for stems."""
    if not seen.step or not upper - lower < _MOST_STEMS * seen.step:
        return np.empty(0)
    first, last = np.round(seen.position(np.array([lower, upper])))
    values = seen.value(np.arange(first - 1, last + 2))
    return values[seen.is_possible(values)]


def _step_probabilities(law: Distribution, steps: Array, seen: Observation) -> Array:
    """The probability that rounds to each of the steps, under any law."""
    return probability_between(law, steps - seen.step / 2, steps + seen.step / 2)


def _density_without_masses(law: Distribution, grid: Array) -> Array:
    """The density without the masses on the bounds, and with those on steps spread out."""
    latent, seen = latent_and_observation(law)
    return np.where((grid > seen.lower) & (grid < seen.upper), latent.pdf(grid), 0.0)


def readable_density(law: Distribution, grid: Array) -> Array:
    """That density of one law, averaged over short stretches if it is ragged."""
    heights = _density_without_masses(law, grid)
    if np.sum((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])) <= _MOST_PEAKS:
        return heights
    latent, seen = latent_and_observation(law)
    inside = (grid > seen.lower) & (grid < seen.upper)
    # Slopes of the cdf, since the grid may miss a spike of the density, or hit it.
    slopes = np.gradient(latent.cdf(grid[inside]), grid[inside])
    heights[inside] = ndimage.gaussian_filter1d(slopes, _BLUR * len(grid), mode="nearest")
    return heights


def heavy_bounds(law: Distribution) -> Array:
    """The bounds of one law that hold a mass worth drawing."""
    seen = latent_and_observation(law)[1]
    return np.array([end for end in (seen.lower, seen.upper) if np.isfinite(end) and law.pmf(end) >= _LEAST_MASS])


def draw_stems(ax: Any, values: Array, heights: Array, *, label: str | None = None, **style: Any) -> None:
    """Lines from 0, with a dot on each."""
    ax.vlines(values, 0, heights, linewidth=2, **style)
    ax.plot(values, heights, "o", markersize=5, label=label, **style)


def draw_bound_masses(ax: Any, law: Distribution, colour: str) -> None:
    """A stem on each heavy bound. A probability is no density, so it is written out and scaled to the axes' height."""
    for bound in heavy_bounds(law):
        mass = float(law.pmf(bound))
        mark_mass(ax, bound, mass, "o", color=colour, markersize=5)
        ax.vlines(bound, 0, _TALLEST * mass, linewidth=3, color=colour, transform=ax.get_xaxis_transform())
        is_lower = bound == latent_and_observation(law)[1].lower
        ax.annotate(
            f"{mass:.1%} at {bound:g}",
            (bound, _TALLEST * mass),
            xycoords=ax.get_xaxis_transform(),
            xytext=(6 if is_lower else -6, 6),
            textcoords="offset points",
            ha="left" if is_lower else "right",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )


def mark_mass(ax: Any, bound: float, masses: Array | float, shape: str, **style: Any) -> None:
    """Marks on the scale of the stem at this bound."""
    heights = _TALLEST * np.atleast_1d(masses)
    ax.plot(np.full(len(heights), bound), heights, shape, transform=ax.get_xaxis_transform(), **style)
