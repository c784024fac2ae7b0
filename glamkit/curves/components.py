"""Curves by components: a few principal components, a joint emulator of their scores, and what they leave."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns, HeldOutSampler
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.fitting.particles import Particles
from glamkit.core.fitting.runs import Output, Runs, distinct, with_y
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import muted
from glamkit.core.support.limits import MAX_OUTPUTS
from glamkit.curves.conditioning import conditioned, under_other_inputs
from glamkit.curves.decomposition import MOST_COMPONENTS, ComponentSeries, Decomposition
from glamkit.fitting.recipe import fit_runs, resolve_method
from glamkit.joint.dependence import copulas_without, residuals_of
from glamkit.joint.emulator import parts_of_joint
from glamkit.joint.law import JointLaw, joint_law_of


@attrs.frozen(eq=False)
class ComponentModel(CurveModel):
    """Series that are made from their scores, and the emulator of all those scores, series by series.

    The series of a sampled run take their patterns of chance from the same real run, so their noise belongs together.
    """

    series: tuple[ComponentSeries, ...]
    scores: Any

    def describe(self, position: int) -> str:
        count = len(self.series[position].decomposition.components)
        return f"by {count} principal components, with an emulator of their scores"

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> list[Array]:
        sampled = joint_law_of(self.scores, points).sample(size, rng=rng)
        return self._curves([own.decomposition for own in self.series], sampled, rng)

    def held_out(self, series: Sequence[CurveRuns]) -> HeldOutSampler:
        """From each score's held-out distribution, and from the other folds' correlations, shapes and remainders."""
        runs, folds, models = series[0].runs, series[0].folds, models_of(self.scores)
        all_runs = [attrs.evolve(runs, y=y) for own in self.series for y in own.targets.values()]
        laws = {name: _held_out_law(models[name], own) for name, own in zip(models, all_runs, strict=True)}
        copulas = []
        if len(models) > 1:
            dependence: Any = parts_of_joint(self.scores)[0]
            copulas = copulas_without(dependence.copula, residuals_of(list(models.values()), all_runs), folds)

        @lru_cache(maxsize=1)  # the runs come fold by fold, and the remainders of all the folds would fill the memory
        def without(fold: int) -> list[Decomposition]:
            return [own.decomposition.without(folds == fold) for own in self.series]

        def sample(rows: Array, size: int, rng: np.random.Generator) -> list[Array]:
            fold = folds[rows[0]]
            correlation = copulas[fold].correlation(runs.X[rows]) if copulas else np.ones((len(rows), 1, 1))
            law = JointLaw({name: own[rows] for name, own in laws.items()}, correlation)
            return self._curves(without(fold), law.sample(size, rng=rng), rng)

        return sample

    def draws(self, n: int, rng: np.random.Generator) -> list["ComponentModel"]:
        return [attrs.evolve(self, scores=drawn) for drawn in self.scores.draws(n, rng=rng)]

    def follow(
        self, points: Array, measured: Sequence[Measurements], particles: Particles, rng: np.random.Generator
    ) -> list[Array]:
        return conditioned(self.series, joint_law_of(self.scores, points), measured, particles, rng)

    def carry_on(
        self, points: Array, curves: Sequence[Array], n_past: Sequence[int], later: Array, rng: np.random.Generator
    ) -> Sequence[Array]:
        if np.array_equal(points, later):
            return curves
        laws = joint_law_of(self.scores, points), joint_law_of(self.scores, later)
        return under_other_inputs(self.series, curves, n_past, *laws)

    def _curves(self, decompositions: Sequence[Decomposition], sampled: Array, rng: np.random.Generator) -> list[Array]:
        lenders = rng.integers(len(decompositions[0].scores), size=sampled[..., 0].size)
        scores = np.split(sampled, np.cumsum([own.n_targets for own in self.series[:-1]], dtype=int), axis=-1)
        parts = zip(self.series, decompositions, scores, strict=True)
        return [series.curves(decomposition.levels(own, lenders)) for series, decomposition, own in parts]


def _held_out_law(emulator: Any, runs: Runs) -> Distribution:
    """At each run. Of very many runs only some are held out, and none then flatters the fit."""
    held_out = emulator.record.held_out
    return ModelAdapter(emulator).law(runs.X) if held_out.outcomes.left_out else held_out.law[distinct(runs)[1]]


@attrs.frozen
class Components(CurveMethod):
    """Principal components with a default fit to the scores of each, which suit smooth curves."""

    def fit(self, series: Sequence[CurveRuns], rng: np.random.Generator, executor: Any = None) -> ComponentModel:
        most = min(MOST_COMPONENTS, MAX_OUTPUTS // len(series) - 1)  # each series has a size too
        parts = tuple(ComponentSeries.of(curves, most) for curves in series)
        all_runs = []
        for curves, own in zip(series, parts, strict=True):
            runs, whose = attrs.evolve(curves.runs, crashed=None), f" of {curves.runs.output}" * (len(series) > 1)
            all_runs += [with_y(runs, y, Output(name + whose, -np.inf, np.inf, 0)) for name, y in own.targets.items()]
        with muted():  # the sampled curves are checked in their place
            return ComponentModel(parts, fit_runs(resolve_method("auto", {}), all_runs, executor=executor))
