"""The rest of an observed run: the posterior's samples of it, each carried on by its own draw of the emulator."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.analysis.calibration.observed_runs import ObservedRuns
from glamkit.analysis.calibration.observed_series import ObservedSeries
from glamkit.analysis.slices import fixed_columns
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.fitting.adapter import models_of
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, warned
from glamkit.core.support.linalg import one_blas_thread
from glamkit.curves.joint import CurveDependence, RunLaw, dependence_of
from glamkit.curves.sampler import SAMPLES, CurveLaw
from glamkit.curves.timeline import Timeline
from glamkit.joint.law import JointLaw
from glamkit.pickles import Portable

_PROBES = 200  # new runs under the old inputs and under the new, whose pasts are compared
_MOST_EFFECT = 0.75  # of their standard deviation at any time, for an input that has not acted so far
_LEAST_EFFECT = 0.25  # likewise; so many probes cannot tell a smaller one from none
_MOST_DELAY = 0.15  # of a series' times; a change that shows sooner may just be slow to work through
_ABRUPT = 2  # an effect that grows from the start waits less than so many times as long as it then takes to rise
_RIDGE = 1e-6  # keeps the correlation of numbers that repeat each other positive definite


@attrs.frozen(eq=False)
class RunSoFar(Portable):
    """The posterior's samples of one observed run, with a row for each in every array.

    Attributes:
        draws: The emulator's plausible models. `taken` has the position of the one that each sample follows.
        points, settings: The inputs, and the unknown settings of the noises.
        curves: Those of each series that varies, as `CurveModel.follow` gave them.
    """

    evidence: ObservedRuns
    draws: Sequence[CurveDependence]
    taken: Array
    points: Array
    settings: dict[str, Array]
    curves: Sequence[Array]

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those that are forecast: all but the numbers that have been observed."""
        observed = self.evidence.numbers.values if self.evidence.numbers else ()
        return tuple(name for name in models_of(self.evidence.model.model) if name not in observed)

    def today(self, name: str) -> float | None:
        """The last of a series' times that is over, if any is and the series varies."""
        counts = zip(self.evidence.series, self.evidence.n_past[0], strict=True)
        return next((float(own.runs.times[count - 1]) for own, count in counts if own.name == name and count), None)

    def carried_on(
        self, rows: Array, changes: Mapping[int, Any], measured: bool, rng: np.random.Generator
    ) -> dict[str, Array]:
        """The whole runs of some samples, by output, when some inputs take new values from now on."""
        later = self.points[rows]
        for column, values in changes.items():
            later[:, column] = values
        shapes = {name: own.times.shape for name, own in self.draws[0].sampler.by_name.items()}
        runs = {name: np.empty((len(rows), *shapes.get(name, ()))) for name in self.outputs}
        with one_blas_thread(), np.errstate(all="ignore"):
            for position in np.unique(self.taken[rows]):
                places = np.flatnonzero(self.taken[rows] == position)
                found = self._by_draw(self.draws[position], rows[places], later[places], rng)
                for name, own in runs.items():
                    own[places] = found[name][0]
            settings = {name: own[rows] for name, own in self.settings.items()}
            for series, n_past in zip(self.evidence.series, self.evidence.n_past[0], strict=True):
                if measured and series.name in runs:
                    runs[series.name] = series.measurements(0, n_past, settings).measure(runs[series.name], rng)
        return runs

    def replicas(self, name: str, curves: Array, rng: np.random.Generator) -> Array:
        """New measurements of one series at all its times, from a whole curve for each sample."""
        series = self.evidence.by_name.get(name)
        with np.errstate(all="ignore"):
            return curves if series is None else series.measurements(0, 0, self.settings).measure(curves, rng)

    def check(self, changes: Mapping[int, float]) -> None:
        """Warn if new values for some inputs lie beyond the runs, or if the runs cannot show what they do."""
        if changes:
            point = self.points[:1].copy()
            point[:, list(changes)] = list(changes.values())
            self.evidence.first.read(point)
        warned(self.doubts(changes))

    def doubts(self, changes: Mapping[int, float]) -> list[Diagnostic]:
        """A doubt if the changed inputs act on the past too, or only much later. A change after the end is refused."""
        evidence, rows = self.evidence, np.arange(min(_PROBES, len(self.points)))
        later = self.points[rows]
        later[:, list(changes)] = list(changes.values())
        is_changed = (later != self.points[rows]).any(axis=0)
        if not is_changed.any():
            return []
        names, n_past = ", ".join(np.array(evidence.model.inputs.names)[is_changed]), evidence.n_past[0]
        if all(count == len(own.runs.times) for own, count in zip(evidence.series, n_past, strict=True)):
            raise DataError(f"The run was observed to its end, so a change of {names} comes too late to act on it.")
        sampler = dependence_of(evidence.model.model).sampler
        old, new = (sampler.sample(points, 1, np.random.default_rng(0)) for points in (self.points[rows], later))
        effects = [_effects(old[series.name][0], new[series.name][0]) for series in evidence.series]
        for series, own, count in zip(evidence.series, effects, n_past, strict=True):
            if (own[:count] > _MOST_EFFECT).any():
                finding = (
                    f"In the emulator's runs, {names} acts on {series.name} before the last observation too. No run "
                    "changed it midway, so the effect of doing that is an extrapolation."
                )
                advice = "To be sure of it, give the simulator an input that acts only from then on."
                return [Diagnostic("extrapolation", finding, advice)]
        return _late_start(names, evidence.series, effects, n_past)

    def _by_draw(self, draw: CurveDependence, rows: Array, later: Array, rng: np.random.Generator) -> dict[str, Array]:
        so_far = [own[rows] for own in self.curves]
        whole = draw.sampler.model.carry_on(self.points[rows], so_far, self.evidence.n_past[0], later, rng)
        curves = draw.sampler.named([np.asarray(own)[None] for own in whole], 1, len(rows))
        return curves | draw.sample_numbers(curves, later, False, rng)


