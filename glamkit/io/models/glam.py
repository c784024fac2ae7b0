"""One `Glam` in a group of a model file: its functions, its family and its coefficients."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.units import Coefficients
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import MAX_TERMS
from glamkit.io.models.family import StoredFamily
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.providers import UnavailableComponentError


def write_glam(group: Writer, glam: Glam) -> None:
    """Add a Glam to a group, which may be the root. It refers to nothing outside the group."""
    _write_family(group.group("family"), glam.family)
    for index, functions in enumerate(glam.functions):
        write_functions(group.group("inputs").group(index), functions)
    _write_parameters(group.group("parameters"), glam)
    _write_uncertainty(group, glam.coefficients)


def read_glam(group: Reader, n_inputs: int) -> Glam:
    """The Glam in a group, every part checked against the others."""
    inputs = group.group("inputs")
    functions = tuple(read_functions(inputs.group(str(index))) for index in range(n_inputs))
    parameters = group.numbered("parameters", MAX_TERMS)
    family = _read_family(group.group("family"), parameters)
    expansions = _read_expansions(parameters, functions)
    return Glam(family, functions, _read_coefficients(group, expansions))


def _write_family(group: Writer, family: Family) -> None:
    stored = StoredFamily.of(family)
    group.set(name=stored.name, provider=stored.provider, log_output=bool(family.log_output))
    group.set_json(settings=stored.settings)


def _write_parameters(parent: Writer, glam: Glam) -> None:
    for index, (parameter, expansion) in enumerate(zip(glam.family.parameters, glam.expansions, strict=True)):
        group = parent.group(index)
        group.set(name=parameter.name, role=parameter.role, link=parameter.link, floor=float(parameter.floor))
        group.arrays(terms=expansion.terms.astype(np.uint8), coefficients=expansion.coefficients)


def _write_uncertainty(group: Writer, fitted: Coefficients) -> None:
    if fitted.covariance is not None:
        group.arrays(covariance=fitted.covariance)
    if fitted.penalty is not None:
        group.group("penalty").arrays(centre=fitted.penalty.centre, precision=fitted.penalty.precision)


def _read_family(group: Reader, parameters: Sequence[Reader]) -> Family:
    stored = StoredFamily(group.text("name"), group.text("provider"), group.json("settings", dict))
    try:
        family = stored.build()
    except ComponentError as error:
        raise UnavailableComponentError(str(error)) from error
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
        raise UnavailableComponentError(
            f"the installed family {stored.name!r} is not the one that was saved: it has {differences[0]}. "
            f"Use the version from {stored.provider!r:.80} that the model was fitted with."
        )
    return family


def _read_expansions(parameters: Sequence[Reader], functions: Sequence[Functions]) -> list[Expansion]:
    expansions, room = [], MAX_TERMS
    for group in parameters:
        terms = group.array("terms", (range(1, room + 1), len(functions)), whole=True)
        if (terms.max(axis=0) > [own.degree for own in functions]).any():
            raise group.fault("terms", "has a degree beyond its input's functions")
        expansions.append(Expansion(terms, group.array("coefficients", (len(terms),))))
        room -= len(terms)
    return expansions


def _read_coefficients(group: Reader, expansions: Sequence[Expansion]) -> Coefficients:
    values, penalty = stacked(expansions), None
    covariance = _read_semidefinite(group, "covariance", len(values)) if group.has("covariance") else None
    if group.has("penalty"):
        prior = group.group("penalty")
        penalty = Penalty(prior.array("centre", values.shape), _read_semidefinite(prior, "precision", len(values)))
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
