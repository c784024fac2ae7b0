"""Rules for integrals over a probability level u in (0, 1)."""

from functools import cache

import numpy as np
from scipy import special

from glamkit.core.support.arrays import Array


@cache
def logit_rule(step: float = 0.06, reach: float = 690.0) -> tuple[Array, Array]:
    """Nodes t = logit(u), |t| ≤ reach, and weights of the trapezoidal rule in asinh(t / 2).

    It converges geometrically even where the integrand has power-law singularities at 0 and 1.
    """
    half = int(np.arcsinh(reach / 2) / step)
    s = step * np.arange(-half, half + 1)
    t = 2 * np.sinh(s)
    weights = np.cosh(s) * special.expit(t) * special.expit(-t)
    return t, weights / weights.sum()


@cache
def normal_points(count: int, dimension: int) -> Array:
    """Fixed, evenly spread points whose mean is exactly 0 and whose covariance is exactly the identity."""
    from scipy.stats import qmc

    half = max(count // 2, 2 * dimension)
    cube = qmc.Halton(dimension, scramble=True, rng=np.random.default_rng(0)).random(half)
    strata = (cube.argsort(axis=0).argsort(axis=0) + 0.5) / half
    points = special.ndtri(np.concatenate([strata, 1 - strata]))
    values, vectors = np.linalg.eigh(points.T @ points / len(points))
    return points @ (vectors / np.sqrt(values)) @ vectors.T
