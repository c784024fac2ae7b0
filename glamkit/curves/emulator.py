"""The fitted model of a curve."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.fitting.readings import READINGS
from glamkit.core.fitting.record import Crashes, Record
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.joint import Inputs, table_of_inputs
from glamkit.core.inputs.run_support import warn_of_extrapolation
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Remarks, Shown, View
from glamkit.curves.sampler import CurveLaw, SeriesSampler
from glamkit.curves.scoring import CurveCheck, table_of_scores
from glamkit.curves.timeline import Timeline
from glamkit.emulator import Emulator, with_crashes
from glamkit.joint.reduction import fitted_number, reduced
from glamkit.pickles import Portable


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CurveEmulator(Portable, Shown):
    """The distribution of a simulator's whole curve at any input. It is immutable and picklable, and keeps its runs.

    Get one from `fit` with `Curves`, or from `load`; the constructor is not public.

    Attributes:
        output: The output's name.
        ranges: The two ends of each input beyond which a prediction is an extrapolation, of shape (m, 2).
        notes: Remarks on anything that the fit assumed, or that went wrong.
        held_out: The `CurveCheck` of the emulator on its own runs, each predicted by a fit that did not see it.
        record: What the analyses need to know of the fit. Its members are not public.
    """

    output: str
    ranges: Array = attrs.field(converter=frozen)
    notes: tuple[Diagnostic, ...]
    held_out: CurveCheck
    record: Record
    _sampler: SeriesSampler

    @property
    def _curves(self) -> CurveRuns:
        return self._sampler.by_name[self.output]

    @cached_property
    def _numbers(self) -> dict[str, Emulator]:
        """Those that were asked for by name. An analysis may ask for one many times."""
        return {}

    @property
    def inputs(self) -> Inputs:
        """The inputs' names and distribution."""
        return self._curves.runs.inputs

    @property
    def times(self) -> Array:
        """The times of the curves as numbers, of shape (T,)."""
        return self._curves.times

    @property
    def time_labels(self) -> tuple[str, ...]:
        """The dates or durations that the times stand for, as text. It is empty if they were given as numbers."""
        return self._curves.time_labels

    @property
    def method(self) -> str:
        """The name of the method that samples its curves, such as "steps". It is "none" if they never vary."""
        position = self._sampler.position_of(self.output)
        return "none" if position is None else self._sampler.methods[position]

    def predict(self, X: TableLike, uncertainty: bool = False) -> CurveLaw:
        """Return the distribution of the curve at each of the n rows of X. Its `sample` has the shape (size, n, T).

        With `uncertainty=True` the distribution includes the emulator's own error.
        """
        points = self.inputs.read(X)
        warn_of_extrapolation(self.inputs, self.ranges, self.record.support, points)
        return CurveLaw(self._sampler.plausible(uncertainty), self.output, points.copy())

    def crash_probability(self, X: TableLike) -> Array:
        """Return the chance that a run gives no result at each row of X, of shape (n,). It is 0 if no run crashed."""
        crashes = self.record.crashes
        return np.zeros(len(self.inputs.read(X))) if crashes is None else crashes.probability(X)

    def draws(self, n: int, *, rng: Seed = None) -> list["CurveEmulator"]:
        """Return a list of n emulators whose sampled curves differ by this emulator's own error."""
        return [attrs.evolve(self, sampler=own) for own in self._sampler.draws(as_count(n, "n"), as_generator(rng))]

    def at(self, time: Any) -> Emulator:
        """Return an `Emulator` of the value at one of the `times`, or at its date. It is fitted now, as by `reduce`."""
        curves, timeline = self._curves, Timeline.of(self)
        index, seen = timeline.position_of(time), curves.observation
        lower, upper = (end if np.isfinite(end) else None for end in (seen.lower, seen.upper))
        name = f"{self.output} at {timeline.text(index)}"
        if name not in self._numbers:
            output = Output(name, lower, upper, seen.step or None)
            self._numbers[name] = fitted_number(curves.runs, self.record.crashes, curves.values[:, index], output)
        return self._numbers[name]

    def reduce(self, function: Callable[[Array], ArrayLike] | str, name: str | Output | None = None) -> Emulator:
        """Return an `Emulator` of a number that is read from each curve, such as its peak.

        It is a default fit to that number in the runs themselves. So it takes about a second, serves every analysis,
        and owes nothing to the sampled curves.

        Args:
            function: A function that takes an (n, T) array of curves and gives n numbers or Booleans; or the name of a
                reading: "peak", "peak time", "least", "total", "last" or "roughness".
            name: The number's name, or an `Output` with its bounds and step too.
        """
        fitted = partial(reduced, self._curves.runs, self.record.crashes, values=self._curves.values.copy(), name=name)
        if not isinstance(function, str):
            return fitted(function, default_name=f"a reading of {self.output}")
        if function not in READINGS:
            raise DataError(f"reduce takes a function or one of the readings {', '.join(READINGS)}, not {function!r}.")
        key = repr((function, name))
        if key not in self._numbers:
            read = partial(READINGS[function], times=self.times)
            self._numbers[key] = fitted(read, default_name=f"{function} {self.output}")
        return self._numbers[key]

    def summary(self) -> str:
        """Return a text with the method, the held-out scores, the inputs and the notes."""
        return self._shown_as().text()

    def _quoted_as(self) -> str:
        return f"<CurveEmulator of {self.output} at {len(self.times):,} times on {len(self.inputs)} inputs>"

    def _shown_as(self) -> View:
        span = Timeline.of(self).span
        title = f"Emulator of the curve of {self.output} at {span}, fitted to {len(self._curves):,} runs"
        scores = table_of_scores(self.held_out, "On held-out runs")
        method = f"It samples {self._sampler.describe(self.output)}."
        if others := [name for name in self._sampler.by_name if name != self.output]:
            method += f" Its curves are sampled together with those of {', '.join(others)}."
        if self.time_labels:
            method += f" As numbers, its times are {Timeline.of(self).unit}."
        return View(title, [method, scores, table_of_inputs(self.inputs), Remarks("Notes", self.notes)])


@with_crashes.register
def _with_crashes(emulator: CurveEmulator, crashes: Crashes) -> CurveEmulator:
    return attrs.evolve(emulator, record=attrs.evolve(emulator.record, crashes=crashes))


def parts_of_curves(emulator: CurveEmulator) -> tuple[CurveRuns, SeriesSampler]:
    """Its runs, and the sampler of its series and of those that were fitted with it."""
    sampler = emulator._sampler  # noqa: SLF001 (the one door to an object that users never hold)
    return sampler.by_name[emulator.output], sampler
