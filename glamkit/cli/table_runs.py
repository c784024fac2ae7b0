"""The runs in a table's chosen columns, as the library takes them, and matched to a saved model if there is one."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.cli import categories, columns, console, curve_tables, per_output, tables, wide_tables
from glamkit.cli.columns import Sides
from glamkit.cli.wide_tables import Wide
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, models_of
from glamkit.core.fitting.levels import check_some_are_left, left_out_note, rows_at_other_levels
from glamkit.core.fitting.runs import Level
from glamkit.core.inputs.joint import Inputs, categories_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.curves.runs import Curves, continued
from glamkit.curves.timeline import Timeline
from glamkit.io.tables import BLANK, Kind, Table


class _Named(np.ndarray):
    """A vector whose `name` becomes the emulator's, as a pandas series' would."""

    name: str


@attrs.frozen(eq=False)
class TableRuns:
    """Arguments for `fit` or `check`, and the file's line for each row. `y` and `censored` go by output."""

    inputs: list[Array]
    y: dict[str, Any]
    weights: Array | str | None
    groups: Array | None
    censored: dict[str, Array]
    lines: Array
    crashed: Array

    def keywords(self, output: str) -> dict[str, Any]:
        """What a call about one output takes beside X and y."""
        return {"weights": self.weights, "groups": self.groups, "censored": self.censored.get(output)}

    def finished(self) -> "TableRuns":
        """Those that did not crash."""
        return self.among(~self.crashed)

    def among(self, kept: Array) -> "TableRuns":
        """Those for which `kept` is true."""
        return TableRuns(
            inputs=[column[kept] for column in self.inputs],
            y={name: y[kept] if isinstance(y, Curves) else _named(y[kept], name) for name, y in self.y.items()},
            weights=self.weights[kept] if isinstance(self.weights, np.ndarray) else self.weights,
            groups=None if self.groups is None else self.groups[kept],
            censored={name: sides[kept] for name, sides in self.censored.items()},
            lines=self.lines[kept] if len(self.lines) else self.lines,  # a store has none
            crashed=self.crashed[kept],
        )


def read_runs(
    table: Table,
    args: argparse.Namespace,
    inputs: Mapping[str, Kind],
    targets: Mapping[str, str],
    sides: Sides,
    *,
    keeps_crashes: bool = False,
) -> TableRuns:
    """The values of the chosen columns. `inputs` says how each is read, and `targets` gives each output's column."""
    _refuse_two_roles(table, inputs, targets, sides)
    flags = sides.flags_by_output(targets)
    kinds = dict(inputs) | dict.fromkeys([*targets.values(), *sides.roles], Kind.NUMBERS)
    kinds |= {name: categories.kind_of_labels(table, name) for name in (sides.groups, sides.run) if name is not None}
    measured = {name: list(sides.wide[name].times) if name in sides.wide else [own] for name, own in targets.items()}
    of_curves = [own for name in measured if name in sides.wide or sides.time is not None for own in measured[name]]
    if sides.time is not None:
        kinds[sides.time] = curve_tables.kind_of_times(table, sides.time)
    has_own_times = sides.time is not None and len(targets) > 1  # a blank is then no fault if all the runs have it
    if of_curves and (args.after_end is not None or not args.drop_bad_rows or has_own_times):
        table = table.allowing_blanks(of_curves)
    may_fail = [own for names in measured.values() for own in names] if keeps_crashes else []
    columns, lines = tables.select(table, kinds, args, may_fail, flags.values())
    if sides.time is not None:
        layout: dict[str, Any] = {"time": sides.time, "run": sides.run, "may_end_early": args.after_end is not None}
        columns, lines = curve_tables.by_run(table.source, columns, lines, curves=of_curves, **layout)
    y = _outputs(table.source, columns, lines, targets, sides, args)
    if any(isinstance(y[output], Curves) for output in flags):
        raise DataError("Curves cannot be censored. Leave out --censored.")
    given = [*map(np.asarray, y.values()), *(columns[name] for name in flags.values())]
    crashed = np.isnan(np.column_stack(given)).any(axis=1)
    return TableRuns(
        inputs=[columns[name] for name in inputs],
        y=y,
        weights=args.weights if sides.weights is None else columns[sides.weights],
        groups=None if sides.groups is None else columns[sides.groups],
        censored={output: np.nan_to_num(columns[name]) for output, name in flags.items()},
        lines=lines,
        crashed=np.asarray(crashed),
    )


def _outputs(
    source: str,
    columns: Mapping[str, Any],
    lines: Array,
    targets: Mapping[str, str],
    sides: Sides,
    args: argparse.Namespace,
) -> dict[str, Any]:
    """The curves and the numbers by name, from columns that have a row a run."""
    y: dict[str, Any] = {}
    for output, column in targets.items():
        if output in sides.wide:
            times = sides.wide[output].times
            y[output] = Curves(np.column_stack([columns[name] for name in times]), list(times.values()))
        elif sides.time is not None and len(targets) > 1:
            y[output] = curve_tables.as_output(columns[column])
        else:
            y[output] = columns[column]
    numbers = [output for output, values in y.items() if not isinstance(values, Curves)]
    for output in [name for name in y if name not in numbers]:
        values = _whole(source, y[output], lines, sides.wide.get(output), args)
        y[output] = Curves(values, Timeline.of(y[output]).given, name=output)
    for output in numbers if not args.drop_bad_rows else ():
        for run in np.flatnonzero(y[output] == BLANK)[:1]:
            raise DataError(
                f"{source}: the run of line {lines[run]} has no {output}. If it failed, give --drop-bad-rows."
            )
    if numbers:
        table = np.column_stack([np.where(y[output] == BLANK, np.nan, y[output]) for output in numbers])
        values = _without_placeholders(table, args.crashed)
        y |= {output: _named(column, output) for output, column in zip(numbers, values.T, strict=True)}
    return y


