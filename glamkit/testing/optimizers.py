"""The checks of an optimizer."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import optimize

from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.testing.suite import Suite, close, require, require_shape, require_type

_TOLERANCE = 0.01  # in log-likelihood, ten times what the contract of an objective calls negligible


class _Bowl(Objective):
    """A tilted quadratic, whose least value is 100."""

    centre = np.array([1.0, -2.0, 0.5])
    curvature = np.array([[200.0, 30.0, 5.0], [30.0, 20.0, 2.0], [5.0, 2.0, 4.0]])

    def value(self, x: Array) -> float:
        return self.derivatives(x)[0]

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        gradient = self.curvature @ (x - self.centre)
        return 100 + float(gradient @ (x - self.centre)) / 2, gradient, self.curvature.copy()


class _Wall(Objective):
    """Σ 5 (x − log x − 1) for positive x. From beyond 2, Newton's step lands where it is infinite."""

    def value(self, x: Array) -> float:
        return 5 * float(np.sum(x - np.log(x) - 1)) if (x > 0).all() else np.inf

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        if not (x > 0).all():
            return np.inf, np.zeros(len(x)), np.eye(len(x))
        return self.value(x), 5 - 5 / x, np.diag(5 / x**2)

    def margins(self, x: Array) -> Array:
        return x.copy()


class _Valley(Objective):
    """Rosenbrock's function, which a simple optimizer may fail on."""

    def value(self, x: Array) -> float:
        return float(np.nan_to_num(optimize.rosen(x), nan=np.inf, posinf=np.inf))

    def derivatives(self, x: Array) -> tuple[float, Array, Array]:
        if self.value(x) == np.inf:
            return np.inf, np.zeros(len(x)), np.eye(len(x))
        return self.value(x), optimize.rosen_der(x), optimize.rosen_hess(x)


class OptimizerSuite(Suite):
    """An optimizer is tried on problems small enough for a search without derivatives."""

    contract = Optimizer
    on_error = "An objective may be +inf. Report a failure with `converged=False` and a message; do not raise."
    component: Optimizer
    problems: ClassVar[dict[str, tuple[Objective, Array]]] = {
        "a quadratic": (_Bowl(), np.zeros(3)),
        "a quadratic, from its minimum": (_Bowl(), _Bowl.centre),
        "a function that is infinite beyond a wall": (_Wall(), np.array([4.0, 0.05])),
        "Rosenbrock's function": (_Valley(), np.array([-1.2, 1.0])),
    }

    @cached_property
    def optima(self) -> dict[str, Optimum]:
        return {name: self._minimize(objective, start.copy()) for name, (objective, start) in self.problems.items()}

    def _minimize(self, objective: Objective, start: Array) -> Optimum:
        return self.component.minimize(objective, start, np.random.default_rng(0))

    def exercise(self) -> Array:
        return 1e6 * self._minimize(_Bowl(), np.zeros(3)).x - 1e6 * _Bowl.centre  # searches differ in late digits

    def check_result(self) -> None:
        """Return `Optimum(x, objective.value(x), converged, ("its-name",))`, with x in the objective's coordinates."""
        for name, (objective, start) in self.problems.items():
            optimum = self.optima[name]
            require_type(optimum, Optimum, "`minimize`")
            require_shape(optimum.x, start.shape, "x")
            require(
                close(optimum.value, objective.value(optimum.x), 1e-9), f"on {name}, its value is not that at its x"
            )
            names = optimum.optimizers
            named = isinstance(names, tuple) and len(names) > 0 and all(isinstance(each, str) for each in names)
            require(named, f"`optimizers` is {names!r}, not a tuple of names")

    def check_finds_minimum(self) -> None:
        """Search until the value is within 0.001 of its least. `objective.scales(start)` evens out the curvature."""
        optimum = self.optima["a quadratic"]
        gap = _Bowl().value(optimum.x) - 100
        require(gap < _TOLERANCE, f"it stopped {gap:.3g} above the minimum of a quadratic")
        require(optimum.converged, "it reached the minimum of a quadratic, but reported no convergence")

    def check_infeasible_region(self) -> None:
        """A value of +inf marks a step that left the support. Shorten the step, and go on."""
        gap = _Wall().value(self.optima["a function that is infinite beyond a wall"].x)
        require(gap < _TOLERANCE, f"it stopped {gap:.3g} above a minimum that lies near an infeasible region")

    def check_never_worse(self) -> None:
        """Keep the best point seen, the start included, and return that."""
        for name, (objective, start) in self.problems.items():
            loss = objective.value(self.optima[name].x) - objective.value(start)
            require(loss <= 1e-12, f"on {name}, it ended {loss:.3g} above its start")

    def check_honest_convergence(self) -> None:
        """Set `converged` only when your own test was met, and otherwise say in `message` what to try."""
        optimum = self.optima["Rosenbrock's function"]
        gap = _Valley().value(optimum.x)
        require(not optimum.converged or gap < 0.1, f"it claimed convergence {gap:.3g} above Rosenbrock's minimum")
        for name, optimum in self.optima.items():
            require(optimum.converged or bool(optimum.message), f"on {name}, it failed to converge without a message")

    def check_one_coefficient(self) -> None:
        """A model can have a single coefficient, so take vectors of length 1 too."""
        optimum = self._minimize(_Wall(), np.array([1.5]))
        require_shape(optimum.x, (1,), "x")
        require(_Wall().value(optimum.x) < _TOLERANCE, "it missed the minimum of a function of one variable")

    def check_keeps_start(self) -> None:
        """The caller still needs the start, so work on a copy."""
        self._minimize(_Bowl(), start := np.zeros(3))
        require(start == 0, "it changed `start` in place")
