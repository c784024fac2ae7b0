"""Reporting the runs that failed, where they gather, and what that does to the others."""

import os
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import stats

from glamkit.campaigns.odd_runs import warn_of_odd_runs
from glamkit.campaigns.outcomes import UNNAMED
from glamkit.campaigns.store.ledger import Ledger, Run, open_ledger
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs, labelled
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import GlamkitWarning, warn
from glamkit.core.support.shown import Block, Records, Remarks, Shown, View
from glamkit.core.support.table import Table, inputs_before

_SHOWN = 5

_FALSE_ALARMS = 0.01  # the most often that a pattern is reported where runs fail by pure chance
_CUTS = (0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.98)  # finer at the ends, where solvers break down


@attrs.frozen
class FailedRun(Shown):
    """A run that lacks an output. Without added points, its row in X and y is `site * replications + replication`.

    Attributes:
        site: Which point of the campaign, counted from 0.
        replication: Which run at that point, counted from 0.
        inputs: The point, by name.
        error: What the simulator raised or returned, or how the program ended.
        status: A program's exit status; minus the signal that killed it; None after a timeout.
        stderr: The end of a program's standard error.
        folder: Where a program's run was made.
    """

    site: int
    replication: int
    inputs: dict[str, Any]
    error: str
    status: int | None = None
    stderr: str = ""
    folder: str | None = None

    def _shown_as(self) -> View:
        return _view_of_failures([self])

    def _framed_as(self) -> Table:
        return _table_of_failures([self], with_stderr=True)


class FailedRuns(Records[FailedRun]):
    """The failed runs of a campaign."""

    def _shown_as(self) -> View:
        return _view_of_failures(self)

    def _framed_as(self) -> Table:
        return _table_of_failures(self, with_stderr=True)


def _view_of_failures(runs: Sequence[FailedRun]) -> View:
    blocks: list[Block] = [_table_of_failures(runs)]
    if first := next((run for run in runs if run.stderr), None):
        blocks.append(Remarks(f"The end of the standard error at site {first.site}", first.stderr.splitlines()))
    return View(f"{len(runs):,} failed run{'s' * (len(runs) != 1)}", blocks)


def _table_of_failures(runs: Sequence[FailedRun], *, with_stderr: bool = False) -> Table:
    columns = ["site", "replication", "error"]
    if any(run.folder or run.status is not None for run in runs):  # they are a program's
        columns += ["status", "folder", "stderr"] if with_stderr else ["status", "folder"]
    records = [inputs_before(run.inputs, {name: getattr(run, name) for name in columns}) for run in runs]
    return Table.of_records(records, ["site", "replication"])


class FailedRunsWarning(GlamkitWarning):
    """Some runs of a campaign failed. `failures` lists them all, as `FailedRun` records."""

    failures: tuple[FailedRun, ...] = ()


class Advice(NamedTuple):
    """The last line of a warning, for a campaign that went on and for one that gave up."""

    failed: str
    stopped: str


_STOPPED = "Mend the simulator and call again, or give stop_early=False to go on regardless."
_STORED = Advice("glamkit.campaigns.failures(store) lists them all, and retry_failed=True runs them again.", _STOPPED)
_UNSTORED = Advice("The rows with NaN in y give their inputs. With store=, they can be listed and retried.", _STOPPED)


def failures(store: str | os.PathLike[str]) -> tuple[FailedRun, ...]:
    """Every failed run in a store, by site and replication. The campaign may still be running."""
    with open_ledger(store, writable=False) as ledger:
        return failed_runs(ledger, ledger.inputs)


def failed_runs(ledger: Ledger, inputs: Inputs | None) -> tuple[FailedRun, ...]:
    """Every failed run in a ledger. `inputs` give the labels of categories."""
    if not (failed := ledger.failures()):
        return FailedRuns()
    points = ledger.sites if inputs is None else labelled(inputs, ledger.sites)
    return FailedRuns(
        FailedRun(
            *run,
            inputs=dict(zip(ledger.identity.names, points[run[0]].tolist(), strict=True)),
            error=failure.error,
            status=failure.status,
            stderr=failure.stderr,
            folder=failure.folder,
        )
        for run, failure in failed.items()
    )


