"""A limit on the probability of an event, which a setting must meet."""

from numbers import Real
from typing import Any

import attrs

from glamkit.analysis.events import Event
from glamkit.core.support.errors import DataError
from glamkit.pickles import Portable


@attrs.frozen(eq=False)
class Limit(Portable):
    """P(Y ≤ below) or P(Y > above) may be at most `probability`.

    Attributes:
        output: What Y is: the name of an output of the `JointEmulator`, or another emulator, whose inputs are
            matched by name. By default it is the output that is optimised.
    """

    probability: float
    below: float | None = attrs.field(default=None, kw_only=True)
    above: float | None = attrs.field(default=None, kw_only=True)
    output: Any = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.probability, Real) or not 0 < float(self.probability) < 1:
            raise DataError(f"A limit's probability must lie between 0 and 1, such as 0.05, not {self.probability!r}.")
        Event.of(self.below, self.above)


def listed_limits(subject_to: Any) -> list[Limit]:
    """The user's `subject_to`, which is None, one limit or several."""
    limits = [] if subject_to is None else list(subject_to) if isinstance(subject_to, list | tuple) else [subject_to]
    if not all(isinstance(limit, Limit) for limit in limits):
        raise DataError(f"subject_to takes gk.analysis.Limit(0.05, above=...), or a list of them, not {subject_to!r}.")
    return limits
