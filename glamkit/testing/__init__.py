"""Checks that a component keeps its contract, for the authors of plugins. None of them needs pytest."""

from glamkit.testing.runner import check_component, checks

__all__ = ["check_component", "checks"]
