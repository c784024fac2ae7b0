"""Figures of an emulator's own uncertainty."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from glamkit.analysis.curves import Fragility
from glamkit.analysis.resampling import Bootstrap
from glamkit.analysis.slices import column_of, sweep
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.quantities import Band, Quantity, band_of_draws, describe, evaluate
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import axes_or_new, label, legend, require_kind, scale_of
from glamkit.plot.laws import finish_density, one_point, output_grid
from glamkit.plot.sweeps import section

_DRAWS = 200  # ten beyond each end of a 90 % band


def band(
    source: Bootstrap | Model,
    along: str | int | None = None,
    *,
    of: Quantity = "mean",
    at: Mapping[str, float] | None = None,
    confidence: float = 0.9,
    ax: Any = None,
) -> Any:
    """A quantity along one input, with the confidence band of a bootstrap or of the model itself.

    The other inputs are at their medians, unless `at` gives their values.
    """
    model = Subject.of(source.emulator if isinstance(source, Bootstrap) else source, "plot.band")
    column = column_of(model.inputs, along)
    values = sweep(model.inputs.marginals[column], 100)
    points, title = section(model, {column: values}, at)
    own_band = getattr(source, "band", partial(_band_from_draws, model))
    ax = _draw(values, own_band(points, of, confidence=confidence), ax)
    legend(ax)
    return label(ax, model.inputs.names[column], f"{describe(of)} of {model.output}", title)


def _band_from_draws(model: Subject, points: Array, of: Quantity, *, confidence: float) -> Band:
    plausible = model.draws(_DRAWS, np.random.default_rng(0))
    if not plausible:
        raise DataError(f"plot.band needs a model with `draws`, and {type(model.model).__name__} has none.")
    estimate, *draws = (evaluate(of, each.law(points)) for each in (model, *plausible))
    return band_of_draws(estimate, np.array(draws), confidence)


def density_band(ensemble: Bootstrap, x: Any, *, confidence: float = 0.9, ax: Any = None) -> Any:
    """The density at the point x, with its bootstrap band."""
    require_kind(ensemble, Bootstrap, "density_band", "analysis.bootstrap")
    model = Subject(ensemble.emulator)
    point = one_point(model, x)
    lower, median, upper = model.law(point)[0].quantiles([0.001, 0.5, 0.999])
    grid = output_grid(lower, median, upper, margin=0.1)
    ax = _draw(grid, ensemble.density_band(point, grid, confidence=confidence), ax)
    return finish_density(ax, model, point, grid)


def fragility(curve: Fragility, *, ax: Any = None) -> Any:
    """The probability of failure along one input, with its band."""
    require_kind(curve, Fragility, "fragility", "analysis.fragility")
    ax = _draw(curve.values, curve, ax)
    legend(ax)
    return label(ax, curve.name, curve.event)


def _draw(x: Array, shown: Band, ax: Any) -> Any:
    ax, order = axes_or_new(ax), x.argsort()
    (line,) = ax.plot(x[order], shown.estimate[order], linewidth=2, label="emulator")
    style = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "label": f"{100 * shown.confidence:g}% band"}
    ax.fill_between(x[order], shown.lower[order], shown.upper[order], **style)
    ax.set_xscale(scale_of(x))
    return ax
