"""A barrier at the bounded ends of the GLD's support.

From a shape of about 1 the density no longer falls to 0 at its end, and the likelihood is greatest
with runs exactly on it. The posterior's bulk lies a little inside, where the barrier puts the optimum.
"""

import numpy as np

from glamkit.core.arrays import Array


def support_barrier(y: Array, predictors: Array, reach: float) -> tuple[Array, Array, Array, Array]:
    """The runs within `reach` of an end, and a term for their log-density with its gradient and Hessian.

    A run's margin m = 1 − shape · |λ2 (y − λ1)| is 1 at λ1 and 0 at the end. With s = m / reach,
    the term is log s − (s − 1) + (s − 1)²/2, which fades out smoothly at s = 1.
    """
    l1, log_l2, a, b = predictors
    l2 = np.exp(log_l2)
    z = l2 * (y - l1)
    signed_shape = np.where(z < 0, a, -b)
    near = np.flatnonzero(1 + signed_shape * z < reach)
    l2, z, c = l2[near], z[near], signed_shape[near]
    s = np.maximum((1 + c * z) / reach, 1e-100)
    first, second = (1 / s + s - 2) / reach, (1 - 1 / s**2) / reach**2

    sides = np.array([z < 0, z >= 0]) * np.array([[1.0], [-1.0]])  # ∂c/∂a and ∂c/∂b
    m_first = np.array([-c * l2, c * z, *(sides * z)])
    m_second = np.zeros((4, 4, len(near)))
    m_second[1] = m_second[:, 1] = m_first
    m_second[0, 2:] = m_second[2:, 0] = -sides * l2
    value = np.log(s) - (s - 1) + (s - 1) ** 2 / 2
    return near, value, first * m_first, second * m_first[:, None] * m_first + first * m_second
