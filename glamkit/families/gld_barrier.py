"""Terms that keep a posterior's mode away from two places where the GLD's likelihood misleads.

Each gives the runs that it touches, and a term for their log-density with its gradient and Hessian.
"""

import numpy as np

from glamkit.core.support.arrays import Array

_WALL = 200.0


def support_barrier(y: Array, predictors: Array) -> tuple[Array, Array, Array, Array]:
    """A barrier at the bounded ends of the support.

    From a shape of about 1 the density no longer falls to 0 at its end, and the likelihood is greatest
    with runs exactly on it. The posterior's bulk lies a little inside.

    A run's margin m = 1 − shape · |λ2 (y − λ1)| is 1 at λ1 and 0 at the end. With s = m / reach,
    the term is half of log s − (s − 1) + (s − 1)²/2, which fades out smoothly at s = 1.
    """
    l1, log_l2, a, b = predictors
    l2, reach = np.exp(log_l2), min(0.3, 3 / np.sqrt(len(y)))
    z = l2 * (y - l1)
    signed_shape = np.where(z < 0, a, -b)
    near = np.flatnonzero(1 + signed_shape * z < reach)
    l2, z, c = l2[near], z[near], signed_shape[near]
    s = np.maximum((1 + c * z) / reach, 1e-100)
    first, second = (1 / s + s - 2) / (2 * reach), (1 - 1 / s**2) / (2 * reach**2)

    sides = np.array([z < 0, z >= 0]) * np.array([[1.0], [-1.0]])  # ∂c/∂a and ∂c/∂b
    m_first = np.array([-c * l2, c * z, *(sides * z)])
    m_second = np.zeros((4, 4, len(near)))
    m_second[1] = m_second[:, 1] = m_first
    m_second[0, 2:] = m_second[2:, 0] = -sides * l2
    value = (np.log(s) - (s - 1) + (s - 1) ** 2 / 2) / 2
    return near, value, first * m_first, second * m_first[:, None] * m_first + first * m_second


def floor_barrier(predictors: Array, floor: float) -> tuple[Array, Array, Array, Array]:
    """A soft wall, cubic in the depth, below the shapes' floor.

    With heavy enough tails the likelihood grows without bound as the location interpolates some runs
    and the scale shrinks onto them. And a scale fitted for heavier tails than predictions use is too small.
    """
    below = np.flatnonzero(predictors[2:].min(axis=0) < floor)
    depth = np.maximum(floor - predictors[2:, below], 0)
    gradient, hessian = np.zeros((4, len(below))), np.zeros((4, 4, len(below)))
    gradient[2:], hessian[[2, 3], [2, 3]] = 3 * _WALL * depth**2, -6 * _WALL * depth
    return below, -_WALL * np.sum(depth**3, axis=0), gradient, hessian
