"""Whether the runs contradict a Gaussian copula.

Under the copula, one output's level and another's level given the first are independent and uniform. A level that is
known only within an interval is drawn there. Products of their Legendre polynomials then have mean 0 and variance 1.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy import special, stats

from glamkit.core.support.arrays import Array
from glamkit.joint.boxes import LEAST_RECTANGLE, rectangle
from glamkit.joint.dependence import Residuals
from glamkit.joint.normal import log_mass, truncated_quantile

_DEGREES = ((2, 1), (1, 2), (2, 2), (3, 1), (4, 1))  # a bend, a one-sided tail, shared extremes, and waves
_FALSE_ALARM = 1e-3  # over all the tests
_NOTICEABLE = 0.1  # a mean product that deserves a note
_GROSS = 0.25  # and a warning, after scaling by √(1 − ρ²): outputs that move as one leave little room for error
_SEED = 0x6A3C91F05B7D  # not one that users choose, or levels would be drawn by the very noise of their runs


def contradictions(residuals: Residuals, correlation: Array, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """Notes on slight contradictions, and warnings of gross ones."""
    ends, evidence = residuals.ends, residuals.evidence
    chances = np.random.default_rng(_SEED).random((2, ends.shape[2]))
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
    note = (
        f"A Gaussian copula only roughly describes how these outputs go together: {slight}. "
        "Their joint density, and the chance of extremes in both at once, are approximate."
    )
    warning = (
        f"The runs contradict a Gaussian copula of these outputs: {gross}. Do not trust their joint probabilities, "
        "densities or samples; each output's own law is not affected. Fit what you need, such as their sum, itself."
    )
    return [note] if slight else [], [warning] if gross else []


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
