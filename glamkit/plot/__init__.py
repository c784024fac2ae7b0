"""Figures, drawn with matplotlib. Each takes `ax=`, returns the axes, and leaves showing or saving to the caller."""

from glamkit.plot.calibration import pit, qq
from glamkit.plot.laws import density, gld_shapes
from glamkit.plot.sweeps import fan, surface

__all__ = ["density", "fan", "gld_shapes", "pit", "qq", "surface"]
