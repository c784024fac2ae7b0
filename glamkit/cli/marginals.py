"""Inputs declared on the command line."""

import argparse
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from glamkit.cli import console, options
from glamkit.core.inputs.declarations import parse_law, range_notes
from glamkit.core.inputs.joint import Inputs, with_samples
from glamkit.core.support.errors import DataError

_DECLARATION = re.compile(r"\s*(\S.*?)\s*=\s*([\w.]+\s*\([^()]*\)|\[.*\]|[^=]*\.\.[^=]*)\s*")


def add_arguments(parser: argparse.ArgumentParser, *, required: bool) -> Any:
    """--input and --correlation. It gives their group."""
    group = parser.add_argument_group("distribution of the inputs")
    group.add_argument(
        "--input",
        dest="marginals",
        action="append",
        default=[],
        required=required,
        type=_marginal,
        metavar="NAME=LAW",
        help="once for each input: a range with both its ends, as in rate=0.5..2, servers=2..8:whole or "
        "dose=1e-6..1:log; a distribution with scipy's name and meaning: 'load=norm(50, 5)'; "
        "or a category's levels: 'policy=[road, rail]'",
    )
    group.add_argument(
        "--correlation",
        dest="correlations",
        action="append",
        default=[],
        type=_correlation,
        metavar="A,B=R",
        help="the Gaussian copula's correlation of two inputs, once for each pair that is not 0",
    )
    return group


def declared_marginals(args: argparse.Namespace, find: Callable[[str], str] = str) -> dict[str, Any]:
    """Name → law. `find` gives the name that a typed one stands for."""
    declared = {}
    for name, law in args.marginals:
        if find(name) in declared:
            raise DataError(f"--input declares {name!r} twice.")
        declared[find(name)] = law
        for note in range_notes(name, law, "add :whole"):
            console.note(note)
    return declared


def joined(
    marginals: Mapping[str, Any],
    args: argparse.Namespace,
    find: Callable[[str], str] = str,
    known: Inputs | None = None,
) -> Inputs:
    """These marginals, with the declared correlations, and those of the `known` inputs for the other pairs."""
    names, matrix, seen = list(marginals), np.eye(len(marginals)), set()
    if known is not None and known.correlation is not None:
        here = [at for at, name in enumerate(names) if name in known.names]
        there = [known.names.index(names[at]) for at in here]
        matrix[np.ix_(here, here)] = known.correlation[np.ix_(there, there)]
    for typed, value in args.correlations:
        pair = frozenset(map(find, typed))
        if len(pair) != 2 or not pair <= marginals.keys():
            raise DataError(f"--correlation needs two of the inputs {', '.join(names)}, but got {', '.join(typed)}.")
        if pair in seen:
            raise DataError(f"--correlation is given twice for {' and '.join(typed)}.")
        seen.add(pair)
        first, second = map(names.index, pair)
        matrix[first, second] = matrix[second, first] = value
    if known is None:
        return Inputs(marginals, matrix)
    # The known inputs' rows stay whole where the flags have changed nothing of them.
    is_same = (
        marginals.get(name) is law and name not in set().union(*seen)
        for name, law in zip(known.names, known.marginals, strict=True)
    )
    moved = {column: names.index(known.names[column]) for column in np.flatnonzero(list(is_same)).tolist()}
    return with_samples(Inputs(marginals, matrix), (sample.part(moved) for sample in known.joint_samples))


def _marginal(text: str) -> tuple[str, Any]:
    parts = _DECLARATION.fullmatch(text)
    if parts is None:
        raise argparse.ArgumentTypeError(
            f"must look like 'rate=0.5..2', 'load=norm(50, 5)' or 'policy=[road, rail]', not {text!r}"
        )
    try:
        return parts[1], parse_law(parts[2])
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _correlation(text: str) -> tuple[list[str], float]:
    pair, _, value = text.rpartition("=")
    try:
        names, (correlation,) = options.names(pair), options.numbers(value)
        if len(names) == 2 and -1 < correlation < 1:
            return names, correlation
    except (argparse.ArgumentTypeError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"must look like 'rate,volatility=0.5', between -1 and 1, not {text!r}")
