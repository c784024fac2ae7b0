"""What an emulator adds to the inputs and the output of a model file."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from glamkit.compat.facts import coded, old_record
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.quantile_table import SCORES
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.member import MemberModel
from glamkit.core.fitting.method_model import MethodModel
from glamkit.core.fitting.record import MOST_HELD_OUT, Outcomes, PredictedRuns, Record
from glamkit.core.fitting.runs import Level
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic, fields_of, of_fields
from glamkit.core.support.limits import MAX_RUNS
from glamkit.diagnostics.report import Report
from glamkit.emulator import Emulator, ensemble_of
from glamkit.families.gld import GLDFamily
from glamkit.fitting.settings import built_or_none, stored_or_none
from glamkit.io.models.inputs import read_ranges, write_ranges
from glamkit.io.models.members import read_density_network, read_glam, write_density_network, write_glam
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import MEMBERS, METHODS
from glamkit.members.density_network import DensityNetwork
from glamkit.members.ensemble import Ensemble
from glamkit.members.glam import Glam

_MOST_MEMBERS = 20  # far more than a fit gives
_MOST_FITS = 20  # of a method: one to all the runs, and one for each fold
_MOST_SUPPORT_POINTS = 60_000  # a fit keeps 1,000, and one more for each level that those lack
_MOST_NOTES = 2_000  # of one output; a fit gives at most a few for each input
_WEIGHTS_ROUNDING = 1e-9  # of their sum


def write_any_model(group: Writer, model: Any) -> None:
    """An emulator's ranges, record, members and report; or a method's own kind of model."""
    if not isinstance(model, Emulator):
        METHODS.write(group.group("model"), model)
        return
    write_ranges(group, model.ranges)
    _write_record(group, model.record)
    _write_ensemble(group, ensemble_of(model))
    _write_report(group.group("report"), model.report)


def read_any_model(group: Reader, inputs: Inputs, output: str, version: int) -> Any:
    """What `write_any_model` wrote."""
    if version > 1 and group.has("model"):  # in format 1 that name is free for other programs
        return METHODS.read(group.group("model"), inputs, output)
    ensemble = _read_ensemble(group, inputs, output, version)
    report = _read_report(group.group("report"), version)
    if not report.n_runs and any(map(_knows_its_error, ensemble.members)):
        raise group.fault("covariance", "is given, but the report counts no runs")
    ranges, record = read_ranges(group), _read_record(group, len(inputs), ensemble, report, version)
    if len(ranges) != len(inputs):
        raise group.fault("inputs", f"must have one member for each of the {len(inputs)} inputs")
    return Emulator(inputs=inputs, output=output, report=report, ranges=ranges, record=record, ensemble=ensemble)


def _knows_its_error(member: MemberModel) -> bool:
    if isinstance(member, Glam):
        return member.coefficients.covariance is not None
    return not isinstance(member, DensityNetwork) or member.error is not None


def _write_record(root: Writer, record: Record) -> None:
    root.set_json(recipe=dict(record.recipe))
    write_support(root, record.support)
    if record.held_out is not None:
        _write_held_out(root.group("held_out"), record.held_out)
    group = root.group("record")
    group.set(method=record.method, n_chosen=record.n_chosen, is_marked=record.is_marked)
    group.set_json(parts=dict(record.parts), unused=record.unused)
    if record.fingerprints is not None:
        group.arrays(fingerprints=record.fingerprints)
    if record.level is not None:
        group.group("level").set_json(input_and_label=[record.level.input, record.level.label])


def _read_record(root: Reader, n_inputs: int, ensemble: Ensemble, report: Report, version: int) -> Record:
    recipe = root.json("recipe", dict, of=str)
    support = read_support(root.group("cloud"), n_inputs) if version > 1 and root.has("cloud") else None
    held_out = (
        _read_held_out(root.group("held_out"), ensemble, n_inputs) if version > 2 and root.has("held_out") else None
    )
    if version < 3 or not root.has("record"):
        record = old_record(recipe, ensemble.is_chosen, support, report.n_runs, report.n_groups)
        return attrs.evolve(record, held_out=held_out)
    group = root.group("record")
    unused = tuple(map(tuple, group.json("unused", list, of=list))) if version > 3 else ()
    if not all(list(map(type, each)) == [str] * 3 for each in unused):
        raise group.fault("unused", "must hold a name, a description and a reason for each member")
    return Record(
        recipe=recipe,
        method=group.text("method"),
        parts=group.json("parts", dict, of=dict),
        unused=unused,
        fingerprints=group.array("fingerprints", (report.n_runs,), whole=True) if group.has("fingerprints") else None,
        n_chosen=group.count("n_chosen", report.n_runs),
        is_marked=group.flag("is_marked"),
        support=support,
        held_out=held_out,
        level=_read_level(group.group("level")) if version > 4 and group.has("level") else None,
    )


def _read_level(group: Reader) -> Level:
    match group.json("input_and_label", list):
        case [str(name), str() | int() | float() as label]:
            return Level(name, label)
    raise group.fault("input_and_label", "must hold the name of a column and one of its values")


def write_support(root: Writer, support: RunSupport | None) -> None:
    if support is not None:
        root.group("cloud").arrays(points=support.points, reach=support.reach)
        root.group("cloud").set(n_independent=support.n_independent)
        if support.outputs is not None:
            root.group("cloud").arrays(outputs=support.outputs)
        if support.site_hashes is not None:
            root.group("cloud").arrays(site_hashes=support.site_hashes)


def read_support(group: Reader, n_inputs: int) -> RunSupport:
    points = group.array("points", (range(1, _MOST_SUPPORT_POINTS + 1), n_inputs))
    first, second = group.array("reach", (2,), finite=False).tolist()
    n_independent = group.count("n_independent", len(points))
    if not (first >= 0 and second >= 0 and n_independent):
        raise group.fault("reach", "must not be negative, and some points must be independent")
    outputs = group.array("outputs", (len(points),)) if group.has("outputs") else None
    hashes = group.array("site_hashes", (range(1, MAX_RUNS + 1),), whole=True) if group.has("site_hashes") else None
    return RunSupport(points, n_independent, (first, second), outputs, hashes)


def _write_ensemble(root: Writer, ensemble: Ensemble) -> None:
    """The described GLaM stands in the root, where format 1 has its only one. It may have no weight."""
    write_glam(root, ensemble.described)
    is_member = ensemble.plain is None
    for index, member in enumerate(ensemble.members[is_member:]):
        _write_member(root.group("members").group(index), member)
    root.set_json(member_names=ensemble.names)
    root.set(is_chosen=ensemble.is_chosen)
    root.arrays(weights=ensemble.weights if is_member else (0.0, *ensemble.weights))
    write_observation(root.group("observation"), ensemble.observation)


def write_observation(group: Writer, seen: Observation) -> None:
    group.set(bounds=np.array([seen.lower, seen.upper]), step=seen.step, origin=seen.origin)
    group.arrays(spellings=seen.spellings)


def _read_ensemble(root: Reader, inputs: Inputs, output: str, version: int) -> Ensemble:
    first = read_glam(root, len(inputs), version)
    if version == 1:
        return Ensemble.of_one(first)
    others = root.numbered("members", _MOST_MEMBERS) if root.has("members") else []
    observation = read_observation(root.group("observation"))
    members = first, *(_read_member(group, inputs, output, observation, version) for group in others)
    weights = root.array("weights", (len(members),))
    if weights[0] < 0 or (weights[1:] <= 0).any() or abs(weights.sum() - 1) > _WEIGHTS_ROUNDING:
        raise root.fault("weights", "must be positive and sum to 1")
    is_chosen = root.flag("is_chosen")
    if is_chosen and version < 4 and type(first.family) is not GLDFamily:
        raise root.fault("is_chosen", "is set, but the first member is no GLD")
    ensemble = Ensemble.of_stored(members, weights.tolist(), observation, is_chosen)
    names = tuple(root.json("member_names", list, of=str)) if version > 3 else ()
    if len(names) not in (0, len(ensemble.members)):
        raise root.fault("member_names", "must have one name for each member that has a weight")
    return attrs.evolve(ensemble, names=names)


def _write_member(group: Writer, member: MemberModel) -> None:
    if isinstance(member, Glam):
        write_glam(group, member)
    elif isinstance(member, DensityNetwork):
        write_density_network(group, member)
    elif isinstance(member, MethodModel):
        for index, model in enumerate((member.model, *member.fold_models)):
            write_any_model(group.group("fits").group(index), model)
        group.set_json(
            method=stored_or_none("methods", member.method) or stored_or_none("members", member.method) or {}
        )
        if member.moves is not None:
            group.arrays(moves=member.moves)
    else:
        MEMBERS.write(group.group("own"), member)


def _read_member(group: Reader, inputs: Inputs, output: str, observation: Observation, version: int) -> MemberModel:
    if version > 3 and group.has("own"):
        return MEMBERS.read(group.group("own"))
    if version > 3 and group.has("fits"):
        model, *of_folds = (read_any_model(fit, inputs, output, version) for fit in group.numbered("fits", _MOST_FITS))
        if len(of_folds) == 1:
            raise group.fault("fits", "must hold the fits of two or more folds, or of none")
        moves = group.array("moves", (len(of_folds),)) if of_folds and group.has("moves") else None
        method = built_or_none(group.json("method", dict))
        return MethodModel(model, method if isinstance(method, Method) else None, observation, tuple(of_folds), moves)
    if version > 2 and group.has("layers"):
        return read_density_network(group, len(inputs))
    return read_glam(group, len(inputs), version)


def read_observation(group: Reader) -> Observation:
    (lower, upper), step, origin = group.interval("bounds"), group.number("step"), group.number("origin")
    if not (lower < upper and 0 <= step < np.inf and np.isfinite(origin)):
        raise group.fault("step", "must be finite and not negative, with a finite origin and distinct bounds")
    spellings = group.array("spellings", (range(MAX_RUNS + 1),))
    if (np.diff(spellings) <= 0).any():
        raise group.fault("spellings", "must be in rising order")
    observation = Observation(lower, upper, step, origin, spellings)
    bounds = np.array([lower, upper])
    if not observation.is_possible(bounds[np.isfinite(bounds)]).all():
        raise group.fault("bounds", "must lie on the steps")
    return observation


def _write_report(group: Writer, report: Report) -> None:
    group.set(
        converged=bool(report.converged),
        n_runs=report.n_runs,
        log_likelihood=report.log_likelihood,
        degrees_of_freedom=report.degrees_of_freedom,
    )
    group.arrays(output_range=report.output_range)
    if report.n_groups:
        group.group("groups").set(count=report.n_groups)
    group.set_json(optimizers=report.optimizers)
    write_notes(group, report.notes)


def _read_report(group: Reader, version: int) -> Report:
    least, greatest = group.array("output_range", (2,), finite=False).tolist() if version > 1 else (np.nan, np.nan)
    return Report(
        output_range=(least, greatest),
        converged=group.flag("converged"),
        optimizers=tuple(group.json("optimizers", list, of=str)),
        n_runs=group.count("n_runs"),
        n_groups=group.group("groups").count("count") if version > 1 and group.has("groups") else 0,
        log_likelihood=group.number("log_likelihood"),
        degrees_of_freedom=group.number("degrees_of_freedom"),
        notes=read_notes(group),
    )


def _write_held_out(group: Writer, held_out: PredictedRuns) -> None:
    """The runs' outcomes, and the predictors of each member that has a weight."""
    outcomes = held_out.outcomes
    group.arrays(outputs=outcomes.outputs, weights=outcomes.weights, sides=outcomes.sides.astype(np.int8))
    if outcomes.rows is not None:
        group.arrays(rows=outcomes.rows.astype(np.int32))
    if outcomes.points is not None:
        group.arrays(points=outcomes.points)
    group.set(left_out=outcomes.left_out)
    if outcomes.units is not None:
        group.arrays(units=outcomes.units.astype(np.int32))
    group.group("predictors").arrays(**{str(index): own for index, own in enumerate(held_out.predictors)})


