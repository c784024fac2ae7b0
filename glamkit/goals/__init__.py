"""Questions for which runs can be chosen. Give one to `gk.simulate` or `gk.suggest`."""

from glamkit.core.fitting.goal import Goal
from glamkit.goals.accuracy import Accuracy
from glamkit.goals.failure import Failure, limit_state
from glamkit.goals.optimum import Maximum, Minimum
from glamkit.hookspecs import Factories

__all__ = ["Accuracy", "Failure", "Maximum", "Minimum"]

BY_NAME: Factories[Goal] = {"accuracy": Accuracy, "failure": limit_state, "maximum": Maximum, "minimum": Minimum}
