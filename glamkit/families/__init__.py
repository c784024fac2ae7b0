"""Families of output distributions."""

from glamkit.families.gld import GLDFamily, LogGLDFamily
from glamkit.families.normal import NormalFamily

__all__ = ["GLDFamily", "LogGLDFamily", "NormalFamily"]
