"""The contracts of the components that evaluate a method."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.arrays import Array
from glamkit.core.distribution import Distribution
from glamkit.core.inputs import Inputs


class Metric(ABC):
    """Turns a prediction and a reference into one number."""

    @abstractmethod
    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        """Compare n predicted laws with n true laws, n runs of shape (n,), or replications of shape (R, n)."""


class Simulator(ABC):
    """A stochastic test problem."""

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The distribution of its inputs."""

    @abstractmethod
    def run(self, X: Array, rng: np.random.Generator) -> Array:
        """One run at each row of the (n, m) array X."""
