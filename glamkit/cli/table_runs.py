"""The runs in a table's chosen columns, as the library takes them."""

import argparse
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.cli import categories, tables
from glamkit.cli.columns import Sides
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.io.tables import Kind, Table


class _Named(np.ndarray):
    """A vector whose `name` becomes the emulator's, as a pandas series' would."""

    name: str


@attrs.frozen(eq=False)
class TableRuns:
    """Arguments for `fit` or `check`, and the file's line for each row. `y` and `censored` go by output."""

    inputs: list[Array]
    y: dict[str, Array]
    weights: Array | str | None
    groups: Array | None
    censored: dict[str, Array]
    lines: Array

    def keywords(self, output: str) -> dict[str, Any]:
        """What a call about one output takes beside X and y."""
        return {"weights": self.weights, "groups": self.groups, "censored": self.censored.get(output)}


def read_runs(
    table: Table, args: argparse.Namespace, inputs: Mapping[str, Kind], targets: Mapping[str, str], sides: Sides
) -> TableRuns:
    """The values of the chosen columns. `inputs` says how each is read, and `targets` gives each output's column."""
    _refuse_two_roles(table, inputs, targets, sides)
    flags = sides.flags_by_output(targets)
    kinds = dict(inputs) | dict.fromkeys([*targets.values(), *sides.roles], Kind.NUMBERS)
    if sides.groups is not None:
        kinds[sides.groups] = categories.kind_of_labels(table, sides.groups)
    columns, lines = tables.select(table, kinds, args)
    return TableRuns(
        inputs=[columns[name] for name in inputs],
        y={output: _named(columns[name], output) for output, name in targets.items()},
        weights=args.weights if sides.weights is None else columns[sides.weights],
        groups=None if sides.groups is None else columns[sides.groups],
        censored={output: columns[name] for output, name in flags.items()},
        lines=lines,
    )


def _refuse_two_roles(table: Table, inputs: Mapping[str, Kind], targets: Mapping[str, str], sides: Sides) -> None:
    roles = dict.fromkeys(map(table.find, inputs), "an input")
    for name, role in (*sides.roles.items(), *((target, "the target") for target in targets.values())):
        if name in roles:
            hint = " Name another with --target." if name in targets.values() else ""
            raise DataError(f"{table.source}: {name!r} cannot be both {roles[name]} and {role}.{hint}")
        roles[name] = role


def _named(values: Array, name: str) -> Array:
    y = values.view(_Named)
    y.name = name
    return y
