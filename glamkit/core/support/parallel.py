"""Running many tasks, serially or on any executor."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from glamkit.core.support.errors import DataError, GlamkitError

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerLostError(GlamkitError, BrokenProcessPool):
    """A worker process died, and the executor cannot go on."""


def is_dask(executor: Any) -> bool:
    """Whether this is a Dask client or a client's executor. Dask is not imported to find out."""
    return any(base.__module__.partition(".")[0] == "distributed" for base in type(executor).__mro__)


def is_worker_death(error: BaseException | None) -> bool:
    """Whether an executor raised this because a process died, as opposed to a task raising it."""
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


def submitter(executor: Any) -> Callable[..., futures.Future[Any]]:
    """The `submit` of a `concurrent.futures.Executor` or a Dask client."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise DataError(f"executor must be a concurrent.futures.Executor or a Dask client, but got {executor!r}.")
    # Dask would otherwise hash the arguments, and answer a repeated task from its cache.
    return partial(executor.submit, pure=False) if is_dask(executor) else executor.submit


def completed(
    function: Callable[[Task], Result], tasks: Iterable[Task], executor: Any, *, in_flight: int = 256
) -> Iterator[tuple[Task, Result]]:
    """Each task with its result, as they finish, with at most `in_flight` submitted at a time.

    `executor` is None, a `concurrent.futures.Executor` or a Dask client. An exception, the
    executor's included, cancels what has not started. A dead worker raises `WorkerLostError`.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    submit = submitter(executor)
    waiting, running = iter(tasks), dict[futures.Future[Result], Task]()
    try:
        while True:
            for task in islice(waiting, in_flight - len(running)):
                running[submit(function, task)] = task
            if not running:
                return
            done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
            # Successes first, so that a failure beside them loses none.
            for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                yield running.pop(future), future.result()
    except Exception as error:
        if is_worker_death(error):
            raise WorkerLostError(
                "A worker process died: it was killed, ran out of memory or crashed. A process pool cannot be used "
                "after that, so make a new one. A script that starts processes needs `if __name__ == '__main__':`."
            ) from error
        raise
    finally:
        for future in running:
            future.cancel()


def progress_bar(total: int, description: str, show: bool | None, *, initial: int = 0) -> Any:
    """A tqdm bar on standard error. With `show=None` it appears in a terminal or a notebook only."""
    from tqdm import tqdm

    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, initial=initial, desc=description, disable=not show)
