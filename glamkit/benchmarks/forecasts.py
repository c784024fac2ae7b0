"""Calibrations to one observed run: forecasts beside exact ones, the coverage of the posterior, and the time.

Run `python -m glamkit.benchmarks.forecasts exact`, `coverage` or `speed` for a Markdown table. Each case draws a truth
from the prior, a run from the simulator, and measurements of that run's past.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from glamkit.analysis.calibration.calibrate import calibrate
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.core.fitting.noise import Noise
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import Range, as_marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.curves.runs import Curves
from glamkit.modelling import fit
from glamkit.noise import Counts, Normal

_TIMES, _TODAY = np.arange(1.0, 41), 28  # the number of times that have been observed
_LAGS = np.abs(np.subtract.outer(_TIMES, _TIMES))
_GRID = 2048  # points of the inputs, over which an exact forecast is averaged
_EXACT_TRUTHS = 10
_ERRORS = {"none": (0.0, 0.0), "independent": (1.0, 0.0), "drifting": (1.0, 5.0)}  # deviation and correlation time


def _autoregression(level: float, memory: float) -> tuple[Array, Array]:
    return np.full(len(_TIMES), 10 + level), memory**_LAGS / (1 - memory**2)


def _season(level: float, memory: float) -> tuple[Array, Array]:
    """A smooth curve, each of whose three shapes has an amount that differs from run to run."""
    shapes = np.array([np.ones(len(_TIMES)), _TIMES / 10, 3 * np.sin(_TIMES / 7)])
    return 10 + np.array([level, 4 * memory, 1]) @ shapes, 0.5**2 * shapes.T @ shapes + 0.05**2 * np.eye(len(_TIMES))


_NORMAL_INPUTS = Inputs({"level": Range(-3, 3), "memory": Range(0.5, 0.95)})
# Their names, the functions that give their means and covariances, and the methods that are to emulate them.
_NORMAL_PROCESSES = [("autoregression", _autoregression, "steps"), ("smooth season", _season, "components")]


def _normal_runs(process: Callable[..., tuple[Array, Array]], X: Array, rng: np.random.Generator) -> Array:
    return np.array([rng.multivariate_normal(*process(*x), method="cholesky") for x in X])


def _outbreaks(X: Array, rng: np.random.Generator) -> Array:
    """The new cases each day in a town of 5,000."""
    (contact, recovery), healthy, ill, cases = X.T, np.full(len(X), 4990), np.full(len(X), 10), []
    for _ in _TIMES:
        cases.append(rng.binomial(healthy, -np.expm1(-contact * ill / 5000)))
        healthy, ill = healthy - cases[-1], ill + cases[-1] - rng.binomial(ill, recovery)
    return np.transpose(cases).astype(float)


def _emulator(inputs: Inputs, run: Callable[[Array, np.random.Generator], Array], method: str, args: Any) -> Any:
    rng = np.random.default_rng(args.seed)
    X = inputs.sample(args.runs, rng=rng)
    return fit(X, Curves(run(X, rng), _TIMES), inputs=inputs, method=method)


def _covariance_of_errors(sd: float, correlation_time: float) -> Array:
    return sd**2 * (np.exp(-_LAGS / correlation_time) if correlation_time else np.eye(len(_TIMES)))[:_TODAY, :_TODAY]


def exact_forecast(process: Callable[..., tuple[Array, Array]], seen: Array, errors: Array) -> tuple[Array, Array]:
    """The mean and the deviation at each later time, given these first values whose errors have this covariance."""
    past, future = slice(len(seen)), slice(len(seen), None)
    logs, means, variances = [], [], []
    for x in _NORMAL_INPUTS.sample(_GRID, design="sobol", rng=0):
        mean, covariance = process(*x)
        root = np.linalg.cholesky(covariance[past, past] + errors)
        standard, gains = np.linalg.solve(root, seen - mean[past]), np.linalg.solve(root, covariance[past, future])
        logs.append(-standard @ standard / 2 - np.log(root.diagonal()).sum())
        means.append(mean[future] + standard @ gains)
        variances.append(covariance.diagonal()[future] - np.sum(gains**2, axis=0))
    weights = special.softmax(logs)
    mean = weights @ means
    return mean, np.sqrt(weights @ (np.array(variances) + (means - mean) ** 2))


def _exact_rows(args: Any) -> Iterator[list[str]]:
    for name, process, method in _NORMAL_PROCESSES:
        emulator = _emulator(_NORMAL_INPUTS, partial(_normal_runs, process), method, args)
        for kind, (sd, correlation_time) in _ERRORS.items():
            rng, errors, found = np.random.default_rng([args.seed, 1]), _covariance_of_errors(sd, correlation_time), []
            for run in _normal_runs(process, _NORMAL_INPUTS.sample(_EXACT_TRUTHS, rng=rng), rng):
                seen = rng.multivariate_normal(run[:_TODAY], errors)
                observed, noise = Curves([seen], _TIMES[:_TODAY]), Normal(sd, correlation_time)
                posterior = calibrate(emulator, observed, noise=noise, rng=rng, n=args.samples)
                future = posterior.forecast().sample(args.samples, rng=rng)[:, 0, _TODAY:]
                mean, deviation = exact_forecast(process, seen, errors)
                found.append([np.abs(future.mean(axis=0) - mean) / deviation, future.std(axis=0) / deviation])
            shifts, widths = np.mean(found, axis=-1).T
            spans = f"{np.median(shifts):.2f} ({shifts.max():.2f})", f"{np.median(widths):.2f}"
            yield [name, emulator.method, kind, spans[0], f"{spans[1]} ({widths.min():.2f} to {widths.max():.2f})"]


class _Case(NamedTuple):
    """A simulator, the method for its curves, and a noise with the priors of its unknown settings."""

    inputs: Inputs
    run: Callable[[Array, np.random.Generator], Array]
    method: str
    noise: Callable[..., Noise]
    priors: dict[str, Range]


_OUTBREAK = Inputs({"contact": Range(0.35, 0.7), "recovery": Range(0.15, 0.3)})
_SD, _CORRELATION_TIME = Range(0.3, 3, log=True), Range(1, 20, log=True)
_CASES = {
    "outbreak, unknown share": _Case(_OUTBREAK, _outbreaks, "steps", Counts, {"share": Range(0.2, 0.9)}),
    "autoregression, unknown noise": _Case(
        _NORMAL_INPUTS, partial(_normal_runs, _autoregression), "steps", Normal, {"sd": _SD}
    ),
    "smooth season, unknown drift": _Case(
        _NORMAL_INPUTS,
        partial(_normal_runs, _season),
        "components",
        Normal,
        {"sd": _SD, "correlation_time": _CORRELATION_TIME},
    ),
}


def _coverage_rows(args: Any) -> Iterator[list[str]]:
    for name, case in _CASES.items():
        emulator, rng = _emulator(case.inputs, case.run, case.method, args), np.random.default_rng([args.seed, 2])
        found = defaultdict(list)
        for x in case.inputs.sample(args.truths, design="random", rng=rng):
            settings = {
                key: float(as_marginal(own, key).ppf(np.array(rng.random()))) for key, own in case.priors.items()
            }
            run, noise = case.run(x[None], rng)[0], case.noise(**settings)
            scores = rng.multivariate_normal(np.zeros(_TODAY), _covariance_of_errors(1, noise.correlation_time))
            observed = Curves([noise.measure(run[:_TODAY], scores, **noise.settings)], _TIMES[:_TODAY])
            posterior = calibrate(emulator, observed, noise=case.noise(**case.priors), rng=rng, n=args.samples)
            for key, truth in zip(posterior.samples, [*x, *settings.values()], strict=True):
                lower, upper = posterior.interval(key)
                found[key].append(float(lower <= truth <= upper))
            future = posterior.forecast().sample(args.samples, rng=rng)[:, 0, _TODAY:]
            lower, upper = np.quantile(future, [0.05, 0.95], axis=0)
            found["the forecast"].append(np.mean((lower <= run[_TODAY:]) & (run[_TODAY:] <= upper)))
            found["warned"].append(any(note.severity == "serious" for note in posterior.notes))
        shares = {key.removeprefix("y."): f"{100 * np.mean(own):.0f} %" for key, own in found.items()}
        warned = shares.pop("warned")
        yield [name, emulator.method, ", ".join(f"{key} {share}" for key, share in shares.items()), warned]


_TEN_INPUTS = Inputs(
    {f"{kind} {tank}": Range(*ends) for tank in "ab" for kind, ends in
     {"start": (20, 60), "inflow": (1, 5), "leak": (0.03, 0.12), "season": (0, 2)}.items()}
    | {"spill": Range(0, 0.06), "spread": Range(0.5, 1.5)}
)  # fmt: skip


def _tanks(X: Array, times: Array, is_rough: bool, rng: np.random.Generator) -> dict[str, Array]:
    """Two leaking tanks, of which the first spills into the second. Their inflows vary by time, or else by run."""
    (levels, inflows, leaks, seasons), (spill, spread) = X[:, :8].T.reshape(2, 4, -1).swapaxes(0, 1), X[:, 8:].T
    step, luck, curves = times[1] - times[0], rng.normal(0, spread / 10, levels.shape), []
    for now in times:
        chance = rng.normal(0, spread / np.sqrt(step), levels.shape) if is_rough else luck
        flows = inflows + seasons * np.sin(now / 8) - leaks * levels + [[-1], [1]] * (spill * levels[0])
        curves.append(levels := levels + step * (flows + chance))
    return dict(zip("ab", np.transpose(curves, (1, 2, 0)), strict=True))


def _speed_rows(args: Any) -> Iterator[list[str]]:
    for is_rough, count in product((True, False), args.times):
        rng, times = np.random.default_rng(args.seed), np.linspace(0, 100, count + 1)[1:]
        X, truth = _TEN_INPUTS.sample(args.runs, rng=rng), _TEN_INPUTS.sample(1, design="random", rng=rng)
        runs = {name: Curves(own, times) for name, own in _tanks(X, times, is_rough, rng).items()}
        observed = {name: rng.normal(own, 3) for name, own in _tanks(truth, times, is_rough, rng).items()}
        start = time.process_time()
        emulator: Any = fit(X, runs, inputs=_TEN_INPUTS)
        fitted = time.process_time()
        posterior = calibrate(emulator, observed, noise=Normal(3), rng=rng, n=args.samples)
        seconds = time.process_time() - fitted
        cells = f"{seconds:.0f}", f"{seconds / (fitted - start):.1f}", f"{posterior.effective_size:.0f}"
        yield [emulator["a"].method, str(count), *cells, "yes" if posterior.converged else "no"]


_TABLES = {
    "exact": (["process", "method", "errors", "shift: median (largest)", "width: median (range)"], _exact_rows),
    "coverage": (["case", "method", "90 % intervals cover", "serious warnings"], _coverage_rows),
    "speed": (["method", "times", "CPU seconds", "fits", "effective points", "converged"], _speed_rows),
}


def main(argv: Sequence[str] | None = None) -> None:
    """Print one of the tables."""
    parser = parser_for("forecasts", __doc__)
    parser.add_argument("table", choices=_TABLES)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--truths", type=int, default=100, help="for the coverage")
    parser.add_argument("--times", nargs="+", type=int, default=[50, 100, 200], help="for the speed")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    header, rows = _TABLES[args.table]
    with muted():
        print_table(header, rows(args))


if __name__ == "__main__":
    main()
