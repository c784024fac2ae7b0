"""The times of a curve: the numbers on which the methods work, and the dates or durations that a user gave."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from glamkit.core.inputs.columns import reads_as_number
from glamkit.core.support.arrays import Array, as_floats, for_numpy, frozen
from glamkit.core.support.errors import DataError, phrased
from glamkit.core.support.limits import MAX_OUTPUTS

_SAME_TIME = 1e-6  # of the least distance between two times
_UNITS = {name: timedelta(**{name: 1}) for name in ("days", "hours", "minutes", "seconds")}  # the greatest first

# No other number of eight digits is taken for a date.
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_DATES = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y_%m_%d", "%Y-%m", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%b-%y"),
)
_TIMES_OF_DAY = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_AMOUNT = r"-?\d+(?:\.\d+)?(?:e-\d+)?"
_DURATION = re.compile(
    rf"(?:(?P<days>{_AMOUNT}) ?d(?:ays?)?,? ?)?(?:(?P<hours>{_AMOUNT}) ?h(?:ours?|rs?)? ?)?"
    rf"(?:(?P<minutes>{_AMOUNT}) ?min(?:utes?|s)? ?)?(?:(?P<seconds>{_AMOUNT}) ?s(?:econds?|ecs?)?)?"
)
_STOPWATCH = re.compile(r"\+?(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$")


class Timeline(NamedTuple):
    """Some times.

    Attributes:
        numbers: The times themselves; or a count of days, hours, minutes or seconds, from the earliest of some dates.
        labels: The dates or durations as they were given. There are none for times that were given as numbers.
    """

    numbers: Array
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, owner: Any) -> Self:
        """Those of curves, or of an emulator or a prediction of curves."""
        return cls(owner.times, owner.time_labels)

    @classmethod
    def read(cls, given: Any) -> Self:
        """From numbers, dates or durations in any order, as objects or as text."""
        labels = _labels_of(given)
        if not labels:
            return cls(frozen(as_floats(given, "The times")))
        return cls(_numbers_of(labels), labels)

    @property
    def given(self) -> tuple[Any, ...]:
        """The labels, or else the numbers. `read` gives the timeline back from them."""
        return self.labels or tuple(self.numbers.tolist())

    @property
    def unit(self) -> str:
        """What the numbers count, such as "days since 2024-01-01"; empty if they were given."""
        if not self.labels:
            return ""
        moments = _moments(self.labels)
        origin = f" since {self.labels[self.numbers.argmin()]}" if isinstance(moments[0], datetime) else ""
        return _unit_of(moments, self.labels) + origin

    @property
    def span(self) -> str:
        """How many times there are, and from when to when, for people."""
        first, *_, last = self.labels or [f"{time:.6g}" for time in self.numbers]
        return f"{len(self.numbers):,} times from {first} to {last}"

    def text(self, position: Any) -> str:
        """One of the times, for people."""
        return self.labels[position] if self.labels else f"{self.numbers[position]:.10g}"

    def position_of(self, time: Any) -> int:
        """That of one time, which is a number, a date or a duration, or the text of one."""
        if np.size(time) != 1:
            raise DataError(f"There must be one time, but got {np.size(time)}.")
        is_numeral = isinstance(time, str) and reads_as_number(time) and not is_moment(time)
        return int(self.positions_of(Timeline.read([float(time)] if is_numeral else np.ravel(time)))[0])

    def positions_of(self, wanted: "Timeline") -> Array:
        """Those of some times among an emulator's. Between two it knows nothing, so any other is refused."""
        times, numbers = self.numbers, self.counted(wanted)
        nearest = np.rint(np.interp(np.nan_to_num(numbers), times, np.arange(len(times)))).astype(int)
        slack = np.maximum(_SAME_TIME * np.diff(times).min(), np.spacing(np.abs(times[nearest]).astype(np.float32)))
        if (is_other := ~(np.abs(times[nearest] - numbers) <= slack)).any():
            first = is_other.argmax()
            if_no_times = " If the labels of these values are no times, give the bare values, as from to_numpy()."
            raise DataError(
                f"The curves have no value at the time {wanted.text(first)}. Their times run from {self.text(0)} to "
                f"{self.text(-1)}, and the nearest is {self.text(nearest[first])}.{phrased(if_no_times, '')}"
            )
        return nearest

    def counted(self, other: "Timeline") -> Array:
        """Other times in these numbers. A date without a time zone is in that of the other side."""
        if not other.labels:
            return other.numbers
        if not self.labels and all(map(reads_as_number, other.labels)):  # they only looked like dates
            return np.array(other.labels, float)
        own, moments = _moments(self.labels) if self.labels else [], _moments(other.labels)
        if not own or type(own[0]) is not type(moments[0]):
            raise DataError(
                f"The time {other.text(0)} cannot be compared with those of the curves, which run from "
                f"{self.text(0)} to {self.text(-1)}. Give the times in that form."
            )
        unit = _UNITS[_unit_of(own, self.labels)]
        if isinstance(own[0], datetime) and None in (own[0].tzinfo, moments[0].tzinfo):
            own, moments = ([moment.replace(tzinfo=None) for moment in side] for side in (own, moments))
        number_of = dict(zip(own, self.numbers, strict=True))
        return np.array([number_of.get(moment, self.numbers[0] + (moment - own[0]) / unit) for moment in moments])


