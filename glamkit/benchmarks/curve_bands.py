"""Whether the bands of curves cover fresh runs of random simulators, and whether the fit's own check knows that.

Run `python -m glamkit.benchmarks.curve_bands --first-seed 10000 --count 200` for Markdown tables.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import attrs
import numpy as np

from glamkit.benchmarks.script import parser_for, print_table
from glamkit.benchmarks.simulators.generated_curves import PROCESSES, SHAPES, VIEWS, generate_curves
from glamkit.core.support.errors import listening, muted
from glamkit.curves.runs import Curves
from glamkit.modelling import fit

_SAMPLES = 19  # curves at each fresh run's point, whose range is then a 90 % band
_RIGHT = (0.80, 0.97)  # the coverage of a 90 % band that passes
_MOST_GAP = 0.07  # between the held-out coverage and the fresh one


@attrs.frozen
class Outcome:
    """How the default fit did on one simulator. `kinds` are its shape, its process and its view."""

    seed: int
    kinds: tuple[str, str, str]
    method: str
    fresh: float
    held_out: float
    has_warned: bool

    @property
    def is_right(self) -> bool:
        return _RIGHT[0] <= self.fresh <= _RIGHT[1]

    @property
    def is_misjudged(self) -> bool:
        return abs(self.held_out - self.fresh) > _MOST_GAP


def judge(seed: int) -> Outcome:
    """Fit with no options. The coverage is counted here, and not by the check that is being judged."""
    problem, heard, rng = generate_curves(seed), list[str](), np.random.default_rng(seed)
    with listening(heard.append):
        emulator: Any = fit(problem.X, Curves(problem.curves, problem.simulator.times))
    with muted():  # fresh points at the edge are extrapolated
        gaps = emulator.predict(problem.fresh_X).sample(_SAMPLES, rng=rng) - problem.fresh_curves
    ranks = np.sum(gaps < 0, axis=0) + rng.integers(1 + np.sum(gaps == 0, axis=0))  # ties are broken at random
    fresh, own = float(np.mean((ranks > 0) & (ranks < _SAMPLES))), problem.simulator
    held_out = emulator.held_out.coverage["values"]
    return Outcome(seed, (own.shape, own.process, own.view), emulator.method, fresh, held_out, bool(heard))


def _summaries(outcomes: Sequence[Outcome]) -> Iterator[list[str]]:
    for kind in ("all", "steps", "components", *SHAPES, *PROCESSES, *VIEWS):
        if own := [each for each in outcomes if kind in ("all", each.method, *each.kinds)]:
            fresh = [each.fresh for each in own]
            verdicts = [(not o.is_right, not (o.is_right or o.has_warned), o.has_warned, o.is_misjudged) for o in own]
            coverage = f"{np.median(fresh):.0%} ({min(fresh):.0%} to {max(fresh):.0%})"
            yield [kind, str(len(own)), coverage, *map(str, np.sum(verdicts, axis=0))]


def main(argv: Sequence[str] | None = None) -> None:
    """Print a row for each kind of simulator, and then one for each fit that failed a test."""
    parser = parser_for("curve_bands", __doc__)
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args(argv)
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        outcomes = list(pool.map(judge, range(options.first_seed, options.first_seed + options.count)))
    header = "fresh coverage: median (range)", "outside 80 to 97 %", "and silent", "warned", "held-out 7 points off"
    print_table(("kind", "simulators", *header), _summaries(outcomes))
    rows = (
        [
            str(o.seed),
            ", ".join(o.kinds),
            o.method,
            f"{o.fresh:.0%}",
            f"{o.held_out:.0%}",
            "yes" if o.has_warned else "no",
        ]
        for o in outcomes
        if not o.is_right or o.is_misjudged
    )
    print_table(("seed", "kinds", "method", "fresh", "held out", "warned"), rows)


if __name__ == "__main__":
    main()
