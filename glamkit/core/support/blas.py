"""Holding BLAS to one thread, and leaving it as it was."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_holders: list[dict[str, int]] = []  # the first has the limits to go back to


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
