"""One series as principal components: their scores, what they leave, and the way from scores back to curves."""

from functools import cached_property

import attrs
import numpy as np

from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.support.arrays import Array
from glamkit.core.support.linalg import one_blas_thread
from glamkit.curves.remainders import Remainders, leading_directions
from glamkit.curves.scale import reach_of, unwarped, warped
from glamkit.pickles import Portable

MOST_COMPONENTS = 8  # each costs a default fit
_LEAST_SHARE = 1e-3  # of the variance; smaller components are mostly bends of the large ones, which remainders keep
_MOST_ROUGH = 0.06  # the squares of the changes that are left, over those of the changes that are followed
_LEAST_ERROR = 1e-3  # of the curves' spread, for an observed value
_LEAST_REMAINDER = 1e-6  # of the scores' spread; single precision leaves less


@attrs.frozen(eq=False)
class Decomposition(Portable):
    """level = mean + scores · components + remainder, on the warp's scale. `scores` and `remainders` are the runs'."""

    mean: Array
    components: Array
    scores: Array
    remainders: Array

    @classmethod
    def of(cls, curves: CurveRuns, most: int = MOST_COMPONENTS) -> "Decomposition":
        levels = warped(curves.warp, curves.values)
        mean = levels.mean(axis=0)
        centred = levels - mean
        sizes, directions = leading_directions(centred, MOST_COMPONENTS)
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
        shapes = np.linalg.lstsq(design, departures, rcond=None)[0]
        return Decomposition(self.mean + shapes[0], shapes[1:], scores, departures - design @ shapes)

    def smooth_levels(self, scores: Array) -> Array:
        """The levels that rows of scores give without any chance."""
        return self.mean + scores @ self.components + self.remainder_model.bend(scores)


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

    @cached_property
    def least_deviation(self) -> float:
        """On the warp's scale, no observed value is trusted more closely than this."""
        own = self.decomposition
        return _LEAST_ERROR * float(np.sqrt(own.scores.var(axis=0).sum() / len(own.mean) + own.remainders.var()))

    def curves(self, levels: Array) -> Array:
        """The values at these levels."""
        levels = levels.clip(*self.reach)
        values = np.where(np.isnan(self.fixed), self.observation.observe(unwarped(self.warp, levels)), self.fixed)
        return self.in_direction(values)

    def in_direction(self, values: Array) -> Array:
        """The curves, held level wherever they would move in a way that no run did."""
        return self.direction * np.maximum.accumulate(self.direction * values, axis=-1) if self.direction else values
