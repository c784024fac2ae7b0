"""`glamkit fit`."""

import argparse
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from glamkit.cli import (
    categories,
    columns,
    console,
    curve_tables,
    marginals,
    options,
    outputs,
    per_output,
    tables,
    wide_tables,
)
from glamkit.cli.brief import brief_of
from glamkit.cli.stores import StoreTable
from glamkit.cli.table_runs import TableRuns, read_runs
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.placeholders import shared_placeholder_notes
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.determined import possible_output_notes
from glamkit.core.inputs.joint import Inputs, default_names, with_samples
from glamkit.core.inputs.marginal import observed_marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, listening, warn, warned
from glamkit.curves.fitting import is_curve_method
from glamkit.fitting.recipe import checked_runs, fit_runs, resolve_method
from glamkit.io import save
from glamkit.io.tables import Kind, Table
from glamkit.modelling import fit

_NAME_OF_DATES = re.compile(r"date|day|time|stamp", re.IGNORECASE)
_SERIAL_DATES = (32_874, 54_789)  # 1990 to 2050, as a spreadsheet counts days


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument(
        "-o", "--output", required=True, metavar="MODEL", help="the model file to write, such as model.h5"
    )
    columns.add_run_arguments(
        parser,
        "the output, or once for each of several (default: the last column of numbers, or all of a store's)",
        "the inputs (default: all the others, but for remarks, ids, dates, run numbers and seeds)",
    )
    parser.add_argument(
        "--categories",
        type=options.names,
        action="extend",
        default=[],
        metavar="A,B",
        help="inputs whose values are labels although they may not look so, such as the codes 1, 2, 3",
    )
    per_output.add_output_arguments(parser, "possible outputs", "inferred from the runs by the default method")
    options.add_method_arguments(parser, "method", "auto")
    options.add_workers_argument(parser, "several outputs")
    marginals.add_arguments(parser, required=False)
    tables.add_arguments(parser, "RUNS", "one run a row")


