"""Measure the coverage, the time, and the cost of an unrelated cheap simulator, on the pairs in ../shared/beds.

Run `python plugins/glamkit-multifidelity/benchmark.py [--designs 1]` from the repository's root.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import glamkit as gk

BEDS = Path(__file__).absolute().parents[3] / "shared" / "beds"
sys.path.insert(0, str(BEDS))

from fidelities import columns, pairs, with_cheap_runs  # noqa: E402
from score import LEVELS, excess_crps  # noqa: E402

HEADER = "cover", "cover, uncertainty", "time / pooled fit", "shuffled / alone", "other function / alone"


def timed(fit: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What a fit gives, and its CPU time."""
    start = time.process_time()
    return fit(*arguments), time.process_time() - start


def coverage(law: Any, replications: np.ndarray) -> float:
    """The share of the fresh runs that the 90 % intervals hold."""
    lower, upper = law.quantiles([0.05, 0.95]).T[:, :, None]
    return float(np.mean((lower <= replications) & (replications <= upper)))


def unrelated_outputs(X: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """The cheap outputs in a random order; and a noisy random function of the inputs, with their mean and scatter."""
    wave, trend = (stats.zscore(X) @ rng.normal(size=(X.shape[1], 2))).T / np.sqrt(X.shape[1])
    other = np.sin(2 * wave) + trend + 0.5 * rng.normal(size=len(y))
    return [rng.permutation(y), y.mean() + y.std() * stats.zscore(other)]


def measures(X: Any, y: Any, cheap: Any, sites: Any, replications: Any, rng: np.random.Generator) -> list[float]:
    """The figures of `HEADER` for one design."""
    helped, seconds = timed(with_cheap_runs, X, y, *cheap)
    table = columns(np.r_[X, cheap[0]]) | {"model": np.repeat(["costly", "cheap"], [len(y), len(cheap[1])])}
    pooled_seconds = timed(gk.fit, table, np.r_[y, cheap[1]])[1]
    covered = [coverage(helped.predict(sites, uncertainty), replications) for uncertainty in (False, True)]
    misled = [with_cheap_runs(X, y, cheap[0], outputs) for outputs in unrelated_outputs(*cheap, rng)]
    laws = [emulator.predict(sites) for emulator in (gk.fit(columns(X), y), *misled)]
    alone, *errors = (excess_crps(law.quantiles(LEVELS), replications) for law in laws)
    return [*covered, seconds / pooled_seconds, *np.divide(errors, alone)]


def main() -> None:
    """Print a row for each output, and a summary."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=1)
    count, rng, rows = parser.parse_args().designs, np.random.default_rng(0), {}
    warnings.simplefilter("ignore", gk.GlamkitWarning)
    print(" | ".join(HEADER))
    for name, cheap, designs, *fresh in pairs(BEDS):
        rows[name] = np.mean([measures(X, y, cheap, *fresh, rng) for X, y in designs[:count]], axis=0)
        print(f"{name:34}", rows[name].round(2), flush=True)
    for name, summary in (("geometric mean", stats.gmean), ("least", np.min), ("greatest", np.max)):
        print(f"{name:34}", summary(list(rows.values()), axis=0).round(3))


if __name__ == "__main__":
    main()
