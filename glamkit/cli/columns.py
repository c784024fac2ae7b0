"""Which columns of a table are the inputs, the targets, the weights, the groups and the censoring flags."""

import argparse
from collections.abc import Collection, Mapping, Sequence

import attrs

from glamkit.cli import categories, console, curve_tables, options, wide_tables
from glamkit.cli.bookkeeping import Bookkeeping
from glamkit.cli.per_output import find_output
from glamkit.core.inputs.frames import check_unique
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.io.tables import Kind, Table

_PER_SITE = "per-site"
_UNFIT_TARGETS = {Kind.NOTHING: "holds no numbers", Kind.CODES: "mixes numbers and text"}


def add_run_arguments(parser: argparse.ArgumentParser, target: str, columns: str) -> None:
    """The flags that give columns their roles, with the help for --target and --columns."""
    parser.add_argument("--target", action="append", default=[], metavar="COLUMN", help=target)
    parser.add_argument("--columns", type=options.names, metavar="A,B", help=columns)
    parser.add_argument(
        "--weights", metavar="COLUMN", help="a column of weights, or per-site for 1/R on R replications"
    )
    parser.add_argument(
        "--groups",
        metavar="COLUMN",
        help="a column of text or numbers that is the same for rows that share their noise",
    )
    parser.add_argument(
        "--censored",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column that is TRUE or 1 where the true output is at least the target, and -1 where it is at most "
        "that; TARGET=COLUMN if there are several targets",
    )
    parser.add_argument(
        "--crashed",
        type=float,
        action="append",
        default=[],
        metavar="Y",
        help="a value, such as -999, that stands in place of the output of a failed run",
    )
    curve_tables.add_arguments(parser)


@attrs.frozen
class Sides:
    """The columns that are neither inputs nor targets. `flags` go by the output that was typed, if any.

    Curves have either `wide` columns, of which each curve's first counts as its target, or a `time` and a `run` column.
    """

    weights: str | None
    groups: str | None
    flags: dict[str | None, str]
    roles: dict[str, str]  # of each of these columns, in words
    bookkeeping: Bookkeeping  # columns that have no role unless they are asked for
    wide: dict[str, wide_tables.Wide]
    time: str | None
    run: str | None

    @classmethod
    def of(cls, table: Table, args: argparse.Namespace, inputs: Collection[str], curves: Sequence[str] = ()) -> "Sides":
        """As the flags name them. `inputs` are known to be such, and `curves` are looked for by default."""
        bookkeeping, time = Bookkeeping.of(table), None if args.time is None else table.find(args.time)
        run = curve_tables.run_column(table, bookkeeping, args)
        if time is not None and run is None:
            raise DataError(f"{table.source}: name the column that tells the runs apart with --run.")
        curves = () if time is not None else curve_tables.named_curves(table, args) or curves
        declared = [table.find(name) for name in (*inputs, *(args.columns or ())) if table.has(name)]
        wide = wide_tables.wide_curves(table, curves, declared)
        if args.after_end is not None and not (wide or time):
            raise DataError("--after-end is for curves. Say where they are with --curve or --time.")
        weights = None if args.weights in (None, _PER_SITE) else table.find(args.weights)
        groups = None if args.groups is None else table.find(args.groups)
        flags = {}
        for typed in args.censored:
            output, _, name = ("", "", typed) if table.has(typed) else typed.rpartition("=")
            flags[output.strip() or None] = table.find(name)
        roles: dict[str, str] = {}
        named = [(weights, "the weights"), (groups, "the groups"), (time, "the times")]
        named += [(run, "the runs")] * (run != groups)
        named += [(name, "a part of the curve") for curve in wide.values() for name in list(curve.times)[1:]]
        for name, role in named + [(name, "the censoring flags") for name in flags.values()]:
            if name is not None and roles.setdefault(name, role) != role:
                raise DataError(f"{table.source}: {name!r} cannot be both {roles[name]} and {role}.")
        return cls(weights, groups, flags, roles, bookkeeping, wide, time, run)

    @property
    def has_curve(self) -> bool:
        """Whether any output is one."""
        return bool(self.wide) or self.time is not None

    @property
    def wide_targets(self) -> dict[str, str]:
        """The first column of each wide curve, by the curve's name."""
        return {name: next(iter(curve.times)) for name, curve in self.wide.items()}

    def grouped_by_run(self, table: Table, used: Collection[str]) -> "Sides":
        """With the run numbers as the groups, if a run has several rows and no flag says otherwise."""
        run = self.bookkeeping.series
        if run is None or self.groups is not None or run in (*used, *self.roles):
            return self
        finding = f"{table.source}: A run has several rows, which share their noise, so {run!r} gives the groups."
        console.note(Diagnostic("grouped-runs", finding))
        return attrs.evolve(self, groups=run, roles=self.roles | {run: "the groups"})

    def flags_by_output(self, outputs: Collection[str]) -> dict[str, str]:
        """The column of censoring flags for each output that has one."""
        return {find_output(typed, outputs, "--censored"): name for typed, name in self.flags.items()}