def run(args: argparse.Namespace) -> None:
    """Fit, save, and say what was found."""
    if args.output == outputs.STANDARD:
        raise DataError("A model is a binary file, so -o needs a name, such as model.h5.")
    outputs.check_output(args.output, [args.table])
    text, parts = options.chosen_method(args), options.chosen_parts(args)
    chosen_method = "auto" if text is None else text
    method = resolve_method("auto" if is_curve_method(chosen_method) else chosen_method, parts)
    if args.crashed and "crashed" not in method.heeds:
        raise DataError(f"The method {type(method).__name__} cannot learn where runs crash. Leave out --crashed.")
    table = tables.read(args)
    laws = marginals.declared_marginals(args, table.find)
    coded = set(map(table.find, args.categories))
    sides = columns.Sides.of(table, args, [*laws, *coded])
    known_categories = coded | {name for name, law in laws.items() if isinstance(law, Categorical)}
    targets = _targets(table, sides, known_categories, args)
    if sides.has_curve and parts and len(targets) <= max(len(sides.wide), 1):
        raise DataError(f"A fit of curves cannot make use of --{next(iter(parts))}. Leave it out.")
    if not sides.has_curve:
        curve_tables.note_possible_curves(table, sides.bookkeeping, targets, bool(args.target))
        if is_curve_method(chosen_method):
            raise DataError(f"The method {chosen_method!r} is for curves. Say where they are with --curve or --time.")
    taken = [*targets, *sides.roles]
    if isinstance(table, StoreTable):
        chosen = table.laws if args.columns is None else columns.found_once(table, args.columns)
        laws = {name: law for name, law in table.laws.items() if name in chosen and name not in (*taken, *coded)} | laws
        taken += table.outputs
    asked_for = [*taken, *laws, *coded, *columns.found_once(table, args.columns or ())]
    if "groups" in method.heeds:
        sides = sides.grouped_by_run(table, asked_for)
    if args.columns is None:
        taken += _set_aside(table, sides, asked_for)
    kinds = _input_columns(table, taken, laws, coded, args)
    is_named = table.has_header or tuple(kinds) != default_names(len(kinds))
    curve_at = {column: name for name, column in sides.wide_targets.items()}
    names = [curve_at.get(name, name) for name in targets] if is_named or len(targets) > 1 or sides.wide else ["y"]
    # Among the rows of one run, a gap is a step before the first agent, or the like, and no crash.
    is_gap_a_crash = sides.has_curve or sides.bookkeeping.series is None
    keeps_crashes = args.drop_bad_rows and "crashed" in method.heeds and is_gap_a_crash
    runs = read_runs(table, args, kinds, dict(zip(names, targets, strict=True)), sides, keeps_crashes=keeps_crashes)
    if count := runs.crashed.sum():
        console.note(f"Rows without an output ({count:,}) count as crashed runs, whose chance the model learns.")
    # The library would take such codes for faulty numbers.
    coded |= {name for name, kind in kinds.items() if kind is Kind.CODES}
    samples = dict(zip(kinds, runs.inputs, strict=True))
    if args.columns is None:
        _note_unlikely_inputs(samples)
        _warn_of_possible_outputs(table, samples, sides, {*laws, *coded})
    with tables.citing_lines(runs.lines), listening(_pass_on), options.executor(args.workers) as executor:
        inputs = _declared_inputs(table, samples, laws, coded, args)
        if inputs is not None and not is_named:
            inputs = with_samples(Inputs(inputs.marginals, inputs.correlation), inputs.joint_samples)
        X = samples if is_named else tables.side_by_side(runs.inputs)
        given = {"inputs": inputs, "crashed": runs.crashed, **_about_outputs(runs, args)}
        if sides.has_curve:
            model = fit(X, method=chosen_method, rng=args.seed, executor=executor, **given, **parts)
        else:
            needed = {*kinds, *targets, *sides.roles} - ({*targets, *sides.flags.values()} if keeps_crashes else set())
            is_drawn = table.from_design(needed) if isinstance(table, StoreTable) else None
            all_runs = checked_runs(method, X, is_drawn=is_drawn, **given)
            if len(all_runs) == 1:
                others = [name for name in sides.bookkeeping.results if name not in (*targets, *kinds, *sides.roles)]
                all_runs = [_seen_with_other_outputs(all_runs[0], table, others, runs.lines)]
            model = fit_runs(method, all_runs, args.seed, executor)
    save(model, args.output)
    console.show(brief_of(model, args.output))
    notes = [note for one in models_of(model).values() for note in ModelAdapter(one).notes]
    tables.locate_rows(notes, table, runs.lines)


def _targets(
    table: Table, sides: columns.Sides, known_categories: Collection[str], args: argparse.Namespace
) -> list[str]:
    """Those that flags name; or else all of a store's numbers, or a file's last column."""
    if named := [*sides.wide_targets.values(), *columns.named_targets(table, sides, args)]:
        return named
    stored = [name for name in table.numbers_given if name not in sides.roles] if isinstance(table, StoreTable) else []
    return stored or [columns.default_target(table, sides, known_categories, args)]


def _set_aside(table: Table, sides: columns.Sides, asked_for: Collection[str]) -> list[str]:
    """The columns that a tool's export has beside the inputs. One that gives the groups has had its note."""
    found = dict.fromkeys(sides.bookkeeping.results, "is another output") | sides.bookkeeping.reasons
    if sides.run is not None:
        others = [name for name in table.names if name not in (*asked_for, *found)]
        found |= dict.fromkeys(curve_tables.changing_columns(table, sides.run, others), "changes within most runs")
    reasons = {name: reason for name, reason in found.items() if name not in asked_for}
    for name, reason in reasons.items():
        if name != sides.groups:
            finding = f"{table.source}: Column {name!r} {reason}, so it was set aside."
            console.note(Diagnostic("bookkeeping-column", finding, "If it is an input, name it in --columns."))
    for curve in (other for own in sides.wide.values() for other in wide_tables.beside(table, own)):
        if curve.times.keys().isdisjoint([*asked_for, *reasons]):
            finding = f"{table.source}: The columns of {curve.name!r} are another curve, so they were set aside."
            console.note(Diagnostic("bookkeeping-column", finding, "To fit it too, name it with another --curve."))
            reasons |= dict.fromkeys(curve.times, "is another curve")
    return list(reasons)


