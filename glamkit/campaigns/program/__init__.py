"""Simulators that are programs."""

import sys

from glamkit.campaigns.program import launcher, processes
from glamkit.campaigns.program.simulator import Program

__all__ = ["Program"]

# A `Program` that the second release pickled names its parts by these modules.
sys.modules["glamkit.campaigns.launcher"] = launcher
sys.modules["glamkit.campaigns.guards"] = processes
