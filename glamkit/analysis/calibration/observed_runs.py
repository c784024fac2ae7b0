"""Observed runs as evidence: some of their series, each with its own gaps, and perhaps some of their numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.doubts import impossible_values, misfit
from glamkit.analysis.calibration.likelihood import Likelihood
from glamkit.analysis.calibration.observations import Observations, conditions_of, known_inputs
from glamkit.analysis.calibration.observed_series import ObservedSeries
from glamkit.analysis.calibration.observed_values import POINTS_A_DRAW, ObservedValues
from glamkit.analysis.calibration.prior import Prior
from glamkit.analysis.calibration.proposal import resampled
from glamkit.analysis.calibration.replicas import N_REPLICAS, unlike_replicas
from glamkit.analysis.calibration.sampler import Effort, Pool, joined
from glamkit.analysis.calibration.stated_noise import StatedNoise, noises_by_output
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, model_of, models_of, selected_in
from glamkit.core.fitting.particles import Particles
from glamkit.core.fitting.readings import check_known
from glamkit.core.inputs import frames
from glamkit.core.support.arrays import TINY, Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row
from glamkit.curves.containers import is_named_for_times
from glamkit.curves.joint import dependence_of, numbers_of
from glamkit.curves.runs import Curves
from glamkit.curves.sampler import varying
from glamkit.curves.timeline import on_one_clock
from glamkit.joint.outputs import columns_of
from glamkit.pickles import Portable

_MOST_PATHS = 4096  # at a time, so that the networks' hidden layers stay in the cache
_MOST_VALUES = 2**23  # of those paths, which bounds the memory for long curves
_REPEATS, _ROUNDING = 16, 1e-6  # of a likelihood at one point, and how far single precision lets them differ
_CHECKED_RUNS = 20  # that are compared with replicas
_CHECKED_POINTS = 48  # at which the observed numbers are tested


@attrs.frozen(eq=False)
class ObservedRuns(Portable):
    """R observed runs.

    Attributes:
        series: One for each series that varies, in the order of the model of the curves.
        numbers: Those that were observed of the same runs, or None.
        known: The values of the inputs that are `given` in `at`, and of those that an exact start shows.
        n_past: For each run and each series, how many of its times are over at the run's last observation.
        notes: On observations that are not used, or not as they were given.
    """

    model: ModelAdapter
    series: tuple[ObservedSeries, ...]
    numbers: Observations | None
    known: dict[int, Array]
    given: list[int]
    n_past: Array
    notes: list[Diagnostic]

    points_a_draw = 4 * POINTS_A_DRAW  # a call of the likelihood walks through all the times, so few calls are better

    @classmethod
    def of(cls, emulator: Any, observed: Mapping[str, Any], at: Any, noise: Any) -> "ObservedRuns":
        """`observed` has some outputs by name, among them a series."""
        dependence, noises = dependence_of(emulator), noises_by_output(noise, observed, list(models_of(emulator)))
        all_runs = dependence.sampler.by_name
        of_series, of_numbers = [name for name in observed if name in all_runs], observed.keys() - all_runs.keys()
        seen = {name: ObservedSeries.read(all_runs[name], observed[name], noises[name]) for name in of_series}
        notes = [note for own in seen.values() for note in own.notes()]
        for name in of_series:
            if not all_runs[name].is_varying.any():
                finding = f"Every run has the same curve of {name}, so it tells nothing of the inputs."
                notes.append(Diagnostic("constant-output", finding))
                del seen[name]
        if not seen:
            raise DataError(notes[-1])
        count = _count_of_runs(seen)
        series = [
            seen.get(own.runs.output) or ObservedSeries.unseen(own, count) for own in varying(dependence.sampler.series)
        ]
        numbers = _numbers_in(emulator, {name: y for name, y in observed.items() if name in of_numbers}, noises, count)
        given = known_inputs(conditions_of(at, emulator.inputs), emulator.inputs, None, count)
        started = {column: x for own in series for column, x in own.started_inputs().items()}
        # A number that depends on the curves tells of them at all their times.
        n_past = _n_past(series, is_over=numbers is not None and dependence.given_curves is not None)
        known = dict(sorted((started | given).items()))
        return cls(ModelAdapter(emulator), tuple(series), numbers, known, list(given), n_past, notes)

    def __len__(self) -> int:
        return len(self.n_past)

    @property
    def first(self) -> ModelAdapter:
        return ModelAdapter(next(iter(curves_of(self.model.model).values())))

    @property
    def by_name(self) -> dict[str, ObservedSeries]:
        """The series of which anything was observed."""
        return {own.name: own for own in self.series if own.is_seen.any()}

    @property
    def noises(self) -> list[StatedNoise]:
        of_series = [own.stated for own in self.by_name.values()]
        return of_series + (list(self.numbers.noise.values()) if self.numbers else [])

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(own.output for own in self.noises)

    @property
    def cost(self) -> int:
        """The number of densities in one value of the likelihood, with one particle."""
        return int(self.n_past.sum())

    def is_estimated(self, prior: Prior) -> bool:
        """Whether the likelihood is only an estimate, as it is if anything in the runs' past is hidden."""
        same = prior.values_at(np.zeros((_REPEATS, len(prior.unknown))))
        logs = self.log_likelihood(self.model, prior, same, Effort(), np.random.default_rng(0))[0]
        is_exact = all((own.is_exact | ~own.is_seen).all() for own in self.series)
        return not (is_exact and np.allclose(logs, logs[0], rtol=_ROUNDING, atol=0))

    def log_likelihood(
        self, drawn: ModelAdapter, prior: Prior, values: Array, effort: Effort, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """That of each row of unknown values; and for each, the last run's curves in a row, drawn by their weights."""
        at_once = min(_MOST_PATHS, _MOST_VALUES // sum(own.values.shape[1] for own in self.series))
        n_blocks = min(-(-len(values) * effort.n_particles // at_once), len(values))
        n_observations, found = sum(own.is_seen.sum() for own in self.series), []
        for rows in (np.arange(first, len(values), n_blocks) for first in range(n_blocks)):
            priorities = None if effort.log_priorities is None else effort.log_priorities[rows]
            particles = Particles(len(rows), effort.n_particles, priorities, n_observations)
            with np.errstate(all="ignore"):
                for row in range(len(self) - 1):
                    self._followed(drawn, prior, values[rows], row, particles, rng)
                    particles.resample(rng)
                curves = self._followed(drawn, prior, values[rows], len(self) - 1, particles, rng)
                logs, chosen = particles.by_point(rng)
            found.append((rows, logs, np.hstack(curves)[chosen]))
        rows, logs, hidden = map(np.concatenate, zip(*found, strict=True))
        return logs[rows.argsort()], hidden[rows.argsort()]

    def curves_in(self, hidden: Array) -> list[Array]:
        """The curves of each series, from rows of hidden values."""
        return np.split(hidden, np.cumsum([own.values.shape[1] for own in self.series[:-1]], dtype=int), axis=1)

    def doubts(
        self, prior: Prior, models: Sequence[ModelAdapter], pools: Sequence[Pool], rng: np.random.Generator
    ) -> list[Diagnostic]:
        """Whether the observed series differ from new runs at the posterior's inputs, and whether the numbers fit."""
        scores, weights = joined(pools)
        rows = rng.permutation(resampled(weights, N_REPLICAS, rng))
        values, sampler = prior.values_at(scores[rows]), dependence_of(self.model.model).sampler
        settings = prior.split(values, len(self.model.inputs))[1]
        found: dict[tuple[str, str], Diagnostic] = {}  # one of each kind for a series
        for row in range(min(len(self), _CHECKED_RUNS)):
            runs = sampler.sample(self._points(prior, values, row), 1, rng)
            for own in self.series:
                if own.is_seen[row].any():
                    with np.errstate(all="ignore"):
                        replicas = own.measurements(row, 0, settings).measure(runs[own.name][0], rng)
                    found |= {(own.name, doubt.code): doubt for doubt in unlike_replicas(own, row, replicas, rng)}
        doubts = [*self.notes, *found.values()]
        if self.numbers is not None:
            some, hidden = slice(_CHECKED_POINTS), np.concatenate([pool.hidden for pool in pools])[rows]
            doubts += self._doubts_of_numbers(self.numbers, prior, values[some], hidden[some])
        return doubts

    def _doubts_of_numbers(self, numbers: Observations, prior: Prior, values: Array, hidden: Array) -> list[Diagnostic]:
        """Whether any is impossible, or those of the last run misfit it at some of the posterior's points."""
        last, settings = len(self) - 1, prior.split(values, len(self.model.inputs))[1]
        model, given = self._given_curves(self.model, self._points(prior, values, last), self.curves_in(hidden))
        residuals = self._likelihood_of_numbers(last, given).residuals(model, given, settings)
        own_models = {name: ModelAdapter(self.model.model[name]) for name in numbers.values}
        return impossible_values(own_models, numbers) or misfit(residuals, numbers[np.array([last])], prior.joint)

    def _points(self, prior: Prior, values: Array, row: int) -> Array:
        return prior.points_of(values, row)[:, : len(self.model.inputs)]

    def _followed(
        self, drawn: ModelAdapter, prior: Prior, values: Array, row: int, particles: Particles, rng: np.random.Generator
    ) -> Sequence[Array]:
        """The particles' curves in one run, by whose observations they are weighed."""
        points, settings = self._points(prior, values, row), prior.split(values, len(self.model.inputs))[1]
        counts = zip(self.series, self.n_past[row], strict=True)
        measured = [own.measurements(row, count, settings) for own, count in counts]
        particles.log_weights += np.log(1 - drawn.crash_probability(points) + TINY)[particles.ancestors]
        curves = dependence_of(drawn.model).sampler.model.follow(points, measured, particles, rng)
        if self.numbers is not None:
            model, given = self._given_curves(drawn, points[particles.ancestors], curves)
            of_each = {name: own[particles.ancestors] for name, own in settings.items()}
            particles.log_weights += self._likelihood_of_numbers(row, given).log(model, given, of_each)
        return curves

    def _given_curves(self, drawn: ModelAdapter, points: Array, curves: Sequence[Array]) -> tuple[ModelAdapter, Array]:
        """The model of the observed numbers in runs with these curves, and its points."""
        dependence, names = dependence_of(drawn.model), list(self.numbers.values if self.numbers else ())
        model = dependence.numbers
        if (given := dependence.given_curves) is not None:
            named = dependence.sampler.named([own[None] for own in curves], 1, len(points))
            summaries = given.summaries(dependence.sampler.series, {name: own[0] for name, own in named.items()})
            model, points = given.model, np.column_stack([points, summaries])
        return ModelAdapter(models_of(model)[names[0]] if len(names) == 1 else model), points

    def _likelihood_of_numbers(self, row: int, points: Array) -> Likelihood:
        numbers: Any = self.numbers
        return Likelihood(numbers[np.array([row])], list(range(points.shape[1])), len(self.series[0].runs))


def _count_of_runs(series: Mapping[str, ObservedSeries]) -> int:
    counts = {name: len(own.values) for name, own in series.items()}
    if len(set(counts.values())) > 1:
        raise DataError(f"Each observed run needs a curve of every observed series, but their numbers are {counts}.")
    return next(iter(counts.values()))


def _numbers_in(
    emulator: Any, observed: Mapping[str, Any], noises: Mapping[str, Any], count: int
) -> Observations | None:
    if not observed:
        return None
    own_noises = {name: noises[name] for name in observed}
    numbers = Observations.read(observed, None, own_noises, emulator.inputs, list(observed))
    if len(numbers) != count:
        raise DataError(
            f"A number has one value for each observed run, of which there are {count:,}, but "
            f"{', '.join(observed)} has {len(numbers):,}."
        )
    return numbers


def _n_past(series: Sequence[ObservedSeries], is_over: bool) -> Array:
    clocks = on_one_clock([own.runs for own in series])
    lasts = [np.where(own.is_seen, times, -np.inf).max(axis=1) for own, times in zip(series, clocks, strict=True)]
    todays = np.max(lasts, axis=0)
    if np.isinf(todays).any():
        raise bad_row(f"The observed curve in {ROW} has no value.", int(todays.argmin()))
    return np.column_stack([np.searchsorted(times, todays + (np.inf if is_over else 0), "right") for times in clocks])


def evidence_of(emulator: Any, observed: Any, at: Any, noise: Any, output: str | None) -> ObservedValues | ObservedRuns:
    """The observations of numbers or of runs that the arguments of `calibrate` describe."""
    if output is not None:
        wanted = selected_in(emulator, output, "calibrate")
        if not (wanted.is_whole and wanted.output in curves_of(emulator)):
            emulator = model_of(emulator, output, "calibrate")
        output = wanted.output
    models, curves = models_of(emulator), curves_of(emulator)
    if not curves:
        return ObservedValues.of(emulator, observed, at, noise)
    named = _by_output(observed, [output] if output else list(models), curves)
    if not named and len(models) > 1 and not output:
        raise DataError(f"observed must map some of the outputs ({', '.join(models)}) to their values.")
    if len(models) > 1 and not output and isinstance(observed, Mapping):
        check_known([name for name in observed if not is_named_for_times(name)], list(models), "observed names")
    if named and named.keys().isdisjoint(curves):
        return ObservedValues.of(numbers_of(emulator), observed, at, noise)
    return ObservedRuns.of(emulator, named or {output or next(iter(curves)): observed}, at, noise)


def _by_output(observed: Any, outputs: Sequence[str], curves: Mapping[str, Any]) -> dict[str, Any]:
    """The columns that are named as outputs. A column of times beside them gives the curves their times."""
    named = columns_of(observed, "observed", outputs) or {}
    others = [name for name in frames.column_names(observed) or () if name not in outputs]
    time_columns = list(filter(is_named_for_times, others))
    if not (time_columns and named.keys() & curves.keys()):
        return named
    if len(time_columns) > 1:
        raise DataError(f"observed has several columns of times: {', '.join(time_columns)}. Keep one of them.")
    (times,) = frames.named_columns(observed, time_columns)
    for name in named.keys() & curves.keys():
        named[name] = Curves(np.atleast_2d(frames.read_vector(named[name], f"The observed {name}")), times)
    return named
