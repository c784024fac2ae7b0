"""A program's runs that look unlike the rest. Some programs abort with the status 0, and leave a number behind."""

import os
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from glamkit.campaigns.outcomes import Outcomes, Trace, Traced
from glamkit.campaigns.store.ledger import Job, Ledger, Run
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import warn

_FEWEST = 5  # runs, among which one can stand out
_COMMON = 0.25  # the share of the runs that must agree in their standard error, for the others to be odd
_BULK = 0.6  # the share of the runs whose lengths set what is usual
_FENCE = 3.0  # widths of that bulk, on either side of it; about six standard deviations from a normal law's centre
_SHOWN = 3
_FIRST_SWEEP = 20  # runs, whose folders wait until there are so many to compare
_JUDGES = 100  # the latest runs, against which each later one is held as it ends


def odd_runs(traces: Mapping[Run, Trace]) -> dict[Run, str]:
    """What sets each odd run apart, in the order of the runs."""
    if len(traces) < _FEWEST:
        return {}
    wordings = Counter(trace.wording for trace in traces.values())
    # Silence is the healthy state, also where most runs abort.
    usual = 0 if wordings[0] >= _COMMON * len(traces) else max(sorted(wordings), key=wordings.__getitem__)
    has_usual = wordings[usual] >= _COMMON * len(traces)
    lengths = np.sort([trace.n_lines for trace in traces.values()])
    (fewest, most), typical, odd = _usual_lengths(lengths), lengths[len(lengths) // 2], {}
    for run, trace in sorted(traces.items()):
        if has_usual and trace.wording != usual:
            odd[run] = f"said on standard error: {trace.said}" if trace.said else "said nothing on standard error"
        elif not fewest <= trace.n_lines <= most:
            odd[run] = f"wrote {trace.n_lines:,} lines, where {typical:,} are usual"
    return odd


def _usual_lengths(lengths: Array) -> tuple[float, float]:
    """Fences about the shortest stretch, by ratio, that holds the bulk of these sorted numbers."""
    logs, size = np.log1p(lengths), int(np.ceil(_BULK * len(lengths)))
    widths = logs[size - 1 :] - logs[: len(logs) - size + 1]
    start, width = logs[widths.argmin()], widths.min()
    return np.expm1(start - _FENCE * width).round(), np.expm1(start + (1 + _FENCE) * width).round()


class Sweeper:
    """Removes the folders of runs once they are seen to be like the rest.

    It takes them only from the runs as they end, and never from a store, which might name any folder.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._traces = ledger.traces
        self._waiting: dict[Run, Trace] = {}
        self._odd: dict[Run, Trace] = {}

    def add(self, results: Sequence[tuple[Job, Outcomes]]) -> None:
        """Take in finished jobs, so that few folders take up the disk at a time."""
        self._waiting |= {job.key: outcomes[0].trace for job, outcomes in results if isinstance(outcomes[0], Traced)}
        if len(self._traces) >= _FIRST_SWEEP:
            latest = dict(islice(reversed(self._traces.items()), _JUDGES))
            self._odd |= _swept(self._waiting, latest)
            self._waiting = {}

    def close(self) -> None:
        """Judge the folders that are left, by all the runs."""
        _swept(self._waiting | self._odd, self._traces)


def _swept(traces: dict[Run, Trace], others: dict[Run, Trace]) -> dict[Run, Trace]:
    """Remove the folders of these runs but for the odd ones, which it returns."""
    odd = odd_runs(others | traces) if traces else {}
    for run in traces.keys() - odd.keys():
        shutil.rmtree(traces[run].folder, ignore_errors=True)
    return {run: traces[run] for run in traces.keys() & odd.keys()}


def warn_of_odd_runs(ledger: Ledger, runs: Sequence[Run]) -> None:
    """Point out those among these runs that may have stopped before their end."""
    traces, odd = ledger.traces, odd_runs(ledger.traces)
    if rows := [row for row, run in enumerate(runs) if run in odd]:
        lines = [f"{len(rows):,} of {len(runs):,} runs look unlike the rest, and may have stopped before their end:"]
        for run in (runs[row] for row in rows[:_SHOWN]):
            where = f" (see {traces[run].folder})" if os.path.isdir(traces[run].folder) else ""
            lines.append(f"  {ROW} {odd[run]}{where}")
        advice = "\nThey count as good. Set success to a text that only a whole run prints, and they are made again."
        warn(Diagnostic("odd-runs", "\n".join(lines), advice, rows))
    if rows := [row for row, run in enumerate(runs) if run in traces and traces[run].has_leftovers]:
        finding = f"In {len(rows):,} of {len(runs):,} runs, processes outlasted the program, and were ended."
        advice = "If those write the results, have the program wait for them. If not, set success."
        warn(Diagnostic("odd-runs", finding, advice, rows))
