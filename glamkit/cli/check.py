"""`glamkit check`."""

import argparse
from typing import Any

from glamkit import analysis, plot
from glamkit.cli import columns, console, options, outputs, per_output, tables
from glamkit.cli.summary import models_of
from glamkit.cli.table_runs import TableRuns, read_runs
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.output import Output
from glamkit.core.inputs.joint import Inputs, categories_of, labelled
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.emulator import Emulator, ensemble_of
from glamkit.io import load
from glamkit.io.tables import Table
from glamkit.pipeline import PART_KINDS
from glamkit.plot.lettering import literal, room_along, style_for
from glamkit.recipe import resolve_method
from glamkit.registry import components


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("model", metavar="MODEL", help="a model file")
    columns.add_run_arguments(
        parser,
        "the output, or once for each of several (default: the model's by name, or else the last column of numbers)",
        "the inputs in the model's order (default: by name)",
    )
    parser.add_argument(
        "--figure", metavar="FILE", help="save the PIT histogram and the QQ plot, as .png, .pdf or .svg"
    )
    parser.add_argument(
        "--folds", type=options.whole_number(2), metavar="K", help="cross-validate, which suits the training runs"
    )
    per_output.add_output_arguments(parser, "possible outputs in the refits, with --folds", "the model's")
    options.add_method_arguments(parser, "method of the refits, with --folds", "the model's")
    tables.add_arguments(parser, "RUNS", "one run a row")


def run(args: argparse.Namespace) -> None:
    """Print the scores and findings."""
    if args.folds is None and (
        args.method is not None or options.chosen_parts(args) or per_output.declares_output(args)
    ):
        raise DataError("Only cross-validation fits anything, so a method, a part, a bound or a step needs --folds.")
    figure = None if args.figure is None else outputs.new_figure(args.figure, [args.model, args.table])
    model = load(args.model)
    models = models_of(model)
    table = tables.read(args)
    sides = columns.Sides.of(table, args)
    targets = _targets(table, list(models), model.inputs, sides, args)
    names = columns.match_inputs(model.inputs, table, args, [*targets.values(), *sides.roles])
    runs = read_runs(table, args, columns.kinds_for(model.inputs, names), targets, sides)
    results = {}
    with tables.citing_lines(runs.lines):
        points = model.inputs.read(dict(zip(model.inputs.names, runs.inputs, strict=True)))
        for output, y in runs.y.items():
            if args.folds is None:
                results[output] = analysis.check(models[output], points, y, **runs.keywords(output))
            else:
                results[output] = _cross_validate(models, output, points, runs, args)
    headed = (f"Output {output}\n{result}" if len(models) > 1 else str(result) for output, result in results.items())
    console.show("\n\n".join(headed))
    tables.locate_rows(" ".join(text for result in results.values() for text in result.findings), table, runs.lines)
    if figure is not None:
        _draw(figure, results, is_titled=len(models) > 1)
        outputs.save_figure(figure, args.figure)


def _targets(
    table: Table, names: list[str], inputs: Inputs, sides: columns.Sides, args: argparse.Namespace
) -> dict[str, str]:
    """The column for each output that is checked. `names` are the model's outputs."""
    own = {table.find(name): name for name in names if table.has(name)} if not args.target or len(names) > 1 else {}
    targets = columns.named_targets(table, args) or list(own)
    if targets and all(target in own for target in targets):
        if not args.target and (absent := [name for name in names if name not in own.values()]):
            console.note(f"{table.source}: These outputs have no column, and are not checked: {', '.join(absent)}.")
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


def _draw(figure: Any, results: dict[str, analysis.Check], *, is_titled: bool) -> None:
    figure.set_figheight(figure.get_figheight() * len(results))
    for row, (output, result) in zip(figure.subfigures(len(results), squeeze=False).flat, results.items(), strict=True):
        left, right = row.subplots(1, 2)
        plot.pit(result, ax=left)
        plot.qq(result, ax=right)
        if is_titled:
            row.suptitle(literal(output, room_along(left, "x")), **style_for(output))


def _cross_validate(
    models: dict[str, Model], output: str, points: Array, runs: TableRuns, args: argparse.Namespace
) -> analysis.Check:
    emulator = models[output]
    chosen, known = options.chosen_parts(args), None
    if args.method is not None:
        recipe = {"method": args.method}
    elif isinstance(emulator, Emulator):
        recipe, known = _recovered_recipe(emulator, chosen), _recovered_output(emulator)
    else:
        recipe = {"method": _recovered_method(emulator)}
    inputs = emulator.inputs
    are_samples = all(isinstance(marginal, DiscreteMarginal) and marginal.is_sample for marginal in inputs.marginals)
    # A few runs may not show a category as the model's runs did, so it is not inferred again.
    declared = inputs.correlation is not None or not are_samples or bool(categories_of(inputs))
    return analysis.cross_validate(
        dict(zip(inputs.names, labelled(inputs, points).T, strict=True)),
        runs.y[output],
        folds=args.folds,
        rng=args.seed,
        inputs=inputs if declared else None,
        output=per_output.declared_output(args, output, models, known),
        **runs.keywords(output),
        **(recipe | chosen),
    )


def _recovered_method(model: Model) -> str:
    """A file tells the model's class, but not which of that class's methods fitted it, nor with what settings."""
    from glamkit.io.models.owned import METHODS  # this imports h5py

    names = METHODS.names_of(type(model))
    if len(names) != 1:
        raise DataError(f"The model does not say which method fitted it. Name one with --method: {', '.join(names)}.")
    console.note(f"The refits use the method {names[0]!r} with its usual settings.")
    return names[0]


def _recovered_output(emulator: Emulator) -> Output | None:
    """The model's bounds and step. The default must also be told of those that it lacks, or it would infer them."""
    ensemble = ensemble_of(emulator)
    seen = ensemble.observation
    return Output(lower=seen.lower, upper=seen.upper, step=seen.step) if seen or ensemble.is_chosen else None


def _recovered_recipe(emulator: Emulator, chosen: dict[str, str]) -> dict[str, Any]:
    """A file holds its recipe as text, which is never run. So look for installed parts that read the same."""
    ensemble = ensemble_of(emulator)
    if ensemble.is_chosen:
        return {}
    recipe: dict[str, Any] = {"family": ensemble.glams[0].family, "warp": ensemble.glams[0].warp}
    methods = {name: resolve_method(name, recipe) for name in ("auto", "paper")}
    for name, method in methods.items():
        if all(repr(getattr(method, part)) == emulator.recipe.get(part) for part in PART_KINDS.keys() - recipe.keys()):
            return {"method": name, **recipe}
    for part, kind in PART_KINDS.items():
        if part in recipe or part in chosen:
            continue
        candidates = [getattr(method, part) for method in methods.values()]
        candidates += [make() for make in components(kind).values()]
        recipe[part] = next((one for one in candidates if repr(one) == emulator.recipe.get(part)), None)
        if recipe[part] is None:
            console.tell(
                "warning",
                f"The model's {part} is none of the installed ones with their usual settings, so the refits use "
                f"the default. Choose one with --{part}, or cross-validate from Python.",
            )
    return recipe
