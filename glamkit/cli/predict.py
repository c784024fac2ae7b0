"""`glamkit predict`."""

import argparse
import inspect
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glamkit import analysis
from glamkit.analysis.integrate import Scenarios
from glamkit.analysis.law_of_inputs import InputLaw
from glamkit.cli import columns, console, options, outputs, per_output, questions, tables
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, models_of
from glamkit.core.inputs.joint import Inputs, labelled
from glamkit.core.support.arrays import Array, as_probabilities
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, listening, muted, warned
from glamkit.core.support.parallel import all_completed
from glamkit.curves.sampler import SAMPLES
from glamkit.curves.timeline import on_one_clock
from glamkit.io.tables import Table
from glamkit.io.tables.cells import Verbatim

_ROWS_AT_ONCE = 50_000  # a predictive law is a mixture, many times the size of its points
_SCENARIOS = 512  # Sobol' points of the inputs that are left out; their error is small beside an emulator's own
_SIDES = {"above": "exceeds", "below": "is at most"}


class _Condition(NamedTuple):
    output: str
    side: str
    threshold: float

    def chance(self, law: Distribution) -> Array:
        return law.sf(self.threshold) if self.side == "above" else law.cdf(self.threshold)

    def holds(self, values: Array) -> Array:
        return values > self.threshold if self.side == "above" else values <= self.threshold


class _Wanted(NamedTuple):
    """What the flags ask of each prediction. `options` are the keywords of the model's `predict`."""

    levels: list[float]
    conditions: list[_Condition]
    event: dict[str, dict[str, float]]
    options: dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    questions.add_model_arguments(parser)
    add_quantiles_argument(parser)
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
    questions.add_held_argument(parser)
    parser.add_argument("--average", action="store_true", help="average over the inputs that have no column")
    options.add_workers_argument(parser, "the rows, with --average or for curves")
    outputs.add_csv_argument(parser)
    tables.add_arguments(parser, "POINTS", "one point a row")


def add_quantiles_argument(parser: argparse.ArgumentParser) -> None:
    """The flag for the levels of the quantiles that are written."""
    about = "levels (default: %(default)s)"
    parser.add_argument("--quantiles", type=options.numbers, default="0.05,0.5,0.95", metavar="P,Q", help=about)


def run(args: argparse.Namespace) -> None:
    """Write the inputs and the predictions."""
    outputs.check_csv_output(args.output, [args.model, args.table])
    levels = list(dict.fromkeys(args.quantiles))
    as_probabilities(levels, "--quantiles")
    model = questions.saved_model(args)
    if args.uncertainty and "uncertainty" not in inspect.signature(model.predict).parameters:
        raise DataError(f"This {type(model).__name__} does not know its own uncertainty. Leave out --uncertainty.")
    conditions = _conditions(args, models_of(model))
    wanted = _Wanted(levels, conditions, _joint_event(conditions), {"uncertainty": True} if args.uncertainty else {})
    table = tables.read(args)
    fixed = questions.held_values(model.inputs, args.at)
    inputs = _given_inputs(model, table, fixed, args)
    given, lines = _read_inputs(inputs, table, fixed, args)
    is_averaged = inputs is not model.inputs
    with tables.citing_lines(lines):  # one warning of extrapolation for all the blocks
        points = inputs.read(given) if is_averaged else ModelAdapter.of_first(model).read(given)
    cells = labelled(inputs, points)
    with options.executor(args.workers) as executor:
        if is_averaged:
            held = [dict(zip(inputs.names, row, strict=True)) for row in cells.tolist()]
            done = all_completed(partial(_averaged, model, wanted), held, executor, "Averaging")
            blocks = [block for block, _ in done]
            warned(note for _, heard in done for note in heard)
        elif curves_of(model):
            times, places = _all_times(curves_of(model))
            blocks = all_completed(partial(_over_time, model, wanted, places), list(points), executor, "Sampling")
            cells = np.column_stack([cells.repeat(len(times), axis=0), np.tile(times, len(points))])
        else:
            starts = range(0, len(points), _ROWS_AT_ONCE)
            parts = (slice(start, start + _ROWS_AT_ONCE) for start in starts)
            blocks = [_at_points(model, wanted, points[rows], lines[rows]) for rows in parts]
    results = np.vstack([np.column_stack(list(block.values())) for block in blocks])
    is_heavy = np.isinf(results) if curves_of(model) else ~np.isfinite(results)  # a series need not have every time
    if heavy := np.count_nonzero(is_heavy.any(axis=1)):
        console.note(f"At {heavy:,} points the tail is too heavy for a finite mean or std. The quantiles still hold.")
    added = ["time", *blocks[0]] if curves_of(model) else list(blocks[0])
    header = [*inputs.names, *_apart_from(inputs.names, added)]
    outputs.write_table(args.output, header, np.hstack([cells, results]))


