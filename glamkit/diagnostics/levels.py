"""Whether a stack predicts each level of a category. The tests of all the runs, or of regions, overlook a rare one."""

import numpy as np
from scipy import special, stats

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.runs import Runs
from glamkit.core.inputs.categorical import decode
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.diagnostics.residuals import TIE_SEED
from glamkit.members.ensemble import Ensemble

_FALSE_ALARM = 5e-4  # for each kind of fault, over all the levels together
_MOST_Z = 3.5  # one wild run must not decide a test
_MOST_BIAS = 0.8  # in predicted standard deviations, as for a region
_NARROWEST, _WIDEST = 1.7, 3.0  # ratios of scatter; the 90 % intervals then cover 67 %, or the 50 % ones 96 %
_MOST_ERROR = 1.5  # predicted widths; even a level with a single run is known to about one
_MOST_UNLIKE = 3.0  # times the error at the best level; an error that all levels share is no fault of one
_NEGLIGIBLE = 0.01  # of a level's standard deviation; a smaller error is that of a level without noise
_POINTS, _DRAWS = 24, 16  # for each level, which give its typical error to about a fifth
_MOST_DISTINCT = 0.5  # of the runs; an input with so few values may have none between them
_MOST_NAMED = 3  # levels in one finding
_ADVICE = (
    "Do not trust it there. The levels may be too unlike for one model, so fit that level's runs alone. If the other "
    "levels are cheaper versions of the simulator, use the plugin glamkit-multifidelity."
)


def missed_levels(ensemble: Ensemble, held_out: Distribution, runs: Runs) -> list[Diagnostic]:
    """A finding on the levels that are predicted grossly wrong. `held_out` has a distribution for each run."""
    levels = _levels_by_category(runs)
    if not levels:
        return []
    rng = np.random.default_rng(TIE_SEED)
    pit = drawn_levels(held_out, runs.y, runs.censored, rng)
    scores = np.clip(special.ndtri(pit), -_MOST_Z, _MOST_Z)
    is_tested = np.isin(np.arange(len(pit)), independent_rows(runs.groups, runs.X, pit))
    centres, widths = rough_bulk(held_out)
    distances = np.abs(runs.y - centres) + widths
    false_alarm = _FALSE_ALARM / sum(map(len, levels))
    faults, missed = [], []
    for category in levels:
        errors, ratios = _own_errors(ensemble, runs, list(category.values()), rng)
        scatters = np.array([runs.y[rows].std() or runs.y.std() for rows in category.values()])
        least_error = max(_NEGLIGIBLE, _MOST_UNLIKE * np.min(errors / scatters))
        for (name, rows), scatter, error, ratio in zip(category.items(), scatters, errors, ratios, strict=True):
            fault = ""
            if np.median(distances[rows]) > _NEGLIGIBLE * scatter:
                fault = _fault_of_scores(scores[rows[is_tested[rows]]], false_alarm)
            if ratio > _MOST_ERROR and error > least_error * scatter:
                fault = f"are followed too closely: between them, its own error is {ratio:,.1f} predicted widths"
            if fault:
                faults.append(f"the runs with {name} ({len(rows):,} of {len(runs.y):,}) {fault}")
                missed.append(runs.rows[rows])
    if not faults:
        return []
    more = f"; and it misses {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    finding = f"The emulator predicts a level of a category badly: {'; '.join(faults[:_MOST_NAMED])}{more}."
    return [Diagnostic("missed-level", finding, _ADVICE, np.unique(np.concatenate(missed)))]


def _levels_by_category(runs: Runs) -> list[dict[str, Array]]:
    """For each category that varies, the name of each level and the positions of its runs, the rarest first."""
    found = []
    for column, category in categories_of(runs.inputs).items():
        name, x = runs.inputs.names[column], runs.X[:, column]
        values, counts = np.unique(x, return_counts=True)
        values = values[np.argsort(counts, kind="stable")]
        pairs = zip(decode(category, values).tolist(), values, strict=True)
        found.append({f"{name} = {label!r}": np.flatnonzero(x == value) for label, value in pairs})
    return [levels for levels in found if len(levels) > 1]


def _fault_of_scores(scores: Array, false_alarm: float) -> str:
    """What is both gross and beyond chance in normal scores that should be standard, or "" if nothing is."""
    count, squares = len(scores), scores @ scores
    if count < 2:  # one far run is an outlier, which has a warning of its own
        return ""
    bias, scatter = scores.mean(), np.sqrt(squares / count)
    is_biased = abs(bias) > max(_MOST_BIAS, scores.std())
    if is_biased and 2 * special.ndtr(-abs(bias) * np.sqrt(count)) < false_alarm:
        return f"lie {'above' if bias > 0 else 'below'} their predictions"
    if scatter > _NARROWEST and stats.chi2.sf(squares, count) < false_alarm:
        return "spread more than predicted"
    if scatter < 1 / _WIDEST and stats.chi2.cdf(squares, count) < false_alarm:
        return "spread far less than predicted"
    return ""


def _own_errors(ensemble: Ensemble, runs: Runs, levels: list[Array], rng: np.random.Generator) -> tuple[Array, Array]:
    """The typical error of the median between each level's runs, in the output's units and in predicted widths.

    A fit can pass through every run of a rare level. Its held-out predictions then flatter it, since they are only a
    step away from the fit; but its draws disagree wherever there is no run.
    """
    ends = np.hstack([rng.choice(rows, (2, _POINTS)) for rows in levels])
    is_discrete = np.array([len(np.unique(x)) <= _MOST_DISTINCT * len(x) for x in runs.X.T])
    is_discrete[list(categories_of(runs.inputs))] = True
    points = np.where(is_discrete, runs.X[ends[0]], runs.X[ends].mean(axis=0))
    centres, widths = np.stack([rough_bulk(law) for law in ensemble.laws_at_nodes(points, _DRAWS)], axis=1)
    errors = centres.std(axis=0)
    ratios = errors / (np.median(widths, axis=0) + TINY)
    return np.median(errors.reshape(-1, _POINTS), axis=1), np.median(ratios.reshape(-1, _POINTS), axis=1)
