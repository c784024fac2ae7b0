"""The observed curves of one series, from a user's arguments, at the emulator's own times."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.stated_noise import CORRELATION_TIME, StatedNoise
from glamkit.core.fitting.curve_method import CurveRuns
from glamkit.core.fitting.measurements import Measurements
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.core.support.errors import DataError, bad_row
from glamkit.curves.runs import at_own_times
from glamkit.curves.scale import warped
from glamkit.curves.timeline import Timeline
from glamkit.pickles import Portable


@attrs.frozen(eq=False)
class ObservedSeries(Portable):
    """What was measured of one series in R runs.

    Attributes:
        runs: The emulator's own runs of the series.
        values: Of shape (R, T), with NaN in the gaps.
    """

    runs: CurveRuns
    values: Array
    stated: StatedNoise

    @classmethod
    def read(cls, runs: CurveRuns, observed: Any, noise: Any) -> "ObservedSeries":
        name, timeline = runs.runs.output, Timeline.of(runs)
        given = at_own_times(observed, timeline, f"The observed curve of {name}")
        if not len(given):
            raise DataError("There must be at least one observed curve.")
        is_used = ~np.isnan(given.values).all(axis=0)  # a table of several series has the times of them all
        own = Timeline.of(given)
        used = Timeline(own.numbers[is_used], tuple(np.array(own.labels)[is_used].tolist()) if own.labels else ())
        places = timeline.positions_of(used)
        values = np.full((len(given), len(runs.times)), np.nan)
        values[:, places] = given.values[:, is_used]

        def spread(setting: Array, what: str) -> Array:
            """At all the times. Where nothing was observed, it follows from the nearest observations."""
            if setting.shape not in (given.values.shape[1:], (len(given), 1), given.values.shape):
                raise DataError(f"{what} must be one number, or one for each time or each value.")
            filled = np.ones(values.shape)
            for row, own in enumerate(np.broadcast_to(setting, given.values.shape)[:, is_used]):
                if (is_seen := ~np.isnan(values[row, places])).any():
                    filled[row] = np.interp(runs.times, runs.times[places[is_seen]], own[is_seen])
            if not np.isfinite(filled).all():
                raise DataError(f"{what} must be finite wherever there is an observation.")
            return filled

        series = cls(runs, values, StatedNoise.read(name, noise, values, spread))
        series.check_possible()
        return series

    @classmethod
    def unseen(cls, runs: CurveRuns, count: int) -> "ObservedSeries":
        """That of a series of which nothing was observed in so many runs."""
        values = np.full((count, len(runs.times)), np.nan)
        return cls(runs, values, StatedNoise.read(runs.runs.output, 0.0, values, lambda setting, what: setting))

    @property
    def name(self) -> str:
        return self.runs.runs.output

    @property
    def is_seen(self) -> Array:
        return ~np.isnan(self.values)

    @property
    def is_exact(self) -> Array:
        """A flag for each value, whether or not it was observed."""
        return np.broadcast_to(self.stated.is_exact, self.values.shape)

    def check_possible(self) -> None:
        """Refuse a value that no run can give."""
        runs, values = self.runs, self.values
        is_possible = runs.observation.is_possible(values) & np.isfinite(warped(runs.warp, values))
        is_single = self.is_seen & self.is_exact & (self.stated.noise.window == 1)
        if (is_wrong := np.isinf(values) | (is_single & ~is_possible)).any():
            row, index = np.unravel_index(is_wrong.argmax(), values.shape)
            time = Timeline.of(runs).text(index)
            finding = (
                f"No run can give the value {values[row, index]:g}, which {ROW} of {self.name} has at the time {time}."
            )
            raise bad_row(finding, row, "If it was measured with an error, give the noise.")

    def started_inputs(self) -> dict[int, Array]:
        """By position, the values of any input at which every run starts, if the observed starts are exact."""
        if not (self.is_seen[:, 0] & self.is_exact[:, 0]).all():
            return {}
        columns = np.flatnonzero((self.runs.values[:, :1] == self.runs.runs.X).all(axis=0))
        return dict.fromkeys(columns.tolist(), self.values[:, 0])

    def notes(self) -> list[Diagnostic]:
        """A doubt if a total reaches back to before the runs begin."""
        window, timeline = self.stated.noise.window, Timeline.of(self.runs)
        if not (early := np.flatnonzero(self.is_seen[:, : window - 1].any(axis=0))).size:
            return []
        finding = (
            f"The total of {self.name} at the time {timeline.text(early[0])} is taken over {early[0] + 1} times "
            f"and not {window}, since the runs begin at {timeline.text(0)}."
        )
        return [Diagnostic("short-window", finding, "If it counts anything earlier, leave a gap in its place.")]

    def measurements(self, row: int, n_past: int, unknown: Mapping[str, Array]) -> Measurements:
        """Those of one run at its first `n_past` times. `unknown` has the values of all the unknown settings."""
        settings = {name: (own[row] if own.ndim else own).reshape(-1, 1) for name, own in self.stated.known.items()}
        settings |= {name: own[None] for name, own in self.stated.inferred(unknown).items()}
        correlation_time = settings.pop(CORRELATION_TIME)[0]
        observed = self.values[row, :n_past]
        return Measurements(
            observed, self.runs.times, self.stated.noise, settings, correlation_time, self.is_exact[row]
        )
