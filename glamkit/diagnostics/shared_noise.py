"""Signs that runs which a fit takes to be independent go together: by their value of an input, or by their rows."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.expansions.functions import Contrasts, Functions
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.runs import Output, Runs, site_labels
from glamkit.core.fitting.standardise import standardise
from glamkit.core.inputs.joint import categories_of
from glamkit.core.support.arrays import TINY, Array, are_counts
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.limits import MAX_LEVELS
from glamkit.estimators.pilot import pilot_fit
from glamkit.families.normal import NormalFamily

_FEWEST_CODES, _FEWEST_VALUES = 8, 15  # whole ones and others; on fewer, a wavy response looks random too
_FEWEST_AT_VALUE = 3  # runs, on average
_TREND_DEGREE = 3  # too stiff to follow the jumps from value to value
_MEDIAN_SQUARE = 0.455  # of a standard normal number
_BEYOND_CHANCE, _FOR_FEW_VALUES = (
    4.0,
    40.0,
)  # times the variance that chance gives the jumps; the second over their count
_LEAST_SHARED = 0.1  # of the variance at one value
_LEAST_JUMPY = 0.2  # of the variance between values; it is 1 for random ones, and near 0 for a smooth response
_LEAST_CORRELATION = 0.3
_FALSE_ALARM = 1e-6  # of each lag
_MOST_LAG, _MOST_ROWS = 200, 20_000
_WAVE = 0.7  # of the greatest correlation; as strong a negative one shows a fine ripple, which does pass for noise
_SEED = 0x2B47C3A9E51D  # not one that users choose, or ties would be broken by the very noise of their runs
_ADVICE = "If runs share their noise, as the rows of a time series or runs with one seed do, pass groups=."

_MOST_REPEATED = 0.7  # of the distinct results; a resample repeats 42 %, and a point mass only one at each site
_CHANCE_TIES = 0.1  # of a site's results; where rounding may join so many, a tie says nothing
_MISFIT = 0.1  # of the outputs' deviation; a narrower law may be only what the fit misses of a noise-free response


def shared_noise_notes(law: Distribution, runs: Runs, functions: Sequence[Functions]) -> list[Diagnostic]:
    """At most one. `law` is the fit's at the runs."""
    if identical := _identical_row_notes(law, runs):
        return identical
    coded = [j for j, own in enumerate(functions) if isinstance(own, Contrasts) and j not in categories_of(runs.inputs)]
    for column in coded or rough_inputs(runs, functions):
        name, levels = runs.inputs.names[column], np.unique(runs.X[:, column])
        found = f"The runs at each value of {name} go together, and neighbouring values differ as if at random."
        if are_counts(np.abs(levels)):
            found += " So each value was given an effect of its own." if coded else ""
            found += " If its numbers are codes, declare it as a category."
            return [Diagnostic("shared-noise", found, _ADVICE)]
        if site_labels(runs.X).max() + 1 > len(levels):  # mere replications may show a rough response
            found += " The emulator takes that for signal, so its intervals may be far too narrow."
            return [Diagnostic("shared-noise", found, _ADVICE)]
    return [] if runs.groups is not None else _serial_notes(law, runs)


def _identical_row_notes(law: Distribution, runs: Runs) -> list[Diagnostic]:
    """A note if most results stand in several rows, which neither steps, point masses nor a lack of noise explain."""
    if runs.groups is not None:
        return []
    sites = site_labels(runs.X)
    _, firsts, copies = np.unique(site_labels(np.c_[sites, runs.y]), return_index=True, return_counts=True)
    _, values, n_sites = np.unique(runs.y[firsts], return_inverse=True, return_counts=True)
    is_repeated = (copies > 1) & (np.ptp(copies) > 0)  # a table repeated in full is fitted as if it were not
    is_repeated &= n_sites[values] == 1  # a value that several sites gave can come twice by chance
    if is_repeated.mean() <= _MOST_REPEATED:
        return []
    widths, at_site = rough_bulk(law[firsts])[1], np.bincount(sites[firsts])[sites[firsts]]
    step = observation_of(runs, runs.declared or Output()).step
    is_rounded = np.median(at_site * step / (widths + TINY)) > _CHANCE_TIES
    is_noise_free = at_site.max() == 1 and np.median(widths) < _MISFIT * runs.y.std()
    if is_rounded or is_noise_free:
        return []
    finding = (
        f"The {len(runs.y):,} rows hold only {len(firsts):,} distinct results: {ROW} stands {copies.max():,} times. "
        "The fit takes each row for a run of its own, so its intervals may be too narrow."
    )
    advice = "Keep one row of each run, or pass groups= with a label for each run."
    return [Diagnostic("identical-rows", finding, advice, [runs.rows[firsts[copies.argmax()]]])]


