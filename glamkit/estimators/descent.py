"""Cheap steps towards the mode of a penalised likelihood, for use between updates of the prior."""

import numpy as np
from scipy import linalg

from glamkit.core.fitting.likelihood import Likelihood
from glamkit.core.support.arrays import Array

_NEWTON_STEPS = 4


def descend(likelihood: Likelihood, x: Array, information: Array, root: Array) -> tuple[Array, float]:
    """One step of Fisher scoring, or damped Newton steps if that disappoints. Gives the point and the gain.

    `root` times its transpose is the inverse of `information` plus the penalty's precision.
    """
    start_value, gradient = likelihood.gradient(x)
    step = -root @ (gradient @ root)
    value = likelihood.gradient(x + step)[0]
    if value <= start_value + 0.15 * (gradient @ step):
        return x + step, start_value - value
    damping = 0.1
    for _ in range(_NEWTON_STEPS):
        value, gradient, hessian = likelihood.derivatives(x)
        step, damping = _damped_step(gradient, hessian, information, damping / 4)
        length, value = _line_search(likelihood, x, step, value, float(gradient @ step))
        x = x + length * step
        damping *= 1 if length == 1 else 8
        if gradient @ step > -0.1:
            break
    return x, start_value - value


def _damped_step(gradient: Array, hessian: Array, information: Array, damping: float) -> tuple[Array, float]:
    """Newton's step, with as much of the information added as makes the Hessian positive definite."""
    metric = information + 1e-9 * np.diag(np.diag(information))
    while damping < 1e12:
        factor, failed = linalg.lapack.dpotrf(hessian + damping * metric)
        if not failed:
            return -linalg.lapack.dpotrs(factor, gradient)[0], damping
        damping *= 4
    return np.zeros(len(gradient)), damping


def _line_search(likelihood: Likelihood, x: Array, step: Array, value: float, slope: float) -> tuple[float, float]:
    """Halve the step for as long as that helps: the first feasible length may lie right against a bound."""
    best_length, best_value = 0.0, value
    for length in 0.5 ** np.arange(30):
        trial = likelihood.gradient(x + length * step)[0]
        if trial < best_value:
            best_length, best_value = length, trial
            if trial < value + 0.4 * length * slope:
                break
        elif best_length:
            break
    return best_length, best_value
