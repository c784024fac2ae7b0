"""Noises: the ways in which observations are measured, for `glamkit.analysis.calibrate`."""

from glamkit.noise.counts import Counts
from glamkit.noise.normal import Normal

__all__ = ["Counts", "Normal"]
