"""A pattern that takes one output from a log, and the signs that what it takes is not the output."""

import re
from collections import deque
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import accumulate, groupby
from typing import Any

import attrs

from glamkit.campaigns.program.pattern_syntax import Item, items_of
from glamkit.core.support.errors import DataError
from glamkit.io.tables.cells import as_number, is_number

MAX_PATTERNS, MAX_PATTERN_LENGTH = 500, 1000
SEARCH_SECONDS = 5.0  # for one search of up to 2 MiB, which takes an ordinary pattern a few hundredths

_BLANKS = {" ", "\t", r"\ ", r"\t", r"\s", "[ ]", r"[ \t]"}
_OTHER_ALIGNMENT = r"[^\S\n]+|(?<!\w)|(?=[=*]|[-+]\.?\d)"  # more blanks, or none where that joins no words
_SIGNS, _MORE_BLANKS = ("=", ":"), r"[^\S\n]{0,80}?"  # a line may be padded about a sign, and at its start
_ANY_NUMBER = r"[^\S\n]*+(?:[-+−]?(?:\.?\d[\d.,]*+(?:[eEdD][-+]?\d+)?|(?i:nan|inf|infinity)\b)|\*{2,}+)"
_NOT_IN_A_WORD = r"(?!(?<=\w)\w)"

# What follows a piece of a number: digits, an exponent, or the #INF of older Windows compilers.
_GOES_ON = re.compile(r"\.?\d|\.?[edq][-+−]?\d|[-+]\d{3}\b|\.?#(inf|ind|[qs]nan)", re.IGNORECASE)
# A power of ten that stands apart. A pattern that goes on to match it takes it for a unit.
_POWER_APART = re.compile(r" E[-+]\d\d| ?[x×*·] ?10(\^|\*\*|[⁻⁰¹²³⁴-⁹])")
_BEGAN_EARLIER = re.compile(r"(\d\.?([edq][-+−]?)?|(?<![\w-])[-−]\.?|(?<![\w.])\.)\Z", re.IGNORECASE)
_IN_AN_EXPONENT = re.compile(r"\d\.?[edq]\Z", re.IGNORECASE)
_CONTEXT = 40  # characters on each side of a number, which hold the rest of it and show it to the user
# A mark between digits: a decimal comma, a separator of thousands, or the colon of minutes and seconds.
_MARKS = ",:'’_\xa0\u2009\u202f"
_JOINED_BEFORE = re.compile(rf"\d[\d.{_MARKS}]*[{_MARKS}]\Z")
_JOINED_AFTER = re.compile(rf"[{_MARKS}]\d([.{_MARKS}]?\d)*")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+[.,]\d")  # 1 234.5; without the fraction, these may be columns
_CLOCK = re.compile(r"\d+(:[0-5]\d)+([.,]\d+)?")


@attrs.frozen
class LogPattern:
    """A pattern with one group, and two looser ones that find the lines which it was meant for and misses.

    Attributes:
        lead: The text before the group, however it is aligned. None if that has no letter, and so marks no line.
        shape: The whole pattern, however it is aligned, with any number in the group. None if the group is all of it.
        beside: The group and its two neighbours, as they were written.
    """

    exact: Any
    lead: Any
    shape: Any
    beside: str

    def last_match(self, text: str) -> Any:
        """A match, or None. This and `missed_line` raise `TimeoutError` after `SEARCH_SECONDS`."""
        matches = deque(_matches(self.exact, text, 0), maxlen=1)
        return matches[0] if matches else None

    def missed_line(self, text: str, start: int, patterns: Collection["LogPattern"]) -> str | None:
        """A line from `start` on that looks meant for this pattern, unless another with the same lead reads it."""
        if self.shape and (found := next(_matches(self.shape, text, start), None)):
            return _line_at(text, found.end())
        next_line = f"{text}\n".index("\n", start - 1) if start else 0
        for found in _matches(self.lead, text, next_line) if self.lead else ():
            alike = (other.exact for other in patterns if other.lead and other.lead.pattern == self.lead.pattern)
            if not any(exact.match(text, found.start(), timeout=SEARCH_SECONDS) for exact in alike):
                return _line_at(text, found.end())
        return None

    def cut_number(self, match: Any) -> str | None:
        """The text about the group, if that has only a piece of a number, as ([\\d.]+) has of 1e-03 or of 1,234."""
        group = match[1] or ""
        if as_number(taken := group.strip()) is None:
            return None
        start = match.start(1) + group.index(taken)
        end = start + len(taken)
        before = match.string[max(start - _CONTEXT, 0) : start].rpartition("\n")[2]
        after = match.string[end : end + _CONTEXT].partition("\n")[0]
        earlier = _IN_AN_EXPONENT if taken[0] in "+-−" else _BEGAN_EARLIER
        is_cut = earlier.search(before) or _GOES_ON.match(after) or self._is_joined(before, taken, after)
        is_spaced = before.rstrip().endswith(("=", ":")) and _SPACED_THOUSANDS.match(taken + after)
        stops_short = match.end() == end and (is_spaced or _POWER_APART.match(after))
        return f"{before}{taken}{after}" if is_cut or stops_short else None

    def _is_joined(self, before: str, taken: str, after: str) -> bool:
        """Whether marks join it to more digits, in one number. A mark that the pattern names parts two numbers."""
        head, tail = _JOINED_BEFORE.search(before), _JOINED_AFTER.match(after)
        joins = [head[0][-1]] if head else []
        joins += [tail[0][0]] if tail else []
        whole = f"{head[0] if head else ''}{taken}{tail[0] if tail else ''}".replace("_", " ")
        return any(mark not in self.beside for mark in joins) and bool(is_number(whole) or _CLOCK.fullmatch(whole))


