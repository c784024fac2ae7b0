"""Figures of single laws."""

from typing import Any

import numpy as np

from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.families.gld_distribution import GLD
from glamkit.plot.axes import axes_or_new, label, legend, scale_of, settings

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


def density(emulator: Model, x: Any, *, reference: Any = None, ax: Any = None) -> Any:
    """The predicted density at the point x.

    `reference` is the true law there (ours or a frozen scipy one), or replications to draw as a histogram.
    """
    model = Subject.of(emulator, "plot.density")
    point = one_point(model, x)
    law = model.law(model.read(point))[0]
    is_law = hasattr(reference, "pdf")
    truth = _single(as_distribution(reference)) if is_law else None
    sample = None if is_law or reference is None else _sample(reference)
    ends = [law.interval(0.998), *([] if truth is None else [truth.interval(0.998)])]
    ends += [] if sample is None else [tuple(np.quantile(sample, [0.001, 0.999]))]
    grid = output_grid(np.min(ends), float(law.median()), np.max(ends))
    ax = axes_or_new(ax)
    if sample is not None:
        spaced = np.geomspace if scale_of(grid) == "log" else np.linspace
        edges = spaced(grid[0], grid[-1], int(np.clip(2 * len(sample) ** (1 / 3), 8, 60)))
        steps = np.diff(np.unique(sample))
        if len(steps) and (sample == np.round(sample)).all() and spaced is np.linspace:
            step = np.ceil(edges[1] - edges[0])  # bins of counts must hold equally many whole numbers
            edges = np.arange(np.floor(grid[0]) - 0.5, grid[-1] + step, step)
        heights = np.histogram(sample, edges)[0] / len(sample) / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color="0.8", label=f"{len(sample):,} runs")
    if truth is not None:
        ax.plot(grid, truth.pdf(grid), "--", color="black", linewidth=1.2, label="reference")
    ax.plot(grid, law.pdf(grid), linewidth=2, label="emulator")
    return finish_density(ax, model, point, grid)


def gld_shapes(*, ax: Any = None) -> Any:
    """A gallery of the shapes that λ3 and λ4 give. Each has median 0 and an interquartile range of 1."""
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


def one_point(model: Subject, x: Any) -> Array:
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
    return lower + (upper - lower) * steps


def finish_density(ax: Any, model: Subject, point: Array, grid: Array) -> Any:
    """The scales, legend and labels of a density at a point."""
    if scale_of(grid) == "log":
        ax.set(xscale="log", yscale="log")
    else:
        ax.set_ylim(bottom=0, auto=None)
    legend(ax)
    return label(ax, model.output, "density", settings(dict(zip(model.inputs.names, point[0], strict=True))))


def _single(law: Distribution) -> Distribution:
    if law.shape not in ((), (1,)):
        raise DataError(f"reference must be one law, but has shape {law.shape}.")
    return law[0] if law.shape else law


def _sample(reference: Any) -> Array:
    sample = as_floats(reference, "reference").squeeze()
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise DataError("reference must be one law, or a vector of finite outputs from runs at x.")
    return sample
