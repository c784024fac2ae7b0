"""Where a table has its curves, and those in long form, with a row for each time."""

import argparse
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from glamkit.cli import console
from glamkit.cli.bookkeeping import Bookkeeping
from glamkit.cli.stores import StoreTable
from glamkit.cli.wide_tables import plain
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.limits import MAX_TIMES, MAX_VALUES, check_limit
from glamkit.core.support.shown import shell_word
from glamkit.curves.column_names import series_in
from glamkit.curves.runs import AfterEnd, Curves
from glamkit.curves.timeline import Timeline, is_moment
from glamkit.io.tables import BLANK, Kind, Table
from glamkit.io.tables.cells import as_number

IF_ENDED = "If runs end early, give --after-end hold to keep their last value, or a number such as --after-end 0."

_FEWEST_HINTED = 5  # numbered columns; fewer are more likely to be several outputs
_TIMES_TRIED = 5  # cells, by which dates and durations are told from numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that say where a table has a curve."""
    group = parser.add_argument_group("outputs that are curves")
    form = group.add_mutually_exclusive_group()
    about = "a curve with a column a time, such as NAME_0.5 or just 0.5; once for each, with --target for any numbers"
    form.add_argument("--curve", action="append", default=[], metavar="NAME", help=about)
    about = "the column of times, if a run has a row a time; of several targets, those that change in a run are curves"
    form.add_argument("--time", metavar="COLUMN", help=about)
    group.add_argument("--run", metavar="COLUMN", help="with --time, names each row's run (default: the run numbers)")
    group.add_argument(
        "--after-end",
        type=_after_end,
        metavar="hold|Y",
        help="what a curve is once its run has ended early: its last value, or this number",
    )


def _after_end(text: str) -> AfterEnd:
    if text == "hold":
        return "hold"
    if (number := as_number(text)) is None or not np.isfinite(number):
        raise argparse.ArgumentTypeError(f"must be hold or a number, not {text!r}")
    return number


def named_curves(table: Table, args: argparse.Namespace) -> list[str]:
    """Those that --curve names, or in a store --target. With neither, a store without numbers gives them all."""
    named = [name.strip() for text in args.curve for name in text.split(",")]
    if not isinstance(table, StoreTable) or (not args.target and (named or table.numbers_given)):
        return named
    typed = [plain(name) for text in args.target for name in text.split(",")]
    return named + [name for name in table.curves if not typed or plain(name) in typed]


def as_output(curves: Curves) -> Curves | Array:
    """One of a long table's several targets: a number if no run has two values, and else a curve at its own times."""
    is_given = curves.values != BLANK
    firsts = np.take_along_axis(curves.values, is_given.argmax(axis=1)[:, None], axis=1)
    if not (is_given & (np.abs(curves.values - firsts) > 0)).any():
        return np.where(np.isnan(curves.values).any(axis=1), np.nan, firsts[:, 0])
    kept = np.flatnonzero((is_given & ~np.isnan(curves.values)).any(axis=0))
    return Curves(curves.values[:, kept], [Timeline.of(curves).given[position] for position in kept], name=curves.name)


def note_possible_curves(table: Table, bookkeeping: Bookkeeping, targets: Collection[str], is_asked: bool) -> None:
    """Point out curves in a table that is being fitted as numbers. `is_asked` says that --target chose these."""
    notes = []
    if isinstance(table, StoreTable):
        every = shell_word(",".join([*table.curves, *table.numbers_given]))
        notes += [(f"The curve {name!r} is left out.", f"--target {every}") for name in table.curves if not is_asked]
    elif bookkeeping.time is not None:
        notes.append((f"A run has a row for each {bookkeeping.time!r}.", f"--time {bookkeeping.time!r}"))
    else:
        for series in series_in(table.names):
            name, times = series.name, series.times
            if len(times) >= _FEWEST_HINTED and name != "x" and len(times.keys() & set(targets)) == 1:
                first, *_, last = times
                notes.append((f"The columns {first!r} to {last!r} look like a curve.", f"--curve {name or 'y'!r}"))
    for finding, flag in notes:
        console.note(Diagnostic("possible-curves", f"{table.source}: {finding}", f"To fit whole curves, give {flag}."))


def run_column(table: Table, bookkeeping: Bookkeeping, args: argparse.Namespace) -> str | None:
    """The one that names each row's run, in long form."""
    if args.time is None and args.run is not None:
        raise DataError("--run is for curves with a row a time. Name the column of times with --time.")
    if args.time is not None and isinstance(table, StoreTable):
        raise DataError(f"{table.source}: a store needs no --time. Name its curve with --target.")
    if args.run is not None:
        return table.find(args.run)
    return None if args.time is None else bookkeeping.run


def kind_of_times(table: Table, name: str) -> Kind:
    """How a column of times is read: as text if it holds dates or durations."""
    labels = list(filter(None, table.labels(name)))[:_TIMES_TRIED]
    return Kind.LABELS if 2 * sum(map(is_moment, labels)) > len(labels) else Kind.NUMBERS


