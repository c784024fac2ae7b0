"""Curves: the accuracy, time and memory of a fit, and calibration against exact posteriors and known truths.

Run `python -m glamkit.benchmarks.curves` for Markdown tables.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glamkit.analysis import calibrate
from glamkit.benchmarks.script import in_new_process, parser_for, peak_gigabytes, print_table
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Range
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.core.support.limits import MAX_SERIES
from glamkit.curves.runs import Curves
from glamkit.curves.scoring import SCORED, mean_gap, read_for_scores
from glamkit.modelling import fit

_RUNS, _TIMES, _SAMPLED = 1000, 30, 10_000
_INPUTS = Inputs({"a": Range(0, 0.95), "spread": Range(0.5, 2)})
_SAMPLES = 300  # at each test point
_SERIES_TIMES, _TIMED_ALONE = 50, 3  # of each series, and how many of the series are fitted alone for comparison
_LEAST_UNIT = 0.1  # of a series' mean scatter; it is added to the scatter at each time, which may be 0
_GRID = 2048  # points of an exact posterior
_OBSERVED = {"every value": (1, 0.0), "every third": (3, 0.0), "with noise": (1, 1.0)}  # the stride, and the noise

Moments = Callable[[Array, Array], tuple[Array, Array]]  # the mean and the covariance at a point, for some times


def _walk(x: Array, t: Array) -> tuple[Array, Array]:
    return x[0] * t, x[1] ** 2 * np.minimum.outer(t, t)


def _autoregression(x: Array, t: Array) -> tuple[Array, Array]:
    variances = x[1] ** 2 * (1 - x[0] ** (2 * np.minimum.outer(t, t))) / (1 - x[0] ** 2)
    return 0 * t, x[0] ** np.abs(t[:, None] - t) * variances


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def _megabytes_of_fit(X: Array, y: Any) -> float:
    with muted():
        fit(X, y)
    return 1000 * peak_gigabytes()


def _of_noise(kind: str, X: Array, noise: Array, n_times: int) -> Array:
    """Random walks if they are to be rough, and else waves with a random frequency."""
    changes = X[:, :1] + X[:, 1:] * noise * (0.2 if kind == "smooth" else 1)
    return np.cumsum(changes, axis=1) if kind == "rough" else np.sin(changes * np.linspace(0.1, 3, n_times))


def _speed_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    X = _INPUTS.sample(_RUNS, rng=rng)
    for kind, count in (("smooth", 50), ("rough", 50), ("rough", 500), ("rough", 2000)):
        noise = rng.normal(size=(_RUNS, 1 if kind == "smooth" else count))
        values = _of_noise(kind, X, noise, count)
        emulator, seconds = _timed(fit, X, Curves(values))
        scalar = _timed(fit, X, values[:, -1])[1]
        sampling = _timed(emulator.predict(X[:1]).sample, _SAMPLED)[1]
        megabytes = in_new_process(_megabytes_of_fit, X, Curves(values))
        figures = f"{seconds:.1f} s", f"{seconds / scalar:.0f}", f"{megabytes:.0f} MB", f"{sampling:.1f} s"
        yield [kind, f"{count:,}", emulator.method, *figures]


def _series_rows(counts: Sequence[int]) -> Iterator[list[str]]:
    """Each series has noise of its own, and shares some with the one before."""
    rng = np.random.default_rng(0)
    X = _INPUTS.sample(_RUNS, rng=rng)
    for kind in ("rough", "smooth"):
        noise = rng.normal(size=(MAX_SERIES + 1, _RUNS, 1 if kind == "smooth" else _SERIES_TIMES))
        series = [Curves(_of_noise(kind, X, own, _SERIES_TIMES)) for own in (noise[1:] + noise[:-1]) / np.sqrt(2)]
        alone = np.mean([_timed(fit, X, own)[1] for own in series[:_TIMED_ALONE]])
        for count in counts:
            y = {f"series {k}": own for k, own in enumerate(series[:count])}
            seconds = _timed(fit, X, y)[1]
            memory = f"{in_new_process(_megabytes_of_fit, X, y):.0f} MB" if count == counts[-1] else ""
            yield [kind, str(count), f"{seconds:.0f} s", f"{seconds / alone / count:.2f}", memory]


def _width_rows(name: str, moments: Moments, truths: int) -> Iterator[list[str]]:
    rng, times = np.random.default_rng(0), np.arange(1.0, _TIMES + 1)
    X, grid = _INPUTS.sample(_RUNS, rng=rng), _INPUTS.sample(_GRID, design="sobol", rng=rng)
    emulator = fit(X, Curves([rng.multivariate_normal(*moments(x, times)) for x in X], times), inputs=_INPUTS)
    for observed, (stride, noise) in _OBSERVED.items():
        seen, ratios = times[stride - 1 :: stride], []
        means, covariances = map(np.array, zip(*(moments(x, seen) for x in grid), strict=True))
        covariances += noise**2 * np.eye(len(seen))
        for truth in rng.choice(_GRID, truths):
            curve = rng.multivariate_normal(means[truth], covariances[truth])
            squares = np.einsum("gi,gij,gj->g", curve - means, np.linalg.inv(covariances), curve - means)
            logs = -(squares + np.linalg.slogdet(covariances)[1]) / 2
            exact = np.sqrt(np.cov(grid.T, aweights=np.exp(logs - logs.max()), ddof=0).diagonal())
            posterior = calibrate(emulator, Curves([curve], seen), noise=noise, rng=rng)
            ratios += (np.std(list(posterior.samples.values()), axis=1) / exact).tolist()
        yield [name, observed, f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"]


def _accuracy_row(path: Path, runs: int, method: str) -> list[str]:
    """The file has designs `X` with their curves `C` at `times`, and replications `test_C` at the first `test_X`."""
    bed, scores = np.load(path), []
    real = bed["test_C"].astype(float).swapaxes(0, 1)
    for X, curves in zip(bed["X"], bed["C"], strict=False):
        emulator: Any = fit(X[:runs], Curves(curves[:runs], bed["times"]), method=method)
        sampled = emulator.predict(bed["test_X"][: real.shape[1]]).sample(_SAMPLES, rng=0)
        of_samples, of_runs = (read_for_scores(own, emulator.times, len(emulator.times)) for own in (sampled, real))
        scores.append([_excess_crps(of_samples[name], of_runs[name]) for name in SCORED])
    return [path.stem, emulator.method, *(f"{score:.1f}" for score in 100 * np.mean(scores, axis=0))]


def _together_row(path: Path, runs: int) -> list[str]:
    """The file has two series `C` of the runs `X`, and their replications `test_C` at `test_X`."""
    bed = np.load(path)
    y = {str(name): Curves(own[:runs], bed["times"]) for name, own in zip(bed["outputs"], bed["C"], strict=True)}
    law = fit(bed["X"][:runs], y).predict(bed["test_X"])
    sampled, real = (
        np.array([*law.sample_outputs(_SAMPLES, rng=0).values()]),
        bed["test_C"].astype(float).swapaxes(1, 2),
    )
    together = []
    for of_samples, of_runs in ((sampled, real), (np.diff(sampled), np.diff(real))):
        unit = of_runs.std(axis=1, keepdims=True)
        unit += _LEAST_UNIT * unit.mean(axis=(2, 3), keepdims=True)
        (a, b), (c, d) = of_samples / unit, of_runs / unit
        together += [_excess_crps(a + b, c + d), _excess_crps(a - b, c - d)]
    return [path.stem, f"{100 * np.mean(list(map(_excess_crps, sampled, real))):.1f}", f"{100 * np.mean(together):.1f}"]


def _excess_crps(sampled: Array, real: Array) -> float:
    between = np.mean([np.abs(sampled - run).mean() for run in real])
    return float((2 * between - mean_gap(sampled).mean()) / mean_gap(real).mean() - 1)


def _coverage_row(path: Path, truths: int) -> list[str]:
    """The first design is fitted, and the curves of the second are observed."""
    bed = np.load(path)
    X, curves = bed["X"].astype(float), bed["C"].astype(float)
    ends = zip(bed["inputs"].tolist(), bed["ranges"].tolist(), bed["whole"].tolist(), strict=True)
    inputs = Inputs({name: Range(low, high, bool(is_whole)) for name, (low, high), is_whole in ends})
    emulator, is_covered = fit(X[0], Curves(curves[0], bed["times"]), inputs=inputs), []
    for seed, (x, curve) in enumerate(zip(X[1, :truths], curves[1], strict=False)):
        lower, upper = np.transpose(list(map(calibrate(emulator, curve, rng=seed).interval, inputs.names)))
        is_covered.append((lower <= x) & (x <= upper))
    shares = zip(inputs.names, np.mean(is_covered, axis=0), strict=True)
    return [path.stem, ", ".join(f"{name} {share:.0%}" for name, share in shares)]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = parser_for("curves", __doc__)
    parser.add_argument("table", choices=["accuracy", "together", "speed", "series", "widths", "coverage"])
    parser.add_argument(
        "beds", nargs="*", type=Path, help=".npz files of simulators' curves, for accuracy, together and coverage"
    )
    parser.add_argument("--runs", type=int, default=_RUNS, help="for the accuracy")
    parser.add_argument("--method", default="auto", help="likewise")
    parser.add_argument("--truths", type=int, help="(default: 8 for each row of widths, and 100 for the coverage)")
    options: argparse.Namespace = parser.parse_args(argv)
    with muted():
        if options.table == "accuracy":
            rows = (_accuracy_row(path, options.runs, options.method) for path in options.beds)
            print_table(("simulator", "method", *SCORED), rows)
        elif options.table == "speed":
            print_table(("curves", "times", "method", "fit", "scalar fits", "memory", "10,000 curves"), _speed_rows())
        elif options.table == "together":
            print_table(
                ("simulator", "apart", "together"), (_together_row(path, options.runs) for path in options.beds)
            )
        elif options.table == "series":
            print_table(("curves", "series", "fit", "over as many lone fits", "memory"), _series_rows((2, MAX_SERIES)))
        elif options.table == "widths":
            processes = {"random walk": _walk, "autoregression": _autoregression}
            rows = (row for own in processes.items() for row in _width_rows(*own, options.truths or 8))
            print_table(("process", "observed", "width over the exact one: median (range)"), rows)
        else:
            rows = (_coverage_row(path, options.truths or 100) for path in options.beds)
            print_table(("simulator", "90 % intervals that cover"), rows)


if __name__ == "__main__":
    main()
