"""The contract of a fitted model."""

from abc import ABC, abstractmethod
from typing import Any

from glamkit.core.inputs.joint import Inputs
from glamkit.pickles import Portable


class Model(Portable, ABC):
    """What analyses, figures and metrics need of a fitted model. Any object with these members will do.

    A model that knows its own error lets `predict` take `uncertainty=True`, and has `draws(n, rng=)`, which
    gives n plausible models. Analyses then put error bars on their answers.

    Attributes:
        inputs: The inputs' names and distribution.
        output: The output's name.
    """

    inputs: Inputs
    output: str

    @abstractmethod
    def predict(self, X: Any) -> Any:
        """A law for each row of X: a `Distribution`, or a frozen scipy one. `inputs.read` turns X into an array."""
