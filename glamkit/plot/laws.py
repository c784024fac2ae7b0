"""Figures of single laws."""

from typing import Any

import numpy as np

from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.empirical import Empirical
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import latent_and_observation
from glamkit.core.laws.scipy_law import as_distribution
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import DataError
from glamkit.families.gld_distribution import GLD
from glamkit.plot.axes import axes_or_new, label, legend, scale_of, settings
from glamkit.plot.masses import (
    density_without_masses,
    draw_bound_masses,
    draw_stems,
    heavy_bounds,
    mark_mass,
    readable_density,
    shown_steps,
    step_probabilities,
)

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
    """The predicted density at the point x. Point masses are stems, with their probability.

    `reference` is the true law there (ours or a frozen scipy one), or replications to draw as a histogram.
    """
    model = Subject.of(emulator, "plot.density")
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
        ax.plot(grid, density_without_masses(truth, grid), "--", color="black", linewidth=1.2, label="reference")
        for bound in heavy_bounds(truth):
            mark_mass(ax, bound, truth.pmf(bound), "_", color="black", markersize=14)
    (line,) = ax.plot(grid, readable_density(law, grid), linewidth=2, label="emulator")
    draw_bound_masses(ax, law, line.get_color())
    return finish_density(ax, model, point, grid)


def _draw_steps(ax: Any, law: Distribution, truth: Distribution | None, sample: Array | None, steps: Array) -> None:
    seen = latent_and_observation(law)[1]
    if sample is not None:
        shares = step_probabilities(Empirical.of_replications(sample[:, None])[0], steps, seen)
        ax.bar(steps, shares, 0.8 * seen.step, color="0.8", label=f"{len(sample):,} runs")
    if truth is not None:
        ax.plot(steps, step_probabilities(truth, steps, seen), "_", color="black", markersize=12, label="reference")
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
    return lower + ((upper - lower) or 1.0) * steps  # a law may lie wholly on one bound


def finish_density(ax: Any, model: Subject, point: Array, grid: Array) -> Any:
    """The scales, legend and labels of a density at a point."""
    if scale_of(grid) == "log":
        ax.set(xscale="log", yscale="log")
    else:
        ax.set_ylim(bottom=0, auto=None)
    return _finish(ax, model, point, "density")


def finish_steps(ax: Any, model: Subject, point: Array, steps: Array) -> Any:
    """The same for the probabilities of steps."""
    ax.set_ylim(bottom=0, auto=None)
    ax.locator_params(axis="x", integer=bool((steps == np.round(steps)).all()))
    return _finish(ax, model, point, "probability")


def _finish(ax: Any, model: Subject, point: Array, height: str) -> Any:
    legend(ax)
    return label(ax, model.output, height, settings(model.inputs, dict(enumerate(point[0]))))


def _single(law: Distribution) -> Distribution:
    if law.shape not in ((), (1,)):
        raise DataError(f"reference must be one law, but has shape {law.shape}.")
    return law[0] if law.shape else law


def _sample(reference: Any) -> Array:
    sample = as_floats(reference, "reference").squeeze()
    if sample.ndim != 1 or not sample.size or not np.isfinite(sample).all():
        raise DataError("reference must be one law, or a vector of finite outputs from runs at x.")
    return sample
