"""The runs that a model keeps, in a model file."""

from collections.abc import Mapping

import attrs
import numpy as np

from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_RUNS
from glamkit.io.models.nodes import Reader, Writer
from glamkit.joint.reduction import KeptRuns

_OPTIONAL = "groups", "is_drawn"


def write_runs(group: Writer, runs: Runs) -> None:
    """What all the outputs of some runs share."""
    group.arrays(points=runs.X, weights=runs.weights, rows=runs.rows)
    if runs.groups is not None:
        group.arrays(groups=runs.groups)
    if runs.is_drawn is not None:
        group.arrays(is_drawn=runs.is_drawn.astype(np.uint8))


def read_runs(group: Reader, inputs: Inputs) -> Runs:
    """What `write_runs` wrote, with a y of 0."""
    points = group.array("points", (range(2, MAX_RUNS + 1), len(inputs)))
    shape = (len(points),)
    groups, is_drawn = (group.array(name, shape, whole=True) if group.has(name) else None for name in _OPTIONAL)
    if ((weights := group.array("weights", shape)) <= 0).any():
        raise group.fault("weights", "must be positive")
    if groups is not None and ((groups < 0) | (groups >= len(points))).any():
        raise group.fault("groups", "must lie from 0 to one less than the number of runs")
    runs = Runs(points, np.zeros(shape), weights, inputs, "y", group.array("rows", shape, whole=True), groups=groups)
    return attrs.evolve(runs, is_drawn=None if is_drawn is None else is_drawn > 0)


def write_kept(group: Writer, kept: KeptRuns) -> None:
    """The runs of a joint emulator. Any curves are stored with their series."""
    numbers = {name: values for name, values in kept.values.items() if values.ndim == 1}
    write_runs(group, kept.runs)
    group.set_json(outputs=list(numbers))
    group.arrays(values=np.reshape(list(numbers.values()), (len(numbers), len(kept.runs.y))))


def read_kept(group: Reader, inputs: Inputs, curves: Mapping[str, Array]) -> KeptRuns:
    """What `write_kept` wrote, together with the values of the `curves`."""
    runs, names = read_runs(group, inputs), group.json("outputs", list, str)
    if any(len(values) != len(runs.y) for values in curves.values()):
        raise group.fault("points", "must be those of the curves")
    numbers = dict(zip(names, group.array("values", (len(names), len(runs.y))), strict=True))
    return KeptRuns(runs, {**curves, **numbers})
