"""Speed and memory, as ratios measured in one run.

Run `python -m glamkit.benchmarks.speed` on an idle machine for a Markdown table.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from glamkit.benchmarks.script import in_new_process, installed, parser_for, peak_gigabytes, print_table, simulated
from glamkit.benchmarks.studies import PAPER_SIMULATORS
from glamkit.families.gld_distribution import GLD
from glamkit.modelling import fit

Row = tuple[str, str]


def _seconds(function: Callable[..., Any], *args: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    function(*args, **keywords)
    return time.perf_counter() - start


def _ratio(what: str, first: float, second: float) -> Row:
    return what, f"{first / second:.3g} ({first:.3g} s / {second:.3g} s)"


def _cdf(size: int) -> Row:
    rng = np.random.default_rng(0)
    shapes = rng.uniform(-0.3, 0.5, (2, size))
    law, symmetric = GLD(0, 1, *shapes), GLD(0, 1, shapes[0], shapes[0])
    y = law.sample(rng=rng)[0]
    ours = min(_seconds(law.cdf, y) for _ in range(3))
    theirs = _seconds(stats.tukeylambda.cdf, symmetric.sample(rng=rng)[0], shapes[0])
    return _ratio(f"`tukeylambda.cdf` / `GLD.cdf`, {size:,} points", theirs, ours)


def _against_ngboost(method: str, size: int, designs: int) -> Iterator[Row]:
    for name in PAPER_SIMULATORS if installed("ngboost") else ():
        times = []
        for design in range(designs + 1):  # the first warms up imports and caches
            simulator, X, y = simulated(name, size if design else 100, design)
            times.append([_seconds(fit, X, y, inputs=simulator.inputs, method=each) for each in ("ngboost", method)])
        theirs, ours = np.mean(times[1:], axis=0)
        yield _ratio(f"NGBoost / `{method}`, {name}, N = {size:,}", theirs, ours)


def _fit_cost(size: int) -> tuple[float, float]:
    simulator, X, y = simulated("five-dimensional", size, 0)
    fit(X[:200], y[:200], inputs=simulator.inputs)
    return _seconds(fit, X, y, inputs=simulator.inputs), peak_gigabytes()


def _prediction_cost(size: int) -> tuple[float, float]:
    simulator, X, y = simulated("five-dimensional", 4000, 0)
    emulator, points = fit(X, y, inputs=simulator.inputs), simulator.inputs.sample(size, rng=1)
    return _seconds(lambda: emulator.predict(points).quantiles([0.05, 0.5, 0.95])), peak_gigabytes()


def _many_inputs(size: int) -> Row:
    _, X, y = simulated("friedman-20d", size, 0)
    X = np.column_stack([X, np.random.default_rng(1).random((size, 80))])
    return f"Fit of 100 inputs, N = {size:,}", f"{_seconds(fit, X, y):.3g} s"


def _uncertain_quantiles(size: int, levels: int) -> Row:
    simulator, X, y = simulated("five-dimensional", 1000, 0)
    emulator, points = fit(X, y, inputs=simulator.inputs), simulator.inputs.sample(size, rng=1)
    at = (np.arange(levels) + 0.5) / levels

    def best(uncertainty: bool) -> float:
        return min(_seconds(lambda: emulator.predict(points, uncertainty).quantiles(at)) for _ in range(3))

    return _ratio(f"{levels} quantiles at {size:,} rows, `uncertainty=True` / plain", best(True), best(False))


def _report(size: int) -> Row:
    simulator, X, y = simulated("five-dimensional", size, 0)
    emulator = fit(X, y, inputs=simulator.inputs)
    with tempfile.TemporaryDirectory() as folder:
        # Through the package's door, since the report stands above the benchmarks. The first one imports matplotlib.
        write_report, path = import_module("glamkit").write_report, Path(folder, "report.html")
        report = min(_seconds(write_report, emulator, path, X, y) for _ in range(3))
    fitting = min(_seconds(fit, X, y, inputs=simulator.inputs) for _ in range(3))
    return _ratio(f"`write_report` / default fit, five inputs, N = {size:,}", report, fitting)


def _import() -> Row:
    def best(module: str) -> float:
        return min(_seconds(subprocess.run, [sys.executable, "-c", f"import {module}"], check=True) for _ in range(7))

    return _ratio("`import glamkit` / `import scipy.stats`", best("glamkit"), best("scipy.stats"))


def _scaling() -> Iterator[Row]:
    """These come first: a child process can inherit its parent's peak of memory."""
    (small, _), (large, memory) = (in_new_process(_fit_cost, size) for size in (10_000, 100_000))
    yield _ratio("Fit of 100,000 / 10,000 runs, five inputs", large, small)
    yield "Peak memory of that larger fit", f"{memory:.2f} GB"
    seconds, memory = in_new_process(_prediction_cost, 1_000_000)
    yield "Peak memory for three quantiles at 1,000,000 rows", f"{memory:.2f} GB ({seconds:.3g} s)"


def _rows(designs: int) -> Iterator[Row]:
    if sys.platform != "win32":  # which has neither `resource` nor a fork server
        yield from _scaling()
    yield _many_inputs(2000)
    yield _cdf(1_000_000)
    yield from (_uncertain_quantiles(2000, levels) for levels in (3, 100))
    if find_spec("matplotlib") and find_spec("jinja2"):
        yield _report(1000)
    yield _import()
    yield from _against_ngboost("auto", 1000, designs)
    yield from _against_ngboost("paper", 4000, designs)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("speed", __doc__)
    parser.add_argument("--designs", type=int, default=5, help="designs for each comparison with NGBoost")
    print_table(("measurement", "result"), _rows(parser.parse_args(argv).designs))


if __name__ == "__main__":
    main()
