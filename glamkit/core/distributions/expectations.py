"""Expectations of a continuous law that may be seen with bounds or steps, by one quadrature at a chosen `Effort`.

The point masses on the bounds and on a window of steps are summed one by one. Other steps are too many for that, and
the Euler–Maclaurin formula turns their sum into an integral with a correction at each end.
"""

from collections.abc import Callable, Sequence
from functools import cache, singledispatch
from typing import NamedTuple

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import OPEN_TAIL, Distribution, leading
from glamkit.core.distributions.explicit import Level, formula_of, quantiles_at
from glamkit.core.distributions.observation import ROUNDING_VARIANCE, Observation
from glamkit.core.support.arrays import Array, broadcast_shape

_FARTHEST = 700.0  # logit whose odds a float still holds
_BULK = 2.0  # logits; nodes are evenly spread within it, and geometrically beyond
_COARSE = 1e-6  # an upper tail below it has under ten digits left in 1 − cdf
_SPARE_NODES = 3  # for a stretch however short

Function = Callable[[Array], Array]

_WINDOW = 24  # steps; a law that is wider than that is smooth from one step to the next
_PROBES = np.array([0.001, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.999])  # levels among which the mode is sought
_MOST_SMOOTH_MASS = 0.1  # of a step; a higher density at an end is a spike, which no correction describes
_NEGLIGIBLE = 1e-5  # share of a sum that may lie beyond a quick rule's reach


class Effort(NamedTuple):
    """How many logits a rule goes into a tail, and how many nodes it takes for each unit of asinh(t / 2)."""

    reach: float
    density: float


ROUGH = Effort(20.0, 1.6)  # a dozen nodes, for a moment to about 1 % of the width
QUICK = Effort(45.0, 2.6)  # enough for the variance of a power-law tail that has three moments
_THOROUGH = Effort(300.0, 10.0)
PRECISE = (QUICK, _THOROUGH)  # the second only where the first does not reach far enough into a tail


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


def has_short_rules(law: Distribution) -> bool:
    """Whether each of its parts is known to be smooth, or has a rule of its own."""
    usual = rule_between.dispatch(Distribution)
    return all(rule_between.dispatch(type(part)) is not usual or formula_of(part) for _, part in parts_of(law))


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


class _Nodes(NamedTuple):
    """Possible outputs with their probabilities, and a rule over the latent outputs that hold the rest."""

    masses: Rule
    rest: Rule
    is_rough: bool

    def total(self, function: Function, blurred: Function) -> tuple[Array, bool]:
        """The expectation, which is ±inf where it has not died out in a tail; and whether the rule went far enough."""
        exact, rest = _terms(self.masses, function), _terms(self.rest, blurred)
        if self.is_rough:  # it cannot tell whether a tail is endless
            return exact.sum(axis=0) + rest.sum(axis=0), True
        size = np.abs(exact).sum(axis=0) + np.abs(rest).sum(axis=0)
        remainders = rest[self.rest.is_remainder]
        endless = np.where(np.abs(remainders) > OPEN_TAIL * size, np.sign(remainders) * np.inf, 0)
        total = exact.sum(axis=0) + rest.sum(axis=0) + endless.sum(axis=0)
        return total, not (np.abs(remainders) > _NEGLIGIBLE * size).any()


@singledispatch
def window_of(law: Distribution) -> int:
    """How many steps are summed one by one."""
    return _WINDOW


def expectation(
    latent: Distribution,
    seen: Observation,
    function: Function,
    blurred: Function,
    lower: Array,
    upper: Array,
    efforts: Sequence[Effort] = PRECISE,
) -> Array:
    """E[function(Y) · 1(lower < Y ≤ upper)]. `blurred` is function + step² / 24 · function″, between the steps."""
    shape = broadcast_shape(lower, upper, np.empty(latent.shape))
    start, end = (np.broadcast_to(seen.threshold(y), shape) for y in (lower, upper))

    def over(part: Distribution) -> Array:
        for effort in efforts:
            total, is_complete = _nodes(part, seen, start, end, effort).total(function, blurred)
            if is_complete:
                break
        return total

    with np.errstate(all="ignore"):
        return mixed([(weight, over(part)) for weight, part in parts_of(latent)])


def mixed(parts: list[tuple[Array, Array]]) -> Array:
    """Σ weight · value, in which a part of no weight has no say."""
    with np.errstate(invalid="ignore"):
        return np.sum([np.where(weight > 0, weight * value, 0) for weight, value in parts], axis=0)[()]


def moments(latent: Distribution, seen: Observation, order: int, efforts: Sequence[Effort] = PRECISE) -> Array:
    """The mean, and for an order of 2 also the variance from the same nodes, of a law that is no mixture."""
    everything = np.full(latent.shape, np.inf)
    with np.errstate(all="ignore"):
        for effort in efforts:
            found, is_complete = _moments(_nodes(latent, seen, -everything, everything, effort), seen.step, order)
            if is_complete:
                break
    return np.array(found)


