"""An interval at a setting that was picked for looking best.

The best of noisy estimates is likely to be a lucky one. So on the side that the choice flatters, the interval
holds at all the settings that could have been picked, at once. With one clear winner it is the usual interval.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from glamkit.analysis.optimisation.targets import Scenarios, Target
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import TINY, Array

_REPLICATES = 8  # sets of scenarios, whose spread is the sampling error
_DRAWS_SCENARIOS = 64  # enough for the difference between a draw and the model, since both use the same ones
_MAXIMA = 4000  # simulated, for their upper quantile
_LUCK = 3.0  # standard deviations of a difference, by which chance may have reversed the order of two settings


def contenders(gaps: Array, drawn_gaps: Array) -> Array:
    """Which settings could have won, given how far each is behind the winner, by the model and by its draws."""
    with np.errstate(invalid="ignore"):
        return gaps <= _LUCK * drawn_gaps.std(axis=0)


def stretch(drawn: Array, confidence: float, rng: np.random.Generator) -> float:
    """How many times longer a one-sided bound must be, to hold at all these settings (columns) at once.

    Their errors are taken to have a Gaussian copula, whose correlations come from the draws (rows).
    """
    scores = special.ndtri((stats.rankdata(np.nan_to_num(drawn), axis=0) - 0.5) / len(drawn))
    scores /= np.maximum(np.linalg.norm(scores, axis=0), TINY)
    maxima = (rng.standard_normal((_MAXIMA, len(drawn))) @ scores).max(axis=1)
    level = (1 + confidence) / 2
    return max(float(np.quantile(maxima, level) / special.ndtri(level)), 1.0)


def estimate(target: Target, setting: Array, n: int, rng: np.random.Generator) -> tuple[float, float]:
    """The quantity and its sampling error, from scenarios that the search has not seen."""
    count = _REPLICATES if target.space.n_random else 1
    parts = [target.scenarios(n, rng, centred=False) for _ in range(count)]
    scores, weights = map(np.concatenate, zip(*parts, strict=True))
    value = float(target.values(setting[None], Scenarios(scores, weights / count))[0])
    if count == 1 or not np.isfinite(value):
        return value, 0.0
    return value, float(stats.sem([target.values(setting[None], part)[0] for part in parts]))


def margins(
    target: Target, setting: Array, draws: Sequence[ModelAdapter], confidence: float, rng: np.random.Generator
) -> Array:
    """How far below and above the model's value the usual interval reaches, at a setting fixed in advance."""
    if not draws:
        return np.zeros(2)
    scenarios, tail = target.scenarios(_DRAWS_SCENARIOS, rng), (1 - confidence) / 2
    centre, *drawn = (target.values(setting[None], scenarios, each)[0] for each in (None, *draws))
    # Order statistics, since a draw may be infinite. Each end is the one further out.
    lower, upper = np.quantile(drawn, tail, method="lower"), np.quantile(drawn, 1 - tail, method="higher")
    return np.nan_to_num(np.maximum([centre - lower, upper - centre], 0), nan=np.inf, posinf=np.inf)


def with_sampling_error(margins: Array, error: float, confidence: float) -> Array:
    """The margins, widened for an independent error of this standard deviation."""
    return np.hypot(margins, error * stats.t.isf((1 - confidence) / 2, _REPLICATES - 1))
