"""The models of numbers in a model file, and the copula that joins several."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.limits import MAX_OUTPUTS, MAX_TERMS
from glamkit.io.models.emulator import read_any_model, read_notes, write_any_model, write_notes
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.members import read_expansion
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import UnsavableError
from glamkit.joint.copula import Copula, Partial
from glamkit.joint.emulator import CopulaDependence, JointEmulator, parts_of_joint


def write_numbers(root: Writer, model: Any) -> None:
    """The model of one number, or the joint one of several."""
    if isinstance(model, JointEmulator):
        for index, output in enumerate(model.outputs):
            write_output(root.group("outputs").group(index), model[output], output)
        _write_copula(root.group("copula"), model)
        return
    output = ModelAdapter(model).output
    if not isinstance(getattr(model, "inputs", None), Inputs) or not isinstance(output, str):
        raise UnsavableError(
            f"{type(model).__name__} cannot be saved yet. Give it the `inputs` and the `output` of its runs."
        )
    write_output(root, model, output)


def read_numbers(root: Reader, inputs: Inputs, version: int) -> Any:
    """What `write_numbers` wrote."""
    if version == 1 or not root.has("outputs"):
        return read_output(root, inputs, version)
    groups = root.numbered("outputs", MAX_OUTPUTS)
    models = {group.text("output"): read_output(group, inputs, version) for group in groups}
    if len(models) < max(len(groups), 2):
        raise root.fault("outputs", "must hold two or more outputs, with different names")
    return _read_joint(root.group("copula"), inputs, models)


def write_output(group: Writer, model: Any, output: str) -> None:
    """The model of one number, under its name."""
    group.set(output=output)
    write_any_model(group, model)


def read_output(group: Reader, inputs: Inputs, version: int) -> Any:
    """What `write_output` wrote."""
    return read_any_model(group, inputs, group.text("output"), version)


def _write_copula(group: Writer, joint: JointEmulator) -> None:
    """All that a joint emulator adds to its outputs' own models."""
    dependence: Any = parts_of_joint(joint)[0]
    copula, span = dependence.copula, dependence.span
    write_notes(group, joint.notes)
    group.arrays(order=np.array(copula.order, np.uint8), span=span)
    for index, functions in enumerate(copula.functions):
        write_functions(group.group("inputs").group(index), functions)
    for index, partial in enumerate(copula.partials):
        own, expansion = group.group("partials").group(index), partial.expansion
        own.set(reach=np.array(partial.reach))
        own.arrays(terms=expansion.terms.astype(np.uint8), coefficients=expansion.coefficients)
        own.arrays(covariance=partial.covariance)


def _read_joint(group: Reader, inputs: Inputs, models: Mapping[str, Any]) -> JointEmulator:
    """These models, joined by the copula in a group."""
    k, n_pairs = len(models), math.comb(len(models), 2)
    order = group.array("order", (k,), whole=True).tolist()
    if sorted(order) != list(range(k)):
        raise group.fault("order", "must list each output once")
    pairs = group.numbered("partials", n_pairs)
    if len(pairs) != n_pairs:
        raise group.fault("partials", f"must have one member for each of the {n_pairs} pairs of outputs")
    span = group.array("span", (2, k, k))
    if (np.abs(span) > 1).any() or (span[0] > span[1]).any():
        raise group.fault("span", "must hold the least and the greatest of correlations")
    functions = tuple(read_functions(group.group("inputs").group(str(index))) for index in range(len(inputs)))
    copula = Copula(tuple(order), functions, tuple(_read_partial(pair, functions) for pair in pairs))
    dependence = CopulaDependence(inputs.names, tuple(models), copula, span)
    return JointEmulator(inputs=inputs, notes=read_notes(group), models=models, dependence=dependence)


def _read_partial(group: Reader, functions: Sequence[Functions]) -> Partial:
    expansion, reach = read_expansion(group, functions, MAX_TERMS), group.interval("reach")
    if not np.isfinite(reach).all():
        raise group.fault("reach", "must be finite")
    covariance = group.array("covariance", (len(expansion.terms),) * 2)
    if (covariance != covariance.T).any() or (np.diag(covariance) < 0).any():
        raise group.fault("covariance", "must be symmetric, with no negative variance")
    return Partial(expansion, covariance, reach)
