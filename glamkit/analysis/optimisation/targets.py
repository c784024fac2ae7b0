"""A quantity of one output, as a function of the setting."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from glamkit.analysis.events import Event
from glamkit.analysis.optimisation.rough_law import RoughLaw, is_smooth_enough
from glamkit.analysis.optimisation.search_space import SearchSpace, runs_range, shadow, support_of_law
from glamkit.analysis.overall import average_of
from glamkit.analysis.slices import as_written, normal_scores, wide_scores
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quantities import Quantity, describe, evaluate
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.categorical import Categorical, encode, has_text_levels
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import DataError

_MOMENTS = ("mean", "variance", "std", "superquantile", "excess")
_LAWS_AT_ONCE = 8192
_PROBES = 32  # points at which rough moments are compared with exact ones
_MOST_SCORE = 4.0  # further out an expansion may explode, and would then decide the moments


class Scenarios(NamedTuple):
    """Normal scores of the random inputs. All settings share them, so that their differences are precise."""

    scores: Array
    weights: Array


@attrs.frozen(eq=False)
class Target:
    """A quantity of the output's law over the random inputs, or the probability of an event under that law.

    The model may have fewer inputs than `space`, or have them in another order.
    """

    model: ModelAdapter
    of: Quantity | Event
    space: SearchSpace
    _is_rough: bool = False

    @classmethod
    def of_quantity(cls, model: ModelAdapter, of: Quantity, space: SearchSpace) -> "Target":
        """The target for a user's `of`, which is checked."""
        target = cls(model, of, space)
        target.values(space.middle, Scenarios(np.zeros((1, space.n_random)), np.ones(1)))
        match of:
            case ("exceedance", threshold):
                return cls(model, Event.of(None, threshold), space)
        return target

    @property
    def kind(self) -> str:
        """The quantity's name without its level; empty for a function or an event."""
        return self.of[0] if isinstance(self.of, tuple | list) else self.of if isinstance(self.of, str) else ""

    def roughly(self) -> "Target":
        """The same with rough moments, which are quick for a model's draws, if its laws are smooth enough for them."""
        return attrs.evolve(self, is_rough=self._may_be_rough)

    @cached_property
    def _may_be_rough(self) -> bool:
        if self.kind not in _MOMENTS:
            return False
        inputs = self.model.inputs
        laws = self.model.law(inputs.read(inputs.sample(_PROBES, rng=0)))
        latent, observation = latent_and_observation(laws)
        return not observation and is_smooth_enough(latent)

    def describe(self) -> str:
        if isinstance(self.of, Event):
            return self.of.describe(self.model.output)
        return f"{describe(self.of)} of {self.model.output}"

    def scenarios(self, n: int, rng: np.random.Generator, *, centred: bool = True) -> Scenarios:
        """About n of them, and twice as many for an event. For a tail, half are at rare inputs."""
        dimension = self.space.n_random
        if isinstance(self.of, Event):
            return Scenarios(*wide_scores(2 * n, dimension, rng, centred=centred))
        if self.kind in ("quantile", "superquantile", "excess"):
            scores, weights = wide_scores(n, dimension, rng, centred=centred)
            return Scenarios(scores.clip(-_MOST_SCORE, _MOST_SCORE), weights)
        scores = normal_scores(n, dimension, rng, centred=centred)
        return Scenarios(scores, np.full(len(scores), 1 / len(scores)))

    def values(self, settings: Array, scenarios: Scenarios, drawn: ModelAdapter | None = None) -> Array:
        """The quantity at each setting, by the model or by one of its draws."""
        return self._evaluate(settings, scenarios, drawn, is_latent=False)

    def ranking(self, settings: Array, scenarios: Scenarios, drawn: ModelAdapter | None = None) -> Array:
        """Numbers in the order of `values` that suit a search: no ties from rounding, and ratios of probabilities."""
        values = self._evaluate(settings, scenarios, drawn, is_latent=self.kind in ("quantile", "median"))
        return np.log(values + TINY) if isinstance(self.of, Event) else values

    def possible_values(self, setting: Array) -> tuple[float, float]:
        """The least and the greatest value that the quantity can have."""
        if isinstance(self.of, Event):
            return 0.0, 1.0
        if self.kind in ("mean", "median", "quantile", "superquantile"):
            law = self.model.law(self._own(self.space.points(setting[None])[0]))
            seen = latent_and_observation(law)[1]
            return seen.lower, seen.upper
        return 0.0 if self.kind in ("variance", "std", "excess", "density") else -np.inf, np.inf

    def is_near_runs(self, settings: Array) -> Array:
        """Which settings lie within the range of the model's runs, and within their support."""
        points = self._own(self.space.points(settings)[:, 0])
        is_near = np.ones(len(points), bool)
        for column in self._columns_among(self.space.domains):
            lower, upper = runs_range(self.model, column)
            is_near &= (points[:, column] >= lower) & (points[:, column] <= upper)
        if self._support is not None:
            is_near &= ~self._support.far_off(points[:, self._set_columns])
        return is_near

    @cached_property
    def _set_columns(self) -> list[int]:
        return self._columns_among({**self.space.domains, **self.space.fixed})

    @cached_property
    def _support(self) -> RunSupport | None:
        return shadow(self.model.support or support_of_law(self.model.inputs), self.model.inputs, self._set_columns)

    def _columns_among(self, columns: Iterable[int]) -> list[int]:
        """The model's own columns for some of those of `space`."""
        names = {self.space.inputs.names[column] for column in columns}
        return [column for column, name in enumerate(self.model.inputs.names) if name in names]

    def _evaluate(self, settings: Array, scenarios: Scenarios, drawn: ModelAdapter | None, is_latent: bool) -> Array:
        values, step = np.empty(len(settings)), max(1, _LAWS_AT_ONCE // len(scenarios.weights))
        for rows in (slice(start, start + step) for start in range(0, len(settings), step)):
            points = self.space.points(settings[rows], scenarios.scores)
            flat = self._own(points.reshape(-1, points.shape[-1]))
            if isinstance(self.of, Event):
                # The fitted law is often bounded, and would call every setting beyond some edge perfectly safe.
                laws = drawn.law(flat) if drawn else self.model.predictive(flat)
                values[rows] = np.minimum(self.of.probability(laws).reshape(len(points), -1) @ scenarios.weights, 1)
            else:
                laws = (drawn or self.model).law(flat)
                latent = latent_and_observation(laws)[0]
                if is_latent:
                    laws = latent
                elif self._is_rough:
                    laws = RoughLaw(latent)
                values[rows] = _mixed(self.of, laws, scenarios.weights)
        return values

    def _own(self, points: Array) -> Array:
        """Points of `space` as the model reads them."""
        ours, theirs = self.space.inputs, self.model.inputs
        if theirs is ours:
            return points
        columns = []
        for name, marginal in zip(theirs.names, theirs.marginals, strict=True):
            if name not in ours.names:
                raise DataError(
                    f"The model of {self.model.output} needs the input {name!r}, which the other one lacks."
                )
            given, x = ours.marginals[ours.names.index(name)], points[:, ours.names.index(name)]
            if has_text_levels(given) != has_text_levels(marginal):
                raise DataError(f"The input {name!r} is a category in one of the models, and a number in the other.")
            columns.append(encode(marginal, as_written(given, x), name) if isinstance(marginal, Categorical) else x)
        return np.column_stack(columns)


def _mixed(of: Quantity, laws: Distribution, weights: Array) -> Array:
    """The quantity of each setting's mixture, whose laws lie next to each other."""
    if len(weights) > 1:
        laws = average_of(laws[np.arange(len(laws)).reshape(-1, len(weights))], weights)
    values = evaluate(of, laws)
    if values.shape != laws.shape:
        raise DataError(f"`of` must give one value for each of {len(laws)} laws, not shape {values.shape}.")
    return values
