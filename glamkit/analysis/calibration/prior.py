"""The law of the unknown inputs before the observations, as a map from standard normal scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.slices import column_of, points_given
from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic

_MOST_SCORE = 7.0  # one value in 10¹² lies further out, where expansions may overflow


@attrs.frozen(eq=False)
class Prior:
    """The law of the unknown inputs, given those known ones that are the same in all observations.

    A known input that varies was set by the experimenter, as a rule, and so says nothing of the unknown ones.

    Attributes:
        joint: The law of all the inputs.
        known: The known inputs' values in each observation, by position.
    """

    joint: Inputs
    known: Mapping[int, Array]

    @property
    def unknown(self) -> list[int]:
        """The positions of the unknown inputs."""
        return [column for column in range(len(self.joint)) if column not in self.known]

    @property
    def inputs(self) -> Inputs:
        """The unknown inputs alone."""
        return _part_of(self.joint, self.unknown)

    def values_at(self, scores: Array) -> Array:
        """The unknown inputs for rows of independent standard normal scores."""
        scores = np.clip(scores, -_MOST_SCORE, _MOST_SCORE)
        shared = [column for column in self._correlated() if np.ptp(self.known[column]) == 0]
        given = {position: self.known[column][0] for position, column in enumerate(shared)}
        return points_given(_part_of(self.joint, shared + self.unknown), given, scores)[:, len(shared) :]

    def notes(self) -> list[Diagnostic]:
        """A note if a declared correlation goes unused."""
        varying = ", ".join(self.joint.names[column] for column in self._correlated() if np.ptp(self.known[column]))
        note = f"The prior leaves out the correlation with {varying}, which varies among the observations."
        return [Diagnostic("ignored-correlation", note)] if varying else []

    def _correlated(self) -> list[int]:
        """The known inputs that are correlated with any other, unless none is with an unknown one."""
        correlation = self.joint.correlation
        if correlation is None or not correlation[np.ix_(list(self.known), self.unknown)].any():
            return []
        return [column for column in self.known if np.count_nonzero(correlation[column]) > 1]


def completed(given: Any, own: Inputs, known: Mapping[int, Array]) -> Inputs | None:
    """A user's law of some inputs, with the model's own for the others, which are then independent of those."""
    if given is None:
        return None
    part = as_inputs(given)
    unknown = [column for column in range(len(own)) if column not in known]
    if len(part) == len(own) or not (part.is_named or len(part) == len(unknown)):
        return part
    columns = [column_of(own, name) for name in part.names] if part.is_named else unknown
    correlation = _correlation(own).copy()
    correlation[columns] = correlation[:, columns] = 0
    correlation[np.ix_(columns, columns)] = _correlation(part)
    marginals = dict(enumerate(own.marginals)) | dict(zip(columns, part.marginals, strict=True))
    return Inputs(dict(zip(own.names, marginals.values(), strict=True)), correlation)


def _correlation(inputs: Inputs) -> Array:
    return np.eye(len(inputs)) if inputs.correlation is None else inputs.correlation


def _part_of(joint: Inputs, columns: Sequence[int]) -> Inputs:
    marginals = {joint.names[column]: joint.marginals[column] for column in columns}
    return Inputs(marginals, None if joint.correlation is None else joint.correlation[np.ix_(columns, columns)])
