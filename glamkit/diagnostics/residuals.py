"""Whether an emulator's predictions agree with its own runs, in the tails, in every region and in their spread.

The runs flatter a fit that has seen them, so only a plain disagreement is found, and it is a warning. The spread is
judged on held-out predictions, where a fit has them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import spatial, special, stats

from glamkit.core.distributions.distribution import Distribution, quantiles_at_logits
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.quadrature import logit_rule
from glamkit.core.distributions.rules import parts_of
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.intervals import drawn_levels, levels_of_runs
from glamkit.core.fitting.record import Outcomes, PredictedRuns
from glamkit.core.fitting.runs import Runs, select
from glamkit.core.support.arrays import TINY, Array

_MOST_RUNS = 20_000  # that are looked at for a region
_TAILS = (1e-5, 1e-4, 1e-3, 1e-2)
_TOO_MANY = 4.0  # times as many runs in a tail as are predicted there
_FEWEST_FAR = 3  # fewer are outliers, which have a warning of their own
_SLACK = 0.25  # in widths
_FALSE_ALARM = 1e-6  # of each test; a fit makes a few hundred
_MOST_Z = 3.0  # one wild run must not decide a region
_FEWEST_IN_REGION = 16
_PARTS = (8, 24)  # into which regions divide the runs
_CENTRES = 100  # of round regions
_MOST_AXES = 20  # beyond so many inputs, every run is about as far from every other
_BIAS = 0.8  # in predicted deviations
_TOO_NARROW, _TOO_WIDE = 2.0, 6.0  # as ratios; a fit draws its own runs in, and too wide a law does less harm
_LOG_RATIO_ERROR = 1.0  # of log mean |z| for one run, with room for its skew
_LEAST_COVERAGE = 0.8  # of held-out 90 % intervals
_MOST_SD_RATIO = 1.15  # either way, between the predicted standard deviation over all the runs and their own
_PLAIN_SD_RATIO = 1.5  # so far above the runs' own, it needs no test: a few wild laws would excuse themselves
_SPREAD_ALARM = 1e-3  # the chance of a false one, in each test of the spread
_RULE = 0.3, 20.0  # step and reach in the logit; it gives a variance to about 1 %, at a tenth of the usual cost
_NO_NOISE = 1e-5  # of the outputs' range; the spread is then numerical
_SEED = 0x51D2B47C3A9E  # not one that users choose, or ties would be broken by the very noise of their runs


def disagreements(law: Distribution, widths: Array, runs: Runs) -> list[str]:
    """Sentences on where the laws at the runs plainly miss them. `widths` are the laws' `spread`.

    The runs must be distinct.
    """
    if np.median(widths) < _NO_NOISE * np.ptp(runs.y):
        return []
    pit = drawn_levels(law, runs.y, runs.censored, np.random.default_rng(_SEED))
    if runs.groups is not None:
        tested = independent_rows(runs.groups, runs.X, pit)
        law, widths, runs, pit = law[tested], widths[tested], select(runs, tested), pit[tested]
    some = np.arange(0, len(pit), 1 + len(pit) // _MOST_RUNS)
    return _missed_tails(law, widths, runs) or _in_a_region(select(runs, some), pit[some], widths[some])


def _missed_tails(law: Distribution, widths: Array, runs: Runs) -> list[str]:
    """A sentence for each tail that holds far too many runs."""
    n, found = len(runs.y), []
    counted = runs.weights >= np.median(runs.weights) / 10
    # Beside a law's sharp end, a run that misses by a hair would have no chance at all.
    slack = _SLACK * np.maximum(widths, np.median(widths))
    below = levels_of_runs(law, runs.y + slack, runs.censored)[1]
    above = 1 - levels_of_runs(law, runs.y - slack, runs.censored)[0]
    for side, tails in (("below", below), ("above", above)):
        for level in _TAILS:
            count = int(np.sum((tails < level) & counted))
            if count >= max(_FEWEST_FAR, _TOO_MANY * n * level) and stats.binom.sf(count - 1, n, level) < _FALSE_ALARM:
                found.append(
                    f"The emulator misses a tail of its own runs: {count} of them lie so far {side} their prediction "
                    f"that it gives each a chance under {level:g}. Do not trust its mean, or that tail."
                )
                break
    return found


def missed_spread(predicted: PredictedRuns | None) -> list[str]:
    """A sentence if the held-out laws are too narrow for their runs, or together spread unlike all the runs."""
    if predicted is None:
        return []
    runs, law = predicted.outcomes, predicted.law
    is_covered = np.abs(drawn_levels(law, runs.outputs, runs.sides, np.random.default_rng(_SEED)) - 0.5) < 0.45
    coverage = np.average(is_covered, weights=runs.weights)
    n = runs.weights.sum() / runs.runs_as_one(is_covered)
    if coverage < _LEAST_COVERAGE and stats.binom.cdf(coverage * n, np.ceil(n), 0.9) < _SPREAD_ALARM:
        return [
            f"The emulator is too sure of itself: its 90% intervals cover {coverage:.0%} of the runs when those are "
            "held out. Do not trust its spread. More runs may help."
        ]
    return [] if runs.sides.any() else _missed_overall_spread(runs, law)


def _missed_overall_spread(runs: Outcomes, law: Distribution) -> list[str]:
    centre = float(np.average(runs.outputs, weights=runs.weights))
    with np.errstate(all="ignore"):
        seen, expected = (runs.outputs - centre) ** 2, _mean_squares(law, centre)
        total = runs.weights @ seen
        ratio, gaps = np.sqrt(runs.weights @ expected / total), (expected - seen) / total
        error = np.sqrt(runs.weights @ gaps**2 * runs.runs_as_one(gaps))
        is_beyond_chance = abs(runs.weights @ gaps) > -special.ndtri(_SPREAD_ALARM) * error
    if not (ratio > _PLAIN_SD_RATIO or (is_beyond_chance and not 1 / _MOST_SD_RATIO < ratio < _MOST_SD_RATIO)):
        return []
    return [
        f"The emulator misses the spread of its own runs: over them all, its held-out standard deviation is "
        f"{ratio:.3g} times theirs. Do not trust its means and variances; quantiles and probabilities suffer less."
    ]


def _mean_squares(law: Distribution, centre: float) -> Array:
    """E (Y − centre)² under each law."""
    (latent, observation), (logits, shares) = latent_and_observation(law), logit_rule(*_RULE)
    outputs = ((weight, observation.observe(quantiles_at_logits(part, logits))) for weight, part in parts_of(latent))
    return np.sum([weight * (shares @ (values - centre) ** 2) for weight, values in outputs], axis=0)


def _in_a_region(runs: Runs, pit: Array, widths: Array) -> list[str]:
    """The worst region, if the runs there are plainly off centre, or plainly more or less spread than predicted."""
    z = np.clip(special.ndtri(pit), -_MOST_Z, _MOST_Z)
    least_evidence, worst = -special.ndtri(_FALSE_ALARM), (0.0, "", np.empty(0, int))
    for regions in _regions(runs.X, widths):
        weights = runs.weights[regions] / runs.weights[regions].sum(axis=1, keepdims=True)
        root_count = np.sum(weights**2, axis=1) ** -0.5
        bias = np.sum(weights * z[regions], axis=1)
        log_ratio = np.log(np.sum(weights * np.abs(z[regions]), axis=1) / np.sqrt(2 / np.pi) + TINY)
        for words, size, least, error in (
            ("lie above their predictions", bias, _BIAS, 1.0),
            ("lie below their predictions", -bias, _BIAS, 1.0),
            ("spread far more than predicted", log_ratio, np.log(_TOO_NARROW), _LOG_RATIO_ERROR),
            ("spread far less than predicted", -log_ratio, np.log(_TOO_WIDE), _LOG_RATIO_ERROR),
        ):
            evidence = np.where(size > least, size * root_count / error, 0)
            if evidence.max() > max(least_evidence, worst[0]):
                worst = evidence.max(), words, regions[evidence.argmax()]
    _, words, rows = worst
    if not words:
        return []
    return [
        f"The emulator misses its own runs in a region: the {len(rows)} runs {_where(runs, rows)} {words}. "
        "Do not trust it there. More runs there may help."
    ]


def _regions(points: Array, widths: Array) -> Iterator[Array]:
    """Tables whose rows list the runs of a region: slices along each input and the predicted width, and balls."""
    varying = points[:, np.ptp(points, axis=0) > 0]
    n, orders = len(points), np.argsort(np.column_stack([varying, widths]), axis=0, kind="stable").T
    ranks = stats.rankdata(varying, axis=0)
    for size in {max(n // parts, _FEWEST_IN_REGION) for parts in _PARTS if n >= 2 * _FEWEST_IN_REGION}:
        starts = np.linspace(0, n - size, 2 * n // size).astype(int)
        # Runs that tie along an axis stand in order of y, so a slice must not cut through them.
        columns = np.column_stack([varying, widths]).T
        for order, column in zip(orders, columns, strict=True):
            ends = np.append(np.diff(column[order]) > 0, True)
            whole = ends[starts + size - 1] & ends[starts - 1]
            if whole.any():
                yield order[starts[whole, None] + np.arange(size)]
        if 1 < varying.shape[1] <= _MOST_AXES and len(np.unique(ranks, axis=0)) == n:
            yield spatial.KDTree(ranks).query(ranks[:: 1 + n // _CENTRES], k=size)[1]


def _where(runs: Runs, rows: Array) -> str:
    """The inputs that set these runs apart from the others."""
    inside = runs.X[rows]
    shares = np.mean((inside.min(axis=0) <= runs.X) & (inside.max(axis=0) >= runs.X), axis=0)
    narrowest = [j for j in np.argsort(shares)[:2] if shares[j] <= max(shares.min(), 0.5)]
    return "with " + " and ".join(
        f"{runs.inputs.names[j]} from {inside[:, j].min():.3g} to {inside[:, j].max():.3g}" for j in narrowest
    )
