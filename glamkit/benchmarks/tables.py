"""Real tables: categories, decades, shared noise, many inputs, and a cheap simulator beside a costly one.

Run `python -m glamkit.benchmarks.tables [PART ...]` for a Markdown table of each part.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from glamkit.benchmarks.script import parser_for, print_table, simulated
from glamkit.core.support.arrays import Array, as_generator
from glamkit.core.support.diagnostic import has_code
from glamkit.core.support.errors import muted
from glamkit.metrics import Wasserstein
from glamkit.modelling import fit

Row = tuple[str, ...]

_SEED = 5000  # the first; lower ones were seen while the methods were designed
_TIMES = np.linspace(0, 1, 25)
_COSTLY_RUNS, _CHEAP_RUNS = 100, 2000


def level_errors(seed: int, levels: int = 30, runs: int = 900) -> tuple[Array, Array]:
    """The error of each level's mean: the emulator's, and that of its runs' average with the slope known."""
    rng, labels = np.random.default_rng(seed), np.array([f"level {at}" for at in range(levels)])
    codes = rng.integers(levels, size=runs)
    x, effects = rng.random(runs), rng.normal(size=levels)
    y = effects[codes] + 2 * x + 0.2 * rng.normal(size=runs)
    means = fit({"x": x, "kind": labels[codes]}, y).predict({"x": 0.5, "kind": labels}).mean()
    return means - 1 - effects, np.bincount(codes, y - 2 * x) / np.bincount(codes) - effects


def _categories(seeds: range) -> Iterator[Row]:
    worst = np.abs([level_errors(seed) for seed in seeds]).max(axis=2)
    for name, errors in zip(("`auto`", "each level's average, with the slope known"), worst.T, strict=True):
        yield name, f"{errors.mean():.3f}", f"{errors.max():.3f}"


def decade_errors(law: Any, seed: int, runs: int = 1000) -> list[float]:
    """The RMS error of the mean of a saturating response: with the log taken by hand, undeclared and declared."""
    rng, half = np.random.default_rng(seed), law.ppf(1 / 6)
    k, new = law.rvs(runs, rng), law.ppf(np.linspace(0.01, 0.99, 200))
    y = k / (k + half) + 0.03 * rng.normal(size=runs)
    laws = fit(np.log(k), y).predict(np.log(new)), fit(k, y).predict(new), fit(k, y, inputs=[law]).predict(new)
    return [float(np.sqrt(np.mean((each.mean() - new / (new + half)) ** 2))) for each in laws]


def _decades(seeds: range) -> Iterator[Row]:
    laws = {"loguniform(1e-6, 1)": stats.loguniform(1e-6, 1), "loguniform(1, 100)": stats.loguniform(1, 100)}
    for name, law in (laws | {"gamma(0.2)": stats.gamma(0.2)}).items():
        by_hand, *others = np.mean([decade_errors(law, seed) for seed in seeds], axis=0)
        yield f"`{name}`", *(f"{error / by_hand:.2f}" for error in others)


