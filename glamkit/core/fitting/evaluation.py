"""The contracts of the components that evaluate a method."""

from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.empirical import Empirical
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import ComponentError

REPLICATIONS = 10_000


class Metric(ABC):
    """Turns a prediction and a reference into one number."""

    @abstractmethod
    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        """Compare n predicted laws with n true laws, n runs of shape (n,), or replications of shape (R, n)."""

    @property
    def ideal(self) -> float:
        """The best score, from which a study tells the worst: −inf if lower is better, as by default."""
        return -np.inf


class Simulator(ABC):
    """A stochastic test problem. Override `reference` where the law is known."""

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The distribution of its inputs."""

    @abstractmethod
    def run(self, X: Array, rng: np.random.Generator) -> Array:
        """One run at each row of the (n, m) array X, with all its randomness from `rng`."""

    def reference(self, X: Any) -> Distribution:
        """The true law of the output at each row of X.

        By default it is that of 10,000 replications at each row, with fixed seeds. The last two
        results are kept in memory.
        """
        points = as_inputs(self.inputs).read(X)
        try:
            hash(self)
        except TypeError:
            return self._reference(points)
        # A plain object hashes by identity, so its attributes join the key in case one was reassigned.
        return _cached_reference(self, repr(getattr(self, "__dict__", None)), points.tobytes(), points.shape)

    def _reference(self, points: Array) -> Distribution:
        replications = np.empty((len(points), REPLICATIONS))
        for point, row in zip(points, replications, strict=True):
            # Seeded by the point, so that its law does not depend on the other rows.
            rng = np.random.default_rng(np.frombuffer(point.tobytes(), np.uint32))
            row[:] = np.sort(checked_run(self, np.tile(point, (REPLICATIONS, 1)), rng))
        return Empirical(replications)


@lru_cache(maxsize=2)
def _cached_reference(simulator: Simulator, _state: str, points: bytes, shape: tuple[int, ...]) -> Distribution:
    return simulator._reference(np.frombuffer(points).reshape(shape))


def checked_run(simulator: Simulator, points: Array, rng: np.random.Generator) -> Array:
    """`simulator.run`, refused unless it gives one finite number a row."""
    name = f"{type(simulator).__name__}.run"
    y = as_floats(simulator.run(points.copy(), rng), f"The result of {name}")
    if y.shape != (len(points),):
        raise ComponentError(f"{name} must give one number for each of {len(points)} rows, but gave shape {y.shape}.")
    if not np.isfinite(y).all():
        row = np.isfinite(y).argmin()
        raise ComponentError(f"{name} must give finite numbers, but gave {y[row]} at {points[row].tolist()}.")
    return y
