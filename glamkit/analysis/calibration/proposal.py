"""Mixtures of Student distributions that are fitted to weighted points, from which a sampler proposes new ones."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.linalg import square_root

_DEGREES = 6  # of freedom, beside one for each dimension: tails heavier than any posterior's, at little cost
_MOST_COMPONENTS = 24
_MOST_FITTED = 1500  # points
_FEW_DIMENSIONS = 4  # in more, the errors of many components' covariances cost more than their shape gains
_EM_STEPS = 10
_EVEN_SHARE = 0.2  # is spread evenly over the components, so that a minor mode keeps getting points
_LEAST_VARIANCE = 1e-24  # of a score


@attrs.frozen(eq=False)
class Proposal:
    """A mixture with these (c,) shares, (c, d) means and (c, d, d) roots of the scale matrices."""

    shares: Array
    means: Array
    roots: Array

    @classmethod
    def standard(cls, dimension: int) -> "Proposal":
        """One that covers the standard normal law."""
        return cls(np.ones(1), np.zeros((1, dimension)), np.eye(dimension)[None])

    @classmethod
    def mixed(cls, parts: Sequence["Proposal"], shares: Sequence[float]) -> "Proposal":
        """A mixture of mixtures."""
        weights = np.concatenate([share * part.shares for share, part in zip(shares, parts, strict=True)])
        means, roots = np.concatenate([p.means for p in parts]), np.concatenate([p.roots for p in parts])
        return cls(weights / weights.sum(), means, roots)

    @classmethod
    def fitted(cls, points: Array, weights: Array, rng: np.random.Generator) -> "Proposal":
        """By expectation-maximisation, with as many components as the effective number of points allows."""
        size = min(effective_size(weights), _MOST_FITTED)
        kept, counts = np.unique(resampled(weights, _MOST_FITTED, rng), return_counts=True)
        points, weights = points[kept], counts * size / _MOST_FITTED
        needed = points_per_component(points.shape[1]) * max(points.shape[1] / _FEW_DIMENSIONS, 1)
        count = int(np.clip(size // needed, 1, _MOST_COMPONENTS))
        proposal = _from_members(points, weights * _clusters(points, weights, count, rng))
        for _ in range(_EM_STEPS if count > 1 else 0):
            proposal = _from_members(points, weights * special.softmax(proposal.log_terms(points), axis=0))
        return attrs.evolve(proposal, shares=(1 - _EVEN_SHARE) * proposal.shares + _EVEN_SHARE / len(proposal.shares))

    def with_fitted_variances(self) -> "Proposal":
        """The mixture that spreads only as much as its points did. Student's tails make a fitted one wider."""
        degrees = _DEGREES + self.means.shape[1]
        return attrs.evolve(self, roots=self.roots * np.sqrt(1 - 2 / degrees))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Points, of which each component gives its share."""
        taken, dimension = resampled(self.shares, size, rng), self.means.shape[1]
        degrees = _DEGREES + dimension
        steps = rng.standard_normal((size, dimension)) * np.sqrt(degrees / rng.chisquare(degrees, (size, 1)))
        return self.means[taken] + np.einsum("nij,nj->ni", self.roots[taken], steps)

    def logpdf(self, points: Array) -> Array:
        """The log density, but for a constant that only the dimension sets."""
        terms = self.log_terms(points)
        largest = terms.max(axis=0)
        return largest + np.log(np.exp(terms - largest).sum(axis=0))

    def log_ratio_to_normal(self, points: Array) -> Array:
        """The log of its density over that of the standard normal distribution."""
        dimension = points.shape[1]
        degrees = _DEGREES + dimension
        height = special.gammaln((degrees + dimension) / 2) - special.gammaln(degrees / 2)
        return self.logpdf(points) + height - dimension / 2 * np.log(degrees / 2) + np.sum(points**2, axis=1) / 2

    def log_terms(self, points: Array) -> Array:
        """Each component's part in `logpdf`, along the first axis."""
        dimension = points.shape[1]
        degrees = _DEGREES + dimension
        standard = np.linalg.inv(self.roots) @ (points.T - self.means[:, :, None])
        heights = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return heights[:, None] - (degrees + dimension) / 2 * np.log1p(np.sum(standard**2, axis=1) / degrees)


def points_per_component(dimension: int) -> int:
    """A few more than it has parameters."""
    return (dimension + 1) * (dimension + 2) // 2 + 3


def effective_size(weights: Array) -> float:
    """How many equally weighted points would give as exact a mean."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def resampled(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Rising indices, each as often as its weight says, to within one."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(size) + rng.random()) / size * cumulative[-1])


def _clusters(points: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """(count, n) flags of the nearest seed. Each seed is drawn far from the earlier ones, as in k-means++."""
    scaled = points / np.sqrt(points.var(axis=0) + _LEAST_VARIANCE)
    squares, chances = np.empty((count, len(points))), weights
    for seed in range(count):
        squares[seed] = np.sum((scaled - scaled[resampled(chances + TINY, 1, rng)]) ** 2, axis=1)
        chances = weights * squares[: seed + 1].min(axis=0)
    return squares.argmin(axis=0) == np.arange(count)[:, None]


def _from_members(points: Array, members: Array) -> Proposal:
    """For (c, n) weights in units of points. One point's worth of the pooled covariance keeps each from collapsing."""
    members = members[members.sum(axis=1) > TINY]
    sizes = members.sum(axis=1)
    means = members @ points / sizes[:, None]
    offsets = points.T - means[:, :, None]
    scatter = (offsets * members[:, None]) @ offsets.transpose(0, 2, 1)
    pooled = scatter.sum(axis=0) / sizes.sum() + _LEAST_VARIANCE * np.eye(points.shape[1])
    return Proposal(sizes / sizes.sum(), means, square_root((scatter + pooled) / np.maximum(sizes, 1)[:, None, None]))
