"""What the built-in simulators share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

from scipy import stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.contracts import Simulator
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array, Seed, as_generator
from glamkit.core.support.errors import DataError


class BuiltIn(Simulator):
    """A simulator that lists its `marginals`: for each name the ends of a uniform law, or a scipy distribution."""

    marginals: ClassVar[Mapping[str, Any]]

    @property
    def inputs(self) -> Inputs:
        return _inputs(type(self))

    def run(self, X: Any, rng: Seed) -> Array:
        return self._run(self.inputs.read(X), as_generator(rng))

    @abstractmethod
    def _run(self, points: Array, rng: Any) -> Array:
        """`run` for checked arguments."""

    def _require(self, holds: Any, points: Array, wanted: str) -> None:
        if not holds.all():
            row = holds.argmin()
            raise DataError(f"{type(self).__name__} needs {wanted}, but row {row} is {points[row].tolist()}.")


class ClosedForm(BuiltIn):
    """A simulator that draws from a known law. A subclass gives `marginals` and `_law`."""

    @abstractmethod
    def _law(self, points: Array) -> Any:
        """A `Distribution`, or a frozen scipy one, with a law for each row."""

    def reference(self, X: Any) -> Distribution:
        points = self.inputs.read(X)
        return as_distribution(self._law(points))

    def _run(self, points: Array, rng: Any) -> Array:
        return self.reference(points).sample(rng=rng)[0]


@cache
def _inputs(simulator: type[BuiltIn]) -> Inputs:
    given = simulator.marginals.items()
    return Inputs({name: stats.uniform(m[0], m[1] - m[0]) if isinstance(m, tuple) else m for name, m in given})
