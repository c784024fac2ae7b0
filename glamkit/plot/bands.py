"""Figures of an emulator's own uncertainty."""

from collections.abc import Mapping
from typing import Any

from glamkit.analysis.curves import Fragility
from glamkit.analysis.resampling import Bootstrap
from glamkit.analysis.slices import column_of, sweep
from glamkit.core.laws.quantities import Band, Quantity, describe
from glamkit.core.support.arrays import Array
from glamkit.emulator import Emulator
from glamkit.plot.axes import axes_or_new, label, legend, require_kind, scale_of
from glamkit.plot.laws import finish_density, one_point, output_grid
from glamkit.plot.sweeps import section


def band(
    source: Bootstrap | Emulator,
    along: str | int | None = None,
    *,
    of: Quantity = "mean",
    at: Mapping[str, float] | None = None,
    confidence: float = 0.9,
    ax: Any = None,
) -> Any:
    """A quantity along one input, with the confidence band of a bootstrap or of the emulator itself.

    The other inputs are at their medians, unless `at` gives their values.
    """
    require_kind(source, (Bootstrap, Emulator), "band", "analysis.bootstrap, or of fit with a recipe")
    emulator = source.emulator if isinstance(source, Bootstrap) else source
    column = column_of(emulator.inputs, along)
    values = sweep(emulator.inputs.marginals[column], 100)
    points, title = section(emulator, {column: values}, at)
    ax = _draw(values, source.band(points, of, confidence=confidence), ax)
    legend(ax)
    return label(ax, emulator.inputs.names[column], f"{describe(of)} of {emulator.output}", title)


def density_band(ensemble: Bootstrap, x: Any, *, confidence: float = 0.9, ax: Any = None) -> Any:
    """The density at the point x, with its bootstrap band."""
    require_kind(ensemble, Bootstrap, "density_band", "analysis.bootstrap")
    emulator = ensemble.emulator
    point = one_point(emulator, x)
    lower, upper = emulator._plug_in(point)[0].interval(0.998)
    grid = output_grid(emulator, float(lower), float(upper), margin=0.1)
    ax = _draw(grid, ensemble.density_band(point, grid, confidence=confidence), ax)
    return finish_density(ax, emulator, point, grid)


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
