"""Which columns of a table are the inputs, the target, the weights and the censoring flags."""

import argparse
from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.cli import console, options, tables
from glamkit.core.inputs.frames import check_unique
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.io.tables import Table

_PER_SITE = "per-site"
_WEIGHTS, _FLAGS = "the weights", "the censoring flags"  # roles of columns, as messages name them


class _Named(np.ndarray):
    """A vector whose `name` becomes the emulator's, as a pandas series' would."""

    name: str


@attrs.frozen(eq=False)
class TableRuns:
    """Arguments for `fit` or `check`, and the file's line for each row."""

    X: Array
    y: Array
    weights: Array | str | None
    censored: Array | None
    lines: Array


def add_run_arguments(parser: argparse.ArgumentParser, target: str, columns: str) -> None:
    """--target, --columns, --weights and --censored, with the help for the first two."""
    parser.add_argument("--target", metavar="COLUMN", help=target)
    parser.add_argument("--columns", type=options.names, metavar="A,B", help=columns)
    parser.add_argument(
        "--weights", metavar="COLUMN", help="a column of weights, or per-site for 1/R on R replications"
    )
    parser.add_argument(
        "--censored",
        metavar="COLUMN",
        help="a column that is TRUE or 1 where the true output is at least the target, and -1 where it is at most that",
    )


def side_columns(table: Table, args: argparse.Namespace) -> dict[str, str]:
    """The columns of weights and of censoring flags, if there are any, by their role in words."""
    typed = {_WEIGHTS: None if args.weights == _PER_SITE else args.weights, _FLAGS: args.censored}
    return {role: table.find(name) for role, name in typed.items() if name is not None}


def target_column(table: Table, args: argparse.Namespace) -> str:
    """The column that --target names, or else the last one with no other role."""
    if args.target is not None:
        return table.find(args.target)
    taken = side_columns(table, args).values()
    last = next((name for name in reversed(table.names) if name not in taken), table.names[-1])
    if not table.holds_numbers(last):
        raise DataError(
            f"{table.source}: the last column, {last!r}, holds no numbers, so it cannot be the target. "
            "Name the target with --target, and the inputs with --columns."
        )
    return last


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


def read_runs(table: Table, args: argparse.Namespace, inputs: Sequence[str], target: str, output: str) -> TableRuns:
    """The values of the chosen columns, with y under the name `output`."""
    sides = side_columns(table, args)
    roles = dict.fromkeys(map(table.find, inputs), "an input")
    for role, name in (*sides.items(), ("the target", target)):
        if name in roles:
            hint = " Name another with --target." if name == target else ""
            raise DataError(f"{table.source}: {name!r} cannot be both {roles[name]} and {role}.{hint}")
        roles[name] = role
    values, lines, _ = tables.numbers(table, [*inputs, target, *sides.values()], args)
    by_role = dict(zip(sides, values[:, len(inputs) + 1 :].T, strict=True))
    y = values[:, len(inputs)].view(_Named)
    y.name = output
    return TableRuns(values[:, : len(inputs)], y, by_role.get(_WEIGHTS, args.weights), by_role.get(_FLAGS), lines)
