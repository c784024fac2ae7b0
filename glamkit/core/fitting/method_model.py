"""Any method's model as a member of a stack: cross-validation gives its held-out predictions, and its error."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed, without_observation
from glamkit.core.distributions.quantile_table import SCORES, QuantileTable, tabulated
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.contracts import Method, Optimizer
from glamkit.core.fitting.held_out_runs import Folds, scored_rows
from glamkit.core.fitting.intervals import log_likelihoods
from glamkit.core.fitting.member import Candidate, MemberModel, with_wide_tail
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.predictive import Memory
from glamkit.core.fitting.runs import Output, Runs, select
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError, UnknownUncertaintyError, silenced

_MOST_REMEMBERED = 2**15  # points, at which the quantiles of a model and of its folds take 100 MB


@attrs.frozen(eq=False)
class MethodModel(MemberModel):
    """A model that knows nothing of stacks.

    Attributes:
        model: What the method's `fit` gave.
        method: The method, for refits. None if a model file could not hold it.
        observation: The stack's bounds and step.
        fold_models: The fits that each lacked a fold, if the model has no draws of its own. A draw then moves its
            quantiles by a random combination of theirs, which is the jackknife.
        moves: For a draw, the factors of that combination.
    """

    model: Any
    method: Method | None
    observation: Observation
    fold_models: tuple[Any, ...] = ()
    moves: Array | None = None
    _memory: Memory | None = None

    def law(self, points: Array) -> Distribution:
        if self.moves is None:
            return latent_law(self.model, points, self.observation)
        is_remembered = self._memory is not None and len(points) <= _MOST_REMEMBERED
        own, deviations = self._memory.recalled(points, self._tables) if is_remembered else self._tables(points)  # type: ignore[union-attr]
        return QuantileTable(np.sort(own + np.tensordot(self.moves, deviations, axes=1), axis=0))

    def draws(self, n: int, rng: np.random.Generator) -> Sequence["MethodModel"]:
        if not n:
            return []
        if self.fold_models and self.moves is None:
            count, memory = len(self.fold_models), Memory()
            # So few folds leave the variance itself in doubt, and this gives Student's t in place of a normal error.
            moves = rng.standard_normal((n, count)) * (count - 1) / np.sqrt(count * rng.chisquare(count - 1, (n, 1)))
            return [attrs.evolve(self, moves=own, memory=memory) for own in moves]
        if drawn := ModelAdapter(self.model).draws(n, rng):
            return [attrs.evolve(self, model=own.model) for own in drawn]
        raise UnknownUncertaintyError("This emulator is a draw or a refit, so it does not know its own uncertainty.")

    def predictive(self, points: Array, n_runs: int) -> Distribution:
        if self.fold_models:
            return super().predictive(points, n_runs)
        return with_wide_tail(
            without_observation(ModelAdapter(self.model).predictive(points), self.observation), n_runs
        )

    def refit(
        self, runs: Runs, observation: Observation, optimizer: Optimizer | None, rng: np.random.Generator
    ) -> Candidate:
        if self.method is None:
            raise ComponentError(f"The model file does not say which method made its {type(self.model).__name__}.")
        model = _fitted(self.method, runs, observation, rng)
        return Candidate(MethodModel(model, self.method, observation), optima=[_optimum_of(model)])

    def describe(self, output: str) -> str:
        if ModelAdapter(self.model).record.method == "auto":
            return f"the default fit of {output}"
        return f"a fit of {output} by {type(self.method or self.model).__name__}"

    def _tables(self, points: Array) -> Iterator[Array]:
        """The model's quantiles; and for each fold, how far that fit's lie from the mean of all the folds'."""
        yield tabulated(latent_law(self.model, points, self.observation))
        of_folds = np.array([tabulated(latent_law(model, points, self.observation)) for model in self.fold_models])
        yield of_folds - of_folds.mean(axis=0)


def latent_law(model: Any, points: Array, observation: Observation) -> Distribution:
    """Any model's prediction, without the rounding and the bounds that the stack will apply."""
    return without_observation(ModelAdapter(model).law(points.copy()), observation)


def method_candidate(
    method: Method, folds: Folds, observation: Observation, rng: np.random.Generator, model: Any, held_out: Any
) -> Candidate:
    """See `StackTask.candidate`. Every fit starts from the same random state, as it would outside a stack."""
    if model is None:
        model = _fitted(method, folds.table(), observation, copy.deepcopy(rng))
    has_draws = bool(ModelAdapter(model).draws(1, copy.deepcopy(rng)))
    left_out = range(len(folds.hidden)) if held_out is None or not has_draws else ()
    fold_models = tuple(_fitted(method, folds.table(fold), observation, copy.deepcopy(rng)) for fold in left_out)
    scored = scored_rows(folds.runs)
    runs = select(folds.runs, scored)
    if held_out is None:
        table = np.empty((len(SCORES), len(scored)))
        for fold, fold_model in enumerate(fold_models):
            is_hidden = folds.labels[scored] == fold
            table[:, is_hidden] = tabulated(latent_law(fold_model, runs.X[is_hidden], observation))
    else:
        table = tabulated(without_observation(as_distribution(held_out), observation))
    member = MethodModel(model, method, observation, () if has_draws else fold_models)
    degrees_of_freedom = _degrees_of_freedom(member, table, runs)
    return Candidate(member, table, optima=[_optimum_of(model)], degrees_of_freedom=degrees_of_freedom)


def _fitted(method: Method, runs: Runs, observation: Observation, rng: np.random.Generator) -> Any:
    declared = Output(runs.output, observation.lower, observation.upper, observation.step)
    with silenced():  # the stack's own report speaks for the model that the user gets
        return method.fit(attrs.evolve(runs, declared=declared), rng)


def _optimum_of(model: Any) -> Optimum:
    """What its report says of convergence."""
    converged = ModelAdapter(model).reported("converged", True)
    return Optimum(np.empty(0), np.nan, converged, (), f"That concerns the member {type(model).__name__}.")


def _degrees_of_freedom(member: MethodModel, held_out: Array, runs: Runs) -> float:
    """What the log-likelihood gains from having seen the runs, which for a linear model is its number of terms."""
    tables = tabulated(member.law(runs.X)), held_out
    if held_out.shape != tables[0].shape or not np.isfinite(tables).all():
        raise ComponentError("It must predict a distribution with finite quantiles for each run.")
    laws = (Observed(QuantileTable(table), member.observation) for table in tables)
    gains = np.subtract(*(log_likelihoods(law, runs.y, runs.censored) for law in laws))
    return max(float(runs.weights @ np.where(np.isfinite(gains), gains, 0.0)), 1.0)
