"""Model files."""

from glamkit.io.models.files import load, save

__all__ = ["load", "save"]
