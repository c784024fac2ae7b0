"""Small dense linear algebra that tolerates collinearity and very unequal scales."""

import numpy as np
from scipy import linalg

from glamkit.core.support.arrays import Array


def inverse_root(matrix: Array) -> Array:
    """T with T Tᵀ = matrix⁻¹, for a positive semi-definite matrix, with the least ridge that it needs."""
    if not matrix.size:
        return matrix
    scaled, size = _equilibrated(matrix)
    for ridge in (1e-13, 1e-10, 1e-7):
        factor, failed = linalg.lapack.dpotrf(scaled + ridge * np.eye(len(size)))
        if not failed:
            return linalg.lapack.dtrtri(factor)[0] / size[:, None]
    return principal_inverse_root(matrix)


def principal_inverse_root(matrix: Array) -> Array:
    """An inverse root along the principal axes, whose columns do not depend on the order of the variables."""
    scaled, size = _equilibrated(matrix)
    values, vectors = np.linalg.eigh(scaled)
    signs = np.where(np.sum(vectors**3, axis=0) < 0, -1, 1)
    return signs * vectors / np.sqrt(np.maximum(np.abs(values), 1e-13)) / size[:, None]


def _equilibrated(matrix: Array) -> tuple[Array, Array]:
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    return matrix / size / size[:, None], size


def square_root(covariance: Array) -> Array:
    """R with R Rᵀ = covariance, for a stack of positive semi-definite matrices."""
    size = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0))
    safe = np.where(size > 0, size, 1.0)
    correlation = covariance / safe[..., None] / safe[..., None, :]
    try:
        root = np.linalg.cholesky(correlation + 1e-9 * np.eye(size.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return size[..., None] * root
