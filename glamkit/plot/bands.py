"""Figures of an emulator's own uncertainty."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from glamkit.analysis.reliability import Fragility
from glamkit.analysis.resampling import Bootstrap
from glamkit.analysis.slices import as_written, column_of, sweep
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantities import Band, Quantity, Statistic, band_of_draws
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import Track, axes_or_new, label, legend, require_kind
from glamkit.plot.distributions import (
    draw_bound_masses,
    draw_stems,
    finish_density,
    finish_steps,
    heavy_bounds,
    mark_mass,
    one_point,
    output_grid,
    readable_density,
    shown_steps,
)
from glamkit.plot.sweeps import section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHADE = 0.25  # a band's opacity
_DRAWS = 200  # ten beyond each end of a 90 % band


def band(
    source: ModelLike | Bootstrap,
    along: str | int | None = None,
    *,
    output: str | None = None,
    of: Quantity = "mean",
    at: Mapping[str, Any] | None = None,
    confidence: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a quantity along one input, with the confidence band of a bootstrap or of a model. Return the axes.

    The other inputs are at their medians or likeliest levels, unless `at` gives their values. `output` selects one of
    several outputs, or a reading of a curve.
    """
    model = ModelAdapter.of(source.emulator if isinstance(source, Bootstrap) else source, "plot.band", output)
    column = column_of(model.inputs, along)
    values = sweep(model.inputs, column, 100)
    points, title = section(model, {column: values}, at)
    own_band = getattr(source, "band", partial(_band_from_draws, model))
    ax = _draw(as_written(model.inputs.marginals[column], values), own_band(points, of, confidence=confidence), ax)
    legend(ax)
    return label(ax, model.inputs.names[column], f"{Statistic.of(of)} of {model.output}", title)


def _band_from_draws(model: ModelAdapter, points: Array, of: Quantity, *, confidence: float) -> Band:
    plausible = model.draws(_DRAWS, np.random.default_rng(0))
    if not plausible:
        raise DataError(f"plot.band needs a model with `draws`, and {type(model.model).__name__} has none.")
    estimate, *draws = (Statistic.of(of)(each.law(points)) for each in (model, *plausible))
    return band_of_draws(estimate, np.array(draws), confidence)


def density_band(ensemble: Bootstrap, x: TableLike, *, confidence: float = 0.9, ax: "Axes | None" = None) -> "Axes":
    """Draw the density at the point x, and a stem for any point mass, with their bootstrap bands. Return the axes."""
    require_kind(ensemble, Bootstrap, "density_band", "analysis.bootstrap")
    model = ModelAdapter(ensemble.emulator)
    point = one_point(model, x)
    ax, law = axes_or_new(ax), model.law(point)[0]
    lower, median, upper = law.quantiles([0.001, 0.5, 0.999])
    seen = latent_and_observation(law)[1]
    if (steps := shown_steps(seen, lower, upper)).size:
        masses = ensemble.density_band(point, steps, confidence=confidence)
        style = {"color": "C0", "alpha": _SHADE, "label": f"{100 * confidence:g}% band"}
        ax.bar(steps, masses.upper - masses.lower, 0.8 * seen.step, bottom=masses.lower, **style)
        ax.use_sticky_edges = False
        draw_stems(ax, steps, masses.estimate, color="C0", label="emulator")
        return finish_steps(ax, model, point, steps)
    grid = output_grid(lower, median, upper, margin=0.1)
    _draw(grid, ensemble.band(point, lambda each: readable_density(each[0], grid)[None], confidence=confidence), ax)
    colour = ax.lines[-1].get_color()
    draw_bound_masses(ax, law, colour)
    for bound in heavy_bounds(law):
        mass = ensemble.density_band(point, bound, confidence=confidence)
        ends = np.append(mass.lower, mass.upper)
        mark_mass(ax, bound, ends, "-", color=colour, alpha=_SHADE, linewidth=12, solid_capstyle="butt")
    return finish_density(ax, model, point, grid)


def fragility(curve: Fragility, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the probability of failure along one input, with its band. Return the axes."""
    require_kind(curve, Fragility, "fragility", "analysis.fragility")
    ax = _draw(curve.values, curve, ax)
    legend(ax)
    return label(ax, curve.name, curve.event)


def _draw(x: Array, shown: Band, ax: Any) -> Any:
    ax, order = axes_or_new(ax), np.arange(len(x)) if x.dtype == object else x.argsort()
    estimate, lower, upper = (values.ravel()[order] for values in (shown.estimate, shown.lower, shown.upper))
    track = Track(x[order])
    line = track.line(ax, estimate, label="emulator")
    track.fill(ax, lower, upper, color=line.get_color(), alpha=_SHADE, label=f"{100 * shown.confidence:g}% band")
    return ax
