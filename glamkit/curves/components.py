"""Curves by components: a few principal components, a joint emulator of their scores, and the runs' own remainders."""

from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import linalg, spatial

from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.runs import Output, distinct
from glamkit.core.support.arrays import Array, thinned
from glamkit.core.support.errors import muted
from glamkit.curves.runs import CurveRuns, of_reading, unwarped, warped_interval
from glamkit.fitting.recipe import fit_runs, resolve_method
from glamkit.joint.law import JointLaw
from glamkit.pickles import Portable

_MOST_COMPONENTS = 8  # each costs a default fit
_LEAST_SHARE = 1e-3  # of the variance; smaller components are mostly bends of the large ones, which remainders keep
_MOST_ROUGH = 0.06  # the squares of the changes that are left, over those of the changes that are followed
_SPARE, _POWERS = 10, 3  # directions and passes of the randomised decomposition (Halko, Martinsson and Tropp, 2011)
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
    def of(cls, levels: Array) -> "Decomposition":
        mean = levels.mean(axis=0)
        centred = levels - mean
        basis = np.random.default_rng(0).standard_normal((len(mean), _MOST_COMPONENTS + _SPARE))
        for _ in range(_POWERS):
            basis = np.linalg.qr(centred.T @ np.linalg.qr(centred @ basis)[0])[0]
        _, sizes, directions = np.linalg.svd(centred @ basis, full_matrices=False)
        count = min(int(np.sum(sizes**2 > _LEAST_SHARE * np.sum(sizes**2))), _MOST_COMPONENTS)
        components = directions[:count] @ basis.T
        scores = centred @ components.T
        return cls(mean, components, scores, centred - scores @ components)

    @property
    def is_smooth(self) -> bool:
        """Whether far fewer components than times follow nearly all the changes from one time to the next."""
        rest, followed = (np.sum(np.diff(own) ** 2) for own in (self.remainders, self.scores @ self.components))
        return bool(rest < _MOST_ROUGH * followed and 2 * len(self.components) <= len(self.mean))

    def levels(self, scores: Array) -> Array:
        """With the remainder of the run whose scores are nearest, which is then of the right size and bend."""
        margin = np.ptp(self.scores, axis=0)  # far off the runs, an emulator may give any number
        scores = np.nan_to_num(scores).clip(self.scores.min(axis=0) - margin, self.scores.max(axis=0) + margin)
        levels = self.remainders[self._tree.query(scores / self._units)[1]]
        levels += scores @ self.components
        return levels + self.mean

    @cached_property
    def _units(self) -> Array:
        """Half way between the scores' own and their deviations, so that the small components count too."""
        return np.sqrt(self.scores.std(axis=0))

    @cached_property
    def _tree(self) -> Any:
        return spatial.KDTree(self.scores / self._units)


@attrs.frozen(eq=False)
class ComponentModel(Portable):
    """A decomposition with the emulator of its scores: a joint one, unless there is one component.

    Attributes:
        fixed, direction: As in `CurveRuns`.
        reach: The levels beyond which no curve goes.
    """

    decomposition: Decomposition
    scores: Any
    warp: Warp | None
    observation: Observation
    fixed: Array
    direction: int
    reach: tuple[float, float]

    name: ClassVar[str] = "components"

    def describe(self) -> str:
        return f"by {len(self.decomposition.components)} principal components, with an emulator of their scores"

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Curves of the shape (size, n, T)."""
        return self._curves(self._law(points).sample(size, rng=rng))

    def held_out(self, curves: CurveRuns, rows: Array, size: int, rng: np.random.Generator) -> Array:
        """Samples at some of its runs, from each score's held-out law. The components and the copula have seen them."""
        law, laws = self._law(curves.runs.X[rows]), {}
        for scores, (name, emulator) in zip(self.decomposition.scores.T, models_of(self.scores).items(), strict=True):
            held_out, places = emulator.record.held_out, distinct(attrs.evolve(curves.runs, y=scores))[1]
            # Of very many runs only some are held out, and none then flatters the fit.
            laws[name] = law[name] if held_out.outcomes.left_out else held_out.law[places[rows]]
        return self._curves(JointLaw(laws, law.correlation).sample(size, rng=rng))

    def draws(self, n: int, rng: np.random.Generator) -> list["ComponentModel"]:
        return [attrs.evolve(self, scores=drawn) for drawn in self.scores.draws(n, rng=rng)]

    def log_likelihoods(self, points: Array, observed: Array, noise: Array, seed: int) -> Array:
        """As in `StepModel`, by a Student law with the bulk and the correlation of the scores."""
        own, curves, law = self.decomposition, np.atleast_2d(observed), self._law(points)
        seen = np.flatnonzero(~np.isnan(curves[0]))
        seen = seen[thinned(len(seen), _MOST_COMPARED)]
        levels, errors = self._levels_seen(curves[:, seen], noise[seen], seen)
        covariance = own.remainders[:, seen].T @ own.remainders[:, seen] / len(own.remainders)
        covariance += np.diag(_OWN_SHARE * covariance.diagonal() + errors**2)
        root = np.linalg.cholesky(covariance)
        # In these units the errors are standard, and all that the curve says of the scores lies along `axes`.
        axes, loadings = np.linalg.qr(linalg.solve_triangular(root, own.components[:, seen].T, lower=True))
        standard = linalg.solve_triangular(root, (levels - own.mean[seen]).T, lower=True).T
        centres, spreads = np.transpose([rough_bulk(law[name]) for name in law.outputs], (1, 2, 0))
        scaled = loadings * spreads[:, None]
        roots = np.linalg.cholesky(scaled @ law.correlation @ scaled.swapaxes(1, 2) + np.eye(len(loadings)))
        squares = np.sum(np.linalg.solve(roots, (standard @ axes - centres @ loadings.T)[..., None]) ** 2, axis=(1, 2))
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

    def _law(self, points: Array) -> JointLaw:
        with muted():
            law = self.scores.predict(points)
        return law if isinstance(law, JointLaw) else JointLaw({self.scores.output: law}, np.ones((len(points), 1, 1)))

    def _curves(self, scores: Array) -> Array:
        levels = self.decomposition.levels(scores).clip(*self.reach)
        values = np.where(np.isnan(self.fixed), self.observation.observe(unwarped(self.warp, levels)), self.fixed)
        return self.direction * np.maximum.accumulate(self.direction * values, axis=-1) if self.direction else values


def fit_components(curves: CurveRuns, decomposition: Decomposition, executor: Any) -> ComponentModel:
    """A default fit for each component."""
    runs = attrs.evolve(curves.runs, crashed=None)
    outputs = [Output(f"component {k + 1}", -np.inf, np.inf, 0) for k in range(len(decomposition.components))]
    all_runs = [of_reading(runs, y, output) for y, output in zip(decomposition.scores.T, outputs, strict=True)]
    with muted():  # the sampled curves are checked in their place
        scores = fit_runs(resolve_method("auto", {}), all_runs, executor=executor)
    return ComponentModel(
        decomposition, scores, curves.warp, curves.observation, curves.fixed, curves.direction, curves.reach
    )
