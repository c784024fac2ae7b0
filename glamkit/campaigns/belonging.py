"""Whether a call belongs to the campaign in a store."""

from typing import Any

from glamkit.campaigns.dispatch import Work
from glamkit.campaigns.ledger import Ledger
from glamkit.campaigns.outcomes import Failure, Outcome, outputs_of
from glamkit.campaigns.running import Runner
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import FileFormatError

_REPLAYS = 3
_TOLERANCE = 1e-9  # relative; the last digits differ between machines


def replay(runner: Runner, ledger: Ledger, points: Array, executor: Any) -> str | None:
    """How a simulator with an unknown label departs from a few stored runs, if it does.

    A label cannot tell a renamed or wrapped simulator from another one, but its outputs can.
    """
    succeeded = {run: outcome for run, outcome in ledger.outcomes.items() if not isinstance(outcome, Failure)}
    # Runs with distinct outputs, since different simulators easily agree on a common one such as 0.
    chosen = list({repr(outcome): run for run, outcome in succeeded.items()}.values())[:_REPLAYS]
    scratch = ledger.without_outcomes()
    Work(ledger.jobs_of(sorted(chosen)), points, scratch).do(runner, executor)
    for run in chosen:
        stored, again = succeeded[run], scratch.outcomes[run]
        if not _reproduces(again, stored):
            gave = again.error if isinstance(again, Failure) else f"gave {again}"
            return f"does not reproduce it: at x = {points[run[0]]} it {gave}, where {stored} is stored"
    return None


def another_campaign(store: Any, difference: str) -> FileFormatError:
    """The error for a store that belongs to another campaign."""
    return FileFormatError(
        f"The run store {store} belongs to a different campaign: {difference}. "
        "It was left as it is. Use another path for a new campaign."
    )


def _reproduces(again: Outcome, stored: Outcome) -> bool:
    new, old = outputs_of(again), outputs_of(stored)
    return new.keys() == old.keys() and all(abs(new[name] - old[name]) <= _TOLERANCE * abs(old[name]) for name in old)
