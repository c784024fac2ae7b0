"""Markdown tables from the stores of studies.

Run `python -m glamkit.benchmarks.tabulate STORE ...`.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

from glamkit.benchmarks.results import Results
from glamkit.benchmarks.script import parser_for, print_table


def print_cells(results: Results, metric: str, simulator: str) -> None:
    """One row for each method and number of replications: the mean score, and the worst, at each size."""
    cells = [cell for cell in results.cells(metric) if cell["simulator"] == simulator]
    if not cells:
        return
    sizes = sorted({cell["size"] for cell in cells})
    rows: dict[tuple[str, int], dict[int, str]] = {}
    most = max(cell["fits"] for cell in cells)
    for cell in cells:
        text = f"{cell['mean']:.3g}" + (f" ({cell['worst']:.3g})" if cell["fits"] > 1 else "")
        text += f" ×{cell['fits']}" if cell["fits"] < most else ""
        text += "".join(f", {cell[key]} {key.replace('_', ' ')}" for key in ("failed", "not_converged") if cell[key])
        rows.setdefault((cell["method"], cell["replications"]), {})[cell["size"]] = text
    print_table(
        (f"{simulator}: {metric}", *(f"N = {size:,}" for size in sizes)),
        (
            [method + (f", R = {replications}" if replications > 1 else ""), *(row.get(size, "") for size in sizes)]
            for (method, replications), row in sorted(rows.items())
        ),
    )


def main(argv: Sequence[str] | None = None) -> None:
    """Print the tables."""
    parser = parser_for("tabulate", __doc__)
    parser.add_argument("stores", nargs="+", type=Path)
    options = parser.parse_args(argv)
    results = reduce(operator.add, map(Results.from_store, options.stores))
    for metric in results.metrics:
        for simulator in dict.fromkeys(record["simulator"] for record in results.records):
            print_cells(results, metric, simulator)


if __name__ == "__main__":
    main()
