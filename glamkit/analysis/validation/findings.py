"""What looks wrong with a model beyond its residuals, and what to try.

Under a law with one mode, an interval cannot hold fewer runs than intervals of the same length on both
sides of it. The test looks for such a valley among runs that are alike in one respect, and accepts it
only if runs at neighbouring inputs fall on either side of it at random. Otherwise the two clusters come
from the inputs, not from the noise. A valley that the model predicts is no fault.
"""

from collections.abc import Iterator

import numpy as np
from scipy import spatial, stats

from glamkit.analysis.validation.scoring import Scores
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.runs import Runs, select, sides_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.diagnostics.residuals import FEWEST_RUNS, OF_A_CHECK, TIE_SEED, misfits

_POINT_MASS = 0.1

_BINS = 48
_LENGTHS = (4, 6, 8, 12, 16)  # of the intervals, in bins
_FEWEST_RUNS = 40
_DEEPEST = 0.65  # a valley's count over that of the lower peak
_LEAST_PEAK = 0.06  # of the window's runs
_LEAST_MIXING = 0.6  # how often neighbours disagree, over how often they would by chance
_PREDICTED = 0.1  # where this share of the predicted laws has a valley, the model knows of it
_BASE_THRESHOLD = 11.0  # of z², set so that uniform noise, the hardest case, raises about 1 % false alarms


def find_faults(runs: Runs, scores: Scores) -> tuple[Diagnostic, ...]:
    """The findings, with causes ahead of their symptoms."""
    impossible = _impossible_runs(runs, scores)
    tested = independent_rows(runs.groups, runs.X, scores.pit)
    runs, scores = select(runs, tested), scores[tested]
    symptoms = [*misfits(runs, scores.pit, scores.width, OF_A_CHECK), *impossible]
    exact = np.flatnonzero(sides_of(runs) == 0)
    if len(exact) < FEWEST_RUNS:
        return tuple(symptoms)
    runs, scores = select(runs, exact), scores[exact]
    is_tied, causes = _point_masses(runs, scores.on_mass, has_symptoms=bool(symptoms))
    # A few orders of magnitude are worth a sentence only if something else is wrong.
    scale = [] if scores.is_rescaled.any() else scale_advice(runs, 2 if symptoms else 4)
    # On the wrong scale, or with a point mass, the runs cluster for that reason alone.
    is_free = ~(is_tied | scores.on_bound)
    if not scale and _looks_bimodal(runs.X[is_free], scores[is_free]):
        finding = f"{runs.output} looks bimodal: runs at like inputs fall into two groups, which the predictions lack."
        advice = (
            'Try the default fit, which can take any shape, or family="gld-mixture", from the glamkit-mixture plugin.'
        )
        causes.insert(0, Diagnostic("two-modes", finding, advice))
    return (*scale, *causes, *symptoms)


def scale_advice(runs: Runs, least_orders: float = 2) -> list[Diagnostic]:
    """Advice for a positive output whose bulk spans these orders of magnitude, and is nearer normal in logs."""
    if runs.y.min() <= 0:
        return []
    logs = np.log(runs.y)
    lower, upper = np.quantile(logs, [0.05, 0.95])
    if upper - lower < least_orders * np.log(10):
        return []
    # The log-likelihood a run that a lognormal law gains over a normal one.
    gain = np.log(np.std(runs.y / runs.y.max())) + logs.max() - np.log(logs.std()) - logs.mean()
    if gain < 0.5:
        return []
    finding = (
        f"{runs.output} is positive and spans {np.ptp(logs) / np.log(10):.0f} orders of magnitude, so its "
        "logarithm will be easier to emulate."
    )
    advice = 'Try the default fit, which chooses a scale itself, or warp="log" (for the GLD, family="log-gld").'
    return [Diagnostic("wrong-scale", finding, advice)]


def _point_masses(runs: Runs, is_modelled: Array, *, has_symptoms: bool) -> tuple[Array, list[Diagnostic]]:
    """Which runs share a value far more often than its neighbours, and a sentence if the model lacks that mass."""
    values, position, counts = np.unique(runs.y, return_inverse=True, return_counts=True)
    neighbours = np.maximum(np.append(counts[1:], 1), np.append(1, counts[:-1]))
    is_mass = (counts > 0.05 * len(runs.y)) & (counts > 8 * neighbours)
    shares = is_mass * np.bincount(position, ~is_modelled) / len(runs.y)
    top = shares.argmax()
    bound = {0: "lower", len(values) - 1: "upper"}.get(int(top))
    # A tie amid the other values has no remedy in the fit, so it is named only as the cause of a misfit.
    if shares[top] <= _POINT_MASS or not (bound or has_symptoms):
        return is_mass[position], []
    remedy = "If the output is rounded or coded there, emulate the underlying quantity."
    if bound:
        remedy = (
            f"If that is a bound, fit with output=gk.Output({bound}={values[top]:g}). "
            "If the runs were stopped there, mark them with censored=."
        )
    share = counts[top] / len(runs.y)
    found = f"{share:.0%} of the runs have {runs.output} = {values[top]:g}, a point mass that the predictions lack."
    return is_mass[position], [Diagnostic("point-mass", found, remedy, runs.rows[position == top])]


