"""Which columns of a table are the inputs, the target and the weights."""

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


class _Named(np.ndarray):
    """A vector whose `name` becomes the emulator's, as a pandas series' would."""

    name: str


@attrs.frozen(eq=False)
class TableRuns:
    """Arguments for `fit` or `check`, and the file's line for each row."""

    X: Array
    y: Array
    weights: Array | str | None
    lines: Array


def add_run_arguments(parser: argparse.ArgumentParser, target: str, columns: str) -> None:
    """--target, --columns and --weights, with the help for the first two."""
    parser.add_argument("--target", metavar="COLUMN", help=target)
    parser.add_argument("--columns", type=options.names, metavar="A,B", help=columns)
    parser.add_argument(
        "--weights", metavar="COLUMN", help="a column of weights, or per-site for 1/R on R replications"
    )


def weight_columns(table: Table, args: argparse.Namespace) -> list[str]:
    """The column of weights, if there is one."""
    return [] if args.weights in (None, _PER_SITE) else [table.find(args.weights)]


def target_column(table: Table, args: argparse.Namespace) -> str:
    """The column that --target names, or else the last one that is not the weights."""
    if args.target is not None:
        return table.find(args.target)
    weights = weight_columns(table, args)
    last = next((name for name in reversed(table.names) if name not in weights), table.names[-1])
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
    weights, found = weight_columns(table, args), [table.find(name) for name in inputs]
    if target in found or target in weights:
        role = "an input" if target in found else "the weights"
        raise DataError(f"{table.source}: {target!r} cannot be both {role} and the target. Name another with --target.")
    if weights and weights[0] in found:
        raise DataError(f"{table.source}: {weights[0]!r} cannot be both an input and the weights.")
    values, lines, _ = tables.numbers(table, [*inputs, target, *weights], args)
    y = values[:, len(inputs)].view(_Named)
    y.name = output
    return TableRuns(values[:, : len(inputs)], y, values[:, -1] if weights else args.weights, lines)
