"""The checks of a goal."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.goal import Answer, Goal
from glamkit.core.fitting.model import Model
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.families.normal import NormalFamily
from glamkit.goals.asking import adapter_for, answered, proposed
from glamkit.testing.suite import Suite, require

_BATCH = 7
_INPUTS = {
    "x1": stats.uniform(-1, 2),
    "x2": stats.norm(0, 0.5),
    "x3": stats.randint(-1, 2),
    "x4": Categorical(["a", "b"]),
}
_CORRELATION = np.eye(4) + np.diag([0.4, 0, 0], 1) + np.diag([0.4, 0, 0], -1)
_COEFFICIENTS = np.array([1.0, 0.3, 0.1, 0.1, 0.1, 0.5, 0.5])  # of 1, each input, x1² and x2²
_NOISE = 0.5


@attrs.frozen(eq=False)
class _Bowl(Model):
    """A normal law about a quadratic, whose coefficients are in doubt by `error`. It has the bare contract."""

    output: str
    error: float
    coefficients: Array = _COEFFICIENTS
    inputs: Inputs = attrs.field(factory=lambda: Inputs(_INPUTS, _CORRELATION))

    def predict(self, X: Any) -> Distribution:
        points = self.inputs.read(X)
        mean = np.column_stack([np.ones(len(points)), points, points[:, :2] ** 2]) @ self.coefficients
        return NormalFamily().law(np.array([mean, np.full(len(mean), np.log(_NOISE))]))

    def draws(self, n: int, *, rng: Seed = None) -> list["_Bowl"]:
        moves = self.error * as_generator(rng).standard_normal((n, len(self.coefficients)))
        return [attrs.evolve(self, coefficients=self.coefficients + move) for move in moves]


class GoalSuite(Suite):
    """A goal is tried on a model that is no emulator, with correlated inputs, a whole number and a category."""

    contract = Goal
    on_error = (
        "Use only a model's `inputs`, `output`, `predict` and `draws`. If the goal suits only some models, "
        "pass model= to the checks."
    )
    component: Goal

    def __init__(self, component: Any, model: Any = None) -> None:
        super().__init__(component)
        self.given = model

    def _subject(self, error: float = 0.1) -> ModelAdapter:
        model = _Bowl(self.component.output or "y", error) if self.given is None else self.given
        return adapter_for(self.component, model, "A goal")

    def _batch(self, n: int = _BATCH) -> Array:
        return proposed(self.component, self._subject(), n, np.random.default_rng(0))

    def _answer(self, error: float = 0.1) -> Answer:
        return answered(self.component, self._subject(error), np.random.default_rng(0))

    @cached_property
    def answer(self) -> Answer:
        return self._answer()

    def exercise(self) -> Array:
        self.answer = self._answer()
        return np.append(self._batch(), [self.answer.value, *self.answer.interval])

    def check_points(self) -> None:
        """Give only values that the inputs can take. `model.inputs.sample` and `from_normal` give such points."""
        inputs, points = self._subject().inputs, np.vstack([self._batch(1), self._batch()])
        for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True):
            if marginal.is_discrete:
                mass = marginal.cdf(column) - marginal.cdf(np.nextafter(column, -np.inf))
                require(mass > 0, f"it proposed {name} = {column[mass.argmin()]:g}, which that input never takes")

    def check_answer(self) -> None:
        """Give a finite value, an interval that holds it, and a precision of 0 or more."""
        (lower, upper), value = self.answer.interval, self.answer.value
        require(np.isfinite(value) and lower <= value <= upper, f"it gave {value:g}, within {lower:g} to {upper:g}")
        require(self.answer.precision >= 0, f"its precision is {self.answer.precision:g}")

    def check_precision_falls(self) -> None:
        """A campaign stops when the precision is small enough, so it must fall as the model's draws come to agree."""
        if self.given is None:
            unsure, sure = self.answer.precision, self._answer(error=0.001).precision
            require(sure < unsure, f"it is {unsure:.3g} for an unsure model, and {sure:.3g} for a sure one")
