"""What the benchmark scripts share."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from glamkit.core.support.arrays import Array, as_generator
from glamkit.registry import REGISTRY


def parser_for(module: str, description: str | None) -> argparse.ArgumentParser:
    """The argument parser of `python -m glamkit.benchmarks.<module>`."""
    first_line = (description or "").partition("\n")[0]
    return argparse.ArgumentParser(prog=f"python -m glamkit.benchmarks.{module}", description=first_line)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def simulated(name: str, size: int, *seed: int) -> tuple[Any, Array, Array]:
    """A registered simulator, a Latin hypercube of its inputs, and one run at each point."""
    simulator, rng = REGISTRY.resolve("simulators", name), as_generator(seed)
    X = simulator.inputs.sample(size, rng=rng)
    return simulator, X, simulator.run(X, rng)


def installed(*methods: str) -> list[str]:
    """Those of the rival methods that are there."""
    found = [method for method in methods if method in REGISTRY.entries("methods")]
    if len(found) < len(methods):
        print("Install plugins/glamkit-baselines to compare with the rivals.", file=sys.stderr)
    return found


def cpu_seconds(work: Callable[[], object]) -> float:
    """The processor time that some work takes, which other programs on the machine hardly change."""
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_gigabytes() -> float:
    """The most memory that this process has held so far."""
    import resource  # Windows lacks it

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a process of its own, so that the peak of memory is that of the call."""
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()
