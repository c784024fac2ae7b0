"""How close Sobol' indices come to their exact values.

Run `python -m glamkit.benchmarks.answers` for a Markdown table.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats

from glamkit import analysis
from glamkit.benchmarks.script import parser_for, print_table
from glamkit.core.support.arrays import Array, as_generator
from glamkit.emulator import Emulator
from glamkit.modelling import fit
from glamkit.registry import REGISTRY


def reference_indices(simulator: Any, quantity: str) -> Array:
    """The first-order and total indices of a method of the true law, from scipy alone, to about 0.001."""
    result = stats.sobol_indices(
        func=lambda x: getattr(simulator.reference(x.T), quantity)(),
        n=2**17,
        dists=simulator.inputs.marginals,
        rng=np.random.default_rng(0),
    )
    return np.array([result.first_order, result.total_order])


def entropy_example_indices() -> Array:
    """The entropy is x₁/π + log x₃ + a constant, so its first-order and total indices are the same."""
    x3 = stats.uniform(0.25, 0.5)
    variances = np.array([1 / 3, 0, x3.expect(lambda x: np.log(x) ** 2) - x3.expect(np.log) ** 2])
    return np.tile(variances / variances.sum(), (2, 1))


def _emulators(name: str, size: int, options: argparse.Namespace) -> Iterator[tuple[Emulator, np.random.Generator]]:
    simulator = REGISTRY.resolve("simulators", name)
    for design in range(options.designs):
        rng = as_generator([options.seed, design])
        X = simulator.inputs.sample(size, rng=rng)
        yield fit(X, simulator.run(X, rng), inputs=simulator.inputs, method=options.method), rng


def _sobol_row(name: str, of: str, exact: Array, options: argparse.Namespace) -> tuple[str, ...]:
    results = (analysis.sobol(emulator, of, rng=rng) for emulator, rng in _emulators(name, 4000, options))
    found = np.array([[result.first, result.total] for result in results])
    errors = np.abs(found - exact).max(axis=(1, 2))
    exact_text, found_text = (", ".join(f"{s:.3f}" for s in first) for first in (exact[0], np.median(found, axis=0)[0]))
    question = f"{name}: first-order indices of the {of}"
    return question, "4,000", exact_text, found_text, f"{np.median(errors):.3f}", f"{errors.max():.3f}"


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("answers", __doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--designs", type=int, default=10, help="independent designs for each row")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(argv)
    five_dimensional = reference_indices(REGISTRY.resolve("simulators", "five-dimensional"), "mean")
    header = ("question", "runs", "exact", "median estimate", "median error", "worst error")
    rows = [
        _sobol_row("five-dimensional", "mean", five_dimensional, options),
        _sobol_row("entropy-example", "entropy", entropy_example_indices(), options),
    ]
    print_table(header, rows)
    print(f"Over {options.designs} designs. An error is the largest among all first-order and total indices.")


if __name__ == "__main__":
    main()
