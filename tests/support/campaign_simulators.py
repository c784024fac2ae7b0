"""Simulators for the tests of campaigns, importable by worker processes.

Run as a module, it is a user's script: python -m support.campaign_simulators FOLDER N WORKERS
"""

import os
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import psutil
from scipy import stats

import glamkit as gk

INPUTS = {"a": stats.uniform(0, 1), "b": stats.norm(2, 0.5)}


def noisy(x, rng):
    return x[0] + x[1] * rng.normal()


def noisy_rows(X, rng):
    return X[:, 0] + X[:, 1] * rng.normal(size=len(X))


class OwnGenerator:
    def __init__(self):
        self.generator = np.random.default_rng(0)

    def __call__(self, x, rng):
        return x[0] + self.generator.normal(size=1 + int(50 * x[0])).sum()


def on_global_generator(x, rng, reseed=False):
    if reseed:
        np.random.seed(rng.integers(2**32))  # noqa: NPY002
    time.sleep(0.01)  # so that every worker gets some runs
    return x[0] + np.random.normal(size=1 + int(20 * x[0])).sum()  # noqa: NPY002


def sleeper(folder):
    """A command whose grandchild opens a session of its own, ignores SIGTERM, and notes its pid in folder/pids."""
    grandchild = f'trap "" TERM; echo $$ >> {folder}/pids; exec sleep 60'
    return ["sh", "-c", f"""if [ -e {folder}/hang ]; then setsid sh -c '{grandchild}' & wait; fi; echo $0""", "{a}"]


def noted_pids(folder):
    return [int(pid) for pid in (folder / "pids").read_text().split()] if (folder / "pids").exists() else []


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Logged:
    """`noisy`, which notes each finished run in a folder, and misbehaves as files in that folder say.

    The file `hang`, `crash` or `crash-once` holds the values of the first input at which to do so.
    """

    def __init__(self, folder, seconds=0.0):
        self.folder, self.seconds = Path(folder), seconds

    def __call__(self, x, rng):
        if self._is_told("hang", x):
            self._note("hanging", x)
            time.sleep(60)
        if self._is_told("crash-once", x):
            (self.folder / "crash-once").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        if self._is_told("crash", x):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.seconds)
        self._note("finished", x)
        return noisy(x, rng)

    def tell(self, what, points):
        (self.folder / what).write_text("".join(f"{float(x[0])}\n" for x in points))

    def noted(self, what="finished"):
        try:
            return [float(line) for line in (self.folder / what).read_text().split()]
        except FileNotFoundError:
            return []

    def _is_told(self, what, x):
        return x[0] in self.noted(what)

    def _note(self, what, x):
        with open(self.folder / what, "a") as file:
            file.write(f"{float(x[0])}\n")


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    folder, n, workers = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
    with ProcessPoolExecutor(workers) if workers else nullcontext() as executor:
        gk.simulate(Logged(folder), INPUTS, n, rng=0, executor=executor, store=folder / "store")
