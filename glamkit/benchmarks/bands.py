"""How often the confidence bands of `Emulator.band` hold the true value.

Run `python -m glamkit.benchmarks.bands` for a Markdown table.
"""

from collections.abc import Sequence

import numpy as np

from glamkit.benchmarks.script import parser_for, print_table, simulated
from glamkit.benchmarks.studies import PAPER_SIMULATORS
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.modelling import fit
from glamkit.registry import REGISTRY


def coverages(name: str, size: int, designs: int, method: str = "auto") -> list[float]:
    """The share of 90 % bands that hold, for the mean, the 95 % quantile and an exceedance probability."""
    simulator = REGISTRY.resolve("simulators", name)
    points = simulator.inputs.sample(100, rng=0)
    truth = simulator.reference(points)
    quantities: list[Quantity] = ["mean", ("quantile", 0.95), ("exceedance", float(np.median(truth.ppf(0.75))))]
    held = []
    for design in range(designs):
        _, X, y = simulated(name, size, 1, design)
        emulator = fit(X, y, inputs=simulator.inputs, method=method)
        pairs = ((emulator.band(points, of), Statistic.of(of)(truth)) for of in quantities)
        held.append([np.mean((band.lower <= true) & (true <= band.upper)) for band, true in pairs])
    return list(np.mean(held, axis=0))


def main(argv: Sequence[str] | None = None) -> None:
    """Print the table."""
    parser = parser_for("bands", __doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--designs", type=int, default=20, help="independent designs for each row")
    options = parser.parse_args(argv)
    rows = (
        [name, f"{size:,}", *(f"{share:.0%}" for share in coverages(name, size, options.designs, options.method))]
        for name in PAPER_SIMULATORS
        for size in (250, 1000, 4000)
    )
    print_table(("simulator", "N", "mean", "95 % quantile", "exceedance probability"), rows)


if __name__ == "__main__":
    main()
