"""The copula of the outputs' residuals, and whether the runs contradict it.

A run's residual is the normal score of its output under its predicted law. At a point mass, or if it is censored, that
is an interval. Partial correlations are fitted in turn, each given the outputs before its pair. Where those are exact
the pair's likelihood is exact too. For an interval, a normal law with the same moments stands in.

Under the copula, one output's level and another's level given the first are independent and uniform. A level that is
known only within an interval is drawn there. Products of their Legendre polynomials then have mean 0 and variance 1.
"""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Contrasts, TensorBasis
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.contracts import functions_of
from glamkit.core.fitting.runs import Runs, is_constant, select, sides_of
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.joint.copula import NUGGET, Copula, Partial
from glamkit.joint.normal import (
    LEAST_RECTANGLE,
    log_mass,
    rectangle,
    score_ends,
    truncated_moments,
    truncated_quantile,
    within,
)
from glamkit.joint.partial_correlation import DEGREE, Evidence, Pair, fit_partial, narrowed, without_folds

_MOST_RUNS = 20_000  # so many give a correlation to within 0.01
_MOST_VALUES = 5_000_000  # runs × outputs²
_FAR = 4.5  # in normal scores; one wild run must not decide a correlation
_SEED = 0

_DEGREES = ((2, 1), (1, 2), (2, 2), (3, 1), (4, 1))  # a bend, a one-sided tail, shared extremes, and waves
_FALSE_ALARM = 1e-3  # over all the tests
_NOTICEABLE = 0.1  # a mean product that deserves a note
_GROSS = 0.25  # and a warning, after scaling by √(1 − ρ²): outputs that move as one leave little room for error
_TEST_SEED = 0x6A3C91F05B7D  # not one that users choose, or levels would be drawn by the very noise of their runs


@attrs.frozen(eq=False)
class Residuals:
    """The runs that the copula is fitted to.

    Attributes:
        rows: Their positions among all the runs.
        ends: The (k, 2, n) ends of each output's normal scores.
    """

    rows: Array
    points: Array
    ends: Array
    evidence: Evidence


