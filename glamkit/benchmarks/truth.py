"""A study's test points and their true laws, worked out once in each process."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.joint import as_inputs
from glamkit.core.support.arrays import Array, Seed
from glamkit.core.support.errors import ComponentError

_MOST_SETS = 4
_MOST_ANSWERS = 64

# A reference can take 80 MB, too much to send with every task, so each worker builds and keeps its own.
_sets: dict[tuple[str, str], tuple[Array, Distribution]] = {}
_lock = threading.Lock()


def points_and_truth(key: tuple[str, str], simulator: Simulator, size: int, rng: Seed) -> tuple[Array, Distribution]:
    """A Latin hypercube and its laws. `key` is the study's token and the simulator's label."""
    with _lock:
        if key not in _sets:
            points = as_inputs(simulator.inputs).sample(size, rng=rng)
            truth = as_distribution(simulator.reference(points.copy()))
            if truth.shape != (size,):
                raise ComponentError(
                    f"{type(simulator).__name__}.reference must give one law for each of {size} rows, "
                    f"but gave shape {truth.shape}."
                )
            if len(_sets) == _MOST_SETS:
                del _sets[next(iter(_sets))]
            _sets[key] = points, _Remembered(truth)
        return _sets[key]


def forget(token: str) -> None:
    """Free what this process holds for one study."""
    with _lock:
        for key in [key for key in _sets if key[0] == token]:
            del _sets[key]


class _Remembered(Distribution):
    """Laws that keep their moments and quantiles, since every fit is scored against the same ones."""

    def __init__(self, law: Distribution) -> None:
        self._law = law
        self.n_replications = getattr(law, "n_replications", None)
        self._answers: dict[tuple[Any, ...], Array] = {}

    def _recall(self, name: str, *arguments: ArrayLike) -> Array:
        method = getattr(self._law, name)
        key = (name, *((np.shape(each), np.asarray(each, float).tobytes()) for each in arguments))
        if key not in self._answers:
            if len(self._answers) >= _MOST_ANSWERS:
                return method(*arguments)
            self._answers[key] = method(*arguments)
        return np.copy(self._answers[key])

    @property
    def shape(self) -> tuple[int, ...]:
        return self._law.shape

    def __getitem__(self, index: Any) -> Distribution:
        return self._law[index]

    def cdf(self, y: ArrayLike) -> Array:
        return self._law.cdf(y)

    def sf(self, y: ArrayLike) -> Array:
        return self._law.sf(y)

    def logpdf(self, y: ArrayLike) -> Array:
        return self._law.logpdf(y)

    def ppf(self, q: ArrayLike) -> Array:
        return self._recall("ppf", q)

    def isf(self, q: ArrayLike) -> Array:
        return self._recall("isf", q)

    def mean(self) -> Array:
        return self._recall("mean")

    def var(self) -> Array:
        return self._recall("var")

    def entropy(self) -> Array:
        return self._recall("entropy")

    def expected_excess(self, threshold: ArrayLike) -> Array:
        return self._recall("expected_excess", threshold)
