"""A table's runs, matched to the inputs and outputs of a saved model."""

import argparse
from typing import Any

from glamkit.cli import columns, console, tables
from glamkit.cli.table_runs import TableRuns, read_runs
from glamkit.core.fitting.adapter import models_of
from glamkit.core.inputs.joint import Inputs, categories_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.io.tables import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that give columns their roles."""
    columns.add_run_arguments(
        parser,
        "the output, or once for each of several (default: the model's by name, or else the last column of numbers)",
        "the inputs in the model's order (default: by name)",
    )


def read(model: Any, table: Table, args: argparse.Namespace) -> tuple[TableRuns, Array]:
    """The runs, and their points as the model takes them."""
    sides = columns.Sides.of(table, args)
    targets = _targets(table, list(models_of(model)), model.inputs, sides, args)
    names = columns.match_inputs(model.inputs, table, args, [*targets.values(), *sides.roles])
    runs = read_runs(table, args, columns.kinds_for(model.inputs, names), targets, sides)
    with tables.citing_lines(runs.lines):
        return runs, model.inputs.read(dict(zip(model.inputs.names, runs.inputs, strict=True)))


def _targets(
    table: Table, names: list[str], inputs: Inputs, sides: columns.Sides, args: argparse.Namespace
) -> dict[str, str]:
    """The column for each output that is checked. `names` are the model's outputs."""
    own = {table.find(name): name for name in names if table.has(name)} if not args.target or len(names) > 1 else {}
    targets = columns.named_targets(table, args) or list(own)
    if targets and all(target in own for target in targets):
        if not args.target and (absent := [name for name in names if name not in own.values()]):
            console.note(
                f"{table.source}: These outputs have no column, and are not checked on it: {', '.join(absent)}."
            )
        return {own[target]: target for target in targets}
    if not targets and len(names) == 1:
        categories = [inputs.names[column] for column in categories_of(inputs)]
        known = [table.find(name) for name in categories if table.has(name)]
        targets = [columns.default_target(table, sides, known, args)]
        console.note(f"{table.source}: No column is called {names[0]!r}, so the target is {targets[0]!r}.")
    if len(targets) != len(names) or any(
        own.get(target, name) != name for name, target in zip(names, targets, strict=True)
    ):
        raise DataError(f"Give one --target for each of the model's outputs, in this order: {', '.join(names)}.")
    return dict(zip(names, targets, strict=True))
