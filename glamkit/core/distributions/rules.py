"""Short rules for a continuous law's integral between two outputs, by default good to about 1e-6 of its width."""

from collections.abc import Sequence
from functools import cache, singledispatch
from typing import NamedTuple

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.explicit import Level, quantiles_at
from glamkit.core.support.arrays import Array, broadcast_shape

_FARTHEST = 700.0  # logit whose odds a float still holds
_BULK = 2.0  # logits; nodes are evenly spread within it, and geometrically beyond
_COARSE = 1e-6  # an upper tail below it has under ten digits left in 1 − cdf
_SPARE_NODES = 3  # for a stretch however short


class Effort(NamedTuple):
    """How many logits a rule goes into a tail, and how many nodes it takes for each unit of asinh(t / 2)."""

    reach: float
    density: float


ROUGH = Effort(20.0, 1.6)  # a dozen nodes, for a moment to about 1 % of the width
QUICK = Effort(45.0, 2.6)  # enough for the variance of a power-law tail that has three moments
THOROUGH = Effort(300.0, 10.0)


class Rule(NamedTuple):
    """Outputs and their probabilities along a first axis. `is_remainder` marks nodes that stand for an endless tail."""

    values: Array
    weights: Array
    is_remainder: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Rule":
        """One that leaves nothing over."""
        return cls(values, weights, np.zeros(len(values), bool))

    @classmethod
    def joined(cls, rules: Sequence["Rule"]) -> "Rule":
        return cls(*map(np.concatenate, zip(*rules, strict=True)))


@singledispatch
def parts_of(law: Distribution) -> list[tuple[Array, Distribution]]:
    """The weights and the laws that it mixes, none of which is a mixture."""
    return [(np.ones(law.shape), law)]


def has_masses(law: Distribution) -> bool:
    """Whether one of its parts may have point masses, which these rules do not allow for."""
    return any(type(part).pmf is not Distribution.pmf for _, part in parts_of(law))


def logit_of(law: Distribution, y: Array) -> Array:
    """The logit of the cdf, with the digits of both tails."""
    y = np.broadcast_to(y, broadcast_shape(np.asarray(y), np.empty(law.shape)))
    if np.isinf(y).all():
        return y
    below = law.cdf(y)
    is_coarse = (below > 1 - _COARSE) & (y < np.inf)
    with np.errstate(divide="ignore"):
        return np.log(below) - np.log(law.sf(y) if is_coarse.any() else 1 - below)


@singledispatch
def rule_between(law: Distribution, start: Array, end: Array, effort: Effort) -> Rule:
    """The rule between the levels with these logits: Gauss's, in asinh(t / 2). Numpy's warnings must be off."""
    first = np.maximum(start, np.minimum(end, 0) - effort.reach)
    last = np.minimum(end, np.maximum(start, 0) + effort.reach)
    ends = np.clip([first, last], -_FARTHEST, _FARTHEST)
    low, high = np.arcsinh(ends / _BULK)
    length = np.maximum(high - low, 0)
    longest = np.nan_to_num(length).max(initial=0)
    nodes, shares = gauss_rule(int(effort.density * longest) + _SPARE_NODES, length.ndim)
    growth = np.exp(low + length * nodes)
    level = Level.at(_BULK / 2 * (growth - 1 / growth))
    weights = shares * (_BULK / 2 * length) * (growth + 1 / growth) * level.u * level.v

    is_cut = np.array([first > start, last < end]) & (start < end)
    remainders = np.where(is_cut, special.expit(-np.abs(ends)), 0)
    values = quantiles_at(law, np.concatenate([ends, level.t]))
    # A law without its own `isf` cannot resolve the farthest levels.
    weights = np.where(np.isfinite(values), np.concatenate([remainders, weights]), 0)
    return Rule(values, weights, np.arange(len(values)) < len(ends))


@cache
def gauss_rule(count: int, dimensions: int) -> tuple[Array, Array]:
    """Nodes in (0, 1) and their weights, along a first axis before so many others."""
    nodes, weights = special.roots_sh_legendre(count)
    return nodes.reshape(-1, *[1] * dimensions), weights.reshape(-1, *[1] * dimensions)
