"""A member on trial, with its held-out laws; and what the kinds of member share."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, blocks, constant_positions
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.predictive import plug_in_law
from glamkit.core.fitting.runs import Runs
from glamkit.core.fitting.standardise import Standardised
from glamkit.core.laws.curves import CURVE_LEVELS, CURVE_WEIGHTS
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observation import Observation
from glamkit.core.laws.observed import Observed
from glamkit.core.support.arrays import Array
from glamkit.default.held_out import held_out_predictors
from glamkit.estimators.shrinkage import Shrinkage
from glamkit.pipeline import Fitted, Parts, fit_member

_ENOUGH = 4000  # rows; more would only confirm the weights, or a feature


@attrs.frozen(eq=False)
class Task:
    """What all the members of one fit share."""

    parts: Parts
    runs: Runs
    functions: tuple[Functions, ...]
    observation: Observation
    rng: np.random.Generator

    @cached_property
    def judged(self) -> Array:
        """The runs on which members are compared."""
        return thinned(len(self.runs.y))


@attrs.frozen(eq=False)
class Feature:
    """How much a learned feature owes to the runs that it was learned from.

    Attributes:
        pulls: How far each row's site has pulled it towards itself.
        degrees_of_freedom: The sum of the runs' leverages on it.
        optimism: By what share the held-out loss still flatters it, since its units were chosen on all the runs.
    """

    pulls: Array
    degrees_of_freedom: float
    optimism: float


@attrs.frozen(eq=False)
class Candidate:
    """A fitted member.

    Attributes:
        held_out: At each judged run, the law of y that a fit without its site would give.
        choices: How many stretches of inputs were chosen for it, on all the runs.
        feature: What is known of its learned feature, if it has one.
    """

    fitted: Fitted
    held_out: Distribution
    feature: Feature | None = None
    choices: int = 0

    @classmethod
    def of(cls, task: Task, fitted: Fitted, feature: Feature | None = None) -> "Candidate":
        glam, standardised = fitted.glam, fitted.standardised
        rows, position = np.unique(standardised.row_of_run[task.judged], return_inverse=True)
        predictors = standardised.units.predictors(glam.family, held_out_predictors(fitted, rows))
        if feature is not None:
            points = standardised.points[rows]
            without = points.copy()
            without[:, -1] -= feature.pulls[rows]
            predictors += glam.predictors_at(without) - glam.predictors_at(points)
        return cls(fitted, Observed(glam.law_at(predictors[:, position]), task.observation), feature)

    def with_feature_counted(self) -> Fitted:
        """The fit, with the feature's degrees of freedom among its own."""
        more = 0.0 if self.feature is None else self.feature.degrees_of_freedom
        return attrs.evolve(self.fitted, degrees_of_freedom=self.fitted.degrees_of_freedom + more)

    @property
    def converged(self) -> bool:
        return self.fitted.optima[-1].converged

    @cached_property
    def predictors(self) -> Array:
        """At the rows of its data, in their units."""
        return self.fitted.likelihood.predictors(self.fitted.standard.values)

    @property
    def latent_law(self) -> Distribution:
        """At the rows of its data, in their units."""
        return plug_in_law(self.fitted.glam.family, self.predictors)


def pinball_crps(gaps: Array) -> Array:
    """Each run's CRPS, from how far its quantiles at `CURVE_LEVELS` lie above it."""
    return np.nan_to_num(2 * (((gaps > 0) - CURVE_LEVELS) * gaps) @ CURVE_WEIGHTS, nan=np.inf, posinf=np.inf)


def fitted_like(task: Task, model: Glam, standardised: Standardised, start: Sequence[Expansion], rounds: int) -> Fitted:
    """A fit with all of the model but its coefficients, from a start that needs only so many rounds."""
    parts = attrs.evolve(task.parts, family=model.family, warp=model.warp, estimator=Shrinkage(rounds=rounds))
    fitted = fit_member(parts, model.functions, standardised, task.rng, start)
    return attrs.evolve(fitted, glam=attrs.evolve(model, coefficients=fitted.glam.coefficients))


def significant(fitted: Fitted) -> list[Expansion]:
    """The standardised expansions, without the terms that lie within a standard error of 0."""
    standard = fitted.standard
    stands_out = np.abs(standard.values) > np.sqrt(np.diag(fitted.covariance))
    stands_out[constant_positions(standard.terms)] = True
    return [
        Expansion(terms[stands_out[at]], standard.values[at][stands_out[at]])
        for terms, at in zip(standard.terms, blocks(standard.terms), strict=True)
    ]


def thinned(count: int) -> Array:
    """Evenly spaced positions among so many rows, no more than a comparison or a search needs."""
    return np.arange(0, count, 1 + (count - 1) // _ENOUGH)
