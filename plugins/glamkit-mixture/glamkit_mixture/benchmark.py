"""Held-out log scores of the mixture and of the single GLD: python -m glamkit_mixture.benchmark."""

import argparse
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import glamkit as gk

_FAMILIES = ("gld-mixture", "gld")
_HELD_OUT = 10_000


def bimodal(size: int, designs: int) -> None:
    """Print by how much each family's log score exceeds that of the true density."""
    simulator = gk.components("simulators")["bimodal"]()
    rows: dict[str, list[list[float]]] = {family: [] for family in _FAMILIES}
    for design in range(designs):
        rng = np.random.default_rng([size, design])
        X = simulator.inputs.sample(size, rng=np.random.SeedSequence([size, design]))
        X_new = simulator.inputs.sample(_HELD_OUT, rng=np.random.SeedSequence([size, design], n_children_spawned=1))
        y, y_new = simulator.run(X, rng), simulator.run(X_new, rng)
        best = simulator.reference(X_new).logpdf(y_new).mean()
        for family, results in rows.items():
            started = time.process_time()
            emulator = gk.fit(X, y, inputs=simulator.inputs, family=family)
            seconds = time.process_time() - started
            gaps = [best - emulator.predict(X_new, uncertainty=wide).logpdf(y_new).mean() for wide in (False, True)]
            results.append([*gaps, seconds])
    for family, results in rows.items():
        (plug_in, predictive, seconds), worst = np.median(results, axis=0), np.max(results, axis=0)
        print(
            f"bimodal, N = {size}, {family}: plug-in {plug_in:.3f} (worst {worst[0]:.3f}), "
            f"predictive {predictive:.3f} (worst {worst[1]:.3f}), {seconds:.2f} s a fit"
        )


def table(path: Path) -> None:
    """Print each family's cross-validated scores on a CSV file with a header, whose last column is the output."""
    runs = np.loadtxt(path, delimiter=",", skiprows=1)
    for family in _FAMILIES:
        with warnings.catch_warnings(action="ignore", category=gk.GlamkitWarning):
            result = gk.analysis.cross_validate(runs[:, :-1], runs[:, -1], folds=10, rng=0, family=family)
        print(f"{path.stem}, {family}: log score {result.log_score:.3f}, CRPS {result.crps:.3f}", *result.notes)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(prog="python -m glamkit_mixture.benchmark", description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[800, 4000], help="numbers of runs")
    parser.add_argument("--designs", type=int, default=10, help="designs of each size")
    parser.add_argument("--table", type=Path, help="a CSV file to cross-validate on as well; the output is last")
    options = parser.parse_args(arguments)
    if options.designs < 1:
        parser.error("--designs must be at least 1")
    if options.table and not options.table.is_file():
        parser.error(f"there is no file {options.table}")
    for size in options.sizes:
        bimodal(size, options.designs)
    if options.table:
        table(options.table)


if __name__ == "__main__":
    main()
