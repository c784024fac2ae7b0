"""The law of the unknown inputs before the observations, as a map from standard normal scores."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import linalg, special

from glamkit.analysis.calibration import coordinates
from glamkit.analysis.calibration.proposal import Proposal
from glamkit.analysis.law_of_inputs import replaced
from glamkit.analysis.slices import column_of, points_given
from glamkit.core.inputs.joint import Inputs, as_inputs, correlation_of, part_of, with_samples
from glamkit.core.inputs.marginal import Marginal, to_scores
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic

_MOST_SCORE = 7.0  # one value in 10¹² lies further out, where expansions may overflow
_FEWEST_ROWS = 200  # distinct values in each column of a table, to show more than a correlation
_LEAST_GAIN = 0.1  # in the log density of a held-out row, for which a mixture takes the place of the copula
_RIDGE = 1e-6  # keeps the correlation of a table whose columns repeat each other positive definite


@attrs.frozen(eq=False)
class Prior:
    """The law of the unknown inputs, given those known ones that are the same in all observations.

    A known input that varies was set by the experimenter, as a rule, and so says nothing of the unknown ones.

    Attributes:
        joint: The law of all the inputs, which are followed by any unknown settings of the noises.
        known: The known inputs' values in each observation, by position.
    """

    joint: Inputs
    known: Mapping[int, Array]

    @property
    def unknown(self) -> list[int]:
        """The positions of the unknown inputs."""
        return [column for column in range(len(self.joint)) if column not in self.known]

    @property
    def is_boxed(self) -> Array:
        """For each score, whether its input is bounded and independent. Without any unknown there is one idle score."""
        is_alone = np.count_nonzero(correlation_of(self.joint), axis=0) == 1
        is_bounded = np.array([np.isfinite(marginal.support()).all() for marginal in self.joint.marginals])
        return (is_alone & is_bounded)[self.unknown] if self.unknown else np.zeros(1, bool)

    def values_at(self, scores: Array) -> Array:
        """The unknown inputs for rows of independent standard normal scores."""
        if not self.unknown:
            return np.empty((len(scores), 0))
        scores = np.clip(scores, -_MOST_SCORE, _MOST_SCORE)
        shared = [column for column in self._correlated() if np.ptp(self.known[column]) == 0]
        given = {position: self.known[column][0] for position, column in enumerate(shared)}
        return points_given(part_of(self.joint, shared + self.unknown), given, scores)[:, len(shared) :]

    def points_of(self, values: Array, row: int = 0) -> Array:
        """Rows of unknown values, with the known ones of one observation in their places."""
        points = np.empty((len(values), len(self.joint)))
        points[:, self.unknown] = values
        points[:, list(self.known)] = [own[row] for own in self.known.values()]
        return points

    def split(self, values: Array, n_inputs: int) -> tuple[Array, dict[str, Array]]:
        """From rows of unknown values: those of the inputs, of which there are so many in all; and the settings."""
        count = n_inputs - len(self.known)
        return values[:, :count], dict(zip(self.joint.names[n_inputs:], values[:, count:].T, strict=True))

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


def extended(inputs: Inputs, settings: Mapping[str, Marginal]) -> Inputs:
    """The inputs, followed by these settings of the noises, which are independent of them."""
    if not settings:
        return inputs
    marginals = dict(zip(inputs.names, inputs.marginals, strict=True)) | dict(settings)
    correlation = linalg.block_diag(correlation_of(inputs), np.eye(len(settings)))
    return with_samples(Inputs(marginals, correlation), inputs.joint_samples)


def completed(given: Any, own: Inputs, known: Mapping[int, Array]) -> Inputs:
    """A user's law of some inputs, with the model's own for the others, which are then independent of those."""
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


def departure_from_copula(joint: Inputs, known: Collection[int], rng: np.random.Generator) -> Callable[[Array], Array]:
    """For whole points, the log of their density in the inputs' tables over that in the copula of `in_one_copula`.

    A ring or two islands are no correlation. A mixture is fitted to the rows' scores, and is used if it predicts half
    of the rows better than the copula does when it has seen only the other half.
    """
    departures, correlation = [], correlation_of(in_one_copula(joint))
    for sample in joint.joint_samples:
        places = [place for place, x in enumerate(sample.rows.T) if len(np.unique(x)) >= _FEWEST_ROWS]
        columns = [sample.columns[place] for place in places]
        if len(columns) < 2 or set(columns) <= set(known):
            continue
        scores, weights = _scores(joint, columns, sample.rows[:, places]), sample.weights
        fitted = partial(_Departure.of, correlation[np.ix_(columns, columns)], rng=rng)
        is_seen, gains = rng.random(len(scores)) < 0.5, []
        for is_straight in (False, True):
            trial = fitted(scores[is_seen], weights[is_seen], is_straight)
            gains.append(np.average(trial.log_ratio(scores[~is_seen]), weights=weights[~is_seen]))
        if max(gains) > _LEAST_GAIN:
            departures.append((columns, fitted(scores, weights, bool(np.argmax(gains)))))

    def log_ratio(points: Array) -> Array:
        logs = [own.log_ratio(_scores(joint, columns, points[:, columns])) for columns, own in departures]
        return np.sum([np.zeros(len(points)), *logs], axis=0)

    return log_ratio


class _Departure(NamedTuple):
    """A mixture for some inputs' normal scores or for their straight coordinates, and the copula that it replaces."""

    correlation: Array
    mixture: Proposal
    is_straight: bool

    @classmethod
    def of(
        cls, correlation: Array, scores: Array, weights: Array, is_straight: bool, rng: np.random.Generator
    ) -> "_Departure":
        mixture = Proposal.fitted(coordinates.coordinates_of(scores, is_straight), weights, rng)
        return cls(correlation, mixture.with_fitted_variances(), is_straight)

    def log_ratio(self, scores: Array) -> Array:
        """The log of the mixture's copula density over that of the normal copula."""
        own = self.mixture.log_ratio_to_normal(coordinates.coordinates_of(scores, self.is_straight))
        own -= coordinates.log_ratio_to_normal(scores, self.is_straight)
        extra_precision = np.linalg.inv(self.correlation) - np.eye(len(self.correlation))
        return own + (np.sum(scores @ extra_precision * scores, axis=1) + np.linalg.slogdet(self.correlation)[1]) / 2


def _scores(joint: Inputs, columns: list[int], values: Array) -> Array:
    scores = [to_scores(joint.marginals[column], x) for column, x in zip(columns, values.T, strict=True)]
    return np.column_stack(scores).clip(-_MOST_SCORE, _MOST_SCORE)
