"""The contracts of the components that evaluate a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.empirical import Empirical
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.errors import ComponentError
from glamkit.pickles import Portable

REPLICATIONS = 10_000


class Metric(Portable, ABC):
    """Turns a prediction and a reference into one number."""

    @abstractmethod
    def score(self, prediction: Distribution, reference: Distribution | ArrayLike) -> float:
        """Compare n predicted laws with n true laws, n runs of shape (n,), or replications of shape (R, n)."""

    @property
    def ideal(self) -> float:
        """The best score, from which a study tells the worst: −inf if lower is better, as by default."""
        return -np.inf


class Simulator(Portable, ABC):
    """A stochastic test problem. Override `reference` where the law is known.

    Attributes:
        reference_replications: The runs at each point that stand for an unknown law. Lower it if they are slow.
    """

    reference_replications: ClassVar[int] = REPLICATIONS

    @property
    @abstractmethod
    def inputs(self) -> Inputs:
        """The distribution of its inputs."""

    @abstractmethod
    def run(self, X: Array, rng: np.random.Generator) -> Array:
        """One run at each row of the (n, m) array X, with all its randomness from `rng`."""

    def reference(self, X: Any) -> Distribution:
        """The true law of the output at each row of X.

        By default it is that of `reference_replications` runs at each row, with fixed seeds. The last two
        results are kept in memory.
        """
        return remembered(self._replicated_law, self, X)

    def _replicated_law(self, points: Array) -> Distribution:
        """The empirical law of many runs at each point."""
        replications = np.empty((len(points), self.reference_replications))
        for point, row in zip(points, replications, strict=True):
            # Seeded by the point, so that its law does not depend on the other rows.
            rng = np.random.default_rng(np.frombuffer(point.tobytes(), np.uint32))
            row[:] = np.sort(checked_run(self, np.tile(point, (len(row), 1)), rng))
        return Empirical(replications)


def remembered(make: Callable[[Array], Distribution], simulator: Simulator, X: Any) -> Distribution:
    """`make(points)` for a costly reference law. The last two results are kept."""
    points = as_inputs(simulator.inputs).read(X)
    try:
        hash(simulator)
    except TypeError:
        return make(points)
    # A plain object hashes by identity, so its attributes join the key in case one was reassigned.
    return _cached(make, simulator, repr(getattr(simulator, "__dict__", None)), points.tobytes(), points.shape)


@lru_cache(maxsize=2)
def _cached(
    make: Callable[[Array], Distribution], simulator: Simulator, _state: str, points: bytes, shape: tuple[int, ...]
) -> Distribution:
    return make(np.frombuffer(points).reshape(shape))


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
