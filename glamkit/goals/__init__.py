"""Questions for which runs can be chosen. Give one to `gk.simulate` or `gk.suggest`."""

from glamkit.core.fitting.goal import Goal
from glamkit.goals.accuracy import Accuracy
from glamkit.goals.failure import Failure, limit_state
from glamkit.hookspecs import Factories

__all__ = ["Accuracy", "Failure"]

BY_NAME: Factories[Goal] = {"accuracy": Accuracy, "failure": limit_state}
