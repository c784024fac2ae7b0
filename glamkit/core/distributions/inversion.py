"""Quantiles of a law that has only a cdf, by a safeguarded secant method on the logit of the level."""

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.support.arrays import TINY, Array

_AT_ONCE = 32_768  # levels; the components' temporaries then stay in the cache
_TOLERANCE = 1e-10  # in the logit of the level, and so relative in either tail
_MOST_STEPS = 400  # a wide bracket is halved in orders of magnitude first, and then in its 53 bits
_HUGE = 1e300  # stands for an infinite end of a bracket
_VAST = 1e6  # ratio of a bracket's ends from which it is halved in orders of magnitude
_LEAST_PROGRESS = 0.5  # an error that shrinks by less in a step calls for a bisection
_NUDGE = 1e-9  # of the nearer tail: more than the solver's error, and less than any mass that matters
_ROUNDING = 4 * np.finfo(float).eps  # of a level that is a sum of a few probabilities


@attrs.frozen(eq=False)
class _Search:
    """The levels that are still to be solved. `error` is how far the logit at `last` lay above the wanted one."""

    position: Array
    rows: Array
    wanted: Array
    lower: Array
    upper: Array
    trial: Array
    last: Array
    error: Array

    def __getitem__(self, kept: Array) -> "_Search":
        return _Search(*(column[kept] for column in attrs.astuple(self)))


def inside_jump(q: Array, from_above: bool) -> Array:
    """The level moved a hair towards lower outputs, so that rounding cannot carry ppf(cdf(y)) past a mass on y."""
    is_inner = (q > 0) & (q < 1)
    inner = np.where(is_inner, q, 0.0)
    nudge = _NUDGE * np.minimum(inner, 1 - inner) + _ROUNDING * inner
    return np.where(is_inner, np.minimum(q + nudge, 1) if from_above else q - nudge, q)


def solve_quantiles(law: Distribution, q: Array, from_above: bool, bracket: tuple[Array, Array], guess: Array) -> Array:
    """Solve cdf(y) = q, or sf(y) = q. The bracket's ends and the guess have the result's shape."""
    shape = np.shape(guess)
    rows = np.arange(np.prod(law.shape, dtype=int)).reshape(law.shape)
    q, lower, upper, guess, rows = (np.broadcast_to(values, shape).ravel() for values in (q, *bracket, guess, rows))
    tail = np.minimum(q, 1 - q)
    in_upper_tail = (q > 0.5) != from_above
    result = np.where(tail >= 0, np.where(in_upper_tail, upper, lower), np.nan)
    lower, upper = np.maximum(lower, -_HUGE), np.minimum(upper, _HUGE)
    for is_upper in (False, True):
        todo = np.flatnonzero((in_upper_tail == is_upper) & (tail > 0) & (lower < upper))
        for start in range(0, len(todo), _AT_ONCE):
            at = todo[start : start + _AT_ONCE]
            trial = np.where(
                np.isfinite(guess[at]), np.clip(guess[at], lower[at], upper[at]), _middle(lower[at], upper[at])
            )
            unknown = np.full(len(at), np.nan)
            search = _Search(at, rows[at], special.logit(tail[at]), lower[at], upper[at], trial, unknown, unknown)
            with np.errstate(all="ignore"):
                _solve(law, search, is_upper, result)
    return result.reshape(shape)[()]


def _solve(law: Distribution, search: _Search, is_upper: bool, result: Array) -> None:
    for step in range(_MOST_STEPS):
        laws = law[np.unravel_index(search.rows, law.shape)] if law.shape else law
        tail = laws.sf(search.trial) if is_upper else laws.cdf(search.trial)
        error = (special.logit(tail) - search.wanted) * (-1 if is_upper else 1)
        if step:
            slope = (error - search.error) / (search.trial - search.last)
        else:
            slope = laws.pdf(search.trial) / (tail * (1 - tail))
        search, answer, is_solved = _next(search, error, slope)
        result[search.position] = answer
        if is_solved.all():
            return
        search = search[~is_solved]


def _next(search: _Search, error: Array, slope: Array) -> tuple[_Search, Array, Array]:
    """The search after one evaluation, its best answers, and which of them are final."""
    lower = np.where(error < 0, search.trial, search.lower)
    upper = np.where(error < 0, search.upper, search.trial)
    secant = search.trial - error / slope
    is_stalling = np.abs(error) > _LEAST_PROGRESS * np.abs(search.error)
    is_usable = (secant > lower) & (secant < upper) & ~is_stalling
    trial = np.where(is_usable, secant, _middle(lower, upper))

    is_exact = np.abs(error) < _TOLERANCE
    # Where the density is low, the last secant still gains digits in y.
    is_polished = is_exact & is_usable & (np.abs(secant - search.trial) < np.abs(search.trial - search.last))
    is_pinned = ~((trial > lower) & (trial < upper))  # on a jump of the cdf, whose place is the upper end
    answer = np.select([is_polished, is_exact, is_pinned], [secant, search.trial, upper], trial)
    moved = _Search(search.position, search.rows, search.wanted, lower, upper, trial, search.trial, error)
    return moved, answer, is_exact | is_pinned


def _middle(lower: Array, upper: Array) -> Array:
    """Halfway, or halfway in orders of magnitude where the ends are many of those apart."""
    small, large = np.minimum(np.abs(lower), np.abs(upper)), np.maximum(np.abs(lower), np.abs(upper))
    geometric = np.sign(lower + upper) * np.sqrt(np.maximum(small, TINY)) * np.sqrt(large)
    is_vast = (large > _VAST * small) & (geometric > lower) & (geometric < upper)
    # Halving never reaches 0, where a point mass often lies.
    return np.select([(lower < 0) & (upper > 0), is_vast], [0.0, geometric], lower / 2 + upper / 2)
