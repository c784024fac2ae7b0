"""Running many tasks, serially or on any executor."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from itertools import islice
from typing import Any, TypeVar

from glamkit.core.errors import DataError

Task = TypeVar("Task")
Result = TypeVar("Result")


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Any, *, in_flight: int = 256
) -> Iterator[tuple[Task, Result]]:
    """Each task with its result, as they finish, with at most `in_flight` submitted at a time.

    `executor` is None, a `concurrent.futures.Executor` or a Dask client. An exception, the
    executor's included, cancels what has not started.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise DataError(f"executor must be a concurrent.futures.Executor or a Dask client, but got {executor!r}.")
    waiting, running = iter(tasks), dict[futures.Future[Result], Task]()
    try:
        while True:
            running.update(
                (executor.submit(function, task), task) for task in islice(waiting, in_flight - len(running))
            )
            if not running:
                return
            done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
            # Successes first, so that a failure beside them loses none.
            for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()


def progress_bar(total: int, description: str, show: bool | None, *, initial: int = 0) -> Any:
    """A tqdm bar on standard error. With `show=None` it appears in a terminal or a notebook only."""
    from tqdm import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, initial=initial, desc=description, disable=not show)