def _effects(before: Array, after: Array) -> Array:
    """At each time, how far apart the means of two samples of curves lie, in their standard deviations."""
    deviations = np.sqrt((before.var(axis=0) + after.var(axis=0)) / 2)
    return np.abs(after.mean(axis=0) - before.mean(axis=0)) / (deviations + TINY)


def _late_start(
    names: str, all_series: Sequence[ObservedSeries], effects: Sequence[Array], n_past: Sequence[int]
) -> list[Diagnostic]:
    """A doubt if every series that feels a change shows nothing for a long while, and then feels it all at once."""
    starts = []
    for series, own, count in zip(all_series, effects, n_past, strict=True):
        if (own > _MOST_EFFECT).any():
            plain = int(np.argmax(own > _MOST_EFFECT))
            start = plain - int(np.argmax(own[plain::-1] < _LEAST_EFFECT)) + 1
            delay, rise = start - count, plain - start
            if delay <= max(_MOST_DELAY * len(own), _ABRUPT * rise):
                return []
            starts.append((delay / len(own), series.name, Timeline.of(series.runs).text(start)))
    if not starts:
        return []
    _, name, time = min(starts)
    finding = (
        f"In the emulator's runs, {names} first shows in {name} at about the time {time}, long after the last "
        "observation. The forecast is of a change that acts as late as that."
    )
    return [Diagnostic("late-change", finding, "For an earlier change, the runs need an input that acts earlier.")]


@attrs.frozen(eq=False)
class _Forecaster(Portable):
    """It samples whole runs as a `SeriesSampler` does. A point holds the new values of the inputs in `columns`."""

    run: RunSoFar
    columns: list[int]
    measured: bool

    @property
    def by_name(self) -> dict[str, CurveRuns]:
        return self.run.draws[0].sampler.by_name

    def sample(self, points: Array, size: int, rng: np.random.Generator) -> dict[str, Array]:
        rows = np.resize(rng.permutation(len(self.run.points)), size * len(points))
        changes = dict(zip(self.columns, np.tile(points, (size, 1)).T, strict=True))
        runs = self.run.carried_on(rows, changes, self.measured, rng)
        return {name: own.reshape(size, len(points), *own.shape[1:]) for name, own in runs.items()}


class _RunForecast(RunLaw):
    """The rest of a run with several outputs. Its numbers come from the same samples as its curves."""

    def sample_outputs(self, size: int = 1, *, rng: Seed = None) -> dict[str, Array]:
        return self._samplers[0].sample(self._points, as_count(size, "size", 0), as_generator(rng))

    def _numbers(self) -> JointLaw:
        runs = {name: own for name, own in self.sample_outputs(SAMPLES, rng=0).items() if name not in self._curves}
        return _joined({name: Empirical.of_replications(own) for name, own in runs.items()}, np.array([*runs.values()]))


def _joined(marginals: Mapping[str, Empirical], numbers: Array) -> JointLaw:
    """With the correlation of the normal scores of (outputs, size, n) numbers."""
    scores = special.ndtri(stats.rankdata(numbers, axis=1) / (numbers.shape[1] + 1))
    covariance = np.einsum("isn,jsn->nij", scores, scores) / numbers.shape[1] + _RIDGE * np.eye(len(numbers))
    deviations = np.sqrt(np.einsum("nii->ni", covariance))
    return JointLaw(marginals, covariance / deviations[:, None] / deviations[:, :, None])


def forecast_of(run: RunSoFar, at: Mapping[str, Any] | None, measured: bool) -> CurveLaw | RunLaw:
    """The distribution that `Posterior.forecast` gives for its arguments."""
    model = run.evidence.model
    changes = fixed_columns(model.inputs, at, ())
    run.check(changes)
    forecaster, point = _Forecaster(run, list(changes), bool(measured)), np.array([list(changes.values())], float)
    if model.times is not None:
        return CurveLaw([forecaster], model.output, point)
    return _RunForecast(run.outputs, dependence_of(model.model), [forecaster], point, False)
