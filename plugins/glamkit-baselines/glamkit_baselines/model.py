"""What the baselines share: standardised data in, laws in the user's units out."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import glamkit as gk
from glamkit import core
from glamkit.core import Distribution, Method, Runs, as_observed

Array: TypeAlias = NDArray[Any]
# Takes points on the unit cube, and the mean and the deviation of y by which to undo its standardisation.
Predictor: TypeAlias = Callable[[Array, float, float], Distribution]


class Baseline(Method):
    """A method whose library sees inputs on the unit cube, and an output of mean 0 and variance 1."""

    _clips: ClassVar[bool] = False  # whether its laws keep to the bounds and the step that the runs show

    @abstractmethod
    def _fit(self, X: Array, y: Array, rng: np.random.Generator) -> Predictor:
        """Fit standardised runs."""

    def fit(self, runs: Runs, rng: np.random.Generator) -> "Model":
        if np.ptp(runs.weights) > 0:
            raise gk.DataError(f"{type(self).__name__} cannot weight runs. Leave the weights out.")
        varying = np.ptp(runs.X, axis=0) > 0
        if not varying.any():
            raise gk.DataError(f"{type(self).__name__} needs an input that varies, but all runs are at one point.")
        X = runs.X[:, varying]
        lower, span, mean, sd = X.min(axis=0), np.ptp(X, axis=0), float(runs.y.mean()), float(runs.y.std())
        predictor = self._fit((X - lower) / span, (runs.y - mean) / sd, rng)
        if self._clips:
            predictor = partial(_clipped, predictor, runs)
        return Model(runs.inputs, runs.output, varying, lower, span, mean, sd, predictor)


def _clipped(predictor: Predictor, runs: Runs, X: Array, mean: float, sd: float) -> Distribution:
    return as_observed(predictor(X, mean, sd), runs)


@attrs.frozen(eq=False, repr=False)
class Model(core.Model):
    """A fitted baseline."""

    inputs: gk.Inputs
    output: str
    _varying: Array
    _lower: Array
    _span: Array
    _mean: float
    _sd: float
    _predictor: Predictor

    def predict(self, X: Any) -> Distribution:
        """The law of the output at each row of X."""
        points = self.inputs.read(X)[:, self._varying]
        return self._predictor((points - self._lower) / self._span, self._mean, self._sd)


def seed(rng: np.random.Generator) -> int:
    """A seed for a library that takes no generator, and would otherwise use numpy's global state."""
    return int(rng.integers(2**31))


def require_extra(module: str, extra: str) -> None:
    """Say how to get a library that is too large to come with the plugin."""
    if find_spec(module) is None:
        raise gk.ComponentError(
            f"This needs {module}, from the {extra!r} extra of glamkit-baselines: run pip install {module}"
        )


def at_least_one(method: Method, field: Any, value: Any) -> None:
    """Validate a setting that counts something."""
    if not isinstance(value, Integral) or value < 1:
        raise gk.ComponentError(f"{type(method).__name__}: {field.name} must be 1 or more, and whole, not {value!r}.")