def named_targets(table: Table, sides: Sides, args: argparse.Namespace) -> list[str]:
    """The columns that --target names, one at a time or between commas. The name of a wide curve is no column."""
    typed = [name for text in args.target for name in ([text] if table.has(text) else text.split(","))]
    curves = list(map(wide_tables.plain, sides.wide))
    targets = list(dict.fromkeys(table.find(name) for name in typed if wide_tables.plain(name) not in curves))
    for name in targets:
        if table.kind(name) is Kind.LABELS:
            raise DataError(f"{table.source}: column {name!r} holds text, and a target must hold numbers.")
    return targets


def default_target(table: Table, sides: Sides, known_categories: Collection[str], args: argparse.Namespace) -> str:
    """The last column of numbers with no other role. A later one that may be a faulty target is not passed over."""
    free = [name for name in table.names if name not in sides.roles]
    if sides.run is not None:  # a column that stays the same within each run is no curve
        free = curve_tables.changing_columns(table, sides.run, free) or free
    for name in reversed(free):
        kind = table.kind(name)
        if name in known_categories or name in sides.bookkeeping.reasons or kind is Kind.LABELS:
            continue
        if kind is Kind.NOTHING and categories.is_named_for_remarks(name):
            continue
        if kind in _UNFIT_TARGETS and not (kind is Kind.CODES and args.drop_bad_rows):  # counts, and failed runs
            raise DataError(
                f"{table.source}: column {name!r} {_UNFIT_TARGETS[kind]}, so it is unclear which is the output. "
                "Name the target with --target."
            )
        if name != free[-1]:
            console.note(f"{table.source}: The target is {name!r}, the last column of numbers. --target names another.")
        if kind is Kind.BOOLEANS:
            console.note(f"{table.source}: The target is {name!r}, with TRUE and FALSE read as 1 and 0.")
        return name
    raise DataError(f"{table.source}: no column of numbers is left for the target. Check --delimiter and --decimal.")


def kinds_for(inputs: Inputs, names: Sequence[str]) -> Mapping[str, Kind]:
    """How the columns that `match_inputs` found are read."""
    return dict(zip(names, map(categories.kind_for, inputs.marginals), strict=True))


def match_inputs(inputs: Inputs, table: Table, args: argparse.Namespace, taken: Sequence[str] = ()) -> list[str]:
    """The table's name for each of a model's inputs. `taken` are columns with other roles."""
    listed = ", ".join(inputs.names)
    if args.columns is not None:
        if len(args.columns) != len(inputs):
            raise DataError(f"--columns must name one column for each of the model's inputs, in this order: {listed}.")
        return found_once(table, args.columns)
    free = [name for name in table.names if name not in taken]
    known = [table.has(name) for name in inputs.names]
    if table.has_header and (inputs.is_named or any(known)):
        return list(inputs.names)
    reason = "the model's inputs have no names" if table.has_header else "it has no header"
    # A model from a table without a header calls its inputs x1, x2, … after their columns there.
    as_in_fit = [table.find(name) for name in inputs.names] if all(known) else None
    in_order = free if len(free) == len(inputs) else None
    matched = as_in_fit or in_order
    if in_order and as_in_fit and set(as_in_fit) & set(taken):
        matched = in_order
    elif matched is None or in_order not in (None, matched):
        raise DataError(
            f"{table.source}: {reason}, and it is unclear which of the columns {', '.join(free)} are the "
            f"model's inputs {listed}. Name their columns, in that order, with --columns."
        )
    pairs = (f"{name} = column {table.names.index(own) + 1}" for name, own in zip(inputs.names, matched, strict=True))
    console.note(f"{table.source}: Inputs are matched by position, since {reason}: {', '.join(pairs)}.")
    return matched


def found_once(table: Table, typed: Sequence[str]) -> list[str]:
    """The table's own names for the typed ones, none of them twice."""
    found = [table.find(name) for name in typed]
    check_unique(found)
    return found
