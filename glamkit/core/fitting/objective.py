"""What an optimizer is given, and what it returns."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from glamkit.core.support.arrays import Array, frozen
from glamkit.core.support.linalg import inverse_root


class Objective(ABC):
    """A function to minimise, in units of log-likelihood: differences below 0.001 do not matter."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """Return the function's value at the (p,) vector x. It is +inf where x is infeasible, and never NaN."""

    @abstractmethod
    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        """Return the value, gradient (p,) and Hessian (p, p). The last two are finite even where the value is +inf."""

    def margins(self, x: Array) -> Array:
        """Return a number for each constraint, which is of order 1 well inside it and negative where it is violated."""
        return np.empty(0)

    def scales(self, x: Array) -> Array:
        """Return a matrix T such that the function is about equally curved in every direction w of x + T w."""
        return inverse_root(self.derivatives(x)[2])


@attrs.frozen(eq=False)
class Optimum:
    """The result of a minimisation.

    Attributes:
        x: The best point found. It is never worse than the start.
        value: The objective's value at `x`.
        converged: Whether the optimizer's own test of convergence was met.
        optimizers: The names of the algorithms that ran, in order.
        message: Why the search did not converge, and what to try.
    """

    x: Array = attrs.field(converter=frozen)
    value: float = attrs.field(converter=float)
    converged: bool = attrs.field(converter=bool)
    optimizers: tuple[str, ...]
    message: str = ""
