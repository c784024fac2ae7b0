"""Fitting series by a method and checking them on held-out runs; and the default's choice among the methods."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns, HeldOutSampler
from glamkit.core.support.arrays import TINY, Array, thinned
from glamkit.core.support.errors import ComponentError
from glamkit.curves.components import Components
from glamkit.curves.decomposition import Decomposition
from glamkit.curves.joint import CurveDependence
from glamkit.curves.sampler import SeriesSampler, varying
from glamkit.curves.scoring import Comparison, compared
from glamkit.curves.steps import fit_steps
from glamkit.registry import REGISTRY

_MOST_SCORED, _SAMPLES = 500, 19  # runs, and curves at each, whose range is then a 90 % interval
_COARSE = 0.01  # of the curves' range: with such steps they are not smooth, however few patterns they have
_PILOT, _WITHIN_REACH = 0.25, 0.1  # a share of the training, and what the rest may gain in the log of the CRPS
_CLEAR_GAIN = 0.01  # in that log; two equally good methods differ by up to so much through their samples alone
_FAULT_COST = 0.05  # in that log, for curves that are unlike the runs; the CRPS hardly sees a missed dependence


@attrs.frozen(eq=False)
class Tried:
    """A sampler, and how like the held-out runs its samples are."""

    sampler: SeriesSampler
    comparison: Comparison

    @property
    def faulty(self) -> set[str]:
        """The series that are unlike the runs, on their own or beside another series."""
        checks = self.comparison.checks
        pairs = [{link.first, link.second} for link in self.comparison.links if link.is_missed]
        linked = [name for pair in pairs if pair <= checks.keys() for name in pair]
        return {name for name, check in checks.items() if check.findings or name in linked}

    @property
    def loss(self) -> float:
        """The series and their readings count alike, whatever their units, unless they are the same in every run."""
        skills = [list(check.skill_constant.values()) for check in self.comparison.checks.values()]
        error = np.nanmean(np.log(np.maximum(1 - np.array(skills), TINY)))
        return float(error) + _FAULT_COST * len(self.faulty) / len(skills)


@attrs.frozen(eq=False)
class Trials:
    """What the methods are tried on.

    Attributes:
        numbers: The values of the outputs that are numbers and are not censored, by name.
        joined: Makes the dependence of all the outputs from a sampler of the series.
    """

    series: Sequence[CurveRuns]
    numbers: dict[str, Array]
    joined: Callable[[SeriesSampler], CurveDependence]
    rng: np.random.Generator
    executor: Any

    def by(self, method: CurveMethod) -> Tried:
        """One method for all the series."""
        modelled, known = varying(self.series), REGISTRY.identify("curve_methods", method)
        model, folds = self._fitted(method, modelled), self.series[0].folds

        @lru_cache(maxsize=1)
        def without(fold: int) -> CurveModel:
            return self._fitted(method, [curves[folds != fold] for curves in modelled])

        def by_refits(rows: Array, size: int, rng: np.random.Generator) -> Sequence[Array]:
            return without(folds[rows[0]]).sample(self.series[0].runs.X[rows], size, rng)

        name = type(method).__name__ if known is None else known[0]
        return self._checked(model, (name,) * len(modelled), model.held_out(modelled) or by_refits)

    def best(self) -> Tried:
        """Each method costs seconds, so this tries the likelier first, and the other only if it has a chance."""
        smooth = {curves.runs.output for curves in varying(self.series) if _is_smooth(curves)}
        tried = [self._led_by(smooth)]
        if smooth and self._led_by(set(), _PILOT).loss < tried[0].loss + _WITHIN_REACH:
            tried.append(self._led_by(set()))
        if faulty := tried[0].faulty - smooth:
            tried.append(self._led_by(smooth | faulty))
        best = min(tried, key=lambda own: own.loss)
        return best if best.loss < tried[0].loss - _CLEAR_GAIN else tried[0]

    def _led_by(self, smooth: set[str], effort: float = 1.0) -> Tried:
        """These series by components, and the others step by step behind them."""
        modelled = varying(self.series)
        leading = [position for position, curves in enumerate(modelled) if curves.runs.output in smooth]
        model: Any = None
        if leading:
            model = Components().fit([modelled[position] for position in leading], self.rng, self.executor)
        if len(leading) < len(modelled):
            model = fit_steps(modelled, self.rng, effort, model, leading)
        methods = tuple("components" if position in leading else "steps" for position in range(len(modelled)))
        return self._checked(model, methods, model.held_out(modelled))

    def _fitted(self, method: CurveMethod, series: Sequence[CurveRuns]) -> CurveModel:
        model = method.fit(series, self.rng, self.executor)
        if not isinstance(model, CurveModel):
            raise ComponentError(f"{type(method).__name__}.fit gave {type(model).__name__}, not a gk.core.CurveModel.")
        return model

    def _checked(self, model: CurveModel, methods: tuple[str, ...], held_out: HeldOutSampler) -> Tried:
        sampler = SeriesSampler(tuple(self.series), model, methods)
        first, rng = self.series[0], np.random.default_rng(0)
        scored, dependence = thinned(len(first), _MOST_SCORED), self.joined(sampler)
        scored = scored[np.argsort(first.folds[scored], kind="stable")]  # so that each blind model is made only once

        def sample(some: Array) -> dict[str, Array]:
            rows = scored[some]
            by_fold = np.split(rows, np.flatnonzero(np.diff(first.folds[rows])) + 1)
            parts = [sampler.named(held_out(own, _SAMPLES, rng), _SAMPLES, len(own)) for own in by_fold]
            curves = {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}
            return curves | dependence.sample_numbers(curves, first.runs.X[rows], False, rng)

        real = {name: curves.values for name, curves in sampler.by_name.items()} | self.numbers
        real = {name: values[scored] for name, values in real.items()}
        return Tried(sampler, compared(real, sampler.by_name, sample, _SAMPLES, first.runs.weights[scored]))


def _is_smooth(curves: CurveRuns) -> bool:
    is_coarse = curves.observation.step > _COARSE * np.ptp(curves.values)
    return not is_coarse and Decomposition.of(curves).is_smooth
