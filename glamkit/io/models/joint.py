"""The copula of a joint emulator in a model file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit.core.expansions.functions import Functions
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.limits import MAX_TERMS
from glamkit.io.models.emulator import read_notes, write_notes
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.members import read_expansion
from glamkit.io.models.nodes import Reader, Writer
from glamkit.joint.copula import Copula, Partial
from glamkit.joint.emulator import JointEmulator, dependence_of


def write_copula(group: Writer, joint: JointEmulator) -> None:
    """All that a joint emulator adds to its outputs' own models."""
    copula, span = dependence_of(joint)
    write_notes(group, joint.notes)
    group.arrays(order=np.array(copula.order, np.uint8), span=span)
    for index, functions in enumerate(copula.functions):
        write_functions(group.group("inputs").group(index), functions)
    for index, partial in enumerate(copula.partials):
        own, expansion = group.group("partials").group(index), partial.expansion
        own.set(reach=np.array(partial.reach))
        own.arrays(terms=expansion.terms.astype(np.uint8), coefficients=expansion.coefficients)
        own.arrays(covariance=partial.covariance)


def read_joint(group: Reader, inputs: Inputs, models: Mapping[str, Any]) -> JointEmulator:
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
    return JointEmulator(inputs=inputs, notes=read_notes(group), models=models, copula=copula, span=span)


def _read_partial(group: Reader, functions: Sequence[Functions]) -> Partial:
    expansion, reach = read_expansion(group, functions, MAX_TERMS), group.interval("reach")
    if not np.isfinite(reach).all():
        raise group.fault("reach", "must be finite")
    covariance = group.array("covariance", (len(expansion.terms),) * 2)
    if (covariance != covariance.T).any() or (np.diag(covariance) < 0).any():
        raise group.fault("covariance", "must be symmetric, with no negative variance")
    return Partial(expansion, covariance, reach)