@lru_cache(maxsize=MAX_PATTERNS)
def compiled(pattern: str) -> LogPattern:
    """A user's pattern. One that cannot be used raises a `DataError`, with a clause on why."""
    if len(pattern) > MAX_PATTERN_LENGTH:
        raise DataError(f"has {len(pattern):,} characters, which is past the limit of {MAX_PATTERN_LENGTH:,}")
    items = items_of(pattern)
    exact = _compile("".join(map(str, items)))
    groups = [position for position, item in enumerate(items) if item.captures]
    if exact.groups != 1 or len(groups) != 1:
        raise DataError(r"needs just one group, about the number, as in 'drag = *(\S+)'. Write any other as (?:…)")
    depths, first = list(accumulate(item.depth_change for item in items)), groups[0]
    last = depths.index(depths[first] - 1, first)
    before, after = items[:first], items[last + 1 :]
    has_letters = any(item.text.isalpha() for item in before)
    loose, closing = _loosened(_without_leading_wildcard(before), has_letters), ")" * depths[last]
    return LogPattern(
        exact,
        lead=_compile(f"{_NOT_IN_A_WORD}(?:{loose}{closing}){_NOT_IN_A_WORD}") if has_letters else None,
        shape=_compile(f"{loose}({_ANY_NUMBER}){_loosened(after, has_letters)}") if before or after else None,
        beside="".join(item.text for item in items[max(first - 1, 0) : last + 2] if not item.depth_change),
    )


def _compile(pattern: str) -> Any:
    import regex

    try:
        return regex.compile(pattern, regex.MULTILINE | regex.VERSION0)
    except (regex.error, RecursionError, ValueError, KeyError) as error:  # the last two for flags that clash
        raise DataError(f"cannot be used ({getattr(error, 'msg', error)}). The syntax is Python's") from error


def _matches(pattern: Any, text: str, start: int) -> Any:
    # The limit counts the whole process's time, so other threads must wait meanwhile.
    return pattern.finditer(text, start, timeout=SEARCH_SECONDS, concurrent=False)


def _without_leading_wildcard(items: Sequence[Item]) -> list[Item]:
    """A first item such as .* adds no match to a search, and can make its time quadratic."""
    first = 1 if items and re.fullmatch(r"\(\?[a-z]+\)", items[0].text) else 0  # after flags such as (?s)
    return [item for position, item in enumerate(items) if position != first or not item.repeat.startswith("*")]


def _loosened(items: Sequence[Item], has_letters: bool) -> str:
    """With any alignment for each run of blanks; and, among words, with any number where digits are asked for."""
    parts = []
    before_colon = "|(?=:)" if any(item.text == ":" for item in items) else ""  # "drag (x)" may ignore "drag: done"
    for is_blank, run in groupby(items, lambda item: item.text in _BLANKS):
        if is_blank:
            parts.append(f"(?:{''.join(map(str, run))}|{_OTHER_ALIGNMENT}{before_colon})")
            continue
        for item in run:
            is_numeric = has_letters and (r"\d" in item.text or "0-9" in item.text)
            parts.append(_MORE_BLANKS if has_letters and item.text in _SIGNS else "")
            parts.append(f"(?:{item}|{_ANY_NUMBER})" if is_numeric else str(item))
            parts.append(_MORE_BLANKS if has_letters and item.text in ("^", *_SIGNS) else "")
    return "".join(parts)


def _line_at(text: str, position: int) -> str:
    """The line that holds the last character, other than a line end, before this position."""
    head = text[:position].rstrip("\n")
    return head.rpartition("\n")[2] + text[len(head) :].partition("\n")[0]
