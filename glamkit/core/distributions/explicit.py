"""Laws whose quantile function is a formula in t = logit u, and the quantiles of their mixtures."""

from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import Array

_AT_ONCE = 4096  # levels, so that the arrays of all the components stay in the cache
_ROUGH_STEPS = 3  # in single precision, whose exp and log are several times faster
_MOST_STEPS = 10  # after those; one is usual, and what is left goes to a safeguarded solver
_LONGEST_MOVE = 3.0  # of a component's logit in a step, since one whose support ends short of y would run away
_TOLERANCE = 1e-10  # relative, in the nearer tail


class Level(NamedTuple):
    """A probability u in the forms that formulas use, with t = logit u and v = 1 − u."""

    t: Array
    u: Array
    v: Array

    @classmethod
    def at(cls, t: Array) -> "Level":
        odds = np.exp(t)
        v = 1 / (1 + odds)
        return cls(t, odds * v, v)


class Formula(NamedTuple):
    """Q = location + scale · S, where `kernel(level, *shapes)` gives S and dS/dt in the precision of its arguments."""

    kernel: Callable[..., tuple[Array, Array]]
    location: Array
    scale: Array
    shapes: Sequence[Array] = ()

    def at(self, level: Level) -> tuple[Array, Array]:
        """Q and dQ/dt."""
        standard, slope = self.kernel(level, *self.shapes)
        return self.location + self.scale * standard, self.scale * slope

    def mapped(self, change: Callable[[Array], Array]) -> "Formula":
        """With each array changed."""
        return Formula(self.kernel, change(self.location), change(self.scale), [change(one) for one in self.shapes])


@singledispatch
def formula_of(law: Distribution) -> Formula | None:
    """The law's formula, if its class has registered one."""
    return None


def quantiles_at(law: Distribution, t: Array) -> Array:
    """The quantiles at the levels expit(t), each from its own tail."""
    formula = formula_of(law)
    if formula is not None:
        return formula.at(Level.at(t))[0]
    tail = special.expit(-np.abs(t))
    return np.where(t < 0, law.ppf(tail), law.isf(tail))


def mixed_quantiles(formulas: Sequence[Formula], weights: Array, t: Array) -> Array:
    """A mixture's quantiles at the levels expit(t), which have the result's shape; NaN where they were not found.

    Newton's method solves Qⱼ(tⱼ) = y and Σ wⱼ expit(tⱼ) = expit(t) together, so no component's cdf is needed.
    """
    numbers = np.arange(weights[0].size).reshape(weights.shape[1:])
    rows, wanted = np.broadcast_to(numbers, t.shape).ravel(), t.ravel()
    weights = weights.reshape(len(weights), -1)
    result = np.empty(len(wanted))
    with np.errstate(all="ignore"):
        # In the first component's units, which single precision can hold.
        origin, unit = formulas[0].location, formulas[0].scale
        flat = [
            Formula(kernel, (location - origin) / unit, scale / unit, shapes).mapped(np.ravel)
            for kernel, location, scale, shapes in formulas
        ]
        for start in range(0, len(wanted), _AT_ONCE):
            at = slice(start, start + _AT_ONCE)
            result[at] = _newton(_taken(flat, rows[at]), weights.take(rows[at], axis=1), wanted[at])
        return np.asarray(origin + unit * result.reshape(t.shape))


def _taken(formulas: Sequence[Formula], rows: Array) -> list[Formula]:
    return [formula.mapped(lambda values: values.take(rows)) for formula in formulas]


def _single(values: Array) -> Array:
    return values.astype(np.float32)


def _rough_logits(formulas: Sequence[Formula], weights: Array, wanted: Array) -> Array:
    """Each component's logit at the mixture's quantile, to about five digits."""
    problem = [formula.mapped(_single) for formula in formulas], _single(weights), _single(wanted)
    logits = np.tile(_single(wanted), (len(formulas), 1))
    for _ in range(_ROUGH_STEPS):
        _step(*problem, logits)
    return np.where(np.isfinite(logits), logits, wanted)


def _newton(formulas: Sequence[Formula], weights: Array, wanted: Array) -> Array:
    result, position = np.full(len(wanted), np.nan), np.arange(len(wanted))
    logits = _rough_logits(formulas, weights, wanted)
    for _ in range(_MOST_STEPS):
        y, is_solved = _step(formulas, weights, wanted, logits, judged=True)
        result[position[is_solved]] = y[is_solved]
        left = np.flatnonzero(~is_solved & np.isfinite(y))
        if not left.size:
            break
        if left.size < len(y) / 2:  # dropping fewer costs more than it saves
            formulas, position, wanted = _taken(formulas, left), position[left], wanted[left]
            weights, logits = weights.take(left, axis=1), logits.take(left, axis=1)
    return result


def _step(
    formulas: Sequence[Formula], weights: Array, wanted: Array, logits: Array, *, judged: bool = False
) -> tuple[Array, Array]:
    """The next y and, if `judged`, where it is final. The components' `logits` move towards it in place."""
    below, above, density, moment = np.zeros((4, len(wanted)), wanted.dtype)
    tangents = []
    for formula, weight, t in zip(formulas, weights, logits, strict=True):
        level = Level.at(t)
        quantile, slope = formula.at(level)
        own_below = weight * level.u
        rate = own_below * level.v  # of the mixture's cdf in this logit
        own_density = rate / slope
        below += own_below
        above += weight * level.v
        density += own_density
        moment += own_density * quantile
        tangents.append((quantile, slope, rate))
    gap = wanted - np.log(below / above)
    y = (moment + gap * below * above) / density

    error = np.zeros(len(wanted))  # what the tangents leave out is of second order in the moves
    is_returning = np.zeros(len(wanted), bool)  # from so far out that its rate hides its error
    for (quantile, slope, rate), t in zip(tangents, logits, strict=True):
        move = (y - quantile) / slope
        allowed = move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
        if judged:
            error += rate * move * allowed
            is_returning |= allowed * t < -_LONGEST_MOVE
        t += allowed
    return y, (error < _TOLERANCE * below * above) & ~is_returning & judged
