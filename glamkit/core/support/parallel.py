"""Running many tasks, serially or on any executor."""

import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, GlamkitError, warn
from glamkit.core.support.shown import quoted

POLL_SECONDS = 2.0  # between looks at a cluster, while nothing finishes
_PATIENCE_SECONDS = 60.0  # with an empty one, which may be waiting in a batch system's queue

Task = TypeVar("Task")
Result = TypeVar("Result")


class WorkerLostError(GlamkitError, BrokenProcessPool):
    """A worker process died, and the executor cannot go on."""


class UnsendableError(DataError, pickle.PicklingError):
    """Something cannot cross to another process."""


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
        raise DataError(f"executor must be a concurrent.futures.Executor or a Dask client, but got {quoted(executor)}.")
    return partial(_submit_if_open, executor.submit)


def _submit_if_open(submit: Callable[..., futures.Future[Any]], *call: Any) -> futures.Future[Any]:
    try:
        return submit(*call)
    except RuntimeError as error:
        if "after shutdown" in str(error):
            raise ExecutorClosedError("The executor was shut down.") from error
        raise


def _submit_to_dask(client: Any, options: dict[str, Any], *call: Any) -> futures.Future[Any]:
    """Dask's own executor leaves a future pending for ever if the worker dies while its result is being fetched."""
    if client.status in ("closing", "closed"):
        raise ExecutorClosedError("The Dask client was closed, or lost its scheduler.")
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


def _submit_as_bytes(submit: Callable[..., futures.Future[Any]], *call: Any) -> futures.Future[Any]:
    """A process pool dies of a task that it cannot unpickle, as if it had run out of memory."""
    from multiprocessing.reduction import ForkingPickler

    try:
        packed = bytes(ForkingPickler.dumps(call))
    except Exception as error:
        raise cannot_send(error) from error
    return submit(_call_from_bytes, packed)


def _call_from_bytes(packed: bytes) -> Any:
    try:
        function, *arguments = pickle.loads(packed)
    except Exception as error:
        raise cannot_send(error) from error
    return function(*arguments)


def cannot_send(error: Exception, what: str = "A part of the work") -> DataError:
    """The error for something that cannot cross to another process."""
    return UnsendableError(
        f"{what} cannot be pickled and loaded in another process ({type(error).__name__}: {error}). Define it "
        "at the top level of a module that the workers can import, bind its settings with functools.partial, and "
        "open files and connections inside it. Threads need no pickling."
    )


class Cluster:
    """Follows a Dask cluster as it grows and shrinks. With any other executor it does nothing.

    Attributes:
        threads: How many it had when last asked; None if that is unknown.
    """

    def __init__(self, executor: Any) -> None:
        self.threads: int | None = None
        self._client = getattr(executor, "_client", executor) if is_dask(executor) else None
        self._polled_at, self._staffed_at = -float("inf"), time.monotonic()

    def poll(self) -> None:
        """End the wait if the client has closed, and say so if the cluster stays empty."""
        now = time.monotonic()
        if self._client is not None and self._client.status == "closed":
            raise futures.CancelledError
        if self._client is None or self._client.status != "running" or now - self._polled_at < POLL_SECONDS:
            return
        import asyncio  # which Dask has loaded by now

        self._polled_at = now
        try:
            self.threads = sum(self._client.nthreads().values())
        except (OSError, asyncio.CancelledError):  # the client is closing, which its futures will report
            return
        if self.threads:
            self._staffed_at = now
        elif now - self._staffed_at > _PATIENCE_SECONDS:
            self._staffed_at = float("inf")
            finding = "The Dask cluster has lost all its workers, or has none yet."
            warn(Diagnostic("no-workers", finding, "The work waits until some join, or you stop it."))


def completed(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    executor: Any,
    *,
    in_flight: int = 256,
) -> Iterator[tuple[Task, Result]]:
    """Each task with its result, as they finish, with at most `in_flight` submitted at a time.

    `executor` is None, a `concurrent.futures.Executor` or a Dask client. An exception, the
    executor's included, cancels what has not started. A dead worker raises `WorkerLostError`.
    """
    if executor is None:
        yield from ((task, function(task)) for task in tasks)
        return
    submit, cluster = submitter(executor), Cluster(executor)
    if isinstance(executor, futures.ProcessPoolExecutor):
        submit = partial(_submit_as_bytes, submit)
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
                cluster.poll()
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


def with_progress(items: Iterable[Result], total: int, description: str) -> Iterator[Result]:
    """The items, counted on a bar in a terminal or a notebook. It is wiped at the end, since the result follows."""
    if not is_shown(None):
        yield from items
        return
    with _bar_class()(total=total, desc=description, miniters=1, leave=False) as bar:
        for item in items:
            yield item
            bar.update()


def all_completed(
    function: Callable[[Task], Result], tasks: Sequence[Task], executor: Any, description: str
) -> list[Result]:
    """The result of each task, in the tasks' order, with their progress shown meanwhile."""
    finished = completed(partial(_on_numbered, function), enumerate(tasks), executor)
    results = {number: result for (number, _), result in with_progress(finished, len(tasks), description)}
    return [results[number] for number in range(len(tasks))]


def _on_numbered(function: Callable[[Task], Result], numbered: tuple[int, Task]) -> Result:
    return function(numbered[1])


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
