"""Small dense linear algebra that tolerates collinearity and very unequal scales, and holding BLAS to one thread."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg

from glamkit.core.support.arrays import Array

_lock = threading.Lock()
_holders: list[dict[str, int]] = []  # the first has the limits to go back to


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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread until the last caller leaves.

    On matrices of a few hundred columns threads cost more than they gain, all the more because
    numpy and scipy each bring their own pool. One thread also makes results repeatable.
    """
    with _lock:
        shared, of_thread = _pools()
        _holders.append({} if _holders else _limit(shared, dict.fromkeys(shared, 1)))
    own = _limit(of_thread, dict.fromkeys(of_thread, 1))
    try:
        yield
    finally:
        _limit(of_thread, own)
        with _lock:
            _limit(shared, _holders.pop())


def _limit(pools: dict[str, Any], wanted: dict[str, int]) -> dict[str, int]:
    """Set some pools' limits, and give the former limits of those that changed."""
    former = {path: pools[path].lib_controllers[0].num_threads for path in wanted}
    changed = {path: count for path, count in former.items() if count not in (None, wanted[path])}
    for path in changed:
        pools[path].limit(limits=wanted[path])
        # From threadpoolctl 3.8 a thread that sets a limit shuts out all others, until it leaves such a block.
        with pools[path].limit(limits=wanted[path]):
            pass
    return changed


@cache
def _pools() -> tuple[dict[str, Any], dict[str, Any]]:
    """By path, a controller for each library whose limit holds for the process, and for each that has one a thread."""
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    pools = {entry["filepath"]: blas.select(filepath=entry["filepath"]) for entry in blas.info()}
    local = {entry["filepath"] for entry in blas.info() if _is_set_by_thread(entry, pools[entry["filepath"]])}
    return {path: pools[path] for path in pools.keys() - local}, {path: pools[path] for path in local}


def _is_set_by_thread(entry: dict[str, Any], pool: Any) -> bool:
    if entry.get("threading_layer") == "pthreads":  # as in the wheels of numpy and scipy
        return False
    try:
        return bool(pool.info(debugging_info=True)[0].get("thread_limit_scope") == "current_thread")
    except TypeError:  # an older threadpoolctl, which does not tell
        return False