def _impossible_runs(runs: Runs, scores: Scores) -> list[Diagnostic]:
    outside = np.flatnonzero(scores.log_density == -np.inf)
    if not outside.size:
        return []
    first, cause = outside[0], "The predicted support is too short."
    if not scores.is_possible[first]:
        cause = "The model's bounds or step rule that out. Declare the right ones with output=gk.Output(...)."
    finding = (
        f"{outside.size} of the runs have a predicted density of 0, so the log score is infinite: {ROW} has "
        f"{runs.output} = {runs.y[first]:g}."
    )
    return [Diagnostic("impossible-run", finding, cause, runs.rows[outside])]


def _looks_bimodal(points: Array, scores: Scores) -> bool:
    """Whether, somewhere in the inputs' range, the runs fall by chance into two groups that the model lacks."""
    if len(points) < _FEWEST_RUNS:
        return False
    varying = points[:, np.ptp(points, axis=0) > 0]
    ranks = stats.rankdata(np.nan_to_num(np.column_stack([scores.width, scores.centre, varying])), axis=0)
    ranks = ranks + np.random.default_rng(TIE_SEED).uniform(-0.1, 0.1, ranks.shape)  # ties in no order
    with np.errstate(over="ignore", invalid="ignore"):  # one wild extrapolation must not blind the test
        residuals = np.clip(np.nan_to_num((scores.y - scores.centre) / scores.width, nan=1e100), -1e100, 1e100)
    windows = list(_windows(ranks))
    # Both sides of a valley must stand out, so the chance of a given z falls like exp(−z²/1.5).
    threshold = np.sqrt(_BASE_THRESHOLD + 1.5 * np.log(2 * len(windows)))
    for rows in windows:
        if scores.has_valley[rows].mean() > _PREDICTED:
            continue
        for values in (residuals[rows], scores.y[rows]):
            z, bottom = _deepest_valley(values)
            if z > threshold and _is_mixed(values > bottom, ranks[rows]):
                return True
    return False


def _windows(ranks: Array) -> Iterator[Array]:
    """All the runs, and their overlapping halves, quarters and eighths in the order of each column."""
    n = len(ranks)
    yield np.arange(n)
    for order in ranks.argsort(axis=0).T:
        for parts in (2, 4, 8):
            if n // parts >= _FEWEST_RUNS:
                yield from (order[start * n // (2 * parts) :][: n // parts] for start in range(2 * parts - 1))


def _deepest_valley(values: Array) -> tuple[float, float]:
    """By how many standard errors a valley lies below its lower peak, and where it is."""
    lower, upper = np.quantile(values, [0.02, 0.98])
    best = (0.0, 0.0)
    if not upper > lower:
        return best
    step = (upper - lower) / _BINS
    inside = values[(values >= lower) & (values <= upper)]
    bins = np.minimum((inside - lower) / (upper - lower) * _BINS, _BINS - 1).astype(int)
    cumulative = np.append(0, np.cumsum(np.bincount(bins, minlength=_BINS)))
    for length in _LENGTHS:
        counts = cumulative[length:] - cumulative[:-length]
        left = np.maximum.accumulate(counts)[: -2 * length]
        right = np.maximum.accumulate(counts[::-1])[::-1][2 * length :]
        peak, valley = np.minimum(left, right), counts[length:-length]
        matters = (valley <= _DEEPEST * peak) & (peak >= _LEAST_PEAK * len(values))
        z = matters * (peak - valley) / np.sqrt(np.maximum(peak + valley, 1))
        best = max(best, (z.max(), lower + step * (z.argmax() + 1.5 * length)))
    return best


def _is_mixed(is_high: Array, ranks: Array) -> bool:
    """Whether neighbours, along each column and in all inputs at once, land in different groups."""
    least = _LEAST_MIXING * 2 * is_high.var()
    in_order = is_high[ranks.argsort(axis=0)]
    if np.mean(in_order[1:] != in_order[:-1], axis=0).min() < least:
        return False
    inputs = ranks[:, 2:]
    if inputs.shape[1] < 2:
        return True
    asked = np.arange(0, len(inputs), 1 + len(inputs) // 500)
    nearest = spatial.KDTree(inputs).query(inputs[asked], k=2)[1][:, 1]
    return bool(np.mean(is_high[asked] != is_high[nearest]) >= least)
