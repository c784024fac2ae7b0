"""Tempered adaptive importance sampling of several likelihoods' posteriors, under a standard normal prior.

The proposals are mixtures of Student distributions, fitted to weighted points.
"""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from scipy import special

from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.linalg import square_root
from glamkit.core.support.parallel import with_progress

_DEGREES = 6  # of freedom, beside one for each dimension: tails heavier than any posterior's, at little cost
_MOST_COMPONENTS = 24
_MOST_FITTED = 1500  # points
_FEW_DIMENSIONS = 4  # in more, the errors of many components' covariances cost more than their shape gains
_EM_STEPS = 10
_EVEN_SHARE = 0.2  # is spread evenly over the components, so that a minor mode keeps getting points
_LEAST_VARIANCE = 1e-24  # of a score

LogLikelihood = Callable[[Array], Array]

_POWERS = 2.0 ** -np.arange(0, 40, 0.5)  # of the likelihood, from the posterior down to nearly the prior
_KEPT = 1 / 4  # of a round's points: the effective number that the next proposal is fitted to
_ROUND_COMPONENTS = 4  # that the least round can fit
_MOST_ROUND = 4096  # points
_SEARCH_DENSITIES = 200_000  # in a round of the first search, which takes more points if they are cheap
_SEARCH_ROUNDS, _LATER_ROUNDS = 60, 15  # at most
_FIRST_ROUND = 3  # times the wanted size: a good start then needs no second round
_REFITS = (1, 4, 16, 48)  # after so many posteriors, the start is fitted to them anew
_START_SHARES = (0.62, 0.33, 0.05)  # of the posteriors so far, a flattened one, and the prior
_PROBES, _PROBE_POINTS = 8, 24  # likelihoods and points that show how much they differ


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
        needed = _points_per_component(points.shape[1]) * max(points.shape[1] / _FEW_DIMENSIONS, 1)
        count = int(np.clip(size // needed, 1, _MOST_COMPONENTS))
        proposal = _from_members(points, weights * _clusters(points, weights, count, rng))
        for _ in range(_EM_STEPS if count > 1 else 0):
            proposal = _from_members(points, weights * special.softmax(proposal.log_terms(points), axis=0))
        return attrs.evolve(proposal, shares=(1 - _EVEN_SHARE) * proposal.shares + _EVEN_SHARE / len(proposal.shares))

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

    def log_terms(self, points: Array) -> Array:
        """Each component's part in `logpdf`, along the first axis."""
        dimension = points.shape[1]
        degrees = _DEGREES + dimension
        standard = np.linalg.inv(self.roots) @ (points.T - self.means[:, :, None])
        heights = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return heights[:, None] - (degrees + dimension) / 2 * np.log1p(np.sum(standard**2, axis=1) / degrees)


def _points_per_component(dimension: int) -> int:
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


@attrs.frozen(eq=False)
class Pool:
    """All the points that were tried for one likelihood.

    Attributes:
        log_ratio: The log of the prior's density over that of all the rounds' proposals together.
    """

    points: Array
    log_likelihood: Array
    log_ratio: Array

    def weights(self, power: float = 1.0) -> Array:
        """Those of prior · likelihood^power. They sum to 1."""
        logs = self.log_ratio + power * self.log_likelihood
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    @property
    def size(self) -> float:
        """The effective number of points in the posterior."""
        return effective_size(self.weights())


def sample_each(
    likelihoods: Sequence[LogLikelihood], dimension: int, wanted: int, cost: int, rng: np.random.Generator
) -> list[Pool]:
    """A pool for each of some similar likelihoods, of the `wanted` effective size if the rounds suffice.

    The first is searched from the prior, and the others start from what is known by then. `cost` is the number of
    densities in one value of a likelihood.
    """
    prior = Proposal.standard(dimension)
    batch = min(max(round(_ROUND_COMPONENTS * _points_per_component(dimension) / _KEPT), wanted), _MOST_ROUND)
    search = min(max(_SEARCH_DENSITIES // cost, 3 * batch), _MOST_ROUND)
    steps = with_progress(likelihoods, len(likelihoods), "Calibrating")
    pools = [_adapted(next(steps), prior, max(wanted, search // 2), [search] * _SEARCH_ROUNDS, rng)]
    flattened = Proposal.fitted(pools[0].points, pools[0].weights(_covering_power(pools[0], likelihoods, rng)), rng)
    for likelihood in steps:
        if len(pools) in _REFITS:
            start = Proposal.mixed([Proposal.fitted(*joined(pools), rng), flattened, prior], _START_SHARES)
        pools.append(_adapted(likelihood, start, wanted, [_FIRST_ROUND * wanted] + [batch] * _LATER_ROUNDS, rng))
    return pools


def joined(pools: Sequence[Pool]) -> tuple[Array, Array]:
    """The points and weights of the posteriors' mixture, in which each counts the same."""
    weights = np.concatenate([pool.weights() for pool in pools]) / len(pools)
    return np.concatenate([pool.points for pool in pools]), weights


def _adapted(
    likelihood: LogLikelihood, proposal: Proposal, wanted: int, rounds: Sequence[int], rng: np.random.Generator
) -> Pool:
    """Rounds of these sizes, each from a proposal fitted to all the points before it, until there are enough."""
    used: list[Proposal] = []
    points, logs, log_drawn = np.empty((0, proposal.means.shape[1])), np.empty(0), np.empty(0)
    for count, size in enumerate(rounds, 1):
        new = proposal.sample(size, rng)
        used.append(proposal)
        # Every point counts as drawn from the mixture of all rounds, which keeps early ones from weighing too much.
        at_old = np.logaddexp(log_drawn, np.log(size) + proposal.logpdf(points))
        at_new = np.log(sum(rounds[:count])) + Proposal.mixed(used, rounds[:count]).logpdf(new)
        points, log_drawn = np.concatenate([points, new]), np.concatenate([at_old, at_new])
        logs = np.concatenate([logs, likelihood(new)])
        if not np.isfinite(logs).any():
            raise DataError("The model gives the observations no density at any value of the unknown inputs.")
        pool = Pool(points, logs, -np.sum(points**2, axis=1) / 2 - log_drawn)
        if pool.size >= wanted or count == len(rounds):
            break
        proposal = Proposal.fitted(points, _tempered(pool, _KEPT * rounds[count]), rng)
    return pool


def _tempered(pool: Pool, size: float) -> Array:
    """The weights at the highest power that leaves this effective size; or else the evenest, with the top cut off."""
    evenest = pool.weights()
    for power in _POWERS:
        weights = pool.weights(power)
        if effective_size(weights) >= size:
            return weights
        evenest = max(evenest, weights, key=effective_size)
    return np.minimum(evenest, np.sort(evenest[evenest > 0])[-int(size / 2) :][0])


def _covering_power(pool: Pool, likelihoods: Sequence[LogLikelihood], rng: np.random.Generator) -> float:
    """A power that flattens the first posterior until it covers the others, and the modes that they may prefer.

    If another lies δ deviations away, the log-likelihoods' difference has the variance δ², and 1 / δ² reaches it.
    """
    rows = resampled(pool.weights(), _PROBE_POINTS, rng)
    gaps = np.array([other(pool.points[rows]) for other in likelihoods[1 : 1 + _PROBES]]) - pool.log_likelihood[rows]
    return float(1 / (2 + np.where(np.isfinite(gaps), gaps, 0).var(axis=1).mean()))
