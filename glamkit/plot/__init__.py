"""Figures, drawn with matplotlib. Each takes `ax=`, returns the axes, and leaves showing or saving to the caller."""

from glamkit.plot.answers import optimum, rounds, sobol
from glamkit.plot.bands import band, density_band, fragility
from glamkit.plot.calibration import pit, qq
from glamkit.plot.corner import corner
from glamkit.plot.distributions import density, gld_shapes
from glamkit.plot.over_time import curves, forecast
from glamkit.plot.studies import convergence, differences
from glamkit.plot.sweeps import fan, surface

__all__ = [
    "band",
    "convergence",
    "corner",
    "curves",
    "density",
    "density_band",
    "differences",
    "fan",
    "forecast",
    "fragility",
    "gld_shapes",
    "optimum",
    "pit",
    "qq",
    "rounds",
    "sobol",
    "surface",
]