def residuals_of(models: Sequence[Any], all_runs: Sequence[Runs]) -> Residuals:
    """Those of each model at its own runs, or at a random part of very many."""
    most = min(_MOST_RUNS, _MOST_VALUES // len(models) ** 2)
    rows = np.sort(np.random.default_rng(_SEED).permutation(len(all_runs[0].y))[:most])
    some = [select(runs, rows) for runs in all_runs]
    ends = np.array([_ends(model, runs) for model, runs in zip(models, some, strict=True)])
    return Residuals(rows, some[0].X, ends, Evidence.of(some[0].weights, some[0].groups))


def _ends(model: Any, runs: Runs) -> Array:
    ends, sides = score_ends(ModelAdapter(model).law(runs.X), runs.y), sides_of(runs)
    ends = narrowed(within(np.where([sides < 0, sides > 0], [[-np.inf], [np.inf]], ends), _FAR))
    if (ends[0] < ends[1]).any():
        return ends
    # A fit draws its own runs in, and scores that spread too little would pass for correlated ones.
    return ends / np.sqrt(np.average(ends[0] ** 2, weights=runs.weights) + TINY)


@attrs.frozen(eq=False)
class _Given:
    """The law of each run's scores, given those of the outputs that have had their turn.

    Attributes:
        mean: Of shape (k, n).
        doubt: The (k, k, n) covariance that comes from knowing those scores only within intervals.
        rest: The (k, n) deviations that would remain if they were known exactly.
    """

    mean: Array
    doubt: Array
    rest: Array

    def pair(self, ends: Array, i: int, j: int) -> Pair:
        """The scores of two outputs, standardised."""
        (first, first_deviation), (second, second_deviation) = self._standard(ends, i), self._standard(ends, j)
        product = first_deviation * second_deviation
        return Pair.of(first, second, self.doubt[i, j] / product, self.rest[i] * self.rest[j] / product)

    def after(self, ends: Array, i: int, partials: Array) -> "_Given":
        """The law once output i is seen too. `partials` are its (k, n) partial correlations with every output."""
        standard, deviation = self._standard(ends, i)
        mean, variance = truncated_moments(*standard)
        loadings = self.rest * partials
        covariance = self.doubt + loadings[:, None] * loadings
        gains = covariance[i] / deviation
        doubt = covariance - (1 - variance) * gains[:, None] * gains
        return _Given(self.mean + gains * mean, doubt, self.rest * np.sqrt(1 - partials**2))

    def _standard(self, ends: Array, i: int) -> tuple[Array, Array]:
        deviation = np.sqrt(self.doubt[i, i] + self.rest[i] ** 2 + NUGGET)
        return (ends[i] - self.mean[i]) / deviation, deviation


def fit_copula(residuals: Residuals, all_runs: Sequence[Runs]) -> Copula:
    """Outputs with the fewest intervals come first, and then names decide, so the columns' order does not matter."""
    inputs = all_runs[0].inputs
    n_intervals = np.sum(residuals.ends[:, 0] < residuals.ends[:, 1], axis=1)
    order = sorted(range(len(all_runs)), key=lambda j: (n_intervals[j], all_runs[j].output))
    functions = functions_of(SmoothedBasis(degree=DEGREE), inputs)
    basis = TensorBasis(functions, residuals.points)
    are_categories = np.array([isinstance(own, Contrasts) for own in functions])
    varies = [not is_constant(all_runs[j].y) for j in order]
    independent = Partial(Expansion(np.zeros((1, len(inputs)), int), np.zeros(1)), np.zeros((1, 1)), (0.0, 0.0))
    partials: list[Partial] = []
    for i, j, pair in _pairs_in_turn(residuals.ends[order], basis, partials):
        are_varying = varies[i] and varies[j]
        partials.append(fit_partial(pair, basis, are_categories, residuals.evidence) if are_varying else independent)
    return Copula(tuple(order), functions, tuple(partials))


def copulas_without(copula: Copula, residuals: Residuals, folds: Array) -> list[Copula]:
    """The copula with the coefficients that it would have without each fold. `folds` has that of every run."""
    basis, weights = TensorBasis(copula.functions, residuals.points), residuals.evidence.weights
    are_hidden = folds[residuals.rows] == np.arange(folds.max() + 1)[:, None]
    partials: list[Partial] = []
    blind = []
    pairs = _pairs_in_turn(residuals.ends[list(copula.order)], basis, partials)
    for (_, _, pair), partial in zip(pairs, copula.partials, strict=True):
        partials.append(partial)
        blind.append(without_folds(partial, pair, basis, weights, are_hidden))
    return [attrs.evolve(copula, partials=own) for own in zip(*blind, strict=True)]


def _pairs_in_turn(ends: Array, basis: TensorBasis, partials: Sequence[Partial]) -> Iterator[tuple[int, int, Pair]]:
    """The scores of each two outputs, given those before them. The caller appends each pair's entry to `partials`."""
    k, _, n = ends.shape
    given = _Given(np.zeros((k, n)), np.zeros((k, k, n)), np.ones((k, n)))
    for i in range(k - 1):
        values = np.zeros((k, n))
        values[i] = 1
        for j in range(i + 1, k):
            yield i, j, given.pair(ends, i, j)
            values[j] = partials[-1].values(basis)
        given = given.after(ends, i, values)


def contradictions(residuals: Residuals, correlation: Array, names: Sequence[str]) -> list[Diagnostic]:
    """A note on gross contradictions, and one on slight ones."""
    ends, evidence = residuals.ends, residuals.evidence
    chances = np.random.default_rng(_TEST_SEED).random((2, ends.shape[2]))
    least = stats.chi2.isf(_FALSE_ALARM / (len(names) * (len(names) - 1) * len(_DEGREES)), 1)
    is_gross: dict[str, bool] = {}
    for i, j in permutations(range(len(names)), 2):
        rho = correlation[:, i, j]
        first, second = _levels(ends[i], ends[j], rho, chances)
        for p, q in _DEGREES:
            products = _legendre(p, first) * _legendre(q, second)
            size = abs(np.average(products, weights=evidence.weights))
            if size > _NOTICEABLE and evidence.chi_square(products[:, None]) > least:
                harm = abs(np.average(products * np.sqrt(1 - rho**2), weights=evidence.weights))
                pair = f"{names[min(i, j)]} and {names[max(i, j)]}"
                is_gross[pair] = is_gross.get(pair, False) or harm > _GROSS
    slight, gross = ("; ".join(pair for pair in is_gross if is_gross[pair] == kind) for kind in (False, True))
    warning = Diagnostic(
        "non-gaussian-copula",
        f"The runs contradict a Gaussian copula of these outputs: {gross}.",
        "Do not trust their joint probabilities, densities or samples; each output's own distribution is not affected. "
        "Fit what you need, such as their sum, itself.",
    )
    note = Diagnostic(
        "rough-copula",
        f"A Gaussian copula only roughly describes how these outputs go together: {slight}.",
        "Their joint density, and the chance of extremes in both at once, are approximate.",
    )
    return [warning] * bool(gross) + [note] * bool(slight)


def _levels(first: Array, second: Array, rho: Array, chances: Array) -> tuple[Array, Array]:
    """The first score's level, and the second's given what is known of the first."""
    vague = first[0] < first[1]
    score = first[0].copy()
    score[vague] = truncated_quantile(first[0, vague], first[1, vague], chances[0, vague])[0]
    ends = special.ndtr((second - rho * score) / np.sqrt(1 - rho**2))
    mass = np.maximum(np.exp(log_mass(*first[:, vague])), LEAST_RECTANGLE)
    for end, limit in zip(ends, second[:, vague], strict=True):
        up_to_limit = np.array([np.full(len(limit), -np.inf), limit])
        end[vague] = np.minimum(rectangle(first[:, vague], up_to_limit, rho[vague]) / mass, 1)
    return special.ndtr(score), ends[0] + chances[1] * (ends[1] - ends[0])


def _legendre(degree: int, level: Array) -> Array:
    return np.sqrt(2 * degree + 1) * special.eval_sh_legendre(degree, level)
