"""The (1+1)-CMA-ES with active constraint handling of Arnold and Hansen (GECCO 2012)."""

from collections import deque

import attrs
import numpy as np

from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.core.support.settings import between

_TARGET_SUCCESS = 2 / 11


@attrs.frozen(kw_only=True)
class OnePlusOneCMA(Optimizer):
    """One offspring a step. A violated constraint lowers the variance along its estimated normal.

    Attributes:
        tolerance: It has converged when 20 evaluations for each coefficient gain less than this.
        max_evaluations: The most offspring, infeasible ones included.
    """

    tolerance: float = attrs.field(default=0.02, validator=between(0, np.inf))
    max_evaluations: int = attrs.field(default=10_000, validator=between(1, 1e9, whole=True))

    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        strategy, scales = _Strategy(len(start)), objective.scales(start)
        x, value = start, objective.value(start)
        ancestors = deque([value], maxlen=5)
        recent = deque([value], maxlen=20 * len(start) + 100)
        for _ in range(self.max_evaluations):
            z = rng.standard_normal(len(start))
            trial = x + strategy.step_size * (scales @ (strategy.root @ z))
            trial_value = objective.value(trial)
            violated = np.flatnonzero(objective.margins(trial) < 0) if trial_value == np.inf else np.empty(0)
            if violated.size:
                strategy.avoid(z, violated)
            elif trial_value <= value and trial_value < np.inf:
                x, value = trial, trial_value
                ancestors.append(value)
                strategy.succeed(z)
            else:
                strategy.fail(z, markedly=len(ancestors) == 5 and trial_value > ancestors[0])
            recent.append(value)
            # Without a few successes the step may still be far too long for a lack of gain to mean anything.
            adapted = len(ancestors) == 5 or strategy.step_size < 1e-4
            if len(recent) == recent.maxlen and adapted and recent[0] - value < self.tolerance:
                return Optimum(x, value, True, ("one-plus-one-cma",))
        message = f"The (1+1)-CMA-ES was still gaining after {self.max_evaluations:,} evaluations."
        return Optimum(x, value, False, ("one-plus-one-cma",), message)


class _Strategy:
    """The step size, and a root A of the covariance kept together with its inverse."""

    def __init__(self, n: int) -> None:
        self._n = n
        self.step_size = 0.5 / n
        self.root: Array = np.eye(n)
        self._inverse: Array = np.eye(n)
        self._success_rate = _TARGET_SUCCESS
        self._path = np.zeros(n)
        self._normals: dict[int, Array] = {}

    def succeed(self, z: Array) -> None:
        self._adapt_step(1.0)
        fade, rate = 2 / (self._n + 2), 2 / (self._n**2 + 6)
        self._path = (1 - fade) * self._path + np.sqrt(fade * (2 - fade)) * (self.root @ z)
        w = self._inverse @ self._path
        self._stretch(w, np.sqrt(1 + rate * float(w @ w) / (1 - rate)), np.sqrt(1 - rate))

    def fail(self, z: Array, markedly: bool) -> None:
        self._adapt_step(0.0)
        if markedly:  # worse than its fifth ancestor: the active update
            rate = min(0.4 / (self._n**1.6 + 1), 1 / max(2 * float(z @ z) - 1, 1e-12))
            self._stretch(z, np.sqrt(1 - rate * float(z @ z) / (1 + rate)), np.sqrt(1 + rate))

    def avoid(self, z: Array, violated: Array) -> None:
        fade, rate = 1 / (self._n + 2), 0.1 / (self._n + 2)
        step = self.root @ z
        normals = np.array([(1 - fade) * self._normals.get(j, 0.0) + fade * step for j in violated.tolist()])
        self._normals.update(zip(violated.tolist(), normals, strict=True))
        w = normals @ self._inverse.T
        w /= np.linalg.norm(w, axis=1, keepdims=True)
        # A ← A (I − c WᵀW), whose inverse follows from the Woodbury identity.
        c = rate / len(w)
        self.root -= c * (self.root @ w.T) @ w
        if len(w) < self._n:
            self._inverse += w.T @ np.linalg.solve(np.eye(len(w)) / c - w @ w.T, w @ self._inverse)
        else:
            self._inverse = np.linalg.inv(self.root)

    def _adapt_step(self, success: float) -> None:
        self._success_rate += (success - self._success_rate) / 12
        self.step_size *= np.exp((self._success_rate - _TARGET_SUCCESS) / (1 - _TARGET_SUCCESS) / (1 + self._n / 2))

    def _stretch(self, w: Array, along: float, overall: float) -> None:
        """A ← overall · A (I + (along − 1) ŵŵᵀ)."""
        unit = w / np.linalg.norm(w)
        self.root = overall * (self.root + (along - 1) * np.outer(self.root @ unit, unit))
        self._inverse = (self._inverse + (1 / along - 1) * np.outer(unit, unit @ self._inverse)) / overall
