"""Simulators that are programs."""

from glamkit.campaigns.program.launcher import Program

__all__ = ["Program"]
