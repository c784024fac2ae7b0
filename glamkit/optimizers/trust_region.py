"""scipy's trust region with exact second derivatives."""

from contextlib import suppress
from typing import Any

import attrs
import numpy as np
from scipy import optimize

from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.core.support.settings import between

_STALL_WINDOW = 12


@attrs.frozen(kw_only=True)
class TrustRegion(Optimizer):
    """Newton steps within a trust region, which shrinks when a step leaves the support.

    Attributes:
        tolerance: The gradient's norm at convergence, in units of standard errors.
        max_iterations: The most steps, rejected ones included.
    """

    tolerance: float = attrs.field(default=1e-4, validator=between(1e-14, 1))
    max_iterations: int = attrs.field(default=200, validator=between(1, 1e6, whole=True))

    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        scaled = _Scaled(objective, start)
        origin = np.zeros(len(start))
        if scaled.value(origin) == np.inf:  # scipy would call this a success
            return Optimum(start, np.inf, False, ("trust-region",), "The start is infeasible.")
        history: list[float] = []

        def stop_if_stalled(intermediate_result: Any) -> None:
            history.append(intermediate_result.fun)
            if len(history) > _STALL_WINDOW and history[-_STALL_WINDOW - 1] - history[-1] < 1e-6:
                raise StopIteration

        options = {"gtol": self.tolerance, "maxiter": self.max_iterations, "max_trust_radius": 1e8}
        options["initial_trust_radius"] = min(max(float(np.linalg.norm(scaled.gradient(origin))), 1e-3), 1e4)
        # scipy's subproblem can break down on extreme curvature; the best point so far is judged below.
        with np.errstate(all="ignore"), suppress(ValueError, UnboundLocalError):
            optimize.minimize(
                scaled.value,
                origin,
                method="trust-exact",
                jac=scaled.gradient,
                hess=scaled.hessian,
                callback=stop_if_stalled,
                options=options,
            )
        value, gradient, hessian = scaled.derivatives(scaled.best)
        converged = np.linalg.norm(gradient) < self.tolerance or _newton_gain(gradient, hessian) < 1e-3
        message = "" if converged else f"The trust region stopped after {len(history)} steps, short of an optimum."
        return Optimum(scaled.point(scaled.best), value, converged, ("trust-region",), message)


class _Scaled:
    """The objective in whitened coordinates. scipy asks for value and derivatives apart, so they are kept."""

    def __init__(self, objective: Objective, start: Array) -> None:
        self._objective, self._start, self._scales = objective, start, objective.scales(start)
        self._known: dict[bytes, tuple[float, Array, Array]] = {}
        self.best, self._best_value = np.zeros(len(start)), np.inf

    def point(self, w: Array) -> Array:
        return self._start + self._scales @ w

    def derivatives(self, w: Array) -> tuple[float, Array, Array]:
        key = w.tobytes()
        if key not in self._known:
            value, gradient, hessian = self._objective.derivatives(self.point(w))
            self._known = {k: v for k, v in self._known.items() if k == self.best.tobytes()}
            curvature = self._scales.T @ hessian @ self._scales if value < np.inf else np.eye(len(w))
            self._known[key] = value, gradient @ self._scales, curvature
            if value < self._best_value:
                self.best, self._best_value = w.copy(), value
        return self._known[key]

    def value(self, w: Array) -> float:
        return self.derivatives(w)[0]

    def gradient(self, w: Array) -> Array:
        return self.derivatives(w)[1]

    def hessian(self, w: Array) -> Array:
        return self.derivatives(w)[2]


def _newton_gain(gradient: Array, hessian: Array) -> float:
    """What one more Newton step would gain; rounding can keep the gradient up where this is negligible."""
    try:
        return 0.5 * float(np.sum(np.linalg.solve(np.linalg.cholesky(hessian), gradient) ** 2))
    except np.linalg.LinAlgError:
        return np.inf