def between_steps(function: Function, seen: Observation) -> Function:
    """The `blurred` form of a function that is known on the steps only: a parabola through the nearest three."""
    if not seen.step:
        return function
    # The masses on the bounds are out of line with their neighbours, so the three keep clear of them.
    inner = np.round(seen.position(np.array([seen.lower, seen.upper]))) + np.array([2, -2])

    def blurred(latent: Array) -> Array:
        position = seen.position(latent)
        k = np.clip(np.round(position), *inner)
        low, middle, high = (function(np.clip(seen.value(k + move), seen.lower, seen.upper)) for move in (-1, 0, 1))
        offset, slope, bend = position - k, (high - low) / 2, low - 2 * middle + high
        return middle + offset * slope + (offset**2 + ROUNDING_VARIANCE) * bend / 2

    return blurred


def _moments(nodes: _Nodes, step: float, order: int) -> tuple[list[Array], bool]:
    mean, is_complete = nodes.total(np.asarray, np.asarray)
    if nodes.is_rough:  # the weights' error would otherwise count in proportion to the mean
        mean = mean / nodes.total(np.ones_like, np.ones_like)[0]
    if order == 1:
        return [mean], is_complete
    rounding = ROUNDING_VARIANCE * step**2
    variance, is_complete = nodes.total(lambda y: (y - mean) ** 2, lambda z: (z - mean) ** 2 + rounding)
    return [mean, np.where(np.isfinite(mean), np.maximum(variance, 0), np.inf)], is_complete


def _terms(rule: Rule, function: Function) -> Array:
    return np.where(rule.weights != 0, rule.weights * function(rule.values), 0)


def _nodes(latent: Distribution, seen: Observation, start: Array, end: Array, effort: Effort) -> _Nodes:
    inner = seen.lower + seen.step / 2, seen.upper - seen.step / 2
    first = np.clip(start, *inner)
    last = np.maximum(np.clip(end, *inner), first)
    low, high = logit_of(latent, first), logit_of(latent, last)
    on_lower = np.where((start < inner[0]) & (end >= inner[0]), 1 / (1 + np.exp(-low)), 0)
    on_upper = np.where((end > inner[1]) & (start <= inner[1]), 1 / (1 + np.exp(high)), 0)
    bounds = np.array([np.full(low.shape, bound if np.isfinite(bound) else 0.0) for bound in (seen.lower, seen.upper)])
    masses = [Rule.of(bounds, np.array([on_lower, on_upper]))]
    if not seen.step:
        return _Nodes(masses[0], rule_between(latent, low, high, effort), effort == ROUGH)

    window, edges = _window(latent, seen, first, last)
    masses.append(window)
    rest = [Rule.of(bounds[:0], bounds[:0])]
    stretches = (first, edges[0], low, logit_of(latent, edges[0])), (edges[1], last, logit_of(latent, edges[1]), high)
    for bottom, top, *logits in stretches:
        is_empty = (top - bottom < seen.step / 2) | ~(logits[0] < logits[1])
        if not is_empty.all():
            rest.append(
                rule_between(latent, np.where(is_empty, 0, logits[0]), np.where(is_empty, 0, logits[1]), effort)
            )
            rest += [_correction(latent, seen, edge, sign * ~is_empty) for edge, sign in ((bottom, 1), (top, -1))]
    return _Nodes(Rule.joined(masses), Rule.joined(rest), effort == ROUGH)


def _window(latent: Distribution, seen: Observation, first: Array, last: Array) -> tuple[Rule, Array]:
    """The masses on the steps around the mode, between two edges of steps; and the window's own two edges."""
    least, most = np.round(seen.position(first) + 0.5), np.round(seen.position(last) + 0.5)
    count = int(min(window_of(latent), np.nan_to_num(most - least).max(initial=0)))
    opening = np.maximum(np.minimum(np.round(seen.position(_mode(latent))) - count // 2, most - count), least)
    k = np.minimum(opening + np.arange(count + 1).reshape(-1, *[1] * first.ndim), most)
    edges = seen.origin + (k - 0.5) * seen.step
    below = latent.cdf(edges)
    masses = np.diff(below, axis=0)
    is_in_tail = below[0] > _PROBES[-1]  # where differences of the cdf lose their digits
    if is_in_tail.any():
        masses = np.where(is_in_tail, -np.diff(latent.sf(edges), axis=0), masses)
    return Rule.of(seen.value(k[:-1]), np.where(np.isfinite(k[:-1]), masses, 0)), edges[[0, -1]]


def _mode(law: Distribution) -> Array:
    """Roughly where the density is highest."""
    quantiles = law.ppf(leading(_PROBES, law))
    densest = np.argmin(np.diff(quantiles, axis=0) / leading(np.diff(_PROBES), law), axis=0)
    return np.take_along_axis(quantiles[1:] / 2 + quantiles[:-1] / 2, np.asarray(densest)[None], axis=0)[0]


def _correction(latent: Distribution, seen: Observation, edge: Array, sign: Array) -> Rule:
    """± step² / 12 · density · function′ at an end of a stretch, as a shift of mass between the two steps beside it."""
    if np.isinf(edge).all():
        return Rule.of(*np.empty((2, 0, *edge.shape)))
    shift = sign * ROUNDING_VARIANCE * np.minimum(seen.step * latent.pdf(edge), _MOST_SMOOTH_MASS)
    return Rule.of(np.array([edge - seen.step / 2, edge + seen.step / 2]), np.array([-shift, shift]))
