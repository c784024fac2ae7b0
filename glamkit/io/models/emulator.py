"""What an emulator adds to the inputs and the output of a model file."""

import attrs
import numpy as np

from glamkit.core.fitting.density_network import DensityNetwork
from glamkit.core.fitting.ensemble import AnyMember, Ensemble
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.cloud import Cloud
from glamkit.core.inputs.joint import Inputs
from glamkit.core.laws.observation import Observation
from glamkit.core.support.limits import MAX_RUNS
from glamkit.emulator import Emulator, ensemble_of
from glamkit.families.gld import GLDFamily
from glamkit.io.models.density_network import read_density_network, write_density_network
from glamkit.io.models.glam import read_glam, write_glam
from glamkit.io.models.held_out import read_held_out, write_held_out
from glamkit.io.models.inputs import read_ranges, write_ranges
from glamkit.io.models.nodes import Reader, Writer
from glamkit.report import Report

_MOST_MEMBERS = 20  # far more than a fit gives
_MOST_CLOUD_POINTS = 60_000  # a fit keeps 1,000, and one more for each level that those lack
_WEIGHTS_ROUNDING = 1e-9  # of their sum


def write_emulator(root: Writer, emulator: Emulator) -> None:
    """Its recipe, ranges, members and report."""
    root.set_json(recipe=emulator.recipe)
    write_ranges(root, emulator.ranges)
    _write_cloud(root, Subject(emulator).cloud)
    _write_ensemble(root, ensemble_of(emulator))
    _write_report(root.group("report"), emulator.report)


def read_emulator(root: Reader, inputs: Inputs, output: str, version: int) -> Emulator:
    """The emulator in a file."""
    ensemble = _read_ensemble(root, len(inputs), version)
    report = _read_report(root.group("report"), version)
    errors = (each.coefficients.covariance if isinstance(each, Glam) else each.error for each in ensemble.members)
    if any(error is not None for error in errors) and not report.n_runs:
        raise root.fault("covariance", "is given, but the report counts no runs")
    return Emulator(
        inputs=inputs,
        output=output,
        report=report,
        ranges=read_ranges(root),
        cloud=_read_cloud(root.group("cloud"), len(inputs)) if version > 1 and root.has("cloud") else None,
        ensemble=ensemble,
        recipe=root.json("recipe", dict, of=str),
    )


def _write_cloud(root: Writer, cloud: Cloud | None) -> None:
    if cloud is not None:
        root.group("cloud").arrays(points=cloud.points, reach=cloud.reach)
        root.group("cloud").set(n_independent=cloud.n_independent)
        if cloud.outputs is not None:
            root.group("cloud").arrays(outputs=cloud.outputs)


def _read_cloud(group: Reader, n_inputs: int) -> Cloud:
    points = group.array("points", (range(1, _MOST_CLOUD_POINTS + 1), n_inputs))
    first, second = group.array("reach", (2,), finite=False).tolist()
    n_independent = group.count("n_independent", len(points))
    if not (first >= 0 and second >= 0 and n_independent):
        raise group.fault("reach", "must not be negative, and some points must be independent")
    outputs = group.array("outputs", (len(points),)) if group.has("outputs") else None
    return Cloud(points, n_independent, (first, second), outputs)


def _write_ensemble(root: Writer, ensemble: Ensemble) -> None:
    """The described GLaM stands in the root, where format 1 has its only one. It may have no weight."""
    write_glam(root, ensemble.described)
    is_member = ensemble.plain is None
    for index, member in enumerate(ensemble.members[is_member:]):
        group = root.group("members").group(index)
        if isinstance(member, DensityNetwork):
            write_density_network(group, member)
        else:
            write_glam(group, member)
    root.set(is_chosen=ensemble.is_chosen)
    root.arrays(weights=ensemble.weights if is_member else (0.0, *ensemble.weights))
    if ensemble.held_out is not None:
        write_held_out(root.group("held_out"), ensemble.held_out)
    seen, group = ensemble.observation, root.group("observation")
    group.set(bounds=np.array([seen.lower, seen.upper]), step=seen.step, origin=seen.origin)
    group.arrays(spellings=seen.spellings)


def _read_ensemble(root: Reader, n_inputs: int, version: int) -> Ensemble:
    first = read_glam(root, n_inputs, version)
    if version == 1:
        return Ensemble.of_one(first)
    others = root.numbered("members", _MOST_MEMBERS) if root.has("members") else []
    members = first, *(_read_member(group, n_inputs, version) for group in others)
    weights = root.array("weights", (len(members),))
    if weights[0] < 0 or (weights[1:] <= 0).any() or abs(weights.sum() - 1) > _WEIGHTS_ROUNDING:
        raise root.fault("weights", "must be positive and sum to 1")
    is_chosen = root.flag("is_chosen")
    if is_chosen and type(first.family) is not GLDFamily:
        raise root.fault("is_chosen", "is set, but the first member is no GLD")
    ensemble = Ensemble.of_stored(members, weights.tolist(), _read_observation(root.group("observation")), is_chosen)
    if version > 2 and root.has("held_out"):
        return attrs.evolve(ensemble, held_out=read_held_out(root.group("held_out"), ensemble.members))
    return ensemble


def _read_member(group: Reader, n_inputs: int, version: int) -> AnyMember:
    if version > 2 and group.has("layers"):
        return read_density_network(group, n_inputs)
    return read_glam(group, n_inputs, version)


def _read_observation(group: Reader) -> Observation:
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
    group.set_json(optimizers=report.optimizers, notes=report.notes)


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
        notes=tuple(group.json("notes", list, of=str)),
    )
