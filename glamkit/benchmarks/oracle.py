"""Yardsticks that are told the truth."""

from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np

from glamkit.core.fitting.contracts import Method, Simulator
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.errors import ComponentError


class Oracle(Method):
    """A method that a study gives the simulator itself instead of its runs. It shows the best that a family can do."""

    @abstractmethod
    def knowing(self, simulator: Simulator) -> Any:
        """Return an object whose `predict(X)` gives a `Distribution` with one law for each row of X."""

    def fit(self, runs: Runs, rng: np.random.Generator) -> NoReturn:
        raise ComponentError(
            f"{type(self).__name__} needs the simulator's true law, which runs do not give. "
            "Use it in glamkit.benchmarks.study, or call its knowing(simulator)."
        )
