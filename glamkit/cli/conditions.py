"""The distribution of the inputs under which a command asks about a model: --conditions, --input and --correlation."""

import argparse

from glamkit.analysis.law_of_inputs import replaced
from glamkit.cli import columns, console, marginals, tables
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warned
from glamkit.io.tables import Kind


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags."""
    group = marginals.add_arguments(parser, required=False)
    about = (
        "a table whose rows are values of some inputs, such as a site's measurements; each row's values stay together"
    )
    group.add_argument("--conditions", metavar="TABLE", help=about)
    about = "the column of that table which says how often each row occurs"
    group.add_argument("--condition-weights", metavar="COLUMN", help=about)


def distribution_of_inputs(own: Inputs, args: argparse.Namespace) -> Inputs | None:
    """The model's own, with what the flags replace. Any --correlation replaces all the correlations."""
    if args.condition_weights is not None and args.conditions is None:
        raise DataError("--condition-weights names a column of --conditions. Give that table too.")
    if not (args.marginals or args.correlations or args.conditions):
        return None
    declared = marginals.declared_marginals(args)
    for name in declared.keys() - set(own.names):
        raise DataError(f"--input must name one of the inputs {', '.join(own.names)}, not {name!r}.")
    joint = own
    notes: list[Diagnostic] = []
    if declared:
        joint, notes = replaced(own, Inputs(declared), keeps_copula=True)
    if args.correlations:
        joint = marginals.joined(dict(zip(joint.names, joint.marginals, strict=True)), args)
    if args.conditions is not None:
        table = _read(own, args)
        for name in set(table.names) & {*declared, *(name for pair, _ in args.correlations for name in pair)}:
            raise DataError(f"--conditions has a column for {name!r}, so --input and --correlation cannot name it too.")
        joint, lost = replaced(joint, table)
        notes += lost
    warned(notes)
    return joint


def _read(own: Inputs, args: argparse.Namespace) -> Inputs:
    """Those of the model's inputs that the table has."""
    table = tables.read(args, args.conditions)
    found = {name: table.find(name) for name in own.names if table.has(name)}
    if not found:
        raise DataError(f"{table.source}: no column is named as one of the inputs {', '.join(own.names)}.")
    kinds = {found[name]: kind for name, kind in columns.kinds_for(own, own.names).items() if name in found}
    weights = None if args.condition_weights is None else table.find(args.condition_weights)
    if unused := [name for name in table.names if name not in (*kinds, weights)]:
        hint = " If one says how often each row occurs, give it to --condition-weights." if weights is None else ""
        console.note(f"{table.source}: These columns name no input, and are not used: {', '.join(unused)}.{hint}")
    values, lines = tables.select(table, kinds | ({} if weights is None else {weights: Kind.NUMBERS}), args)
    with tables.citing_lines(lines):
        return Inputs.from_samples({name: values[column] for name, column in found.items()}, values.get(weights or ""))
