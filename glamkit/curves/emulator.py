"""The fitted model of a curve, and its prediction."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output, as_output, is_constant
from glamkit.core.inputs.joint import Inputs, table_of_inputs
from glamkit.core.inputs.run_support import warn_of_extrapolation
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator, as_probabilities, frozen
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.linalg import one_blas_thread
from glamkit.core.support.shown import Remarks, Shown, View, quoted
from glamkit.core.support.table import QUANTILES_SHOWN, Columns, Table
from glamkit.curves.components import ComponentModel
from glamkit.curves.runs import CurveRuns, of_reading
from glamkit.curves.scoring import CurveCheck, table_of_scores
from glamkit.curves.steps import StepModel
from glamkit.curves.timeline import Timeline
from glamkit.emulator import Emulator
from glamkit.fitting.crashes import with_crashes
from glamkit.fitting.recipe import fit_runs, resolve_method
from glamkit.joint.fitting import constant_emulator
from glamkit.pickles import Portable

CurveModel: TypeAlias = StepModel | ComponentModel

_SAMPLES = 2000  # at each point, for a mean or a quantile, which is then right to about 2 or 5 % of a deviation
_DRAWS = 20  # among which the predictive law's curves are shared out


class CurveLaw(Portable, Shown):
    """The distribution of the whole curve at each of n points. `law[rows]` is that at some of them.

    Means, deviations and quantiles come from 2,000 sampled curves at each point, which are the same at every call.

    Attributes:
        times, time_labels: The T times, as in `Curves`.
    """

    time_labels: tuple[str, ...] = ()  # for pickles that are older than this attribute

    def __init__(self, models: list[CurveModel], points: Array, timeline: Timeline) -> None:
        self._models, self._points = models, points
        self.times, self.time_labels = timeline

    @property
    def shape(self) -> tuple[int]:
        """(n,) for a prediction at n rows."""
        return (len(self._points),)

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, rows: Any) -> "CurveLaw":
        return CurveLaw(self._models, self._points[np.atleast_1d(np.arange(len(self))[rows])], Timeline.of(self))

    def sample(self, size: int = 1, *, rng: Seed = None) -> Array:
        """Independent curves at every point: shape (size, n, T)."""
        size, generator = as_count(size, "size", 0), as_generator(rng)
        curves = np.empty((size, len(self), len(self.times)))
        taken = generator.integers(len(self._models), size=size)
        with one_blas_thread(), np.errstate(all="ignore"):
            for index in np.unique(taken) if len(self) else ():
                curves[taken == index] = self._models[index].sample(self._points, np.sum(taken == index), generator)
        return curves

    def mean(self) -> Array:
        """At each point and time: shape (n, T)."""
        return self._at_each_point(lambda curves: curves.mean(axis=0))

    def std(self) -> Array:
        """The standard deviation at each point and time: shape (n, T)."""
        return self._at_each_point(lambda curves: curves.std(axis=0))

    def quantiles(self, levels: ArrayLike) -> Array:
        """k quantiles at each point and time: shape (n, T, k)."""
        wanted = as_probabilities(levels, "levels").ravel()
        return self._at_each_point(lambda curves: _quantiles(curves, wanted))

    def _at_each_point(self, statistic: Callable[[Array], Array]) -> Array:
        """A point at a time, so that its numbers do not depend on the other points."""
        found = [statistic(self[row].sample(_SAMPLES, rng=0)[:, 0]) for row in range(len(self))]
        return np.reshape(found, (len(self), *statistic(np.zeros((1, len(self.times)))).shape))

    def _quoted_as(self) -> str:
        return f"<distribution of curves at {len(self.times):,} times, of shape {self.shape}>"

    def _shown_as(self) -> View:
        table = Table(self._numbers, {"point": range(len(self)), "time": list(Timeline.of(self).given)})
        return View(self._quoted_as().strip("<>"), [table])

    def _numbers(self, rows: Array) -> Columns:
        def numbers(curves: Array) -> Array:
            quantiles = _quantiles(curves, np.array(list(QUANTILES_SHOWN.values())))
            return np.column_stack([curves.mean(axis=0), curves.std(axis=0), quantiles])

        points, places = np.unique(rows // len(self.times), return_inverse=True)
        columns = self[points]._at_each_point(numbers)[places, rows % len(self.times)].T  # noqa: SLF001 (a part of self)
        return dict(zip(["mean", "std", *QUANTILES_SHOWN], columns, strict=True))


def _quantiles(curves: Array, levels: Array) -> Array:
    return np.quantile(curves, levels, axis=0, method="inverted_cdf").T  # so those of counts are whole


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CurveEmulator(Portable, Shown):
    """The distribution of a simulator's whole curve at any input. It is immutable and picklable, and keeps its runs.

    Get one from `fit` with `Curves`, or from `load`; the constructor is not public.

    Attributes:
        ranges: For each input, the two ends beyond which a prediction is an extrapolation.
        notes: On anything that was assumed or went wrong.
        held_out: How like its own runs its curves are, each run being predicted without it.
        record: What the analyses need to know of the fit. Its members are not public.
    """

    ranges: Array = attrs.field(converter=frozen)
    notes: tuple[Diagnostic, ...]
    held_out: CurveCheck
    record: Record
    _curves: CurveRuns
    _model: CurveModel

    @property
    def inputs(self) -> Inputs:
        """The inputs' names and distribution."""
        return self._curves.runs.inputs

    @property
    def output(self) -> str:
        """The output's name."""
        return self._curves.runs.output

    @property
    def times(self) -> Array:
        """Those of the curves, as numbers."""
        return self._curves.times

    @property
    def time_labels(self) -> tuple[str, ...]:
        """The dates or durations that the times stand for, as text. It is empty if they were given as numbers."""
        return self._curves.time_labels

    @property
    def method(self) -> str:
        """The one that samples its curves: "steps" or "components"."""
        return self._model.name

    def predict(self, X: Any, uncertainty: bool = False) -> CurveLaw:
        """The distribution of the curve at each row of X. `uncertainty=True` adds the emulator's own error."""
        points = self.inputs.read(X)
        warn_of_extrapolation(self.inputs, self.ranges, self.record.support, points)
        models: Any = self._model.draws(_DRAWS, np.random.default_rng(0)) if uncertainty else [self._model]
        return CurveLaw(models, points.copy(), Timeline.of(self))

    def crash_probability(self, X: Any) -> Array:
        """The chance that a run at each row of X gives no result, as in `Emulator.crash_probability`."""
        crashes = self.record.crashes
        return np.zeros(len(self.inputs.read(X))) if crashes is None else crashes.probability(X)

    def draws(self, n: int, *, rng: Seed = None) -> list["CurveEmulator"]:
        """n emulators whose sampled curves differ by the emulator's own error."""
        return [attrs.evolve(self, model=drawn) for drawn in self._model.draws(as_count(n, "n"), as_generator(rng))]

    def at(self, time: Any) -> Emulator:
        """The emulator of the value at one of the `times`, or at its date. It is fitted now, as by `reduce`."""
        if np.size(time) != 1:
            raise DataError(f"at takes one time, but got {np.size(time)}.")
        timeline = Timeline.of(self)
        index = timeline.positions_of(Timeline.read(np.ravel(time)))[0]
        seen = self._model.observation
        lower, upper = (end if np.isfinite(end) else None for end in (seen.lower, seen.upper))
        output = Output(f"{self.output} at {timeline.text(index)}", lower, upper, seen.step or None)
        return self._fitted(self._curves.values[:, index], output)

    def reduce(self, function: Callable[[Array], ArrayLike], name: str | Output | None = None) -> Emulator:
        """The emulator of a number that is read from each curve, such as its peak.

        It is a default fit to that number in the runs themselves. So it takes about a second, serves every analysis,
        and owes nothing to the sampled curves.

        Args:
            function: Takes an (n, T) array of curves, and gives n numbers or Booleans.
            name: The number's name, or an `Output` with its bounds and step too.
        """
        if not callable(function):
            raise DataError(
                f"reduce takes a function, such as lambda curves: curves.max(axis=-1), not {quoted(function)}."
            )
        curves, output = self._curves, as_output(name) or Output(str(name) if name else None)
        y = as_floats(function(curves.values.copy()), "What the function gives")
        if y.shape not in ((len(curves),), (len(curves), 1)):
            raise DataError(
                f"The function must give one number for each of the {len(curves):,} curves, but gave the shape "
                f"{y.shape}. Reduce along the last axis, as in curves.max(axis=-1)."
            )
        if not np.isfinite(y).all():
            raise bad_row(f"The function gives no finite number for {ROW}.", curves.runs.rows[np.isfinite(y).argmin()])
        if is_constant(y):  # a model of that would call an event that no run has shown impossible
            raise DataError(
                f"The function gives {y.flat[0]:g} for every run. For a rare event, reduce to a number such as the "
                "peak, and ask for the chance that it passes a threshold."
            )
        return self._fitted(y.ravel(), attrs.evolve(output, name=output.name or f"a reading of {self.output}"))

    def _fitted(self, y: Array, output: Output) -> Emulator:
        runs = of_reading(attrs.evolve(self._curves.runs, crashed=None), y, output)
        emulator = constant_emulator(runs) if is_constant(y) else fit_runs(resolve_method("auto", {}), [runs])
        return emulator if self.record.crashes is None else with_crashes(emulator, self.record.crashes)

    def summary(self) -> str:
        """The method, the held-out scores, the inputs and the notes, for reading."""
        return self._shown_as().text()

    def _quoted_as(self) -> str:
        return f"<CurveEmulator of {self.output} at {len(self.times):,} times on {len(self.inputs)} inputs>"

    def _shown_as(self) -> View:
        first, *_, last = self.time_labels or [f"{time:.6g}" for time in self.times]
        span = f"{len(self.times):,} times from {first} to {last}"
        title = f"Emulator of the curve of {self.output} at {span}, fitted to {len(self._curves):,} runs"
        scores = table_of_scores(self.held_out, "On held-out runs")
        method = f"It samples {self._model.describe()}."
        if self.time_labels:
            method += f" As numbers, its times are {Timeline.of(self).unit}."
        return View(title, [method, scores, table_of_inputs(self.inputs), Remarks("Notes", self.notes)])


def parts_of_curves(emulator: CurveEmulator) -> tuple[CurveRuns, CurveModel]:
    """Its runs and its model."""
    return emulator._curves, emulator._model  # noqa: SLF001 (the one door to objects that users never hold)
