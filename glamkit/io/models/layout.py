"""Where each part of an emulator stands in a model file. docs/model-files.md is the specification."""

from collections.abc import Sequence
from importlib import import_module

import numpy as np

from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.expansions.polynomials import Polynomials
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.units import Coefficients
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError, FileFormatError
from glamkit.core.support.limits import MAX_TERMS
from glamkit.emulator import Emulator, glam_of
from glamkit.io.models.family import StoredFamily
from glamkit.io.models.inputs import read_inputs, write_inputs
from glamkit.io.models.nodes import Reader, Writer
from glamkit.report import Report

FORMAT = "glamkit model"
VERSION = 1


class UnavailableFamilyError(FileFormatError, ComponentError):
    """A file's family is not installed, or is not the one that the model was fitted with."""


def write_emulator(root: Writer, emulator: Emulator) -> None:
    """Fill an empty file."""
    family = StoredFamily.of(emulator.family)
    root.set(format=FORMAT, format_version=VERSION, written_by=f"glamkit {import_module('glamkit').__version__}")
    root.set(output=emulator.output)
    root.set_json(recipe=emulator.recipe)
    write_inputs(root, emulator.inputs, glam_of(emulator).functions, emulator.ranges)

    group = root.group("family")
    group.set(name=family.name, provider=family.provider, log_output=bool(emulator.family.log_output))
    group.set_json(settings=family.settings)
    parameters = root.group("parameters")
    for index, (parameter, expansion) in enumerate(
        zip(emulator.family.parameters, emulator.expansions.values(), strict=True)
    ):
        group = parameters.group(index)
        group.set(name=parameter.name, role=parameter.role, link=parameter.link, floor=float(parameter.floor))
        group.arrays(terms=expansion.terms.astype(np.uint8), coefficients=expansion.coefficients)

    fitted = glam_of(emulator).coefficients
    if fitted.covariance is not None:
        root.arrays(covariance=fitted.covariance)
    if fitted.penalty is not None:
        root.group("penalty").arrays(centre=fitted.penalty.centre, precision=fitted.penalty.precision)
    _write_report(root.group("report"), emulator.report)


def read_emulator(root: Reader) -> Emulator:
    """The emulator in a file, every part checked against the others."""
    _check_format(root)
    inputs, polynomials, ranges = read_inputs(root)
    parameters = root.numbered("parameters", MAX_TERMS)
    family = _read_family(root.group("family"), parameters)
    coefficients = _read_coefficients(root, _read_expansions(parameters, polynomials))
    report = _read_report(root.group("report"))
    if coefficients.covariance is not None and not report.n_runs:
        raise root.fault("covariance", "is given, but the report counts no runs")
    return Emulator(
        inputs=inputs,
        output=root.text("output"),
        report=report,
        ranges=ranges,
        glam=Glam(family, polynomials, coefficients),
        recipe=root.json("recipe", dict, of=str),
    )


def _check_format(root: Reader) -> None:
    try:
        is_model = root.text("format") == FORMAT
    except FileFormatError:
        is_model = False
    if not is_model:
        raise FileFormatError("it is an HDF5 file, but not a glamkit model.")
    version = root.count("format_version")
    if version > VERSION:
        raise FileFormatError(
            f"it has format version {version}, from a newer glamkit. This one reads version {VERSION}, so upgrade."
        )
    if version < 1:
        raise root.fault("format_version", "must be at least 1")


def _read_family(group: Reader, parameters: Sequence[Reader]) -> Family:
    stored = StoredFamily(group.text("name"), group.text("provider"), group.json("settings", dict))
    try:
        family = stored.build()
    except ComponentError as error:
        raise UnavailableFamilyError(str(error)) from error
    saved = [(p.text("name"), p.text("role"), p.text("link"), p.number("floor")) for p in parameters]
    installed = [(p.name, p.role, p.link, p.floor) for p in family.parameters]
    differences = [
        f"{ours} where the file has {theirs!r:.200}"
        for ours, theirs in zip(installed, saved, strict=False)
        if ours != theirs
    ]
    if len(installed) != len(saved):
        differences.insert(0, f"{len(installed)} parameters where the file has {len(saved)}")
    if bool(family.log_output) != group.flag("log_output"):
        differences.append(f"log_output={family.log_output} where the file has the opposite")
    if differences:
        raise UnavailableFamilyError(
            f"the installed family {stored.name!r} is not the one that was saved: it has {differences[0]}. "
            f"Use the version from {stored.provider!r:.80} that the model was fitted with."
        )
    return family


def _read_expansions(parameters: Sequence[Reader], polynomials: Sequence[Polynomials]) -> list[Expansion]:
    expansions, room = [], MAX_TERMS
    for group in parameters:
        terms = group.array("terms", (range(1, room + 1), len(polynomials)), whole=True)
        if (terms.max(axis=0) > [own.degree for own in polynomials]).any():
            raise group.fault("terms", "has a degree beyond its input's polynomials")
        expansions.append(Expansion(terms, group.array("coefficients", (len(terms),))))
        room -= len(terms)
    return expansions


def _read_coefficients(root: Reader, expansions: Sequence[Expansion]) -> Coefficients:
    values, penalty = stacked(expansions), None
    covariance = _read_semidefinite(root, "covariance", len(values)) if root.has("covariance") else None
    if root.has("penalty"):
        group = root.group("penalty")
        penalty = Penalty(group.array("centre", values.shape), _read_semidefinite(group, "precision", len(values)))
    return Coefficients([expansion.terms for expansion in expansions], values, covariance, penalty)


def _read_semidefinite(group: Reader, name: str, size: int) -> Array:
    """Tests what takes one pass over the matrix; its users clip any negative eigenvalue that remains."""
    matrix = group.array(name, (size, size))
    roots = np.sqrt(np.diag(matrix))
    for row, column, root in zip(matrix, matrix.T, roots, strict=True):
        bound = root * roots
        if not ((np.abs(row) <= 1.001 * bound) & (np.abs(row - column) <= 0.001 * bound)).all():
            raise group.fault(name, "is not symmetric and positive semidefinite")
    return matrix


def _write_report(group: Writer, report: Report) -> None:
    group.set(
        converged=bool(report.converged),
        n_runs=report.n_runs,
        log_likelihood=report.log_likelihood,
        degrees_of_freedom=report.degrees_of_freedom,
    )
    group.set_json(optimizers=report.optimizers, notes=report.notes)


def _read_report(group: Reader) -> Report:
    return Report(
        converged=group.flag("converged"),
        optimizers=tuple(group.json("optimizers", list, of=str)),
        n_runs=group.count("n_runs"),
        log_likelihood=group.number("log_likelihood"),
        degrees_of_freedom=group.number("degrees_of_freedom"),
        notes=tuple(group.json("notes", list, of=str)),
    )