def warn_about(
    ledger: Ledger, inputs: Inputs, runs: Sequence[Run], *, has_stopped: bool = False, advice: Advice | None = None
) -> None:
    """Give every warning that a table of these runs calls for."""
    stored = failed_runs(ledger, inputs)
    rows = {run: row for row, run in enumerate(runs)} if stored else {}
    if failed := [run for run in stored if (run.site, run.replication) in rows]:
        advice = advice or (_UNSTORED if ledger.log is None else _STORED)
        lines = _listing(failed, len(rows))
        if has_stopped:
            left = sum(run not in ledger.outcomes for run in runs)
            lines[0] = (
                f"Stopped early, since the first runs all failed in the same way. {len(failed):,} of {len(runs):,} "
                f"runs failed and {left:,} were not made; all of those have NaN in y:"
            )
        elif pattern := pattern_among(ledger, inputs, runs, [(run.site, run.replication) for run in failed]):
            lines.append(pattern)
        last_line = "\n" + (advice.stopped if has_stopped else advice.failed)
        failed_rows = [rows[run.site, run.replication] for run in failed]
        warning = FailedRunsWarning(Diagnostic("failed-runs", "\n".join(lines), last_line, failed_rows))
        warning.failures = tuple(failed)
        warn(warning)
    warn_of_new_seeds(ledger, runs)
    warn_of_odd_runs(ledger, runs)
    _warn_of_rare_outputs(ledger)


def warn_of_new_seeds(ledger: Ledger, runs: Sequence[Run]) -> None:
    """Say what it does to the law that failed runs were replaced."""
    if ledger.attempts and (count := sum(ledger.attempts.get(run, 0) > 0 for run in runs)):
        finding = (
            f"{count:,} of {len(runs):,} runs failed at first, and were given a new seed. So the runs follow the "
            "output's distribution given that a run succeeds. That is right only if failure has nothing to do with "
            "the output: where long or extreme runs fail, their tail is missing, and risks come out too low."
        )
        warn(Diagnostic("new-seeds", finding))


def _listing(failed: list[FailedRun], n_runs: int) -> list[str]:
    lines = [f"{len(failed):,} of {n_runs:,} runs failed, and have NaN in y:"]
    for run in failed[:_SHOWN]:
        point = ", ".join(f"{name}={x:{'.6g' if isinstance(x, float) else ''}}" for name, x in run.inputs.items())
        lines.append(f"  {ROW} ({point}) {run.error}")
    if len(failed) > _SHOWN:
        lines.append(f"  and {len(failed) - _SHOWN:,} more")
    return lines


def _warn_of_rare_outputs(ledger: Ledger) -> None:
    usual, counts = ledger.usual_outputs(), ledger.output_counts()
    rare = [f"{name!r} by {count:,}" for name, count in counts.items() if name not in (*usual, UNNAMED)]
    if rare and UNNAMED not in usual:
        finding = f"Some outputs were given by few runs, and are NaN elsewhere: {', '.join(rare)}."
        warn(Diagnostic("rare-outputs", finding))


def pattern_among(ledger: Ledger, inputs: Inputs, runs: Sequence[Run], failed: Sequence[Run]) -> Diagnostic | None:
    """A note on the level or range of one input where failures gather most, unless chance explains it.

    Each part gets Fisher's exact test, with Bonferroni's correction for the number of parts.
    """
    points, chosen = ledger.sites[[site for site, _ in runs]], set(failed)
    has_failed = np.array([run in chosen for run in runs])
    total, failures = len(points), int(has_failed.sum())
    if failures in (0, total):
        return None
    parts = [
        (f"{name} {where}", int(inside.sum()), int(has_failed[inside].sum()))
        for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True)
        for where, inside in _parts(marginal, column)
    ]
    _, sizes, counts = zip(*parts, strict=True)
    chances = stats.hypergeom.sf(np.array(counts) - 1, total, failures, sizes)
    if chances.min() * len(parts) > _FALSE_ALARMS:
        return None
    where, size, count = parts[chances.argmin()]
    return Diagnostic(
        "failure-pattern",
        f"Failures go with the inputs: {count:,} of the {size:,} runs with {where} failed, and {failures - count:,} of "
        f"the other {total - size:,}. An emulator of the rest knows little there, and only of runs that succeed.",
    )


def _parts(marginal: Marginal, column: Array) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    if isinstance(marginal, Categorical):
        for level, value in zip(marginal.levels, marginal.values, strict=True):
            yield f"= {level}", column == value
        return
    cuts = np.unique(np.quantile(column, _CUTS, method="lower"))
    for cut in cuts:
        yield f"up to {cut:.4g}", column <= cut
        yield f"above {cut:.4g}", column > cut
    for lower, upper in combinations(cuts, 2):
        yield f"between {lower:.4g} and {upper:.4g}", (column > lower) & (column <= upper)