def _read_held_out(group: Reader, ensemble: Ensemble, n_inputs: int) -> PredictedRuns:
    """Those of its members."""
    outputs = group.array("outputs", (range(1, MOST_HELD_OUT + 1),))
    weights, sides = group.array("weights", outputs.shape), group.array("sides", outputs.shape, whole=True)
    units = group.array("units", outputs.shape, whole=True) if group.has("units") else None
    left_out = group.number("left_out")
    if (weights <= 0).any() or not np.isin(sides, (-1, 0, 1)).all() or not 0 <= left_out < 1:
        raise group.fault("weights", "must be positive, with sides of -1, 0 or 1, and a share below 1 left out")
    if units is not None and ((units < 0) | (units >= len(outputs))).any():
        raise group.fault("units", "must lie from 0 to one less than the number of runs")
    rows = group.array("rows", outputs.shape, whole=True).astype(int) if group.has("rows") else None
    stored = group.group("predictors")
    predictors = [_read_predictors(stored, str(at), member, len(outputs)) for at, member in enumerate(ensemble.members)]
    labels = None if units is None else units.astype(int)
    points = group.array("points", (len(outputs), n_inputs)) if group.has("points") else None
    outcomes = Outcomes(outputs, weights, sides.astype(int), labels, left_out, rows, points)
    return ensemble.predicted_runs(outcomes, predictors)


