"""An emulator's held-out predictions in a group of a model file."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.fitting.density_network import DensityNetwork
from glamkit.core.fitting.ensemble import AnyMember
from glamkit.core.fitting.held_out import MOST_HELD_OUT, HeldOut, Outcomes
from glamkit.io.models.nodes import Reader, Writer


def write_held_out(group: Writer, held_out: HeldOut) -> None:
    """The runs' outcomes, and the predictors of each member that has a weight."""
    outcomes = held_out.outcomes
    group.arrays(outputs=outcomes.outputs, weights=outcomes.weights, sides=outcomes.sides.astype(np.int8))
    group.set(left_out=outcomes.left_out)
    if outcomes.units is not None:
        group.arrays(units=outcomes.units.astype(np.int32))
    group.group("predictors").arrays(**{str(index): own for index, own in enumerate(held_out.predictors)})


def read_held_out(group: Reader, members: Sequence[AnyMember]) -> HeldOut:
    """Those of these members."""
    outputs = group.array("outputs", (range(1, MOST_HELD_OUT + 1),))
    weights, sides = group.array("weights", outputs.shape), group.array("sides", outputs.shape, whole=True)
    units = group.array("units", outputs.shape, whole=True) if group.has("units") else None
    left_out = group.number("left_out")
    if (weights <= 0).any() or not np.isin(sides, (-1, 0, 1)).all() or not 0 <= left_out < 1:
        raise group.fault("weights", "must be positive, with sides of -1, 0 or 1, and a share below 1 left out")
    if units is not None and ((units < 0) | (units >= len(outputs))).any():
        raise group.fault("units", "must lie from 0 to one less than the number of runs")
    stored = group.group("predictors")
    predictors = (stored.array(str(index), (*_shape_of(member), len(outputs))) for index, member in enumerate(members))
    labels = None if units is None else units.astype(int)
    return HeldOut(Outcomes(outputs, weights, sides.astype(int), labels, left_out), tuple(predictors))


def _shape_of(member: AnyMember) -> tuple[int, ...]:
    """That of one run's predictors."""
    return (3, 1, member.n_parts) if isinstance(member, DensityNetwork) else (len(member.family.parameters),)
