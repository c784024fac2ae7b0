"""Figures, drawn with matplotlib. Each takes `ax=`, returns the axes, and leaves showing or saving to the caller."""

from glamkit.plot.bands import band, density_band, fragility
from glamkit.plot.calibration import pit, qq
from glamkit.plot.corner import corner
from glamkit.plot.indices import sobol
from glamkit.plot.laws import density, gld_shapes
from glamkit.plot.optima import optimum
from glamkit.plot.progress import rounds
from glamkit.plot.studies import convergence
from glamkit.plot.sweeps import fan, surface

__all__ = [
    "band",
    "convergence",
    "corner",
    "density",
    "density_band",
    "fan",
    "fragility",
    "gld_shapes",
    "optimum",
    "pit",
    "qq",
    "rounds",
    "sobol",
    "surface",
]