def _given_inputs(model: Any, table: Table, fixed: Collection[str], args: argparse.Namespace) -> Inputs:
    """The model's own; or with --average, those of them that have a column or are fixed."""
    own: Inputs = model.inputs
    laws = zip(own.names, own.marginals, strict=True)
    given = {name: law for name, law in laws if table.has(name) or name in fixed}
    if args.columns is not None or not table.has_header or len(given) in (0, len(own)):
        return own
    lacking = ", ".join(repr(name) for name in own.names if name not in given)
    if not args.average:
        raise DataError(
            f"{table.source}: there is no column {lacking}. "
            "Add what is missing, hold it with --at, or give --average to average over it."
        )
    if curves_of(model):
        raise DataError("--average is for numbers. Say which to read from the curves with --reading.")
    console.note(f"The predictions are averaged over {lacking}.")
    return Inputs(given)


def _read_inputs(
    inputs: Inputs, table: Table, fixed: Mapping[str, Any], args: argparse.Namespace
) -> tuple[dict[str, Any], Array]:
    """Each input's values, from its column unless it is fixed; and the rows' lines."""
    laws = {name: law for name, law in zip(inputs.names, inputs.marginals, strict=True) if name not in fixed}
    if not laws:
        raise DataError("--at holds every input, so the table has nothing to give.")
    free = Inputs(laws) if fixed else inputs
    read, lines = tables.select(table, columns.kinds_for(free, columns.match_inputs(free, table, args)), args)
    given: dict[str, Any] = dict(zip(free.names, read.values(), strict=True))
    return given | {name: [value] * len(given[free.names[0]]) for name, value in fixed.items()}, lines


def _at_points(model: Any, wanted: _Wanted, points: Array, lines: Array) -> dict[str, Array]:
    with tables.citing_lines(lines), muted():
        law = model.predict(points, **wanted.options)
    names = list(models_of(model))
    block = _results({name: law[name] if len(names) > 1 else law for name in names}, wanted)
    if wanted.event:
        block["p_joint"] = law.probability(**wanted.event)
    return block | _crashes(model, points)


def _all_times(curves: Mapping[str, Any]) -> tuple[Array, dict[str, Array]]:
    """The times of all the series, as they are written; and the places of each series' own among them."""
    clocks = dict(zip(curves, on_one_clock(list(curves.values())), strict=True))
    numbers = np.unique(np.concatenate(list(clocks.values())))
    times, places = numbers.astype(object), {name: np.searchsorted(numbers, own) for name, own in clocks.items()}
    for name, own in curves.items():
        if own.time_labels:
            times[places[name]] = list(map(Verbatim, own.time_labels))
    return times if any(own.time_labels for own in curves.values()) else numbers, places


def write_forecast(path: str, model: Any, law: Any, levels: list[float]) -> None:
    """Write the distribution of one run with the columns of a prediction."""
    times, places = _all_times(curves_of(model))
    block = _by_time(law, _Wanted(levels, [], {}, {}), places)
    outputs.write_table(path, ["time", *block], np.column_stack([times, *block.values()]))


