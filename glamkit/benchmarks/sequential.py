"""What runs that are chosen in rounds gain over the same number at once.

Run `python -m glamkit.benchmarks.sequential failure` or `… accuracy` for a Markdown table.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from glamkit.analysis import failure_probability
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.campaigns import Round, simulate
from glamkit.campaigns.adaptive import Aim
from glamkit.core.support.errors import muted
from glamkit.emulator import Emulator
from glamkit.goals import Accuracy, Failure
from glamkit.goals.asking import suggest
from glamkit.metrics import Wasserstein
from glamkit.modelling import fit
from glamkit.registry import REGISTRY

# For each problem, the exact probability, and a precision that is reached about halfway through 500 runs.
_FAILURES = {"reliability": (3.15383e-3, 0.15), "beam": (1.11438e-4, 0.25)}
_ACCURACIES = ("black-scholes", "five-dimensional", "skewed", "oscillating", "peak", "front")
_MANY = 10  # times the runs, for the larger design at once
_TEST_POINTS = 300


def _runs(simulator: Any, n: int, seed: int, goal: Any = None) -> Any:
    return simulate(simulator, simulator.inputs, n, goal=goal, rng=seed, progress=False)


def _at_once(simulator: Any, n: int, seed: int) -> Emulator:
    return fit(*_runs(simulator, n, seed), inputs=simulator.inputs)


def _timed_fit(simulator: Any, runs: Any, goal: Any) -> tuple[Emulator, float]:
    """The fit to all the runs, and the time to propose a tenth as many over the time of that fit."""
    started = time.process_time()
    emulator = fit(*runs, inputs=simulator.inputs)
    fitted = time.process_time()
    suggest(emulator, max(len(runs[1]) // 10, 1), goal, rng=0)
    return emulator, (time.process_time() - fitted) / (fitted - started)


def _stop(aim: Aim, rounds: Sequence[Round]) -> Round:
    """The round at which a campaign with this aim would have ended."""
    return next((stage for end, stage in enumerate(rounds, 1) if aim.is_reached(rounds[:end])), rounds[-1])


def _failure_rows(name: str, n: int, seeds: range) -> list[tuple[str, ...]]:
    simulator, goal, (exact, precision) = REGISTRY.resolve("simulators", name), Failure(below=0.0), _FAILURES[name]

    def row(design: str, runs: float, answers: Sequence[Any], ratio: str = "") -> tuple[str, ...]:
        error = np.median([abs(answer.value / exact - 1) for answer in answers])
        held = sum(answer.interval[0] <= exact <= answer.interval[1] for answer in answers)
        return name, design, f"{runs:,.0f}", f"{error:.1%}", f"{held} of {len(answers)}", ratio

    pursued = [_runs(simulator, n, seed, goal) for seed in seeds]
    ratio = np.median([_timed_fit(simulator, runs, goal)[1] for runs in pursued])
    stops = [_stop(Aim.of(goal, simulator.inputs, precision), runs.rounds) for runs in pursued]
    rows = [
        row("in rounds", n, [runs.answer for runs in pursued], f"{ratio:.2f}"),
        row(f"precision={precision}", float(np.median([stop.runs for stop in stops])), [stop.answer for stop in stops]),
    ]
    for size in (n, _MANY * n):
        answers = [failure_probability(_at_once(simulator, size, seed), 0.0, rng=seed) for seed in seeds]
        rows.append(row("at once", size, answers))
    return rows


def _accuracy_rows(name: str, n: int, seeds: range) -> list[tuple[str, ...]]:
    simulator, goal = REGISTRY.resolve("simulators", name), Accuracy()
    points = simulator.inputs.sample(_TEST_POINTS, rng=0)

    def errors(emulators: Sequence[Emulator]) -> Any:
        return np.array([Wasserstein().score(each.predict(points), simulator.reference(points)) for each in emulators])

    pursued = [_runs(simulator, n, seed, goal) for seed in seeds]
    emulators, times = zip(*(_timed_fit(simulator, runs, goal) for runs in pursued), strict=True)
    chosen, plain = errors(emulators), errors([_at_once(simulator, n, seed) for seed in seeds])
    ratio = chosen.mean() / plain.mean()
    doubt = ratio * np.hypot(chosen.std() / chosen.mean(), plain.std() / plain.mean()) / np.sqrt(max(len(seeds) - 1, 1))
    figures = f"{plain.mean():.3f}", f"{chosen.mean():.3f}", f"{ratio:.2f} ± {doubt:.2f}"
    return [(name, *figures, f"{np.median(times):.2f}")]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("sequential", __doc__)
    parser.add_argument("goal", choices=("failure", "accuracy"))
    parser.add_argument("--simulators", nargs="+", metavar="NAME", help="for failure: reliability or beam")
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=20, help="the number of designs")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args(argv)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.goal == "failure":
        names, rows_of = options.simulators or _FAILURES, _failure_rows
        header = ["problem", "design", "runs", "median error", "95 % intervals that cover"]
        if unknown := set(names) - set(_FAILURES):
            parser.error(f"the exact probability of {unknown.pop()} is not known")
    else:
        names, rows_of = options.simulators or _ACCURACIES, _accuracy_rows
        header = ["problem", "at once", "in rounds", "ratio"]
    with muted():
        print_table([*header, "proposal / fit"], (row for name in names for row in rows_of(name, options.runs, seeds)))


if __name__ == "__main__":
    main()
