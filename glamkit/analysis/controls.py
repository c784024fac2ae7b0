"""Which inputs the user sets, which are held, and which stay random."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, cast

import attrs
import numpy as np

from glamkit.analysis.dials import Dial, Levels, dial_of, written
from glamkit.analysis.slices import bulk, column_of, conditional_points, normal_scores
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.cloud import Cloud
from glamkit.core.inputs.joint import Inputs, points_at
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError

_STAND_INS = 1024  # points of a correlated law, in place of runs that a model does not keep


@attrs.frozen(eq=False)
class Controls:
    """The inputs' roles. A *setting* is a row with a value for each controlled input, in the order of `dials`."""

    inputs: Inputs
    dials: Mapping[int, Dial]
    fixed: Mapping[int, float]

    @property
    def names(self) -> list[str]:
        return [self.inputs.names[column] for column in self.dials]

    @property
    def n_random(self) -> int:
        return len(self.inputs) - len(self.dials) - len(self.fixed)

    @property
    def count(self) -> float:
        """How many settings there are."""
        return math.prod(float(dial.count) for dial in self.dials.values())

    @property
    def middle(self) -> Array:
        """One setting, in the middle of the ranges."""
        return self.settings(np.full((1, len(self.dials)), 0.5))

    def every_setting(self) -> Array:
        return np.array(list(product(*(dial.sweep(int(dial.count)) for dial in self.dials.values()))))

    def settings(self, positions: Array) -> Array:
        """The settings at rows of the unit cube. Beyond it they stay on the ends of the ranges."""
        return np.column_stack([dial.value(u) for dial, u in zip(self.dials.values(), positions.T, strict=True)])

    def positions(self, settings: Array) -> Array:
        return np.column_stack([dial.position(x) for dial, x in zip(self.dials.values(), settings.T, strict=True)])

    def points(self, settings: Array, scores: Array | None = None) -> Array:
        """(k, n, m): at each setting, the random inputs at n rows of scores, under their law given the others."""
        return conditional_points(self.inputs, {**dict(zip(self.dials, settings.T, strict=True)), **self.fixed}, scores)

    def by_name(self, setting: Array) -> dict[str, Any]:
        pairs = zip(self.dials.items(), setting, strict=True)
        return {self.inputs.names[j]: written(self.inputs.marginals[j], dial, value) for (j, dial), value in pairs}


def controlled_columns(inputs: Inputs, over: Any, fixed: Mapping[int, float]) -> list[int]:
    """The user's `over` by position; by default every input that is not fixed."""
    if isinstance(over, Mapping):
        raise DataError(
            "over lists the inputs that you control. Narrow their ranges with inputs=, or hold them with at=."
        )
    if over is None:
        columns = [column for column in range(len(inputs)) if column not in fixed]
    else:
        listed = over if isinstance(over, Iterable) and not isinstance(over, str) else [over]
        columns = list(dict.fromkeys(column_of(inputs, name) for name in listed))
    for column in fixed.keys() & columns:
        raise DataError(f"{inputs.names[column]!r} is in over, so at cannot hold it too.")
    if not columns:
        raise DataError("No input is left to choose: over must name at least one that at does not hold.")
    return columns


def runs_range(model: Subject, column: int) -> tuple[float, float]:
    """The least and the greatest value of an input in the runs; or those of its law, if the model does not say."""
    if model.cloud is not None:
        return model.cloud.points[:, column].min(), model.cloud.points[:, column].max()
    lower, upper = np.clip(bulk(model.inputs.marginals[column]), *model.ranges[column])
    return lower, upper


def dials_within_runs(model: Subject, joint: Inputs, columns: Sequence[int]) -> dict[int, Dial]:
    """For each controlled input, the values that both its law and the runs allow."""
    dials = {}
    for column in columns:
        marginal, name = joint.marginals[column], joint.names[column]
        dial = dial_of(marginal, *runs_range(model, column))
        if isinstance(dial, Levels) and isinstance(marginal, Categorical) and model.cloud is not None:
            seen = np.intersect1d(dial.levels, model.cloud.points[:, column])
            dial = Levels(seen) if seen.size else None
        if dial is None:
            raise DataError(f"The law of {name}, {marginal!r}, allows no value within the range of the runs.")
        dials[column] = dial
    return dials


def dials_within_laws(model: Subject, columns: Sequence[int]) -> dict[int, Dial]:
    """For each controlled input, the values at which it may be run: its law's, but for rare tails beyond the runs."""
    dials = {}
    for column in columns:
        ends = *bulk(model.inputs.marginals[column]), *runs_range(model, column)
        dials[column] = cast(Dial, dial_of(model.inputs.marginals[column], min(ends), max(ends)))
    return dials


def cloud_of_law(inputs: Inputs) -> Cloud | None:
    """Where points of a correlated law lie."""
    if inputs.correlation is None:
        return None
    scores = normal_scores(_STAND_INS, len(inputs), np.random.default_rng(0))  # a fixed rule, not a random result
    return Cloud.of(inputs, points_at(inputs, scores), _STAND_INS)


def shadow(cloud: Cloud | None, inputs: Inputs, columns: Sequence[int]) -> Cloud | None:
    """A cloud as seen in some columns, in rising order; None if it fills the box of their ranges."""
    if cloud is None or not cloud.is_dependent or len(columns) < 2:
        return None
    if len(columns) == len(inputs):
        return cloud
    part = Inputs({inputs.names[column]: inputs.marginals[column] for column in columns})
    return Cloud.of(part, cloud.points[:, columns], cloud.n_independent)
