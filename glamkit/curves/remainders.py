"""What principal components leave of a curve: a bend that follows their scores, and a part that is chance.

    remainder = bend(scores) + size · profile(scores) · pattern

The bend and the profile, which says at what times the chance is large, are smooth in the scores. A pattern is the
chance part of any one run, scaled to size 1, so it keeps the real shape of the noise and its dependence in time.
"""

from functools import cached_property

import attrs
import numpy as np
from scipy import spatial

from glamkit.core.support.arrays import TINY, Array, thinned

_MOST_CENTRES = 200  # runs, on which the smooth functions are centred
_MOST_DIRECTIONS = 24  # patterns in time that are regressed; one that follows the scores stands out among the first
_RIDGES = 10.0 ** np.arange(-8, 4)  # from nearly passing through the runs, to predicting nothing
_LEAST_EIGENVALUE = 1e-10  # of the greatest; smaller ones are rounding
_SPARE, _POWERS = 10, 3  # directions and passes of the randomised decomposition (Halko, Martinsson and Tropp, 2011)
_SOFTENING = 0.25  # of the usual size at a time; it is added before a logarithm, so that a chance near 0 is no outlier
_PASSES = 2  # the first takes that size from all the runs, which flattens the profile
_SHARED_PATTERNS = 16  # that an observed curve can tell of; the rest of the chance counts as independent in time
_ROWS_AT_ONCE = 8192  # bounds the memory of the kernel's values


def leading_directions(centred: Array, count: int) -> tuple[Array, Array]:
    """The greatest singular values of a table, at least `count` where it has so many; and their directions, as rows."""
    basis = np.random.default_rng(0).standard_normal((centred.shape[1], count + _SPARE))
    for _ in range(_POWERS):
        basis = np.linalg.qr(centred.T @ np.linalg.qr(centred @ basis)[0])[0]
    _, sizes, directions = np.linalg.svd(centred @ basis, full_matrices=False)
    return sizes, directions @ basis.T


