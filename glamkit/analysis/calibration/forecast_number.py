"""The model of a number that is read from the forecast of an observed run, for any analysis to take."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.forecast import RunSoFar
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.fitting.adapter import ModelAdapter, curves_of
from glamkit.core.fitting.readings import selected_number
from glamkit.core.fitting.runs import Output, as_output, validate_runs
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs, part_of
from glamkit.core.support.arrays import TINY, Array, Seed, as_count, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, is_muted, muted
from glamkit.core.support.shown import Shown, View
from glamkit.core.support.table import QUANTILES_SHOWN, Table
from glamkit.curves.runs import number_in
from glamkit.emulator import Emulator
from glamkit.joint.reduction import ValuesByName, fitted_number, numbers_read
from glamkit.pickles import Portable

_MOST_SCENARIOS = 12  # distinct points, for each of which all the samples are carried on; more get a fitted emulator
_NO_INPUT = Inputs({"scenario": Categorical(["as observed"])})  # a model has at least one


@attrs.frozen(eq=False)
class _Reading(Portable):
    """A number that is read from each sample of the run, under values of the inputs in `columns`."""

    run: RunSoFar
    columns: list[int]
    inputs: Inputs
    read: Callable[[dict[str, Array]], Any]
    output: Output
    _found: dict[tuple[float, ...], Array] = attrs.field(factory=dict, init=False)

    def at(self, point: tuple[float, ...]) -> Array:
        """Every point gets the same random numbers, so that the difference between two has little error."""
        if point not in self._found:
            self._found[point] = self._numbers(dict(zip(self.columns, point, strict=True)))
        return self._found[point]

    @cached_property
    def fitted(self) -> tuple[Emulator, Array]:
        """A default fit to the samples, each under values of its own; and each one's level in its prediction."""
        rng = np.random.default_rng(0)
        X = self.inputs.read(self.inputs.sample(len(self.run.points), rng=rng))
        y = self._numbers(dict(zip(self.columns, X.T, strict=True)))
        with muted():
            emulator = fitted_number(validate_runs(X, y, self.inputs, may_be_constant=True), None, y, self.output)
            law = emulator.predict(X)
        levels = law.cdf(y) - rng.random(len(y)) * law.pmf(y)
        return emulator, np.clip(levels, 1 / len(y), 1 - 1 / len(y))

    def _numbers(self, changes: dict[int, Any]) -> Array:
        rows = np.arange(len(self.run.points))
        return numbers_read(self.read, self.run.carried_on(rows, changes, False, np.random.default_rng(0)), rows)


@attrs.frozen(eq=False, repr=False)
class ForecastNumber(Portable, Shown):
    """A number of the observed run, as a function of the known inputs from the last observation on.

    Attributes:
        draw: The position of the emulator's draw that it follows, or None for all of them.
        is_smoothed: Whether even a few points get the fitted emulator, so that all predictions agree with each other.
    """

    _reading: _Reading
    draw: int | None = None
    is_smoothed: bool = False

    @property
    def inputs(self) -> Inputs:
        """Those that were known in the calibration."""
        return self._reading.inputs

    @property
    def output(self) -> str:
        return str(self._reading.output.name)

    @property
    def ranges(self) -> Array:
        own = self._reading
        return own.run.evidence.first.ranges[own.columns] if own.columns else np.array([[0.0, 1.0]])

    @property
    def held_inputs(self) -> dict[int, float]:
        """The inputs' present values by position, which an analysis holds unless it is given others."""
        return dict(enumerate(self._reading.run.points[0, self._reading.columns].tolist())) or {0: 0.0}

    def doubts_at(self, points: Array) -> list[Diagnostic]:
        """Any doubt about a change to these values of the inputs. That of the farthest point stands for all."""
        own, present = self._reading, list(self.held_inputs.values())
        distances = np.abs((points - present) / (np.ptp(self.ranges, axis=1) + TINY)).sum(axis=1)
        return own.run.doubts(dict(zip(own.columns, points[distances.argmax()], strict=False))) if len(points) else []

    def predict(self, X: Any = None) -> Distribution:
        """The number's distribution at each row of X, or else under the present inputs."""
        own = self._reading
        points = np.array([list(self.held_inputs.values())]) if X is None else self.inputs.read(X)
        if X is not None and not is_muted():
            ModelAdapter(self).read(points)
        scenarios, places = np.unique(points[:, : len(own.columns)], axis=0, return_inverse=True)
        rows = slice(None) if self.draw is None else own.run.taken == self.draw
        if len(scenarios) <= _MOST_SCENARIOS and not self.is_smoothed:
            numbers = np.column_stack([own.at(tuple(point))[rows] for point in scenarios.tolist()])
            return Empirical.of_replications(numbers)[places.ravel()]
        emulator, levels = own.fitted
        law = emulator.predict(points)
        return law if self.draw is None else Empirical.of_replications(law.ppf(levels[rows, None]))

    def smoothed(self) -> "ForecastNumber":
        """Return the form for a search, which asks about ever new values unless all the inputs are discrete."""
        return attrs.evolve(self, is_smoothed=not all(own.is_discrete for own in self.inputs.marginals))

    def draws(self, n: int, *, rng: Seed = None) -> list["ForecastNumber"]:
        """n models, each of which has the samples of one of the emulator's draws."""
        positions = as_generator(rng).permutation(np.unique(self._reading.run.taken))
        return [attrs.evolve(self, draw=int(position)) for position in np.resize(positions, as_count(n, "n"))]

    def _quoted_as(self) -> str:
        return f"<forecast of {self.output}>"

    def _shown_as(self) -> View:
        law = self.predict()
        row = {"mean": law.mean()[0]} | {name: law.ppf(level)[0] for name, level in QUANTILES_SHOWN.items()}
        return View(f"Forecast of {self.output}, if nothing changes", [Table.of_records([row])])


def forecast_number(run: RunSoFar, function: Callable[[Any], Any] | str, name: str | Output | None) -> ForecastNumber:
    """The model that `Posterior.reduce` gives for its arguments."""
    model, columns = run.evidence.model, run.evidence.given
    read = partial(_read_by_function, function, None if model.times is None else model.output)
    default_name = f"a reading of {', '.join(run.outputs)}"
    if isinstance(function, str):
        wanted = selected_number(function, run.outputs, curves_of(model.model), "reduce")
        read, default_name = partial(_read_by_name, run, wanted), function
    elif not callable(function):
        raise DataError(
            "reduce takes a function, such as lambda curves: curves.max(axis=-1), or the name of a reading."
        )
    output = as_output(name) or Output(str(name) if name else None)
    output = attrs.evolve(output, name=output.name or default_name)
    inputs = part_of(model.inputs, columns) if columns else _NO_INPUT
    number = ForecastNumber(_Reading(run, columns, inputs, read, output))
    number.predict()  # which refuses a faulty function now
    return number


def _read_by_function(function: Any, only: str | None, runs: dict[str, Array]) -> Any:
    return function(ValuesByName(runs) if only is None else runs[only])


def _read_by_name(run: RunSoFar, wanted: Any, runs: dict[str, Array]) -> Array:
    if wanted.is_whole:
        return runs[wanted.output]
    return number_in(attrs.evolve(run.draws[0].sampler.by_name[wanted.output], values=runs[wanted.output]), wanted)