def shifted_series(rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
    """Time series in long form, each with its own shift: X, y and the groups."""
    a = rng.random((count, 1))
    y = a * np.sin(3 * _TIMES) + 0.3 * rng.normal(size=(count, 1)) + 0.1 * rng.normal(size=(count, len(_TIMES)))
    return _long_form(a, y)


def random_walks(rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
    """Time series whose noise builds up."""
    a = rng.random((count, 3))
    y = a[:, :1] * np.sin(8 * _TIMES) + a[:, 1:2] ** 2 + 0.1 * rng.normal(size=(count, len(_TIMES))).cumsum(axis=1)
    return _long_form(a, y)


def common_seeds(rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
    """Runs at scattered points that take their seeds in turn."""
    X, groups = rng.random((len(_TIMES) * count, 2)), np.tile(np.arange(count), len(_TIMES))
    noise = np.sum(0.3 * rng.normal(size=(count, 2))[groups] * (X + np.array([0, 0.5])), axis=1)
    return X, np.sin(5 * X[:, 0]) + X[:, 1] + noise + 0.02 * rng.normal(size=len(X)), groups


def _long_form(settings: Array, series: Array) -> tuple[Array, Array, Array]:
    groups = np.repeat(np.arange(len(settings)), len(_TIMES))
    return np.column_stack([settings[groups], np.tile(_TIMES, len(settings))]), series.ravel(), groups


def new_group_coverage(emulator: Any, make: Callable[..., Any], rng: np.random.Generator, count: int = 1000) -> float:
    """How often 90 % intervals hold one run of each of many new groups."""
    X, y, groups = make(rng, count)
    shuffled = rng.permutation(len(y))
    rows = shuffled[np.unique(groups[shuffled], return_index=True)[1]]
    with muted():  # some new groups lie just outside the old ones' range
        return float(np.mean(np.abs(emulator.predict(X[rows], uncertainty=True).cdf(y[rows]) - 0.5) < 0.45))


def _groups(seeds: range) -> Iterator[Row]:
    for make in (shifted_series, random_walks, common_seeds):
        covered, warned = [], 0
        for seed in seeds:
            rng = np.random.default_rng(seed)
            X, y, groups = make(rng, 40)
            emulators = fit(X, y, groups=groups), fit(X, y)
            covered.append([new_group_coverage(each, make, rng) for each in emulators])
            warned += has_code(emulators[1].report.notes, "shared-noise")
        grouped, plain = np.transpose(covered)
        shown = f"{grouped.mean():.0%} ({grouped.min():.0%} to {grouped.max():.0%})"
        yield make.__name__.replace("_", " "), shown, f"{plain.mean():.0%}", f"{warned} of {len(seeds)}"


def _wide(seeds: range) -> Iterator[Row]:
    times = {}
    for width in (100, 200, 300, 400, 500):
        start = time.process_time()
        for seed in seeds:
            rng = np.random.default_rng(seed)
            X = rng.random((200, width))
            fit(X, X[:, 0] + 0.1 * rng.normal(size=200))
        times[width] = (time.process_time() - start) / len(seeds)
        yield str(width), f"{times[width]:.1f} s", f"{times[width] / times[100]:.1f}"


def _euler_step(simulator: Any, X: Array, rng: np.random.Generator) -> Array:
    return 1 + X[:, 0] + X[:, 1] * rng.normal(size=len(X))


def _too_calm(simulator: Any, X: Array, rng: np.random.Generator) -> Array:
    return simulator.run(X * [1, 0.8], rng)


def _biased(simulator: Any, X: Array, rng: np.random.Generator) -> Array:
    y = simulator.run(X, rng)
    return 0.8 * y + 0.3 * y.std() * stats.zscore(X[:, 0])


def _unrelated(simulator: Any, X: Array, rng: np.random.Generator) -> Array:
    return simulator.run(X[:, ::-1], rng)


def _fidelity(seeds: range) -> Iterator[Row]:
    for name, words, cheap in (
        ("black-scholes", "0.8 times the volatility", _too_calm),
        ("black-scholes", "one Euler step, which lacks the skew", _euler_step),
        ("five-dimensional", "0.8 y, plus a trend", _biased),
        ("five-dimensional", "the inputs in reverse", _unrelated),
    ):
        errors = []
        for seed in seeds:
            simulator, X, y = simulated(name, _COSTLY_RUNS, seed)
            rng = as_generator([seed, 1])
            more, new = simulator.inputs.sample(_CHEAP_RUNS, rng=rng), simulator.inputs.sample(300, rng=rng)
            table = [(*x, "fine") for x in X] + [(*x, "coarse") for x in more]
            both = fit(table, np.append(y, cheap(simulator, more, rng)))
            laws = fit(X, y).predict(new), both.predict([(*x, "fine") for x in new])
            errors.append([Wasserstein().score(law, simulator.reference(new)) for law in laws])
        alone, together = np.mean(errors, axis=0)
        yield name, words, f"{alone:.3f}", f"{together:.3f}", f"{together / alone:.2f}"


_PARTS = {
    "categories": (_categories, ("worst error of a level's mean", "on average", "in the worst design")),
    "decades": (_decades, ("input", "undeclared / log by hand", "declared / log by hand")),
    "groups": (_groups, ("40 groups of 25 runs", "with `groups=`", "without", "warned without")),
    "wide": (_wide, ("inputs, for 200 runs", "time", "over that for 100")),
    "fidelity": (_fidelity, ("costly simulator", "cheap one", "costly runs alone", "both", "ratio")),
}


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = parser_for("tables", __doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)} (default: all)")
    parser.add_argument("--designs", type=int, default=10)
    args = parser.parse_args(argv)
    if strangers := set(args.parts) - _PARTS.keys():
        parser.error(f"there is no part {min(strangers)!r}")
    for part in args.parts or _PARTS:
        rows, header = _PARTS[part]
        with muted():
            print_table(header, rows(range(_SEED, _SEED + args.designs)))


if __name__ == "__main__":
    main()