@attrs.frozen(eq=False)
class Smoother:
    """A kernel ridge regression of curves on scores. Each pattern in time gets the ridge that predicts it best.

    Attributes:
        centres: The scores of some runs, in the kernel's units.
        units: Of each score.
        weights: From the kernel's values at the centres to the amounts of the `directions`.
    """

    centres: Array
    units: Array
    weights: Array
    directions: Array
    mean: Array

    @classmethod
    def of(cls, scores: Array, curves: Array) -> tuple["Smoother", Array]:
        """The smoother, and each run's curve as it would be predicted without that run."""
        # Half way between the scores' own units and their deviations, so that the small components count too.
        units, some = np.sqrt(scores.std(axis=0)) + TINY, scores[thinned(len(scores), _MOST_CENTRES)]
        units = units * (spatial.distance.pdist(some / units).mean() + TINY)
        centres, mean = some / units, curves.mean(axis=0)
        values, vectors = np.linalg.eigh(_kernel(centres, centres))
        whitening = (vectors / np.sqrt(np.abs(values) + TINY))[:, values > _LEAST_EIGENVALUE * values.max()]
        left, sizes, right = np.linalg.svd(_kernel(scores / units, centres) @ whitening, full_matrices=False)

        directions = leading_directions(curves - mean, _MOST_DIRECTIONS)[1][:_MOST_DIRECTIONS]
        amounts = (curves - mean) @ directions.T
        along, kept = left.T @ amounts, sizes**2 / (sizes**2 + _RIDGES[:, None] * len(scores) / _MOST_CENTRES)
        errors = np.array([(amounts - left * own @ along) / (1 - left**2 @ own)[:, None] for own in kept])
        best = np.mean(errors**2, axis=1).argmin(axis=0)
        weights = whitening @ right.T @ (kept[best].T * along / (sizes[:, None] + TINY))
        held_out = amounts - errors[best, :, np.arange(len(best))].T
        return cls(centres, units, weights, directions, mean), mean + held_out @ directions

    def __call__(self, scores: Array) -> Array:
        blocks = np.array_split(scores / self.units, 1 + len(scores) // _ROWS_AT_ONCE)
        amounts = np.concatenate([_kernel(block, self.centres) @ self.weights for block in blocks])
        return self.mean + amounts @ self.directions

    def slopes(self, scores: Array) -> Array:
        """How the amount of each direction changes with each score: shape (n, scores, directions)."""
        points = scores / self.units
        distances = np.sqrt(5) * spatial.distance.cdist(points, self.centres)
        pulls = -5 / 3 * (1 + distances) * np.exp(-distances)
        towards_centres = np.tensordot(pulls, self.centres[:, :, None] * self.weights[:, None], 1)
        return (points[:, :, None] * (pulls @ self.weights)[:, None] - towards_centres) / self.units[:, None]


def _kernel(points: Array, centres: Array) -> Array:
    """Matérn's, with two derivatives."""
    distances = np.sqrt(5) * spatial.distance.cdist(points, centres)
    return (1 + distances + distances**2 / 3) * np.exp(-distances)


@attrs.frozen(eq=False)
class Remainders:
    """The model of the remainders, from those of some runs.

    Attributes:
        log_profile: It is held between the `profile_ends`, which are the least and the greatest at the runs.
        patterns, log_sizes: Those of the runs, each from smoothers that had not seen it.
    """

    bend: Smoother
    log_profile: Smoother
    profile_ends: tuple[Array, Array]
    patterns: Array
    log_sizes: Array

    @classmethod
    def of(cls, scores: Array, remainders: Array) -> "Remainders":
        bend, bends = Smoother.of(scores, remainders)
        chances = remainders - bends
        usual = np.abs(chances).mean(axis=0)
        for _ in range(_PASSES):
            log_profile, log_profiles = Smoother.of(scores, np.log(np.abs(chances) + _SOFTENING * usual + TINY))
            usual = np.exp(log_profiles)
        standard = chances / np.exp(log_profiles)
        log_sizes = np.log(np.mean(standard**2, axis=1) + TINY) / 2
        ends = log_profiles.min(axis=0), log_profiles.max(axis=0)
        return cls(bend, log_profile, ends, standard / np.exp(log_sizes)[:, None], log_sizes)

    @cached_property
    def normal_patterns(self) -> tuple[Array, Array]:
        """A normal distribution like the patterns': a few rows with standard amounts, and each time's own variance.

        As in probabilistic principal components (Tipping and Bishop, 1999), the own variances are as large as the
        chance is in the directions that are left, and each row has only what its direction holds beyond them.
        """
        n_runs, n_times = self.patterns.shape
        sizes, directions = (own[:_SHARED_PATTERNS] for own in leading_directions(self.patterns, _SHARED_PATTERNS))
        variances = sizes**2 / n_runs
        left = np.maximum(np.mean(self.patterns**2, axis=0) - variances @ directions**2, 0)
        n_scores = self.bend.centres.shape[1]  # no remainder has any part along their components
        usual = left.sum() / max(n_times - len(directions) - n_scores, 1)
        # A time gets what it shows in the directions that are left, and the usual variance in all the others.
        own_variances = left + usual - left.mean()
        beyond = np.maximum(variances - directions**2 @ own_variances, 0)
        return np.sqrt(beyond)[:, None] * directions, own_variances

    def sample(self, scores: Array, log_sizes: Array | None, lenders: Array) -> Array:
        """A remainder for each row of scores, with the pattern of its lender. Without `log_sizes`, it has its size."""
        log_sizes = self.log_sizes[lenders] if log_sizes is None else log_sizes
        return self.bend(scores) + self.chance_scale(scores, log_sizes) * self.patterns[lenders]

    def chance_scale(self, scores: Array, log_sizes: Array) -> Array:
        """What a pattern is multiplied by at each time, for each row of scores: the size times the profile."""
        sizes = np.exp(log_sizes.clip(self.log_sizes.min(), self.log_sizes.max()))
        return sizes[:, None] * np.exp(self.log_profile(scores).clip(*self.profile_ends))
