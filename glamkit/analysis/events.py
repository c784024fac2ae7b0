"""Events: that an output passes a threshold, or that several such conditions hold, joined by "and" and "or"."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import pairwise, product
from numbers import Real
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.inputs.columns import reads_as_number
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import quoted
from glamkit.joint.law import JointLaw

_MOST_MODES = 64  # the work grows with their number, which "and" multiplies
_LONGEST = 2000  # characters of a text, which also bounds how deep its brackets go
_BOX_POINTS = 32  # of an integral over three or more outputs; its error averages out over the inputs
_EXAMPLE = "such as 'stress > 1 or sag > 2' or '0.9 <= gain <= 1.1'"
_TOKEN = re.compile(r"""("[^"]*"|'[^']*'|[()]|<=|>=|[<>≤≥]|(?<![^\s)])(?:and|or)(?![^\s(]))""", re.IGNORECASE)
_SIGNS = {"<=": "≤", ">=": "≥", "≤": "≤", "≥": "≥", "<": "<", ">": ">"}
_MIRRORED = {"≤": "≥", "≥": "≤", "<": ">", ">": "<"}

Box = dict[str, tuple[float, float]]  # for some outputs, lower < Y ≤ upper


@attrs.frozen
class Condition:
    """An output on one side of a threshold. `sign` is one of ≤ < > ≥. The output that is asked about is named ""."""

    output: str
    sign: str
    threshold: float

    @property
    def is_below(self) -> bool:
        return self.sign in "≤<"

    @property
    def edge(self) -> float:
        """The greatest value that is on the lower side."""
        return self.threshold if self.sign in "≤>" else math.nextafter(self.threshold, -math.inf)

    def probability(self, law: Any) -> Array:
        own = marginal_of(law, self.output)
        return own.cdf(self.edge) if self.is_below else own.sf(self.edge)

    def holds(self, values: Array) -> Array:
        return (values <= self.edge) == self.is_below

    def depth(self, law: Any) -> Array:
        """How far the bulk of each distribution lies on the side that fails, in interquartile ranges."""
        centre, width = rough_bulk(marginal_of(law, self.output))
        with np.errstate(all="ignore"):
            return np.nan_to_num((self.edge - centre) / (NORMAL_IQR * width)) * (1 if self.is_below else -1)

    def settled_by_bounds(self, law: Any) -> bool | None:
        """Whether it holds, if the output's bounds decide that."""
        edge = latent_and_observation(marginal_of(law, self.output))[1].threshold(np.array(self.edge))
        return bool((edge > 0) == self.is_below) if np.isinf(edge) else None


def marginal_of(law: Any, output: str) -> Distribution:
    """The distribution of one output, from a prediction of that one or of several."""
    return law[output] if isinstance(law, JointLaw) else law


@attrs.frozen(slots=False)
class Event:
    """That all the conditions of at least one mode hold. A mode is one way in which a system can fail."""

    modes: tuple[tuple[Condition, ...], ...]

    @classmethod
    def of(cls, below: float | None, above: float | None, text: str | None = None) -> "Event":
        """The event that a user's arguments name. Text is parsed, and never evaluated."""
        if sum(given is not None for given in (below, above, text)) != 1:
            raise DataError("Give exactly one of below= and above=, the threshold of failure, or else event=.")
        if text is not None:
            return _parsed(text)
        threshold = above if below is None else below
        if not isinstance(threshold, Real) or not np.isfinite(float(threshold)):
            raise DataError(f"The threshold must be one finite number, but got {quoted(threshold)}.")
        return cls(((Condition("", "≤" if above is None else ">", float(threshold)),),))

    @property
    def conditions(self) -> list[Condition]:
        return list(dict.fromkeys(condition for mode in self.modes for condition in mode))

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those that it names."""
        return tuple(dict.fromkeys(condition.output for condition in self.conditions if condition.output))

    def about(self, output: str) -> "Event":
        """The event with this name for the output that it leaves unnamed."""
        return Event(
            tuple(tuple(attrs.evolve(one, output=one.output or output) for one in mode) for mode in self.modes)
        )

    def probability(self, law: Any) -> Array:
        """At each point of a prediction, which is a joint one if the event is about several outputs."""
        first, *others = self.conditions
        if not others:
            return first.probability(law)
        return np.minimum(sum(_box_probability(law, box) for box in self.boxes), 1)

    def holds(self, values: Mapping[str, Array]) -> Array:
        """For each run, whose values go by output."""
        return np.any([np.all([one.holds(values[one.output]) for one in mode], axis=0) for mode in self.modes], axis=0)

    def settled_by_bounds(self, law: Any) -> float | None:
        """0 or 1 if the outputs' bounds make it impossible or certain, and else None."""
        modes = [[condition.settled_by_bounds(law) for condition in mode] for mode in self.modes]
        return 1.0 if any(map(all, modes)) else 0.0 if all(False in mode for mode in modes) else None

    def describe(self, output: str = "") -> str:
        return f"P({self.about(output).text()})"

    def text(self, written: Any = "{0.output} {0.sign} {0.threshold:g}".format) -> str:
        """The event in words, for a function that gives those of a condition."""
        modes = [" and ".join(map(written, mode)) for mode in self.modes]
        are_long = [len(mode) > 1 and len(self.modes) > 1 for mode in self.modes]
        return " or ".join(f"({mode})" if is_long else mode for mode, is_long in zip(modes, are_long, strict=True))

    @cached_property
    def boxes(self) -> list[Box]:
        """Disjoint boxes that make up the event. Their chances are only added, so a small one keeps its digits."""
        return list(_boxes(self.modes, {}))


