"""Questions for which runs can be chosen. Give one to `gk.simulate` or `gk.suggest`."""

from glamkit.core.fitting.goal import Goal
from glamkit.goals.failure import Failure, limit_state
from glamkit.hookspecs import Factories

__all__ = ["Failure"]

BY_NAME: Factories[Goal] = {"failure": limit_state}