def on_one_clock(series: Sequence[Any]) -> list[Array]:
    """The times of several series as numbers that can be compared. Each series counts its dates from its own first."""
    timelines = [Timeline.of(curves) for curves in series]
    try:
        return [timelines[0].counted(own) for own in timelines]
    except DataError:  # some are dates and others are not, so each starts at its own origin
        return [own.numbers for own in timelines]


def is_moment(text: str) -> bool:
    """Whether the text is a date or a duration, and not just a number."""
    return bool(_COMPACT_DATE.fullmatch(text)) if reads_as_number(text) else bool(_readings([text]))


def _labels_of(given: Any) -> tuple[str, ...]:
    """Dates and durations as text; none for numbers."""
    try:
        array = np.atleast_1d(np.asarray(for_numpy(given)))
    except ValueError:  # it is ragged, and will be refused as numbers
        return ()
    if array.dtype.kind not in "mMOUi" or array.ndim > 1 or not array.size:
        return ()
    times = (array.astype(f"{array.dtype.kind}8[us]") if array.dtype.kind in "mM" else array).tolist()
    if all(isinstance(time, timedelta) for time in times):
        unit = _unit_of(times)
        return tuple(f"{time / _UNITS[unit]:.12g} {unit}" for time in times)
    labels = [str(getattr(time, "start_time", time)).strip() for time in times]  # that of a period in pandas
    if all(map(reads_as_number, labels)) and not all(map(_COMPACT_DATE.fullmatch, labels)):
        return ()
    are_days = not isinstance(times[0], str) and all(label.endswith(" 00:00:00") for label in labels)
    return tuple(label.removesuffix(" 00:00:00") if are_days else label for label in labels)


@lru_cache(MAX_OUTPUTS)  # each run of a simulator brings the same dates again
def _numbers_of(labels: tuple[str, ...]) -> Array:
    moments = _moments(labels)
    return frozen(_offsets(moments) / _UNITS[_unit_of(moments, labels)])


def _moments(labels: Sequence[str]) -> list[Any]:
    """All as `datetime`, or all as `timedelta`."""
    readings = _readings(labels)
    if len(readings) == 1:
        return list(readings.pop())
    if readings:
        raise DataError(
            f"Dates such as {labels[-1]!r} could have the day or the month first. Write them as in 2024-12-31."
        )
    odd = next((label for label in labels if not _readings([label])), None)
    fault = f"{odd!r:.60} is none of these" if odd is not None else "they are not all written in the same way"
    raise DataError(f"Times must be numbers, dates such as 2024-12-31, or durations such as 1:30:00, but {fault}.")


def _readings(labels: Sequence[str]) -> set[tuple[Any, ...]]:
    """The different ways in which all the labels can be read alike."""
    for read in (_duration, datetime.fromisoformat):
        with suppress(ValueError, OverflowError):
            moments = tuple(map(read, labels))
            return {moments} if len({getattr(moment, "tzinfo", None) is None for moment in moments}) < 2 else set()
    readings = set()
    for date, time in product(_DATES, _TIMES_OF_DAY):
        with suppress(ValueError):
            readings.add(tuple(datetime.strptime(label, date + time) for label in labels))
    return readings


def _amounts(label: str) -> dict[str, float]:
    """The days, hours, minutes and seconds that a duration names; none for any other text."""
    spelled_out = _STOPWATCH.sub(lambda clock: f"{clock[1]}h {clock[2]}min {clock[3] or 0}s", label)
    parts = _DURATION.fullmatch(spelled_out)
    return {unit: float(amount) for unit, amount in parts.groupdict().items() if amount} if parts else {}


def _duration(label: str) -> timedelta:
    if not (amounts := _amounts(label)):
        raise ValueError(f"{label!r} is no duration.")
    return timedelta(**amounts)


def _offsets(moments: list[Any]) -> Array:
    """Durations as they are, and dates as the durations since the earliest."""
    origin = min(moments) if isinstance(moments[0], datetime) else timedelta(0)
    return np.array([moment - origin for moment in moments])


def _unit_of(moments: list[Any], labels: Sequence[str] = ()) -> str:
    """The one unit that all the labels name; or the greatest in which all the times are whole, or else seconds."""
    named = {unit for label in labels for unit in _amounts(label)}
    if len(named) == 1:
        return named.pop()
    offsets = _offsets(moments)
    return next((name for name, unit in _UNITS.items() if not any(offset % unit for offset in offsets)), "seconds")