def are_codes(levels: Array) -> bool:
    """Whether an input's distinct values could number the levels of a category."""
    return are_counts(np.abs(levels)) and len(levels) <= MAX_LEVELS


def rough_inputs(runs: Runs, functions: Sequence[Functions]) -> list[int]:
    """The numeric inputs whose runs lie together at each value, but jump about from one value to the next."""
    suspects = [column for column in range(len(runs.inputs)) if _has_repeated_values(runs, column)]
    if not suspects:
        return []
    standardised = standardise(runs, NormalFamily(), functions[: len(runs.inputs)])
    data = standardised.data
    mean, log_sd = map(data.values, pilot_fit(attrs.evolve(data, max_degree=_TREND_DEGREE)).expansions)
    residuals = (data.y - mean) * np.exp(-log_sd)
    return [column for column in suspects if _is_rough(standardised.points[:, column], residuals)]


def _has_repeated_values(runs: Runs, column: int) -> bool:
    x = runs.X[:, column]
    levels = np.unique(x)
    fewest = _FEWEST_CODES if are_codes(levels) else _FEWEST_VALUES
    if column in categories_of(runs.inputs) or not fewest <= len(levels) <= len(x) / _FEWEST_AT_VALUE:
        return False
    # Groups account for the jumps, unless each value is seen in several.
    return runs.groups is None or site_labels(np.c_[x, runs.groups]).max() + 1 >= _FEWEST_AT_VALUE * len(levels)


def _is_rough(x: Array, residuals: Array) -> bool:
    levels, position, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(position, residuals) / counts
    within = np.sum((residuals - means[position]) ** 2) / max(len(x) - len(levels), 1)
    # Each value's mean less the straight line between its neighbours', scaled to the variance of one mean.
    share = np.diff(levels)[:-1] / (levels[2:] - levels[:-2])
    squares = (means[1:-1] - (1 - share) * means[:-2] - share * means[2:]) ** 2 / (1 + share**2 + (1 - share) ** 2)
    jumps, by_chance = np.median(squares) / _MEDIAN_SQUARE, within * np.mean(1 / counts)
    is_significant = jumps > (_BEYOND_CHANCE + _FOR_FEW_VALUES / len(levels)) * by_chance
    return bool(is_significant and jumps > max(_LEAST_SHARED * within, _LEAST_JUMPY * means.var()))


def _serial_notes(law: Distribution, runs: Runs) -> list[Diagnostic]:
    """Rows of one series are neighbours in a table, and runs with one seed often stand at even steps."""
    steps, n = np.diff(runs.y), len(runs.y)
    if (steps >= 0).all() or (steps <= 0).all():  # a table that is sorted by y has its residuals sorted too
        return []
    levels = drawn_levels(law, runs.y, runs.censored, np.random.default_rng(_SEED))[:_MOST_ROWS]
    residuals, sites = (levels - levels.mean()) / (levels.std() + TINY), site_labels(runs.X[:_MOST_ROWS])
    lags = range(1, min(n // 4, _MOST_LAG) + 1)
    # Replications are left out: they share the fit's error, which it allows for.
    products = [residuals[lag:] @ (residuals[:-lag] * (sites[lag:] != sites[:-lag])) for lag in lags]
    correlations = np.array([0.0, *products]) / len(residuals)
    lag, least = correlations.argmax(), -special.ndtri(_FALSE_ALARM) / np.sqrt(sites.max() + 1)
    is_wave = -correlations.min() > _WAVE * correlations[lag]
    if correlations[lag] < max(_LEAST_CORRELATION, least) or is_wave:
        return []
    rows = "neighbouring rows" if lag == 1 else f"rows that are {lag} apart"
    finding = (
        f"The residuals of {rows} go together, with a correlation of {correlations[lag]:.2f}. The fit takes the runs "
        f"to be independent, so its intervals may be far too narrow."
    )
    return [Diagnostic("shared-noise", finding, _ADVICE)]