def _read_predictors(group: Reader, name: str, member: MemberModel, n_runs: int) -> Array:
    """Only a plugin knows the shape of its own."""
    if isinstance(member, Glam):
        return group.array(name, (len(member.family.parameters), n_runs))
    if isinstance(member, DensityNetwork):
        return group.array(name, (3, 1, member.n_parts, n_runs))
    is_table = type(member).law_at is MemberModel.law_at
    predictors = group.array(name, (len(SCORES), n_runs)) if is_table else group.any_array(name)
    if member.law_at(predictors).shape != (n_runs,) or (is_table and (np.diff(predictors, axis=0) < 0).any()):
        raise group.fault(name, "must give a distribution for each run")
    return predictors


def write_notes(group: Writer, notes: Iterable[Diagnostic]) -> None:
    """As one attribute."""
    group.set_json(notes=list(map(fields_of, notes)))


def read_notes(group: Reader) -> tuple[Diagnostic, ...]:
    """Files of format 1 and 2 hold their text alone."""
    notes = group.json("notes", list)
    if len(notes) > _MOST_NOTES:
        raise group.fault("notes", f"holds {len(notes):,} notes, and the limit is {_MOST_NOTES:,}")
    try:
        return tuple(coded(note) if isinstance(note, str) else of_fields(note) for note in notes)
    except TypeError as error:
        raise group.fault("notes", "must each have a code, a finding, advice and rows") from error
