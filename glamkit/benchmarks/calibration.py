"""Posteriors from default emulators, beside exact ones by quadrature on the true likelihood.

Run `python -m glamkit.benchmarks.calibration` for a Markdown table. Each case draws a truth from the prior, and
observations from the simulator. Shifts and widths are in exact posterior standard deviations.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from glamkit.analysis.calibration.calibrate import calibrate
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.modelling import fit

_GRIDS = (60, 100)  # cells along each unknown input: over the prior, and then where the posterior is
_NEGLIGIBLE = 14.0  # below the best log-likelihood
_MOST_SHIFT, _WIDTHS = 0.5, (0.85, 1.4)  # of a posterior that counts as close
_COSTLY = 100  # observations, from which a fit gets half as many truths


class Problem(NamedTuple):
    """The laws of the unknown and the known inputs, and the output's scipy law as a function of them all."""

    unknown: Mapping[str, Any]
    known: Mapping[str, Any]
    law: Callable[..., Any]


PROBLEMS = {
    "dose": Problem(
        {"top": stats.uniform(5, 10), "half": stats.loguniform(0.3, 3)},
        {"dose": stats.uniform(0.2, 7.8)},
        lambda top, half, dose: stats.gamma(25, scale=top * dose / (half + dose) / 25),
    ),
    "black-scholes": Problem(
        {"rate": stats.uniform(0, 0.1), "volatility": stats.uniform(0.1, 0.3)},
        {},
        lambda rate, volatility: stats.lognorm(volatility, scale=np.exp(rate - volatility**2 / 2)),
    ),
    "counts": Problem(
        {"rate": stats.loguniform(0.1, 10)},
        {"hours": stats.randint(1, 9)},
        lambda rate, hours: stats.nbinom(10, 10 / (10 + rate * hours)),
    ),
}


def exact_posterior(problem: Problem, y: Array, at: Mapping[str, Array]) -> list[tuple[Array, Array]]:
    """For each unknown input, the edges of a grid's cells and their posterior probabilities."""
    priors = list(problem.unknown.values())
    spans = [(0.0, 1.0)] * len(priors)
    for size in _GRIDS:
        levels = [np.linspace(*span, size + 1) for span in spans]
        middles = [prior.ppf((u[1:] + u[:-1]) / 2) for prior, u in zip(priors, levels, strict=True)]
        law = problem.law(*(x[..., None] for x in np.meshgrid(*middles, indexing="ij")), **at)
        logs = as_distribution(law).logpdf(y).sum(axis=-1)
        cells = np.nonzero(logs > logs.max() - _NEGLIGIBLE)
        spans = [(u[max(i.min() - 1, 0)], u[min(i.max() + 2, size)]) for u, i in zip(levels, cells, strict=True)]
    mass = np.exp(logs - logs.max())
    margins = [np.moveaxis(mass, axis, 0).reshape(size, -1).sum(axis=1) / mass.sum() for axis in range(len(priors))]
    return [(prior.ppf(u), margin) for prior, u, margin in zip(priors, levels, margins, strict=True)]


def _case(problem: Problem, emulator: Any, count: int, rng: np.random.Generator) -> Iterator[list[float]]:
    """For each unknown input: shift, width, whether the interval holds the truth, the chance of that, doubts, time."""
    truth = {name: prior.rvs(random_state=rng) for name, prior in problem.unknown.items()}
    at = {name: law.rvs(count, random_state=rng) for name, law in problem.known.items()}
    y = problem.law(**truth, **at).rvs(count, random_state=rng)
    start = time.process_time()
    posterior = calibrate(emulator, y, at=at, rng=rng)
    seconds = time.process_time() - start
    for (name, x), (edges, mass) in zip(posterior.samples.items(), exact_posterior(problem, y, at), strict=True):
        middles = (edges[1:] + edges[:-1]) / 2
        mean = mass @ middles
        sd = np.sqrt(mass @ (middles - mean) ** 2)
        lower, upper = posterior.interval(name)
        held = np.ptp(np.interp([lower, upper], edges, [0, *np.cumsum(mass)]))
        is_doubted = bool(posterior.notes)
        yield [abs(x.mean() - mean) / sd, x.std() / sd, lower <= truth[name] <= upper, held, is_doubted, seconds]


def _rows(name: str, args: Any) -> Iterator[list[str]]:
    problem, rng = PROBLEMS[name], np.random.default_rng([args.seed, list(PROBLEMS).index(name)])
    inputs = Inputs({**problem.unknown, **problem.known})
    designs = [inputs.sample(args.runs, rng=rng) for _ in range(args.fits)]
    emulators = [fit(X, problem.law(*X.T).rvs(random_state=rng), inputs=inputs) for X in designs]
    for count in args.observations:
        truths = args.truths if count < _COSTLY else -(-args.truths // 2)
        results = [row for each in emulators for _ in range(truths) for row in _case(problem, each, count, rng)]
        shift, width, covers, held, is_doubted, seconds = np.array(results).T
        is_close = (shift <= _MOST_SHIFT) & (width >= _WIDTHS[0]) & (width <= _WIDTHS[1])
        yield [
            name,
            str(count),
            f"{np.median(shift):.2f} ({shift.max():.2f})",
            f"{np.median(width):.2f} ({width.min():.2f} to {width.max():.2f})",
            f"{is_close.sum()} of {len(results)}",
            f"{covers.sum():.0f} of {len(results)}",
            f"{100 * held.mean():.0f} %",
            f"{100 * is_doubted.mean():.0f} %",
            f"{np.median(seconds):.1f}",
        ]


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("calibration", __doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--observations", nargs="+", type=int, default=[1, 20, 500])
    parser.add_argument("--runs", type=int, default=3000)
    parser.add_argument("--fits", type=int, default=6)
    parser.add_argument("--truths", type=int, default=4, help="for each fit; half as many for many observations")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    header = ["problem", "observations", "shift: median (largest)", "width: median (range)", "close", "covered"]
    with muted():
        rows = (row for name in args.problems for row in _rows(name, args))
        print_table([*header, "coverage", "warned", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
