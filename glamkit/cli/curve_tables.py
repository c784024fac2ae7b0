"""Curves in a table: in wide form with a column a time, or in long form with a row a time."""

import argparse
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from glamkit.cli import console
from glamkit.cli.bookkeeping import Bookkeeping
from glamkit.cli.stores import StoreTable
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_TIMES, MAX_VALUES, check_limit
from glamkit.curves.runs import NUMBERED, Curves
from glamkit.io.tables import Table

_BEFORE_TIME = " _-.:=@[("
_FEWEST_HINTED = 5  # numbered columns; fewer are more likely to be several outputs


class Wide(NamedTuple):
    """A curve's name, and the time of each of its columns, in rising order. Bare numbers have no name."""

    name: str
    times: dict[str, float]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that say where a table has a curve."""
    group = parser.add_argument_group("an output that is a curve")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--curve", metavar="NAME", help="it has a column a time, such as NAME_0.5 or just 0.5")
    form.add_argument("--time", metavar="COLUMN", help="it has a row a time, and this column holds the times")
    group.add_argument("--run", metavar="COLUMN", help="with --time, names each row's run (default: the run numbers)")


def wide_curves(table: Table) -> list[Wide]:
    """A store's curves, or each set of a file's columns whose names differ in just a number."""
    if isinstance(table, StoreTable):
        return [Wide(*curve) for curve in table.curves.items()]
    sets = defaultdict[tuple[str, str], dict[str, float]](dict)
    for name in table.names:
        if parts := NUMBERED.fullmatch(name):
            sets[parts[1], parts[3]][name] = float(parts[2])
    return [
        Wide(before.rstrip(_BEFORE_TIME), dict(sorted(times.items(), key=lambda column: column[1])))
        for (before, _), times in sets.items()
        if len(times) > 1
    ]


def wide_curve(table: Table, name: str) -> Wide:
    """The curve of this name, or else the one whose columns are bare numbers."""
    curves = wide_curves(table)
    named = [curve for curve in curves if _plain(curve.name) == _plain(name)]
    if not (found := named or [Wide(name, curve.times) for curve in curves if not curve.name]):
        known = f" It has columns for {', '.join(repr(curve.name) for curve in curves)}." if curves else ""
        raise DataError(
            f"{table.source}: there is no curve in columns such as {name}_0, {name}_1 or just 0, 1.{known} "
            "Name the curve with --curve, or give --time if it has a row a time."
        )
    curve, columns = max(found, key=lambda own: len(own.times)), dict[float, str]()
    for column, time in curve.times.items():
        if columns.setdefault(time, column) != column:
            raise DataError(f"{table.source}: the columns {columns[time]!r} and {column!r} have the same time.")
    return curve


def _plain(name: str) -> list[str]:
    return name.casefold().replace("_", " ").split()


def stored_curve(table: Table, targets: Collection[str]) -> str | None:
    """The curve of a store that --target names. With no target, it is the store's one curve if it has no number."""
    if not isinstance(table, StoreTable) or (not targets and table.numbers_given):
        return None
    typed = [_plain(name) for text in targets for name in text.split(",")]
    named = [name for name in table.curves if not typed or _plain(name) in typed]
    if named and max(len(named), len(typed)) > 1:
        raise DataError(f"{table.source}: a curve is fitted alone. Name one with --target: {', '.join(table.curves)}.")
    return named[0] if named else None


def beside(table: Table, curve: Wide) -> list[Wide]:
    """The other curves at the same times, which are outputs too."""
    times = list(curve.times.values())
    return [own for own in wide_curves(table) if own.times != curve.times and list(own.times.values()) == times]


def note_possible_curves(table: Table, bookkeeping: Bookkeeping, targets: Collection[str], is_asked: bool) -> None:
    """Point out curves in a table that is being fitted as numbers. `is_asked` says that --target chose these."""
    notes = []
    if isinstance(table, StoreTable):
        notes += [(f"The curve {name!r} is left out.", f"--target {name}") for name in table.curves if not is_asked]
    elif bookkeeping.time is not None:
        notes.append((f"A run has a row for each {bookkeeping.time!r}.", f"--time {bookkeeping.time!r}"))
    else:
        for name, times in wide_curves(table):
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
) -> tuple[dict[str, Any], Array]:
    """A long table's columns with a row a run, and each run's first line. The `curves` become `Curves`."""
    numbers: dict[Any, int] = {}
    labels = [None] * len(lines) if run is None else columns[run].tolist()
    runs = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    firsts = np.unique(runs, return_index=True)[1]
    times, places = np.unique(columns[time], return_inverse=True)
    if len(times) < 2:
        raise DataError(f"{source}: column {time!r} holds one time, and a curve needs two or more.")
    check_limit(len(times), MAX_TIMES, f"times in column {time!r}", "All runs need the same ones. Keep fewer.")
    check_limit(len(firsts) * len(times), MAX_VALUES, "values (runs × times)", "Keep fewer times, or fewer runs.")
    rows = np.full((len(firsts), len(times)), -1)  # the table's, for each run and time
    cells, earliest = np.unique(runs * len(times) + places, return_index=True)
    rows.flat[cells] = earliest
    for row in np.flatnonzero(rows[runs, places] != np.arange(len(lines)))[:1]:
        raise DataError(
            f"{source}: line {lines[row]} repeats the time {columns[time][row]:.10g} of line "
            f"{lines[rows[runs[row], places[row]]]} in one run. Keep one row for each run and time, or name the "
            "column that tells the runs apart with --run."
        )
    if not allows_gaps:
        _refuse_gaps(source, rows, times, lines)
    found: dict[str, Any] = {}
    for name, column in columns.items():
        if name in curves:
            found[name] = Curves(np.where(rows < 0, np.nan, column[rows]), times, name=name)
        elif name != time:
            found[name] = column[firsts]
            for row in np.flatnonzero(column != found[name][runs])[:1]:
                raise DataError(
                    f"{source}: line {lines[row]}, column {name!r}: {column[row]} differs from "
                    f"{found[name][runs[row]]} on line {lines[firsts[runs[row]]]}, but an input stays the same "
                    "within a run. Mend the file, or name the inputs with --columns."
                )
    return found, lines[firsts]


def _refuse_gaps(source: str, rows: Array, times: Array, lines: Array) -> None:
    """Blame the runs that depart from most: those that lack a usual time, or have a rare one."""
    is_given = rows >= 0
    is_odd = is_given != (2 * is_given.sum(axis=0) >= len(rows))
    if not is_odd.any():
        return
    run, place = np.unravel_index(is_odd.argmax(), is_odd.shape)
    time, advice = f"{times[place]:.10g}", "All runs need the same times."
    if is_given[run, place]:
        fault = f"line {lines[rows[run, place]]} has the time {time}, which most runs lack"
    elif is_given[run, place:].any():
        following = rows[run, place:][is_given[run, place:]][0]
        fault = f"the run of line {lines[following]} has no row for the time {time}"
    else:
        fault = f"the run of line {lines[rows[run][is_given[run]][-1]]} ends there, before the time {time}"
    if not is_given[:, -1].all():
        advice += " If a curve stays where it was once its run has ended, repeat its last value."
    raise DataError(f"{source}: {fault}. {is_odd.any(axis=1).sum():,} of {len(rows):,} runs differ so. {advice}")
