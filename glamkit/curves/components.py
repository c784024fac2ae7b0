"""Curves by components: a few principal components, a joint emulator of their scores, and what they leave."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.curve_method import CurveMethod, CurveModel, CurveRuns, HeldOutSampler
from glamkit.core.fitting.runs import Output, Runs, distinct, with_y
from glamkit.core.support.arrays import Array, thinned
from glamkit.core.support.errors import muted
from glamkit.core.support.limits import MAX_OUTPUTS
from glamkit.core.support.linalg import one_blas_thread
from glamkit.curves.remainders import Remainders, leading_directions
from glamkit.curves.scale import reach_of, unwarped, warped, warped_interval
from glamkit.fitting.recipe import fit_runs, resolve_method
from glamkit.joint.dependence import copulas_without, residuals_of
from glamkit.joint.emulator import parts_of_joint
from glamkit.joint.law import JointLaw, joint_law_of
from glamkit.pickles import Portable

_MOST_COMPONENTS = 8  # each costs a default fit
_LEAST_SHARE = 1e-3  # of the variance; smaller components are mostly bends of the large ones, which remainders keep
_MOST_ROUGH = 0.06  # the squares of the changes that are left, over those of the changes that are followed
_LEAST_REMAINDER = 1e-6  # of the scores' spread; single precision leaves less
_OWN_SHARE = 0.1  # of a remainder's variance at a time, which is taken as independent, since the runs show few patterns
_LEAST_ERROR = 1e-3  # of the curves' spread: no observed value is trusted further
_DEGREES = 10  # of freedom of the scores' likelihood, whose true law is seldom normal
_MOST_COMPARED = 300  # times of an observed curve, which are plenty for so few scores


@attrs.frozen(eq=False)
class Decomposition(Portable):
    """level = mean + scores · components + remainder, on the warp's scale. `scores` and `remainders` are the runs'."""

    mean: Array
    components: Array
    scores: Array
    remainders: Array

    @classmethod
    def of(cls, curves: CurveRuns, most: int = _MOST_COMPONENTS) -> "Decomposition":
        levels = warped(curves.warp, curves.values)
        mean = levels.mean(axis=0)
        centred = levels - mean
        sizes, directions = leading_directions(centred, _MOST_COMPONENTS)
        count = min(int(np.sum(sizes**2 > _LEAST_SHARE * np.sum(sizes**2))), most)
        components = directions[:count]
        scores = centred @ components.T
        return cls(mean, components, scores, centred - scores @ components)

    @property
    def is_smooth(self) -> bool:
        """Whether far fewer components than times follow nearly all the changes from one time to the next."""
        rest, followed = (np.sum(np.diff(own) ** 2) for own in (self.remainders, self.scores @ self.components))
        return bool(rest < _MOST_ROUGH * followed and 2 * len(self.components) <= len(self.mean))

    @cached_property
    def remainder_model(self) -> Remainders:
        """It takes a moment, so files and pickles hold only the runs' own remainders."""
        with one_blas_thread(), np.errstate(all="ignore"):
            return Remainders.of(self.scores, self.remainders)

    def levels(self, sampled: Array, lenders: Array) -> Array:
        """For scores along the last axis, which may be followed by the log of the size of the chance.

        `lenders` are the runs whose patterns of chance the curves get.
        """
        rows, count = np.nan_to_num(sampled).reshape(-1, sampled.shape[-1]), len(self.components)
        margin = np.ptp(self.scores, axis=0)  # far off the runs, an emulator may give any number
        scores = rows[:, :count].clip(self.scores.min(axis=0) - margin, self.scores.max(axis=0) + margin)
        levels = self.remainder_model.sample(scores, rows[:, count] if rows.shape[1] > count else None, lenders)
        levels += scores @ self.components
        return (levels + self.mean).reshape(*sampled.shape[:-1], -1)

    def without(self, is_hidden: Array) -> "Decomposition":
        """What the other runs alone show: the mean, the shape that goes with each score, and their remainders."""
        scores = self.scores[~is_hidden]
        departures = scores @ self.components + self.remainders[~is_hidden]
        design = np.column_stack([np.ones(len(scores)), scores])
        shapes = np.linalg.lstsq(design, departures)[0]
        return Decomposition(self.mean + shapes[0], shapes[1:], scores, departures - design @ shapes)

    def described(self, levels: Array) -> Array:
        """The scores of new curves, each followed by the log of the size of its chance."""
        scores = (levels - self.mean) @ self.components.T
        log_sizes = self.remainder_model.log_sizes_of(scores, levels - self.mean - scores @ self.components)
        return np.column_stack([scores, log_sizes])


