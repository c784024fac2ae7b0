"""Running many tasks, serially or on any executor."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from glamkit.core.support.errors import DataError, GlamkitError

POLL_SECONDS = 2.0  # between looks at a cluster, while nothing finishes

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerLostError(GlamkitError, BrokenProcessPool):
    """A worker process died, and the executor cannot go on."""


class ExecutorClosedError(GlamkitError, futures.CancelledError):
    """The executor cancelled tasks that were still wanted."""


def is_dask(executor: Any) -> bool:
    """Whether this is a Dask client or a client's executor. Dask is not imported to find out."""
    return any(base.__module__.partition(".")[0] == "distributed" for base in type(executor).__mro__)


def is_worker_death(error: BaseException | None) -> bool:
    """Whether an executor raised this because a process died, as opposed to a task raising it."""
    return isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker"


def submitter(executor: Any) -> Callable[..., futures.Future[Any]]:
    """The `submit` of a `concurrent.futures.Executor` or a Dask client."""
    if is_dask(executor) and hasattr(executor, "submit"):
        return partial(_submit_to_dask, getattr(executor, "_client", executor), getattr(executor, "_kwargs", {}))
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise DataError(f"executor must be a concurrent.futures.Executor or a Dask client, but got {executor!r}.")
    return executor.submit


def _submit_to_dask(client: Any, options: dict[str, Any], *call: Any) -> futures.Future[Any]:
    """Dask's own executor leaves a future pending for ever if the worker dies while its result is being fetched."""
    # A pure task would have its arguments hashed, and a repeated one would be answered from the cache.
    task = client.submit(*call, **{**options, "pure": False})
    future = futures.Future[Any]()

    async def pass_on() -> None:
        with suppress(futures.InvalidStateError):  # it was cancelled meanwhile
            try:
                future.set_result(await task)
            except BaseException as error:
                if task.cancelled():
                    future.cancel()
                else:
                    future.set_exception(error)

    def cancel_task(future: futures.Future[Any]) -> None:
        if future.cancelled() and not task.cancelled():
            task.cancel()

    future.add_done_callback(cancel_task)
    client.loop.add_callback(pass_on)
    return future


def completed(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    executor: Any,
    *,
    in_flight: int = 256,
    while_waiting: Callable[[], Any] = lambda: None,
) -> Iterator[tuple[Task, Result]]:
    """Each task with its result, as they finish, with at most `in_flight` submitted at a time.

    `executor` is None, a `concurrent.futures.Executor` or a Dask client. An exception, the
    executor's included, cancels what has not started. A dead worker raises `WorkerLostError`.
    `while_waiting` is called whenever nothing has finished for `POLL_SECONDS`.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    submit = submitter(executor)
    waiting, running = iter(tasks), dict[futures.Future[Result], Task]()
    finished = SimpleQueue[futures.Future[Result]]()  # `futures.wait` never hears of what a shutdown cancels
    try:
        while True:
            for task in islice(waiting, in_flight - len(running)):
                future = submit(function, task)
                running[future] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                done = [finished.get(timeout=POLL_SECONDS)]
            except Empty:
                while_waiting()
                continue
            done += [finished.get() for _ in range(finished.qsize())]
            # Successes first, so that a failure beside them loses none.
            for future in sorted(done, key=lambda each: each.cancelled() or each.exception() is not None):
                yield running.pop(future), future.result()
    except futures.CancelledError as error:
        raise ExecutorClosedError("The executor was shut down, or lost its scheduler.") from error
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
    return _bar_class()(total=total, initial=initial, desc=description, disable=not is_shown(show), miniters=1)


def is_shown(show: bool | None) -> bool:
    """Whether progress is shown. None means that it is in a terminal or a notebook."""
    if show is None:
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return bool(show)


@cache
def _bar_class() -> Any:
    """A plain tqdm starts a thread and fixes multiprocessing's start method, even when it is disabled."""
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
    bar.set_lock(threading.RLock())
    return bar
