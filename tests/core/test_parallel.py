import os
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import glamkit as gk
from glamkit.core.support.parallel import completed, progress_bar


class Scripted(Executor):
    """Finishes the tasks below 3 at once, and never starts the others."""

    def __init__(self):
        self.futures = []

    def submit(self, function, task):
        self.futures.append(future := Future())
        if task < 3:
            try:
                future.set_result(function(task))
            except ZeroDivisionError as error:
                future.set_exception(error)
        return future


def test_each_task_comes_with_its_result():
    expected = {task: -task for task in range(-50, 0)}
    assert dict(completed(abs, expected, None)) == expected
    with ThreadPoolExecutor(2) as pool:
        assert dict(completed(abs, expected, pool, in_flight=4)) == expected


def test_submission_is_bounded():
    executor = Scripted()
    for count, _ in enumerate(completed(abs, range(-100, 0), executor, in_flight=7)):
        assert len(executor.futures) <= count + 7
    assert len(executor.futures) == 100


def test_a_failure_loses_no_success_and_cancels_the_rest():
    executor, seen = Scripted(), []
    with pytest.raises(ZeroDivisionError):
        seen.extend(completed(lambda task: 2 / task, range(5), executor))
    assert sorted(seen) == [(1, 2.0), (2, 1.0)]
    assert [future.cancelled() for future in executor.futures] == [False] * 3 + [True] * 2


@pytest.mark.parametrize("executor", [4, "dask", ThreadPoolExecutor])
def test_what_is_no_executor_is_refused(executor):
    with pytest.raises(gk.DataError, match="executor must be"):
        list(completed(abs, [1], executor))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_dead_worker_is_explained():
    with ProcessPoolExecutor(1) as pool, pytest.raises(gk.GlamkitError, match="worker process died"):
        list(completed(os._exit, [1], pool))


@pytest.mark.parametrize(("show", "is_shown"), [(True, True), (False, False), (None, False)])
def test_the_bar_keeps_out_of_pipes_unless_asked(capsys, show, is_shown):
    with progress_bar(5, "Counting", show, initial=2) as bar:
        bar.update(3)
    out, err = capsys.readouterr()
    assert (out, "5/5" in err) == ("", is_shown)
