"""Curves in wide form, with a column for each time; and the other columns that resemble theirs."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from glamkit.cli import console
from glamkit.cli.stores import StoreTable
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warn
from glamkit.curves.column_names import Series, series_in
from glamkit.io.tables import Table

_ENDS = r"(start|begin|initial|first|end|final|last)"  # words that stand for a time
_FEWEST_RESEMBLING = 3  # numbered columns beside a curve; two are more likely to be a pair of inputs


class Wide(NamedTuple):
    """A curve's name, and the time of each of its columns, in rising order. Bare times have no name."""

    name: str
    times: dict[str, Any]


def wide_curves(table: Table, names: Collection[str], inputs: Collection[str]) -> dict[str, Wide]:
    """The curves of these names, by the names that the table has for them. The declared `inputs` are no part of any."""
    curves = {curve.name: curve for curve in (_wide_curve(table, name, inputs) for name in names)}
    if len({next(iter(curve.times)) for curve in curves.values()}) < len(curves):
        raise DataError(f"{table.source}: each of several curves needs its name in its columns, as in {min(curves)}_0.")
    return curves


def has_curve(table: Table, name: str) -> bool:
    """Whether some columns are named as the times of this curve."""
    return any(plain(series.name) == plain(name) and len(series.times) > 1 for series in series_in(table.names, name))


def _wide_curve(table: Table, name: str, inputs: Collection[str]) -> Wide:
    """The curve of this name, or else the one whose columns are bare times."""
    if isinstance(table, StoreTable):
        return _stored_curve(table, name)
    every = series_in([column for column in table.names if column not in inputs], name)
    curves = [series for series in every if len(series.times) > 1]
    named = [series for series in every if plain(series.name) == plain(name)]
    if sum(len(series.times) for series in named) < 2:
        named = [series for series in curves if not series.name]
    if not named:
        known = f" It has columns for {', '.join(repr(series.name) for series in curves)}." if curves else ""
        raise DataError(
            f"{table.source}: there is no curve in columns such as {name}_0, {name}_1 or just 0, 1.{known} "
            "Name the curve with --curve, or give --time if it has a row a time."
        )
    longest = max(named, key=lambda series: len(series.times))
    times = longest.times | _spelled_otherwise(table, longest, named)
    try:
        timeline = longest._replace(times=times).timeline()
    except DataError as error:
        raise DataError(f"{table.source}: {error}") from None
    columns: dict[float, str] = {}
    for column, number in zip(times, timeline.numbers.tolist(), strict=True):
        if columns.setdefault(number, column) != column:
            raise DataError(f"{table.source}: the columns {columns[number]!r} and {column!r} have the same time.")
    given = dict(zip(times, timeline.given, strict=True))
    return Wide(longest.name or name, {column: given[column] for _, column in sorted(columns.items())})


def _stored_curve(table: StoreTable, name: str) -> Wide:
    for own, times in table.curves.items():
        if plain(own) == plain(name):
            return Wide(own, times)
    raise DataError(f"{table.source}: there is no curve {name!r}. Its curves are: {', '.join(table.curves) or 'none'}.")


def _spelled_otherwise(table: Table, curve: Series, named: list[Series]) -> dict[str, str]:
    """The columns that give further times of a curve in other letter case, or with spaces for underscores."""

    def spelling(series: Series) -> list[str]:
        return plain(f"{series.before}#{series.after}")

    found: dict[str, str] = {}
    for series in named:
        if spelling(series) == spelling(curve):
            found |= {column: time for column, time in series.times.items() if time not in curve.times.values()}
    if found:
        finding = f"{table.source}: The curve {curve.name!r} is taken to include {', '.join(map(repr, found))}."
        console.note(Diagnostic("doubtful-column", finding, "If that is an input, declare it with --columns."))
    return found


def plain(name: str) -> list[str]:
    """A name's words, whatever their case and whatever stands between them."""
    return name.casefold().replace("_", " ").split()


def beside(table: Table, curve: Wide) -> list[Series]:
    """The other curves at the same times, which are outputs too."""
    own = {time for series in series_in(list(curve.times), curve.name) for time in series.times.values()}
    others = series_in([column for column in table.names if column not in curve.times])
    return [series for series in others if set(series.times.values()) == own]


def doubt_inputs(table: Table, curves: Collection[Wide], inputs: list[str]) -> None:
    """Point out the undeclared inputs that are named like a column of one of the curves, or like those of another."""
    advice, doubted = "Name the inputs with --columns", []
    for curve in curves:
        name = r"[\W_]*".join(map(re.escape, plain(curve.name)))
        is_bare = not any(re.match(name, column, re.IGNORECASE) for column in curve.times)
        like_own = re.compile(rf"{name}[\W_]*(\d|$|{_ENDS}$)" + (r"|[\W_]*\d" if is_bare else ""), re.IGNORECASE)
        if alike := list(filter(like_own.match, inputs)):
            listed, remedy = ", ".join(map(repr, alike)), "or name every column of the curve in the same way"
            finding = f"These are named like columns of {curve.name!r}, but are taken as inputs: {listed}."
            warn(Diagnostic("doubtful-column", f"{table.source}: {finding}", f"{advice}, {remedy}."))
            doubted += alike
    for series in series_in([column for column in inputs if column not in doubted]) if curves else ():
        if len(series.times) >= _FEWEST_RESEMBLING and series.name != "x":
            first, *_, last = series.times
            finding = f"{table.source}: The columns {first!r} to {last!r} look like a curve, but are taken as inputs."
            console.note(Diagnostic("doubtful-column", finding, f"{advice}."))
