"""The numbers of a run, given its curves.

Each number that depends on the curves gets some summaries of them: the features that tell most of it, and the weighted
sum of features that predicts it best. A second fit of the numbers has those summaries as further inputs, and a sampled
run takes them from its sampled curves.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter, models_of
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.fitting.readings import READINGS
from glamkit.core.fitting.runs import Runs, is_constant, select
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import observed_marginal
from glamkit.core.support.arrays import Array, thinned
from glamkit.core.support.errors import muted
from glamkit.curves.screening import screened
from glamkit.fitting.recipe import fit_runs
from glamkit.joint.law import joint_law_of
from glamkit.pickles import Portable

_MOST_FEATURES = 12  # in one summary
_APART = 2  # of them, the first, which are inputs too, so that the fit can learn their product or their ratio
_ROWS_AT_ONCE = 20_000  # a prediction is a mixture, many times the size of its points
_OUTLYING = 0.01  # of the values at each end, beyond which no threshold lies

# Model files depend on these features, and on their order.
_READINGS = ("peak", "peak time", "least", "total", "last", "roughness")
_STRETCHES = 16  # of the times, whose means are features
N_THRESHOLDS = 32  # the time above each, the excess over it and the time of first passing it are features
N_FEATURES = len(_READINGS) + _STRETCHES + 3 * N_THRESHOLDS


def _thresholds(curves: CurveRuns) -> Array:
    """Half of them are spread evenly over the values that runs reach, and half as those values are."""
    values, levels = curves.values[thinned(len(curves))], (np.arange(N_THRESHOLDS // 2) + 0.5) / (N_THRESHOLDS // 2)
    lower, upper = np.quantile(values, [_OUTLYING, 1 - _OUTLYING])
    return np.concatenate([lower + levels * (upper - lower), np.quantile(values, levels)])


def _feature(kind: int, curves: Array, times: Array, thresholds: Array) -> Array:
    """One of the `N_FEATURES` of curves, which are rows."""
    if kind < len(_READINGS):
        return READINGS[_READINGS[kind]](curves, times)
    if (stretch := kind - len(_READINGS)) < _STRETCHES:
        start, end = (len(times) * own // _STRETCHES for own in (stretch, stretch + 1))
        return curves[:, start : max(end, start + 1)].mean(axis=1)
    level, way = divmod(stretch - _STRETCHES, 3)
    excess = np.maximum(curves - thresholds[level], 0)
    if way < 2:
        return np.mean(excess > 0 if way else excess, axis=1)
    return np.where(excess.any(axis=1), times[np.argmax(excess > 0, axis=1)], times[-1])


def _features(series: Sequence[CurveRuns], thresholds: Array, values: Mapping[str, Array], wanted: Array) -> Array:
    """A row for each run, with the wanted ones of all the series' features. `values` are the curves, as rows."""
    columns = []
    for position, kind in zip(*np.divmod(wanted, N_FEATURES), strict=True):
        curves = series[position]
        columns.append(_feature(kind, values[curves.runs.output], curves.times, thresholds[position]))
    return np.column_stack(columns)


@attrs.frozen(eq=False)
class NumbersGivenCurves(Portable):
    """A model of the numbers, whose inputs are followed by summaries of the curves.

    Attributes:
        thresholds: A row for each series, with its `N_THRESHOLDS`.
        loadings: A column for each summary, with the weight of each feature.
    """

    thresholds: Array
    loadings: Array
    model: Any

    def summaries(self, series: Sequence[CurveRuns], curves: Mapping[str, Array]) -> Array:
        """A row for each run. `curves` are those of the series, as rows."""
        used = np.flatnonzero(self.loadings.any(axis=1))
        return _features(series, self.thresholds, curves, used) @ self.loadings[used]

    def sample(
        self,
        series: Sequence[CurveRuns],
        curves: Mapping[str, Array],
        points: Array,
        uncertainty: bool,
        rng: np.random.Generator,
    ) -> dict[str, Array]:
        """The numbers of runs whose curves have been sampled at these points. Each has the shape (size, n)."""
        shape = next(iter(curves.values())).shape[:2]
        rows = {name: own.reshape(-1, own.shape[-1]) for name, own in curves.items()}
        numbers = {name: np.empty(shape[0] * shape[1]) for name in models_of(self.model)}
        for start in range(0, shape[0] * shape[1], _ROWS_AT_ONCE):
            block = np.arange(start, min(start + _ROWS_AT_ONCE, shape[0] * shape[1]))
            given = np.column_stack(
                [points[block % len(points)], self.summaries(series, {n: own[block] for n, own in rows.items()})]
            )
            for name, own in joint_law_of(self.model, given, uncertainty).sample_outputs(rng=rng).items():
                numbers[name][block] = own[0]
        return {name: own.reshape(shape) for name, own in numbers.items()}


def fit_given_curves(
    method: Method, all_runs: Sequence[Runs], numbers: Any, series: Sequence[CurveRuns], executor: Any
) -> NumbersGivenCurves | None:
    """None if the curves tell nothing of the numbers beyond the inputs. `numbers` is their fit to the inputs."""
    thresholds, first = np.array(list(map(_thresholds, series))), all_runs[0]
    values, rows = {curves.runs.output: curves.values for curves in series}, thinned(len(first.y))
    features = _features(
        series, thresholds, {name: own[rows] for name, own in values.items()}, np.arange(len(series) * N_FEATURES)
    )
    loadings = [
        summary
        for runs, model in zip(all_runs, models_of(numbers).values(), strict=True)
        if not is_constant(runs.y)
        for summary in _loadings(features, select(runs, rows), ModelAdapter(model))
    ]
    if not loadings:
        return None
    unfitted = NumbersGivenCurves(thresholds, np.unique(loadings, axis=0).T, None)
    summaries = unfitted.summaries(series, values)
    marginals = dict(zip(first.inputs.names, first.inputs.marginals, strict=True))
    marginals |= {f"summary {k + 1} of the curves": observed_marginal(x) for k, x in enumerate(summaries.T)}
    X, inputs = np.column_stack([first.X, summaries]), Inputs(marginals)
    extended = [attrs.evolve(runs, X=X, inputs=inputs, crashed=None) for runs in all_runs]
    with muted():  # the sampled runs are checked in their place
        return attrs.evolve(unfitted, model=fit_runs(method, extended, executor=executor))


def _loadings(features: Array, runs: Runs, model: ModelAdapter) -> list[Array]:
    """The features' weights in each summary for one number. What the inputs explain is left to them."""
    known = np.column_stack([runs.X, model.law(runs.X).median()])
    taken = screened(known, features, runs.y, _MOST_FEATURES)[0]
    summaries = [np.arange(features.shape[1]) == one for one in taken[:_APART]]
    if len(taken) > _APART:
        design = np.column_stack([features[:, taken], known])
        scales = np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), np.inf)
        standard = (design - design.mean(axis=0)) / scales
        slopes = np.linalg.lstsq(standard, runs.y - runs.y.mean(), rcond=None)[0] / scales
        summaries.append(np.bincount(taken, slopes[: len(taken)], features.shape[1]))
    return [own.astype(float) for own in summaries]