def _over_time(model: Any, wanted: _Wanted, places: Mapping[str, Array], point: Array) -> dict[str, Array]:
    with muted():
        block = _by_time(model.predict(point[None], **wanted.options), wanted, places)
    n_times = len(next(iter(block.values())))
    return block | {name: chance.repeat(n_times) for name, chance in _crashes(model, point[None]).items()}


def _by_time(law: Any, wanted: _Wanted, places: Mapping[str, Array]) -> dict[str, Array]:
    """A row for each time. A number is the same in all of them, and a series is NaN at the times that it lacks."""
    runs = {name: own[:, 0] for name, own in law.sample_outputs(SAMPLES, rng=0).items()}
    names, n_times = list(runs), 1 + max(own[-1] for own in places.values())

    def at_all_times(name: str, values: Array) -> Array:
        spread = np.full((*values.shape[:-1], n_times), np.nan)
        spread[..., places.get(name, slice(None))] = values
        return spread

    block: dict[str, Array] = {}
    for name in names:
        own = Empirical.of_replications(runs[name]) if name in places else law[name]
        results = _results_of(name, own, wanted, is_named=len(names) > 1)
        block |= {column: at_all_times(name, values) for column, values in results.items()}
    if wanted.event:
        holds = [
            at_all_times(own.output, own.holds(runs[own.output]).reshape(SAMPLES, -1)) for own in wanted.conditions
        ]
        block["p_joint"] = np.prod(holds, axis=0).mean(axis=0)
    return block


def _averaged(model: Any, wanted: _Wanted, held: dict[str, Any]) -> tuple[dict[str, Array], list[Diagnostic]]:
    """One row, for a run whose other inputs are random; and its warnings, which a worker could not give."""
    heard: list[Diagnostic] = []
    with listening(heard.append):
        settings: dict[str, Any] = {"at": held, "n": _SCENARIOS, "rng": 0} | wanted.options
        laws = {name: analysis.output_distribution(own, **settings) for name, own in models_of(model).items()}
    block = _results(laws, wanted)
    with muted():
        over = InputLaw.holding(ModelAdapter.of_first(model).of_all_runs, None, held)
        scenarios = Scenarios.of(None, _SCENARIOS, over.n_random, np.random.default_rng(0), 1)
        points = scenarios.at(over.joint, over.fixed).flat
        if wanted.event:
            chances = model.predict(points, **wanted.options).probability(**wanted.event)
            joint = np.average(chances, weights=1 - ModelAdapter.of_first(model).crash_probability(points))
            # Each output's own chance is corrected by the held-out runs, and the joint one must not exceed it.
            block["p_joint"] = np.min([joint, *(own.chance(laws[own.output]) for own in wanted.conditions)])
    return block | {name: chance.mean() for name, chance in _crashes(model, points).items()}, heard


def _crashes(model: Any, points: Array) -> dict[str, Array]:
    """The column p_crash, if the model knows of any."""
    first = ModelAdapter.of_first(model)
    is_plugins = not first.has_record and hasattr(first.model, "crash_probability")
    return {"p_crash": first.crash_probability(points)} if is_plugins or first.record.crashes is not None else {}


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


def _results(laws: Mapping[str, Any], wanted: _Wanted) -> dict[str, Array]:
    """Each output's columns by name, with its name in front if there are several."""
    results: dict[str, Array] = {}
    for name, law in laws.items():
        results |= _results_of(name, law, wanted, is_named=len(laws) > 1)
    return results


def _results_of(name: str, law: Any, wanted: _Wanted, *, is_named: bool) -> dict[str, Array]:
    own, prefix = as_distribution(law), f"{name}_" * is_named
    results = {f"{prefix}mean": own.mean(), f"{prefix}std": own.std()}
    for level, quantile in zip(wanted.levels, own.quantiles(wanted.levels).T, strict=True):
        results[f"{prefix}q{_short(level)}"] = quantile
    for condition in wanted.conditions:
        if condition.output == name:
            results[f"{prefix}p_{condition.side}_{_short(condition.threshold)}"] = condition.chance(own)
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
