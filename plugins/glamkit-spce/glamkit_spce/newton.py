"""Damped Newton steps for the hundreds of fits of a search. An exact trust region would double its time."""

import numpy as np
from scipy.linalg import lapack

from glamkit.core import Objective
from glamkit_spce.latent import Array

_MOST_STEPS = 20  # a fold that needs more goes on at the next noise
_LEAST_GAIN = 0.05  # in the log-likelihood
_FIRST_DAMPING = 0.01  # as a share of the Hessian's diagonal
_DAMPING_RATIO = 4
_POOR, _GOOD = 0.25, 0.7  # shares of the expected gain below and above which the damping changes


def improved(objective: Objective, x: Array) -> Array:
    """A point near a minimum, and no worse than x."""
    (value, gradient, hessian), damping = objective.derivatives(x), 0.0
    for _ in range(_MOST_STEPS):
        step, damping = _damped_step(gradient, hessian, damping)
        expected = gradient @ step - step @ hessian @ step / 2
        if expected <= 0 or (expected < _LEAST_GAIN and damping <= _FIRST_DAMPING):
            break
        there = objective.derivatives(x - step)
        share = (value - there[0]) / expected
        if share > 0:
            x, (value, gradient, hessian) = x - step, there
        if share < _POOR:
            damping = _raised(damping)
        elif share > _GOOD:
            damping /= _DAMPING_RATIO
    return x


def _damped_step(gradient: Array, hessian: Array, damping: float) -> tuple[Array, float]:
    """The step, and the damping as it was raised to make the Hessian positive definite."""
    diagonal = np.diag(np.abs(np.diag(hessian)) + 1)
    while damping < np.inf:
        _, step, has_failed = lapack.dposv(hessian + damping * diagonal, gradient)
        if not has_failed:
            return step, damping
        damping = _raised(damping)
    return np.zeros(len(gradient)), damping


def _raised(damping: float) -> float:
    return max(_DAMPING_RATIO * damping, _FIRST_DAMPING)
