"""A quantity of one output, as a function of the setting."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import stats

from glamkit.analysis.events import Event
from glamkit.analysis.expectation import Expectation
from glamkit.analysis.integrate import REPLICATES, Average, Predict, Sample, Scenarios, average, terms_of, values_of
from glamkit.analysis.optimisation.restrictions import KnownFunction
from glamkit.analysis.optimisation.search_space import SearchSpace, runs_range, support_of_law
from glamkit.analysis.recalibration import finishing
from glamkit.analysis.slices import as_written, normal_scores
from glamkit.core.distributions.observed import latent_and_observation, roughly
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.categorical import Categorical, encode, has_text_levels
from glamkit.core.inputs.joint import categories_of, points_at
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, phrased

_POINTS_AT_ONCE = 2**16  # which bounds the memory
_FINISHING = 0.8  # of the usual chance that a run finishes; at a sharp edge, a half would leave even odds of a crash
_HOPELESS = 0.1  # of the chance over all the inputs; where so few runs finish, the emulator has seen next to nothing
_CRASH_SCENARIOS = 64  # at a sharp edge, one scenario more or less must stay well within the margin of `_FINISHING`
_COMPARED_SETTINGS = 16  # of the runs; a scenario that crashes at all of them is taken to crash anywhere
_USUAL_POINTS = 256  # enough for a mean or a median of the chance of finishing
_DRAWS_SCENARIOS = 64  # enough for the difference between a draw and the model, since both use the same ones


def _smoothed(model: ModelAdapter) -> ModelAdapter:
    return model.smoothed()


@attrs.frozen(eq=False)
class Target:
    """A quantity of the output's law over the random inputs, or the probability of an event under that law.

    If runs crash, it is that of the runs which finish. The model may have fewer inputs than `space`, or have them in
    another order.
    """

    model: ModelAdapter = attrs.field(converter=_smoothed)
    of: Statistic | Event
    space: SearchSpace
    is_for_new_runs: bool = False
    _is_rough: bool = False

    @classmethod
    def of_quantity(
        cls, model: ModelAdapter, of: Quantity, objective: Any, space: SearchSpace, is_for_new_runs: bool = False
    ) -> "Target":
        """The target for a user's `of`, or for their `objective` if there is one."""
        statistic = Statistic.of(of)
        if objective is not None:
            if of != "mean":
                raise DataError(
                    "An objective is a known function of the inputs, so it has no quantity. "
                    f"Leave out {phrased('of=', '--of')}."
                )
            known = KnownFunction.of(objective, space.inputs, [*space.domains, *space.fixed])
            return KnownTarget(model, statistic, space, is_for_new_runs, known=known)
        is_event = statistic.name == "exceedance" and statistic.function is None
        return cls(model, Event.of(None, statistic.at) if is_event else statistic, space, is_for_new_runs)

    def roughly(self) -> "Target":
        """The same with rough moments, which are quick for a model's draws."""
        return attrs.evolve(self, is_rough=isinstance(self.of, Statistic) and self.of.kind.is_integral)

    @property
    def moves_with_output(self) -> bool:
        """Whether a shift of the output shifts the quantity as far, as it does a mean or a quantile."""
        return isinstance(self.of, Statistic) and self.of.kind.is_output

    def describe(self) -> str:
        return self.of.describe(self.model.output)

    def draws(self, n: int, rng: np.random.Generator) -> list[ModelAdapter]:
        """Plausible models for it; none if its error is unknown."""
        return self.model.draws(n, rng)

    def scenarios(self, n: int, rng: np.random.Generator, replicates: int = 0) -> Scenarios:
        """About n of them, and twice as many for an event."""
        return Scenarios.of(self.of, 2 * n if isinstance(self.of, Event) else n, self.space.n_random, rng, replicates)

    def values(self, settings: Array, scenarios: Scenarios) -> Array:
        """The quantity at each setting."""
        return self.by_draws(settings, scenarios, [None])[0]

    def by_draws(self, settings: Array, scenarios: Scenarios, draws: Sequence[ModelAdapter | None]) -> Array:
        """The same with a row for each draw. None stands for the model itself."""
        return self._evaluate(settings, scenarios, [self._predicting(drawn) for drawn in draws])

    def ranking(self, settings: Array, scenarios: Scenarios, drawn: ModelAdapter | None = None) -> Array:
        """Numbers in the order of `values` that suit a search: no ties from rounding, and ratios of probabilities."""
        predict = self._predicting(drawn)
        if isinstance(self.of, Event):
            return np.log(self._evaluate(settings, scenarios, [predict])[0] + TINY)
        if self.of.kind.is_output and not self.of.kind.is_integral:
            return self._evaluate(settings, scenarios, [lambda points: latent_and_observation(predict(points))[0]])[0]
        return self._evaluate(settings, scenarios, [predict])[0]

    def average(self, setting: Array, n: int, draws: Sequence[ModelAdapter], rng: np.random.Generator) -> Average:
        """The quantity at one setting, from scenarios that no search has seen."""
        scenarios = self._where_runs_finish(self.scenarios(n, rng, REPLICATES), setting[None])
        sample = self._sample(setting[None], scenarios)
        found = average(self.of, sample, terms_of(self.of, self._predicting(None)(sample.flat)))
        if not draws or not np.isfinite(found.estimate[0]):
            return found
        drawn = self.by_draws(setting[None], self.scenarios(_DRAWS_SCENARIOS, rng), [None, *draws])
        return attrs.evolve(found, draws=found.estimate + drawn[1:] - drawn[0])

    def misfit_near(self, setting: Array, scenarios: Scenarios) -> float:
        """How far the held-out runs nearest to a setting lie above their predictions, beyond what chance explains."""
        runs = self.model.record.weighted_by
        if runs is None or runs.outcomes.points is None:
            return 0.0
        points = self._sample(setting[None], scenarios).flat
        rows = _nearest(self.model, runs.outcomes.points, points[0], self._set_columns)
        near, here = runs.law[rows], self.model.law(points)
        output = Expectation(np.asarray, self.model.n_runs)
        means = output.means(near)
        residuals = output.observed(runs, means)[rows] - means
        # Noisier runs say less of a quiet setting, so their residuals are scaled down to its noise.
        noise = np.average(output.spreads(here, output.means(here)), weights=scenarios.weights)
        residuals *= noise / np.maximum(output.spreads(near, means), noise + TINY)
        weights = runs.outcomes.weights[rows]
        bias = np.average(residuals, weights=weights)
        variance = np.average((residuals - bias) ** 2, weights=weights) / weights.sum()
        return float(np.sign(bias) * np.sqrt(max(bias**2 - variance, 0)))

    def possible_values(self, setting: Array) -> tuple[float, float]:
        """The least and the greatest value that the quantity can have."""
        if isinstance(self.of, Event):
            return 0.0, 1.0
        if not self.of.kind.is_output:
            return self.of.kind.least, np.inf
        seen = latent_and_observation(self.model.law(self._own(self.space.points(setting[None])[0])))[1]
        return seen.lower, seen.upper

    def is_within_ranges(self, settings: Array) -> Array:
        """Which settings lie within the range of the model's runs in each input."""
        points, columns = self._own(self.space.points(settings)[:, 0]), self._columns_among(self.space.domains)
        lower, upper = np.reshape([runs_range(self.model, column) for column in columns], (-1, 2)).T
        return np.all((points[:, columns] >= lower) & (points[:, columns] <= upper), axis=1)

    def is_supported(self, settings: Array) -> Array:
        """Which settings lie in no region that the runs leave empty, and where runs are not likely to crash."""
        is_supported = 1 - self.crash_probability(settings) >= self._least_finishing
        if self._support is not None:
            points = self._own(self.space.points(settings)[:, 0])
            is_supported &= ~self._support.far_off(points[:, self._set_columns], with_rim=True)
        return is_supported

    def crash_probability(self, settings: Array) -> Array:
        """At each setting, over the random inputs."""
        sample = self._sample(settings, self._crash_scenarios)
        return self.model.crash_probability(sample.flat).reshape(sample.points.shape[:2]) @ sample.weights

    @cached_property
    def _crash_scenarios(self) -> Scenarios:
        return Scenarios.of(None, _CRASH_SCENARIOS, self.space.n_random, np.random.default_rng(0))  # a fixed rule

    @cached_property
    def _least_finishing(self) -> float:
        """The least chance of finishing that a setting may have.

        No setting is to blame for crashes that come at random, or from inputs that are random or held. So each is
        compared with the typical setting of a run that finishes, under the same random and held inputs.
        """
        chances = np.sort(1 - self.crash_probability(self._usual_settings))
        usual = chances[np.searchsorted(np.cumsum(chances), chances.sum() / 2)]  # the median, weighted by the chance
        return float(max(_FINISHING * usual, _HOPELESS * finishing(self.model, self._anywhere).mean()))

    @cached_property
    def _anywhere(self) -> Array:
        """Fixed points that follow the distribution of the model's inputs."""
        inputs = self.model.inputs
        return points_at(inputs, normal_scores(_USUAL_POINTS, len(inputs), np.random.default_rng(0)))

    @cached_property
    def _usual_settings(self) -> Array:
        """For some runs that finished, the nearest setting of `space`."""
        points = self._anywhere if self.model.support is None else self.model.support.points[:_USUAL_POINTS]
        settings, names = np.repeat(self.space.middle, len(points), axis=0), self.model.inputs.names
        for position, name in enumerate(self.space.names):
            if name in names:
                settings[:, position] = points[:, names.index(name)]
        return self.space.settings(self.space.positions(settings))

    @cached_property
    def _set_columns(self) -> list[int]:
        return self._columns_among({**self.space.domains, **self.space.fixed})

    @cached_property
    def _support(self) -> RunSupport | None:
        """New runs may go wherever a declared correlation has points."""
        is_law_first = self.is_for_new_runs or self.model.support is None
        support = (support_of_law(self.model.inputs) if is_law_first else None) or self.model.support
        return support.seen_in(self.model.inputs, self._set_columns) if support and self._set_columns else None

    def _columns_among(self, columns: Iterable[int]) -> list[int]:
        """The model's own columns for some of those of `space`."""
        names = {self.space.inputs.names[column] for column in columns}
        return [column for column, name in enumerate(self.model.inputs.names) if name in names]

    def doubts_at(self, setting: Array, scenarios: Scenarios) -> list[Diagnostic]:
        """The model's own, at one setting."""
        return self.model.doubts_at(self._sample(setting[None], scenarios).flat)

    def _predicting(self, drawn: ModelAdapter | None) -> Predict:
        if drawn is None and isinstance(self.of, Event):
            # The fitted law is often bounded, and would call every setting beyond some edge perfectly safe.
            return self.model.predictive
        law = (drawn or self.model).law
        return (lambda points: roughly(law(points))) if self._is_rough else law

    def _evaluate(self, settings: Array, scenarios: Scenarios, models: Sequence[Predict]) -> Array:
        blocks = np.array_split(settings, 1 + len(settings) * len(scenarios.weights) // _POINTS_AT_ONCE)
        # The same weights serve every setting, or one would gain by making its worst runs crash.
        weighted = self._where_runs_finish(scenarios, self._usual_settings[:_COMPARED_SETTINGS])
        return np.hstack([values_of(self.of, self._sample(block, weighted), models) for block in blocks])

    def _where_runs_finish(self, scenarios: Scenarios, settings: Array) -> Scenarios:
        """The scenarios, each weighted by its best chance of finishing at one of these settings."""
        if not self.space.n_random:
            return scenarios
        chances = finishing(self.model, self._sample(settings, scenarios).flat).reshape(len(settings), -1).max(axis=0)
        usual = np.average(chances, weights=scenarios.weights)
        return attrs.evolve(scenarios, weights=scenarios.weights * chances / usual)

    def _sample(self, settings: Array, scenarios: Scenarios) -> Sample:
        points = self.space.points(settings, scenarios.scores)
        own = self._own(points.reshape(-1, points.shape[-1]))
        return Sample(own.reshape(*points.shape[:2], own.shape[-1]), scenarios.weights, scenarios.replicates)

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


@attrs.frozen(eq=False)
class KnownTarget(Target):
    """A known function of the setting. The model only says where its runs lay, and where they finish."""

    known: KnownFunction = attrs.field(kw_only=True)

    def describe(self) -> str:
        return self.known.name

    def draws(self, n: int, rng: np.random.Generator) -> list[ModelAdapter]:
        return [self.model] * n  # under which it is the same, and so has no error

    def average(self, setting: Array, n: int, draws: Sequence[ModelAdapter], rng: np.random.Generator) -> Average:
        return Average(self.known(self.space.points(setting[None])[:, 0]), np.empty((0, 1)))

    @property
    def moves_with_output(self) -> bool:
        return False

    def possible_values(self, setting: Array) -> tuple[float, float]:
        return -np.inf, np.inf

    def _evaluate(self, settings: Array, scenarios: Scenarios, models: Sequence[Predict]) -> Array:
        return np.tile(self.known(self.space.points(settings)[:, 0]), (len(models), 1))


def _nearest(model: ModelAdapter, points: Array, point: Array, columns: Sequence[int]) -> Array:
    """The rows of the √n points that are nearest to one point, by their ranks in these columns.

    As n grows, so many lie ever closer to it, and their mean is ever more precise.
    """
    ranks = stats.rankdata(np.vstack([point, points])[:, columns], axis=0) / len(points)
    gaps, is_category = ranks[1:] - ranks[0], np.isin(columns, list(categories_of(model.inputs)))
    distances = np.linalg.norm(np.where(is_category, gaps != 0, gaps), axis=1)
    return np.argsort(distances, kind="stable")[: round(np.sqrt(len(points)))]