def _whole(source: str, curves: Curves, lines: Array, wide: Wide | None, args: argparse.Namespace) -> Array:
    """The values, continued after each run's end as the flags say. A run that still has a gap has crashed."""
    values = _without_placeholders(curves.values, args.crashed)
    is_blank, has_fault = values == BLANK, np.isnan(values).any(axis=1, keepdims=True)
    values = np.where(is_blank | has_fault, np.nan, values)
    if args.after_end is not None:
        values = continued(values, len(curves.times), args.after_end)
        if count := np.sum(is_blank[:, -1] & ~np.isnan(values[:, -1])):
            how = "with their last value" if args.after_end == "hold" else f"with {args.after_end:g}"
            console.note(f"{source}: {count:,} of {len(values):,} curves end early, and go on {how}.")
    if args.drop_bad_rows or not (is_gap := is_blank & np.isnan(values)).any():
        return values
    run, position = np.unravel_index(is_gap.argmax(), is_gap.shape)
    if wide is not None:
        fault = f"line {lines[run]}, column {list(wide.times)[position]!r}: the cell holds no value"
    else:
        time = Timeline.of(curves).text(position)
        fault = f"the run of line {lines[run]} has no value at the time {time} in column {curves.name!r}"
    advice = curve_tables.IF_ENDED if position and is_gap[run, position:].all() else "Fill the gap."
    raise DataError(f"{source}: {fault}. {advice} If such runs have failed, give --drop-bad-rows.")


def _without_placeholders(values: Array, placeholders: Sequence[float]) -> Array:
    """The outputs of the runs, with NaN throughout for each run that holds such a value."""
    for placeholder in placeholders:
        holds = values == placeholder
        # A true output is often 0 too, so a 0 that fills whole rows counts only there.
        has_failed = holds.all(axis=1) if placeholder == 0 and holds.all(axis=1).any() else holds.any(axis=1)
        console.note(f"{has_failed.sum():,} runs hold {placeholder:.15g}, and count as crashed.")
        values = np.where(has_failed[:, None], np.nan, values)
    return values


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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that give columns their roles."""
    columns.add_run_arguments(
        parser,
        "the output, or once for each of several (default: the model's by name, or else the last column of numbers)",
        "the inputs in the model's order (default: by name)",
    )


def read_for_model(model: Any, table: Table, args: argparse.Namespace) -> tuple[TableRuns, Array]:
    """The runs, and their points as the model takes them."""
    models, curves = models_of(model), list(curves_of(model))
    asked = [wide_tables.plain(name) for text in args.target for name in text.split(",")]
    if len(models) > 1:  # a table need not have them all
        curves = [name for name in curves if wide_tables.has_curve(table, name)]
        curves = [name for name in curves if not asked or wide_tables.plain(name) in asked]
    sides = columns.Sides.of(table, args, model.inputs.names, curves)
    if sides.has_curve and not curves_of(model):
        raise DataError(f"{table.source}: the output is a curve, but the model is of {', '.join(models)}.")
    # The model's name for each wide curve, which may be another than the table's if it is the only output.
    renamed = {
        per_output.find_output(name if len(models) > 1 else None, models, "--curve"): name for name in sides.wide
    }
    sides = attrs.evolve(sides, wide={name: sides.wide[own] for name, own in renamed.items()})
    targets = _targets(table, list(models), model.inputs, sides, args)
    names = columns.match_inputs(model.inputs, table, args, [*targets.values(), *sides.roles])
    if ModelAdapter.of_first(model).reported("n_groups", 0):
        sides = sides.grouped_by_run(table, [*map(table.find, names), *targets.values()])
    kinds, level = columns.kinds_for(model.inputs, names), ModelAdapter.of_first(model).record.level
    if level is not None and table.has(level.input):
        kinds = {**kinds, level.input: categories.kind_of_labels(table, level.input)}
        runs = _at_level(read_runs(table, args, kinds, targets, sides), level)
    else:
        runs = read_runs(table, args, kinds, targets, sides)
    if runs.crashed.any():
        console.note(Diagnostic("dropped-rows", f"{table.source}: Dropped {runs.crashed.sum():,} runs that crashed."))
        runs = runs.finished()
    with tables.citing_lines(runs.lines):
        return runs, model.inputs.read(dict(zip(model.inputs.names, runs.inputs, strict=True)))


def _at_level(runs: TableRuns, level: Level) -> TableRuns:
    """The runs at the level that a model predicts. Their last input is its column, which they lose."""
    *inputs, labels = runs.inputs
    others = rows_at_other_levels(level, {level.input: labels})
    is_kept = ~np.isin(np.arange(len(labels)), others)
    check_some_are_left(level, is_kept)
    if len(others):
        console.note(left_out_note(level, others))
    return attrs.evolve(runs, inputs=inputs).among(is_kept)


def _targets(
    table: Table, names: list[str], inputs: Inputs, sides: columns.Sides, args: argparse.Namespace
) -> dict[str, str]:
    """The column for each output that is checked. `names` are the model's outputs."""
    names = [name for name in names if name not in sides.wide]
    named = columns.named_targets(table, sides, args)
    if sides.wide:
        given = named if args.target else [name for name in names if table.has(name)]
        return sides.wide_targets | {per_output.find_output(own, names, "--target"): table.find(own) for own in given}
    own = {table.find(name): name for name in names if table.has(name)} if not args.target or len(names) > 1 else {}
    targets = named or list(own)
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