def _input_columns(
    table: Table, taken: Collection[str], laws: Mapping[str, Any], coded: Collection[str], args: argparse.Namespace
) -> dict[str, Kind]:
    others = [name for name in table.names if name not in taken]
    names = others if args.columns is None else columns.found_once(table, args.columns)
    kinds = categories.input_kinds(table, names, laws, coded, args)
    if not kinds:
        raise DataError(f"{table.source}: there is no column for an input beside {', '.join(map(repr, taken))}.")
    for flag, declared in (("--input", laws), ("--categories", coded)):
        if strangers := sorted(name for name in declared if name not in kinds):
            raise DataError(f"{flag} declares {strangers[0]!r}, but the inputs are {', '.join(kinds)}.")
    return kinds


def _about_outputs(runs: TableRuns, args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `fit` that take one value for one output, and a mapping for several."""
    declared = {name: per_output.declared_output(args, name, runs.y) for name in runs.y}
    first, *others = runs.y
    if not others:
        return runs.keywords(first) | {"y": runs.y[first], "output": declared[first]}
    given = {name: output for name, output in declared.items() if output is not None}
    return runs.keywords(first) | {"y": runs.y, "output": given or None, "censored": runs.censored or None}


def _note_unlikely_inputs(samples: Mapping[str, Array]) -> None:
    for name, x in samples.items():
        if len(samples) > 1 and x[0] in (0, 1) and np.array_equal(x, x[0] + np.arange(len(x))):
            advice = "If it is an index, leave it out with --columns."
            console.note(Diagnostic("doubtful-column", f"The input {name!r} just counts the rows.", advice))
        elif x.dtype == float and _NAME_OF_DATES.search(name) and np.array_equal(x, x.clip(*_SERIAL_DATES)):
            advice = "If so, leave it out with --columns."
            console.note(Diagnostic("doubtful-column", f"The input {name!r} looks like a spreadsheet's dates.", advice))


def _warn_of_possible_outputs(
    table: Table, samples: Mapping[str, Array], sides: columns.Sides, declared: Collection[str]
) -> None:
    """By the names and the values of the inputs that no flag declares."""
    undeclared = [name for name, x in samples.items() if name not in declared and x.dtype == float]
    wide_tables.doubt_inputs(table, sides.wide.values(), undeclared)
    warned(possible_output_notes(samples, declared=samples.keys() - set(undeclared)))


def _pass_on(note: Diagnostic) -> None:
    """The library would doubt the inputs again, without knowing which of them the flags declare."""
    if note.code != "possible-output":
        warn(note)


def _seen_with_other_outputs(runs: Runs, table: Table, others: Sequence[str], lines: Array) -> Runs:
    """The runs of one target, with a note on a placeholder that also fills the outputs which were set aside."""
    numeric = [name for name in others if table.kind(name) is Kind.NUMBERS and not table.has_bad_cells(name)]
    if not numeric:
        return runs
    with suppress(DataError):  # columns that are not used may hold anything
        found = table.numbers(numeric, drop_bad_rows=True)
        values = np.column_stack([runs.y, found.values[np.searchsorted(found.lines, lines[runs.rows])]])
        return attrs.evolve(runs, notes=(*runs.notes, *shared_placeholder_notes(values, [runs], "in every output")))
    return runs


def _declared_inputs(
    table: Table, samples: dict[str, Array], laws: dict[str, Any], coded: Collection[str], args: argparse.Namespace
) -> Inputs | None:
    if not (laws or coded or args.correlations):
        return None
    if (laws or args.correlations) and (undeclared := [name for name in samples if name not in laws]):
        console.note(f"Without an --input, these take their sample's distribution: {', '.join(undeclared)}.")
    labelled = {name for name, x in samples.items() if name in coded or x.dtype != float} - laws.keys()
    seen = {name: categories.category_of(x, name) for name, x in samples.items() if name in labelled}
    observed = {name: x if name in labelled or name in laws else observed_marginal(x) for name, x in samples.items()}
    stored = table.inputs if isinstance(table, StoreTable) else None
    return marginals.joined(observed | seen | laws, args, table.find, stored)