@attrs.frozen(eq=False)
class ComponentSeries(Portable):
    """How the scores of one series become its curves.

    Attributes:
        has_size: Whether the scores are followed by the size of the remainder's chance part. They are not in files
            up to format 3, nor for curves whose remainders are only rounding.
        fixed, direction: As in `CurveRuns`.
        reach: The levels beyond which no curve goes.
    """

    decomposition: Decomposition
    has_size: bool
    warp: Warp | None
    observation: Observation
    fixed: Array
    direction: int
    reach: tuple[float, float]

    @classmethod
    def of(cls, curves: CurveRuns, most: int) -> "ComponentSeries":
        """With at most so many components."""
        own = Decomposition.of(curves, most)
        has_size = bool(own.remainders.std() > _LEAST_REMAINDER * own.scores.std())
        return cls(own, has_size, curves.warp, curves.observation, curves.fixed, curves.direction, reach_of(curves))

    @property
    def n_targets(self) -> int:
        return len(self.decomposition.components) + self.has_size

    @property
    def targets(self) -> dict[str, Array]:
        """What the scores' emulator is fitted to, by name."""
        targets = {f"component {k + 1}": scores for k, scores in enumerate(self.decomposition.scores.T)}
        if self.has_size:
            targets["size of the chance"] = self.decomposition.remainder_model.log_sizes
        return targets

    def curves(self, levels: Array) -> Array:
        """The values at these levels."""
        levels = levels.clip(*self.reach)
        values = np.where(np.isnan(self.fixed), self.observation.observe(unwarped(self.warp, levels)), self.fixed)
        return self.direction * np.maximum.accumulate(self.direction * values, axis=-1) if self.direction else values

    def log_likelihoods(self, law: JointLaw, observed: Array, noise: Array) -> Array:
        """Those of observed curves, by a Student distribution with the bulk and the correlation of this `law`."""
        own, curves = self.decomposition, np.atleast_2d(observed)
        seen = np.flatnonzero(~np.isnan(curves[0]))
        seen = seen[thinned(len(seen), _MOST_COMPARED)]
        levels, errors = self._levels_seen(curves[:, seen], noise[seen], seen)
        covariance = own.remainders[:, seen].T @ own.remainders[:, seen] / len(own.remainders)
        covariance += np.diag(_OWN_SHARE * covariance.diagonal() + errors**2)
        root = np.linalg.cholesky(covariance)
        # In these units the errors are standard, and all that the curve says of the scores lies along `axes`.
        axes, loadings = np.linalg.qr(linalg.solve_triangular(root, own.components[:, seen].T, lower=True))
        standard = linalg.solve_triangular(root, (levels - own.mean[seen]).T, lower=True).T
        found = standard @ axes
        if self.has_size:
            # Only a whole curve without further noise shows the size of its chance as the runs did.
            is_whole = not (np.isnan(curves).any() or noise.any())
            loadings = linalg.block_diag(loadings, np.full((int(is_whole), 1), 1 / _LEAST_ERROR))
            if is_whole:
                log_sizes = own.described(np.clip(warped(self.warp, curves), *self.reach))[:, -1]
                found = np.column_stack([found, log_sizes / _LEAST_ERROR])
        centres, spreads = np.transpose([rough_bulk(law[name]) for name in law.outputs], (1, 2, 0))
        scaled = loadings * spreads[:, None]
        roots = np.linalg.cholesky(scaled @ law.correlation @ scaled.swapaxes(1, 2) + np.eye(len(loadings)))
        squares = np.sum(np.linalg.solve(roots, (found - centres @ loadings.T)[..., None]) ** 2, axis=(1, 2))
        # The same at every point, but it shows a curve that the components cannot follow.
        unexplained = np.log1p(np.sum((standard - standard @ axes @ axes.T) ** 2, axis=1))
        bulk = (_DEGREES + len(loadings)) / 2 * np.log1p(squares / _DEGREES)
        return -bulk - np.linalg.slogdet(roots)[1] - unexplained

    def _levels_seen(self, values: Array, noise: Array, seen: Array) -> tuple[Array, Array]:
        """The levels, and an error for each time. Near a bound a value says little, and gets the runs' own spread."""
        own = self.decomposition
        spreads = np.sqrt(own.scores.var(axis=0) @ own.components**2 + own.remainders.var(axis=0))
        levels, errors = warped_interval(self.warp, self.observation, values, noise)
        errors = np.where(np.isfinite(errors), errors, spreads[seen]).mean(axis=0)
        levels = np.where(np.isfinite(levels), levels, own.mean[seen])
        return levels, np.hypot(errors, _LEAST_ERROR * spreads.mean())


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

    def log_likelihoods(self, points: Array, observed: Array, noise: Array, seed: int) -> Array:
        (series,) = self.series
        return series.log_likelihoods(joint_law_of(self.scores, points), observed, noise)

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
        most = min(_MOST_COMPONENTS, MAX_OUTPUTS // len(series) - 1)  # each series has a size too
        parts = tuple(ComponentSeries.of(curves, most) for curves in series)
        all_runs = []
        for curves, own in zip(series, parts, strict=True):
            runs, whose = attrs.evolve(curves.runs, crashed=None), f" of {curves.runs.output}" * (len(series) > 1)
            all_runs += [with_y(runs, y, Output(name + whose, -np.inf, np.inf, 0)) for name, y in own.targets.items()]
        with muted():  # the sampled curves are checked in their place
            return ComponentModel(parts, fit_runs(resolve_method("auto", {}), all_runs, executor=executor))