def _distinct_times(source: str, name: str, column: Array, lines: Array) -> tuple[Timeline, Array]:
    """A column's times in rising order, and the position of each row's among them."""
    given, firsts, places = np.unique(column, return_index=True, return_inverse=True)
    check_limit(len(given), MAX_TIMES, f"times in column {name!r}", "All runs need the same ones. Keep fewer.")
    try:
        read = Timeline.read(given)
    except DataError as error:
        odd_lines = [lines[row] for row in np.sort(firsts) if not is_moment(column[row])]
        where = f"line {odd_lines[0]}, " if odd_lines else ""
        raise DataError(f"{source}: {where}column {name!r}: {error}") from None
    _, kept, positions = np.unique(read.numbers, return_index=True, return_inverse=True)
    return Timeline.read(given[kept]), positions[places]


def changing_columns(table: Table, run: str, names: Collection[str]) -> list[str]:
    """Those that change within most runs, as outputs do. A change in a few runs is more likely a fault."""
    runs, changing = table.labels(run), []
    for name in names:
        seen = defaultdict[Any, set[str]](set)
        for own, label in zip(runs, table.labels(name), strict=True):
            seen[own].add(label)
        if 2 * sum(len(labels - {None}) > 1 for labels in seen.values()) > len(seen):
            changing.append(name)
    return changing


def by_run(
    source: str,
    columns: Mapping[str, Array],
    lines: Array,
    *,
    curves: Collection[str],
    time: str,
    run: str | None,
    allows_gaps: bool = False,
    may_end_early: bool = False,
) -> tuple[dict[str, Any], Array]:
    """A long table's columns with a row a run, and each run's first line.

    The `curves` become `Curves`, which are `BLANK` where a run has no row.
    """
    numbers: dict[Any, int] = {}
    labels = [None] * len(lines) if run is None else columns[run].tolist()
    runs = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    firsts = np.unique(runs, return_index=True)[1]
    timeline, places = _distinct_times(source, time, columns[time], lines)
    times = timeline.numbers
    if len(times) < 2 and not allows_gaps:
        raise DataError(f"{source}: column {time!r} holds one time, and a curve needs two or more.")
    check_limit(len(firsts) * len(times), MAX_VALUES, "values (runs × times)", "Keep fewer times, or fewer runs.")
    rows = np.full((len(firsts), len(times)), -1)  # the table's, for each run and time
    cells, earliest = np.unique(runs * len(times) + places, return_index=True)
    rows.flat[cells] = earliest
    for row in np.flatnonzero(rows[runs, places] != np.arange(len(lines)))[:1]:
        raise DataError(
            f"{source}: line {lines[row]} repeats the time {timeline.text(places[row])} of line "
            f"{lines[rows[runs[row], places[row]]]} in one run. Keep one row for each run and time, or name the "
            "column that tells the runs apart with --run."
        )
    _doubt_restart(source, time, timeline, places[runs == 0])
    if not allows_gaps:
        _refuse_gaps(source, rows, timeline, lines, may_end_early)
    found: dict[str, Any] = {}
    for name, column in columns.items():
        if name in curves:
            found[name] = Curves(np.where(rows < 0, BLANK, column[rows]), timeline.given, name=name)
        elif name != time:
            found[name] = column[firsts]
            for row in np.flatnonzero(column != found[name][runs])[:1]:
                raise DataError(
                    f"{source}: line {lines[row]}, column {name!r}: {column[row]} differs from "
                    f"{found[name][runs[row]]} on line {lines[firsts[runs[row]]]}, but an input stays the same "
                    "within a run. Mend the file, or name the inputs with --columns."
                )
    return found, lines[firsts]


def _doubt_restart(source: str, column: str, timeline: Timeline, places: Array) -> None:
    """Warn if a run's rows rise in time, fall back once, and stay below the first, as a clock's do at midnight."""
    falls = np.flatnonzero(np.diff(places) < 0)
    if len(places) > 2 and len(falls) == 1 and places[-1] < places[0]:
        before, after = (timeline.text(place) for place in places[falls[0] : falls[0] + 2])
        finding = f"{source}: column {column!r} falls from {before} to {after} within a run, and was sorted."
        advice = "If the times pass midnight or a new year, give whole dates, or the time since the start."
        warn(Diagnostic("doubtful-column", finding, advice))


def _refuse_gaps(source: str, rows: Array, timeline: Timeline, lines: Array, may_end_early: bool) -> None:
    """Blame the runs that depart from most of those that still go on: they lack a usual time, or have a rare one."""
    is_given = rows >= 0
    goes_on = np.logical_or.accumulate(is_given[:, ::-1], axis=1)[:, ::-1]
    is_odd = goes_on & (is_given != (2 * is_given.sum(axis=0) >= goes_on.sum(axis=0)))
    advice = "All runs need the same times."
    if not (is_odd.any() or may_end_early):
        is_odd, advice = ~goes_on, IF_ENDED
    if not is_odd.any():
        return
    run, place = np.unravel_index(is_odd.argmax(), is_odd.shape)
    time = timeline.text(place)
    if is_given[run, place]:
        fault = f"line {lines[rows[run, place]]} has the time {time}, which most runs lack"
    elif goes_on[run, place]:
        following = rows[run, place:][is_given[run, place:]][0]
        fault = f"the run of line {lines[following]} has no row for the time {time}"
    else:
        fault = f"the run of line {lines[rows[run, place - 1]]} ends there, before the time {time}"
    raise DataError(f"{source}: {fault}. {is_odd.any(axis=1).sum():,} of {len(rows):,} runs differ so. {advice}")