def event_of(asker: Any) -> Event:
    """That of a limit or of a goal."""
    return Event.of(asker.below, asker.above, asker.event)


def _boxes(modes: tuple[tuple[Condition, ...], ...], box: Box) -> Iterator[Box]:
    """The parts of a box in which some mode holds. It is split at one open condition after another."""
    open_modes = []
    for mode in modes:
        verdicts = [_verdict(condition, box) for condition in mode]
        if all(verdicts):
            yield box
            return
        if False not in verdicts:
            open_modes.append(tuple(one for one, verdict in zip(mode, verdicts, strict=True) if verdict is None))
    if open_modes:
        split = open_modes[0][0]
        lower, upper = box.get(split.output, (-math.inf, math.inf))
        for ends in ((lower, split.edge), (split.edge, upper)):
            yield from _boxes(tuple(open_modes), box | {split.output: ends})


def _verdict(condition: Condition, box: Box) -> bool | None:
    """Whether a condition holds throughout a box, fails throughout, or is open."""
    lower, upper = box.get(condition.output, (-math.inf, math.inf))
    return None if lower < condition.edge < upper else (upper <= condition.edge) == condition.is_below


def _box_probability(law: Any, box: Box) -> Array:
    if len(box) == 1:
        ((output, ends),) = box.items()
        return between(marginal_of(law, output), *ends)
    above = {output: lower for output, (lower, _) in box.items() if lower > -math.inf}
    below = {output: upper for output, (_, upper) in box.items() if upper < math.inf}
    return np.asarray(law.probability(above=above, below=below, n=_BOX_POINTS))


def between(law: Distribution, lower: Any, upper: Any) -> Array:
    """P(lower < Y ≤ upper), taken from the tail in which it has more digits."""
    if np.all(np.isneginf(lower)):
        return law.cdf(upper)
    above = law.sf(lower)
    if np.all(np.isposinf(upper)):
        return above
    return np.maximum(np.where(above < 0.5, above - law.sf(upper), law.cdf(upper) - law.cdf(lower)), 0)


def _parsed(text: Any) -> Event:
    """Here "and" binds more tightly than "or". A name stands in quotes if it holds a bracket or one of those words."""
    refusal = DataError(f"An event compares outputs with numbers, {_EXAMPLE}, but got {quoted(text):.200}.")
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise refusal
    tokens = [token.strip() for token in reversed(_TOKEN.split(text)) if token.strip()]

    def takes(word: str) -> bool:
        return bool(tokens and tokens[-1].lower() == word and tokens.pop())

    def either() -> list[tuple[Condition, ...]]:
        modes = both()
        while takes("or"):
            modes += both()
        return modes

    def both() -> list[tuple[Condition, ...]]:
        modes = one()
        while takes("and") and len(modes) <= _MOST_MODES:
            modes = [first + second for first, second in product(modes, one())]
        if len(modes) > _MOST_MODES:
            raise DataError(f"The event has more than {_MOST_MODES} ways to hold. Reduce the runs to it, and fit that.")
        return modes

    def one() -> list[tuple[Condition, ...]]:
        if takes("("):
            modes = either()
            if not takes(")"):
                raise refusal
            return modes
        chain = []
        while tokens and tokens[-1].lower() not in ("and", "or", "(", ")"):
            chain.append(tokens.pop())
        conditions = _compared(["", *chain] if chain and chain[0] in _SIGNS else chain)
        if not conditions:
            raise refusal
        return [conditions]

    try:
        event = Event(tuple(either()))
    except RecursionError:
        raise refusal from None
    if tokens:
        raise refusal
    if not event.boxes:
        raise DataError(f"The event {text!r} can never hold. For values outside a range, join its two sides with 'or'.")
    return event


def _compared(chain: list[str]) -> tuple[Condition, ...]:
    """The conditions in a chain such as 0.9 <= gain <= 1.1; none if it is no such chain."""
    if len(chain) % 2 == 0 or any((token in _SIGNS) != (place % 2 == 1) for place, token in enumerate(chain)):
        return ()
    conditions = []
    for sign, (left, right) in zip(map(_SIGNS.__getitem__, chain[1::2]), pairwise(chain[::2]), strict=True):
        if reads_as_number(left):
            left, sign, right = right, _MIRRORED[sign], left
        if reads_as_number(left) or not reads_as_number(right) or not math.isfinite(float(right)):
            return ()
        conditions.append(Condition(left[1:-1] if left[:1] in ("'", '"') else left, sign, float(right)))
    return tuple(conditions)
