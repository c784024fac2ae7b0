"""The test of an observed curve against replicas: new runs at the posterior's inputs, measured in the same way.

If the model holds, the observed curve is one more of them. So it is in doubt if a statistic of it lies beyond those of
all the replicas, by more than an emulator's own error explains.
"""

import numpy as np
from scipy import special

from glamkit.analysis.calibration import doubts
from glamkit.analysis.calibration.observed_series import ObservedSeries
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.curves.timeline import Timeline

N_REPLICAS = 2000
_STRETCHES = 3  # of the observed times, whose totals are compared
_FAR_TOTAL, _FAR_VALUE = 4.0, 7.0  # in the replicas' standard deviations
_LAGS = 4  # earlier values from which each is predicted, beside the mean of all the earlier ones
_RIDGE = 1e-6  # keeps those regressions solvable
_ROUNDING = 1e-9  # of a value's size; replicas that differ by less are the same


def unlike_replicas(series: ObservedSeries, row: int, replicas: Array, rng: np.random.Generator) -> list[Diagnostic]:
    """The doubts about one observed curve, given replicas of it at all the times."""
    seen = np.flatnonzero(series.is_seen[row])
    curves = np.vstack([series.values[row, seen], replicas[:, seen]])
    whose = f"{series.name} in {ROW}" if len(series.values) > 1 else series.name

    def unexplained(reason: str, remedy: str) -> Diagnostic:
        finding = f"No input can explain the observations: even at the best values, {whose} {reason}."
        return Diagnostic("unexplained-observations", finding, f"{doubts.NOT_TO_BE_TRUSTED} {remedy}", [row])

    is_stray = _distances(curves) > _FAR_VALUE
    strays = seen[is_stray] if is_stray.sum() <= len(seen) // doubts.FEWEST_IN_TIME else seen[:0]
    kept = curves[:, ~np.isin(seen, strays)]
    found: list[Diagnostic] = []
    for stretch in np.array_split(kept, min(_STRETCHES, kept.shape[1]), axis=1):
        totals = stretch.sum(axis=1, keepdims=True)
        if not found and _distances(totals)[0] > _FAR_TOTAL:
            side = "above" if totals[0, 0] > totals[1:].mean() else "below"
            found.append(unexplained(f"lies {side} the emulator's curves for a long stretch", doubts.IF_OFF_IN_SCALE))
    # Only the half with the most similar totals is compared in its steps: a run that has died out, say, is no measure.
    totals = kept.sum(axis=1)
    surprises = _surprises(kept[np.argsort(np.abs(totals - totals[0]), kind="stable")[: len(kept) // 2]], rng)
    size, *sizes = np.sqrt(np.mean(surprises.clip(-doubts.MOST_COUNTED, doubts.MOST_COUNTED) ** 2, axis=1))
    correlation, *correlations = doubts.neighbours_correlation(surprises)
    is_long, margin = kept.shape[1] >= doubts.FEWEST_IN_TIME, doubts.ALLOWED_CORRELATION / 2
    if not found and size > doubts.ALLOWED_SCATTER * max(sizes):
        found.append(unexplained(f"scatters {size:.1f} times as much as predicted", doubts.IF_TOO_LARGE))
    if not found and is_long and correlation < min(correlations) - margin:
        found.append(unexplained("zigzags more than predicted", f"{doubts.IF_TOO_LARGE} {doubts.IF_OFF_IN_SCALE}"))
    if is_long and correlation > max(correlations) + margin:
        found.append(doubts.correlated_errors(series.name, correlation))
    if strays.size and not found:
        time = Timeline.of(series.runs).text(strays[0])
        finding = f"No input that suits the other observations can explain {whose} at the time {time}."
        found.append(
            Diagnostic("stray-observation", finding, "If that value is a slip, leave a gap in its place.", [row])
        )
    return found


def _distances(values: Array) -> Array:
    """For each column, how many deviations the first row lies from the others' mean; 0 if it lies among them."""
    observed, others = values[0], values[1:]
    is_beyond = (observed < others.min(axis=0)) | (observed > others.max(axis=0))
    deviations = others.std(axis=0) + _ROUNDING * np.abs(observed) + TINY
    return is_beyond * np.abs(observed - others.mean(axis=0)) / deviations


def _surprises(curves: Array, rng: np.random.Generator) -> Array:
    """How far each value lies from what its curve's earlier values suggest, in the deviations usual at that time."""
    order = np.lexsort([rng.random(curves.shape), curves], axis=0)  # equal counts are ranked at random
    scores = special.ndtri((order.argsort(axis=0) + 0.5) / len(curves))
    surprises, totals = scores.copy(), scores.cumsum(axis=1)
    for index in range(1, scores.shape[1]):
        earlier = np.column_stack([scores[:, max(index - _LAGS, 0) : index], totals[:, index - 1] / index])
        slopes = np.linalg.solve(earlier.T @ earlier + _RIDGE * np.eye(earlier.shape[1]), earlier.T @ scores[:, index])
        surprises[:, index] -= earlier @ slopes
    return surprises / np.maximum(surprises[1:].std(axis=0), 1 / len(curves))
