"""Reporting the runs that gave no number."""

import os

import attrs

from glamkit.campaigns.ledger import Ledger, open_ledger
from glamkit.core.support.errors import GlamkitWarning

_SHOWN = 5


@attrs.frozen
class FailedRun:
    """A run without an output. Its row in X and y is `site * replications + replication`.

    Attributes:
        site: Which point of the design, counted from 0.
        replication: Which run at that point, counted from 0.
        inputs: The point, by name.
        error: What the simulator raised or returned.
    """

    site: int
    replication: int
    inputs: dict[str, float]
    error: str


class FailedRunsWarning(GlamkitWarning):
    """Some runs of a campaign failed. `failures` lists them all, as `FailedRun` records."""

    failures: tuple[FailedRun, ...] = ()


def failures(store: str | os.PathLike[str]) -> tuple[FailedRun, ...]:
    """Every failed run in a store, by site and replication. The campaign may still be running."""
    with open_ledger(store, writable=False) as ledger:
        return failed_runs(ledger)


def failed_runs(ledger: Ledger) -> tuple[FailedRun, ...]:
    """Every failed run in a ledger."""
    errors = sorted((run, outcome) for run, outcome in ledger.outcomes.items() if isinstance(outcome, str))
    return tuple(
        FailedRun(site, replication, dict(zip(ledger.identity.names, ledger.sites[site].tolist(), strict=True)), error)
        for (site, replication), error in errors
    )


def warning_about(failed: list[FailedRun], n: int, replications: int, *, is_stored: bool) -> FailedRunsWarning:
    """A warning that shows the first failures and carries them all."""
    lines = [f"{len(failed):,} of {n * replications:,} runs failed, and have NaN in y:"]
    for run in failed[:_SHOWN]:
        point = ", ".join(f"{name}={value:.6g}" for name, value in run.inputs.items())
        lines.append(f"  row {run.site * replications + run.replication} ({point}) {run.error}")
    if len(failed) > _SHOWN:
        lines.append(f"  and {len(failed) - _SHOWN:,} more")
    lines.append(
        "glamkit.campaigns.failures(store) lists them all, and retry_failed=True runs them again."
        if is_stored
        else "X[np.isnan(y)] gives their inputs. With store=, they can be listed and retried."
    )
    warning = FailedRunsWarning("\n".join(lines))
    warning.failures = tuple(failed)
    return warning
