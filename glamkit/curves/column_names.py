"""The times in the names of columns, such as `0.5`, `day_7`, `y.1`, `y_1 (m3)` or `cases 2024-01-31`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glamkit.core.support.errors import DataError
from glamkit.curves.timeline import Timeline, is_moment

_MONTH = (
    r"(?<![a-z])(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?"
    r"|oct(?:ober)?|(?:nov|dec)(?:ember)?)"
)
_CLOCK = r"\d++:\d\d(?::\d\d(?:\.\d++)?)?(?: [ap]m)?"
_DATE = (
    r"\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d{4}-\d\d"
    rf"|(?:\d\d?[- ])?{_MONTH}[- ](?:\d\d?, )?\d{{2,4}}"
)
_MOMENT = rf"(?:{_DATE})(?:[ T]{_CLOCK}(?:Z|[+-]\d\d:\d\d)?)?(?!\d)|(?:\d++ days?,? )?{_CLOCK}"
# After a letter or a digit, a hyphen is no sign and a point is no decimal mark.
_NUMBER = r"(?:(?<![^\W_])-)?(?:\d++(?:[.,]\d++)?|(?<![^\W_])\.\d++)(?:e[+-]?\d++)?"
_TIME = re.compile(rf"{_MOMENT}|{_NUMBER}", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_BEFORE_TIME = " _-.:=@[("


class Series(NamedTuple):
    """Columns whose names differ in just a time, with what stands before it and after it."""

    before: str
    times: dict[str, str]  # by column, as they are written there
    after: str

    @property
    def name(self) -> str:
        """That of the curve; empty for bare times."""
        return self.before.rstrip(_BEFORE_TIME)

    def timeline(self) -> Timeline:
        """The times, in the order of the columns."""
        texts = list(self.times.values())
        with_commas = [text for text in texts if "," in text and not is_moment(text)]
        if with_commas and all(map(_THOUSANDS.fullmatch, with_commas)):
            raise DataError(
                f"In the names of the columns, {with_commas[0]!r} could hold a decimal comma or a thousands separator. "
                "Write the times without commas."
            )
        return Timeline.read([text.replace(",", ".") if text in with_commas else text for text in texts])


def series_in(names: Sequence[str], stem: str = "") -> list[Series]:
    """Each set of such columns. Of several numbers in a name, the time is the last in which it differs from another.

    No time is sought within the `stem`, which is the name of a curve, such as CO2.
    """
    splits = {name: dict(_splits(name, stem)) for name in names}
    counts = Counter(around for own in splits.values() for around in own)
    sets: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for name, own in splits.items():
        if own:
            around = next((around for around in reversed(own) if counts[around] > 1), next(reversed(own)))
            sets[around][name] = own[around]
    return [Series(before, times, after) for (before, after), times in sets.items()]


def _splits(name: str, stem: str) -> Iterator[tuple[tuple[str, str], str]]:
    """What stands before and after each time in a name, and that time."""
    start = len(stem) if name.casefold().startswith(stem.casefold()) else 0
    for time in _TIME.finditer(name, start):
        yield (name[: time.start()], name[time.end() :]), time[0]


def times_in(names: Sequence[str]) -> Timeline | None:
    """The times of a frame's columns; None if no name holds one. No column may be left over."""
    if all(map(is_moment, names)):
        return Timeline.read(names)
    every = series_in(names)
    if not every:
        return None
    longest = max(every, key=lambda series: len(series.times))
    if len(longest.times) == len(names):
        return longest.timeline()
    odd = next((name for name in names if name not in longest.times), max(names, key=names.count))
    raise DataError(
        f"The column {odd!r} does not name a further time of the curve in {next(iter(longest.times))!r}. "
        "Leave it out, or give gk.Curves the time of every column."
    )
