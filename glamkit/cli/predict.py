"""`glamkit predict`."""

import argparse
import inspect
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from glamkit.cli import columns, console, options, outputs, per_output, tables
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.inputs.joint import labelled
from glamkit.core.support.arrays import Array, as_probabilities
from glamkit.core.support.errors import DataError, muted
from glamkit.emulator import Emulator
from glamkit.io import load

_ROWS_AT_ONCE = 50_000  # a predictive law is a mixture, many times the size of its points
_SIDES = {"above": "exceeds", "below": "is at most"}


class _Condition(NamedTuple):
    output: str
    side: str
    threshold: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "--quantiles",
        type=options.numbers,
        default="0.05,0.5,0.95",
        metavar="P,Q",
        help="levels (default: %(default)s)",
    )
    for side, words in _SIDES.items():
        parser.add_argument(
            f"--{side}",
            type=per_output.optionally_named(options.numbers),
            action="append",
            default=[],
            metavar="[OUTPUT=]Y",
            help=f"add the probability that the output {words} this value, or each of several; "
            "conditions on several outputs also give p_joint, the probability that all hold",
        )
    parser.add_argument("--uncertainty", action="store_true", help="include the emulator's own uncertainty")
    parser.add_argument(
        "--columns", type=options.names, metavar="A,B", help="the inputs in the model's order (default: by name)"
    )
    outputs.add_csv_argument(parser)
    tables.add_arguments(parser, "POINTS", "one point a row")


def run(args: argparse.Namespace) -> None:
    """Write the inputs and the predictions."""
    outputs.check_csv_output(args.output, [args.model, args.table])
    levels = list(dict.fromkeys(args.quantiles))
    as_probabilities(levels, "--quantiles")
    model: Any = load(args.model)
    models, inputs = models_of(model), model.inputs
    if args.uncertainty and "uncertainty" not in inspect.signature(model.predict).parameters:
        raise DataError(f"This {type(model).__name__} does not know its own uncertainty. Leave out --uncertainty.")
    conditions = _conditions(args, models)
    event = _joint_event(conditions)
    table = tables.read(args)
    read, lines = tables.select(table, columns.kinds_for(inputs, columns.match_inputs(inputs, table, args)), args)
    first = ModelAdapter(next(iter(models.values())))
    with tables.citing_lines(lines):  # one warning of extrapolation for all the blocks
        points = first.read(dict(zip(inputs.names, read.values(), strict=True)))
    blocks = []
    for start in range(0, len(points), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        with tables.citing_lines(lines[rows]), muted():
            law = model.predict(points[rows], uncertainty=True) if args.uncertainty else model.predict(points[rows])
        blocks.append(_results(law, list(models), levels, conditions))
        if event:
            blocks[-1]["p_joint"] = law.probability(**event)
        if first.record.crashes is not None or _has_own_crashes(first.model):
            blocks[-1]["p_crash"] = first.crash_probability(points[rows])
    results = np.vstack([np.column_stack(list(block.values())) for block in blocks])
    if heavy := np.count_nonzero(~np.isfinite(results).all(axis=1)):
        console.note(f"At {heavy:,} points the tail is too heavy for a finite mean or std. The quantiles still hold.")
    header = [*inputs.names, *_apart_from(inputs.names, list(blocks[0]))]
    outputs.write_table(args.output, header, np.hstack([labelled(inputs, points), results]))


def _has_own_crashes(model: Any) -> bool:
    return not isinstance(model, Emulator) and hasattr(model, "crash_probability")


def _conditions(args: argparse.Namespace, names: Collection[str]) -> list[_Condition]:
    conditions = (
        _Condition(per_output.find_output(typed, names, f"--{side}"), side, threshold)
        for side in _SIDES
        for typed, thresholds in getattr(args, side)
        for threshold in thresholds
    )
    return list(dict.fromkeys(conditions))


def _joint_event(conditions: Sequence[_Condition]) -> dict[str, dict[str, float]]:
    """All the conditions at once, as `probability` takes them; none unless they concern several outputs."""
    if len({condition.output for condition in conditions}) < 2:
        return {}
    event: dict[str, dict[str, float]] = {}
    for output, side, threshold in conditions:
        if event.setdefault(side, {}).setdefault(output, threshold) != threshold:
            console.note(f"There is no column p_joint, since --{side} has several values for {output!r}.")
            return {}
    return event


def _results(law: Any, names: Sequence[str], levels: list[float], conditions: Sequence[_Condition]) -> dict[str, Array]:
    """Each output's columns by name, with its name in front if there are several."""
    results: dict[str, Array] = {}
    for name in names:
        own, prefix = (as_distribution(law[name]), f"{name}_") if len(names) > 1 else (as_distribution(law), "")
        results |= {f"{prefix}mean": own.mean(), f"{prefix}std": own.std()}
        for level, quantile in zip(levels, own.quantiles(levels).T, strict=True):
            results[f"{prefix}q{_short(level)}"] = quantile
        for output, side, threshold in conditions:
            if output == name:
                results[f"{prefix}p_{side}_{_short(threshold)}"] = (own.sf if side == "above" else own.cdf)(threshold)
    return results


def _short(value: float) -> str:
    return repr(value).removesuffix(".0")


def _apart_from(inputs: Sequence[str], results: Sequence[str]) -> list[str]:
    """The inputs keep their names, so that the output can serve as points again."""
    taken, names = {name.strip().casefold() for name in inputs}, []
    for result in results:
        name = result
        while name.casefold() in taken:
            name = f"predicted_{name}"
        if name != result:
            console.note(f"An input is called {result!r}, so that result is in the column {name!r}.")
        names.append(name)
    return names
