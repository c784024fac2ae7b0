"""The law of the unknown inputs before the observations, as a map from standard normal scores."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from glamkit.analysis.law_of_inputs import replaced
from glamkit.analysis.slices import column_of, points_given
from glamkit.core.inputs.joint import Inputs, as_inputs, correlation_of, part_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic

_MOST_SCORE = 7.0  # one value in 10¹² lies further out, where expansions may overflow
_RIDGE = 1e-6  # keeps the correlation of a table whose columns repeat each other positive definite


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
        return part_of(self.joint, self.unknown)

    def values_at(self, scores: Array) -> Array:
        """The unknown inputs for rows of independent standard normal scores."""
        scores = np.clip(scores, -_MOST_SCORE, _MOST_SCORE)
        shared = [column for column in self._correlated() if np.ptp(self.known[column]) == 0]
        given = {position: self.known[column][0] for position, column in enumerate(shared)}
        return points_given(part_of(self.joint, shared + self.unknown), given, scores)[:, len(shared) :]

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
    part, unknown = as_inputs(given), [name for column, name in enumerate(own.names) if column not in known]
    if not part.is_named and len(part) == len(unknown):
        part = part_of(part, range(len(part)), unknown)
    for name in part.names if part.is_named else ():
        column_of(own, name)
    return replaced(own, part, keeps_copula=False)[0]


def in_one_copula(joint: Inputs) -> Inputs:
    """The inputs with the correlation of any joint sample in place of its rows, to which a posterior must not stick."""
    correlation = correlation_of(joint).copy()
    for sample in joint.joint_samples:
        scores = special.ndtri(sample.ranks + 0.5)
        covariance = np.cov(scores.T, aweights=sample.weights, ddof=0) + _RIDGE * np.eye(len(sample.columns))
        correlation[np.ix_(sample.columns, sample.columns)] = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
    return Inputs(dict(zip(joint.names, joint.marginals, strict=True)), correlation)
