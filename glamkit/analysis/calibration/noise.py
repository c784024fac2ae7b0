"""The density of y = Y + σ ε, for a standard normal ε and a law of Y that may have bounds or steps.

The integral over Y is a sum of pieces. A point mass is one piece. Elsewhere the normal score Φ⁻¹(F(Y)) is taken as
linear between nodes, which gives each cell a closed form, and is exact for a normal law.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observation import ROUNDING_VARIANCE, Observation
from glamkit.core.laws.observed import latent_and_observation
from glamkit.core.support.arrays import TINY, Array
from glamkit.joint.normal import truncated_moments

_NODES = np.array([-4, -2.6, -1.6, -0.75, 0, 0.75, 1.6, 2.6, 4])[:, None]  # in deviations of Y given y
_STEPS = np.arange(-5, 6)[:, None]  # that are summed one by one, about the likeliest
_BLURRED = 1.3  # steps; if Y given y has a larger deviation, it outgrows those, and the rounding acts as more noise
_MOST_SCORE = 8.0  # a cdf cannot show a rarer upper tail
_LEAST_WIDTH = 1e-3  # of the noise; keeps the nodes apart


class _Pieces(NamedTuple):
    """On each, along the first axis, Y's score is offset + scale · Z for a standard normal Z between the two ends."""

    density: Array
    lower: Array
    upper: Array
    offset: Array | float = 0.0
    scale: Array | float = 1.0


def noisy_density(
    law: Distribution, y: Array, sd: Array, centre: Array, width: Array, with_moments: bool
) -> tuple[Array, Array, Array]:
    """For n laws: the density at y, and the mean and the variance of Y's normal score given y, if they are asked for.

    `centre` and `width` describe the latent laws roughly, and only place the nodes.
    """
    latent, seen = latent_and_observation(law)
    width = np.maximum(width, _LEAST_WIDTH * sd)
    trust = 1 / (1 + (sd / width) ** 2)  # in the measurement, as against the law
    likeliest, deviation = np.clip(centre + trust * (y - centre), seen.lower, seen.upper), sd * np.sqrt(trust)
    is_stepped = deviation < _BLURRED * seen.step
    sums = np.zeros((3, len(y)))
    for rows, are_steps in ((np.flatnonzero(is_stepped), True), (np.flatnonzero(~is_stepped), False)):
        if not rows.size:
            continue
        part = latent if len(rows) == len(y) else latent[rows]
        if are_steps:
            pieces = [_steps(part, seen, y[rows], sd[rows], likeliest[rows])]
        else:
            nodes = likeliest[rows] + deviation[rows] * _NODES
            pieces = [_cells(part, seen, y[rows], sd[rows], nodes), *_bounds(part, seen, y[rows], sd[rows])]
        for each in pieces:
            sums[0, rows] += each.density.sum(axis=0)
            if with_moments:
                sums[1:, rows] += _weighted_moments(each)
    mean, square = sums[1:] / np.maximum(sums[0], TINY)
    return sums[0], mean, square - mean**2


def _cells(latent: Distribution, seen: Observation, y: Array, sd: Array, nodes: Array) -> _Pieces:
    """∫ g φ(s + g σ v) φ(v) dv on each cell, where v = (Y − y) / σ, and the score has the slope g and is s at y."""
    sd = np.sqrt(sd**2 + ROUNDING_VARIANCE * seen.step**2)
    scores = _scores(latent, nodes)
    g = np.maximum(np.diff(scores, axis=0), 0) / np.maximum(np.diff(nodes, axis=0), TINY)
    s = scores[:-1] + g * (y - nodes[:-1])
    ratio = g * sd
    root = np.sqrt(1 + ratio**2)
    edges = nodes.copy()
    edges[0], edges[-1] = -np.inf, np.inf
    v = (np.clip(edges, seen.lower + seen.step / 2, seen.upper - seen.step / 2) - y) / sd
    shift = ratio * s / root
    lower, upper = root * v[:-1] + shift, root * v[1:] + shift
    return _Pieces(g / root * _normal(s / root) * _mass(lower, upper), lower, upper, s / root**2, ratio / root)


def _bounds(latent: Distribution, seen: Observation, y: Array, sd: Array) -> list[_Pieces]:
    pieces = []
    for bound, side in ((seen.lower, -1), (seen.upper, 1)):
        if np.isfinite(bound):
            inner = _scores(latent, np.full((1, len(y)), bound - side * seen.step / 2))
            ends = (inner, np.full(inner.shape, side * np.inf))[::side]
            pieces.append(_Pieces(_mass(*ends) * _normal((y - bound) / sd) / sd, *ends))
    return pieces


def _steps(latent: Distribution, seen: Observation, y: Array, sd: Array, likeliest: Array) -> _Pieces:
    values = seen.origin + (np.round(seen.position(likeliest)) + _STEPS) * seen.step
    edges = np.concatenate([values[:1] - seen.step / 2, values + seen.step / 2])
    scores = np.select([edges <= seen.lower, edges >= seen.upper], [-np.inf, np.inf], _scores(latent, edges))
    lower, upper = scores[:-1], scores[1:]
    return _Pieces(_mass(lower, upper) * _normal((y - values) / sd) / sd, lower, upper)


def _weighted_moments(pieces: _Pieces) -> Array:
    """The score's first two moments on the pieces, summed with their densities as weights."""
    mean, variance = truncated_moments(pieces.lower, pieces.upper)
    with np.errstate(invalid="ignore"):
        mean = pieces.offset + pieces.scale * mean
        terms = pieces.density * np.stack([mean, mean**2 + pieces.scale**2 * variance])
    return np.where(pieces.density > 0, terms, 0).sum(axis=1)


def _scores(latent: Distribution, values: Array) -> Array:
    return np.clip(special.ndtri(latent.cdf(values)), -_MOST_SCORE, _MOST_SCORE)


def _mass(lower: Array, upper: Array) -> Array:
    """P(lower < Z ≤ upper), from the nearer tail."""
    sign = np.where(lower > 0, -1.0, 1.0)
    return np.abs(special.ndtr(sign * upper) - special.ndtr(sign * lower))


def _normal(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
