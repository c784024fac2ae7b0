"""The seeds that a program's runs are given. No two share one while the range allows."""

from collections.abc import Iterable, Iterator

import numpy as np

from glamkit.campaigns.store import streams
from glamkit.campaigns.store.ledger import Ledger, Run
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import warn

USUAL_LARGEST_SEED = 2**31 - 2  # which most generators take


def candidate_seeds(rng: np.random.Generator, largest: int) -> Iterator[int]:
    """Seeds from 1 to `largest`. Within the usual range, the first is the one that a store of format 2 gave the run."""
    if (first := int(rng.integers(USUAL_LARGEST_SEED)) + 1) <= largest <= USUAL_LARGEST_SEED:
        yield first
    while True:
        yield int(rng.integers(largest)) + 1


def assign_seeds(ledger: Ledger, runs: Iterable[Run], largest: int) -> None:
    """Record a seed for each of these runs that has none in the range, before any is made."""

    def candidates(run: Run, largest: int) -> Iterator[int]:
        return candidate_seeds(streams.of_run(ledger.identity.seed, streams.RUN, run, ledger.attempt_of(run)), largest)

    lacking = [run for run in sorted(runs) if not 0 < ledger.seed_of(run) <= largest]
    if not lacking:
        return
    finished = (run for run in ledger.outcomes if not (ledger.is_pending(run) or ledger.seed_of(run)))
    seeds = {run: next(candidates(run, USUAL_LARGEST_SEED)) for run in finished}  # by an earlier release
    taken = {seed for seed in (*ledger.seeds.values(), *seeds.values()) if seed <= largest}
    if len(taken) + len(lacking) > largest:
        finding = f"There are more runs than the {largest:,} seeds up to largest_seed, so some share their noise."
        warn(Diagnostic("shared-seeds", finding, "Raise it if the program allows."))
    for run in lacking:
        if len(taken) == largest:
            taken.clear()
        seeds[run] = next(seed for seed in candidates(run, largest) if seed not in taken)
        taken.add(seeds[run])
    ledger.add(seeds=[(*run, ledger.attempt_of(run), seed) for run, seed in seeds.items()])
