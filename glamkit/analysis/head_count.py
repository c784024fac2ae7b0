"""How many runs failed, against how many the model expects.

A model of the whole law can be a little off at one threshold, by more than its draws allow. The runs show that.
"""

import attrs
import numpy as np
from scipy import optimize, special

from glamkit.analysis.events import Event
from glamkit.core.fitting.subject import Subject
from glamkit.core.support.arrays import Array

_PRIOR_VARIANCE = 1.0  # of the shift in log-odds, so that one or two runs cannot move it far
_CHANCE = 3.0  # standard deviations by which a count may be off by chance; small counts have a long upper tail


@attrs.frozen
class HeadCount:
    """Among `n` runs, `seen` failed and `expected` should have. Adding `shift` to all log-odds reconciles them."""

    n: int
    seen: int
    expected: float
    shift: float
    is_surprising: bool

    @classmethod
    def of(cls, event: Event, model: Subject, chances: Array) -> "HeadCount | None":
        """`chances` are the event's at the runs that the model keeps. None if it lacks their outputs."""
        if model.cloud is None or model.cloud.outputs is None:
            return None
        outputs = model.cloud.outputs
        seen = int(np.sum((outputs <= event.threshold) == event.is_below))
        surplus = seen - chances.sum()
        by_chance = _CHANCE * np.sqrt(np.sum(chances * (1 - chances)))
        # A model that keeps only some of its runs knows more than their count does.
        left_out = 1 - len(outputs) / max(model.n_runs, len(outputs))
        excused = by_chance * np.sqrt(left_out)
        wanted = seen - np.clip(surplus, -excused, excused)

        def slope(shift: float) -> float:
            return float(wanted - _shifted(chances, shift).sum() - shift / _PRIOR_VARIANCE)

        reach = _PRIOR_VARIANCE * (abs(surplus) + 1)
        shift = optimize.brentq(slope, -reach, reach)
        return cls(len(outputs), seen, float(chances.sum()), shift, bool(abs(surplus) > by_chance))

    def correction(self, chances: Array, weights: Array) -> float:
        """What the shift adds to a weighted sum of these probabilities."""
        return float(weights @ (_shifted(chances, self.shift) - chances))

    def doubt(self, corrected: float) -> str:
        return (
            f"Of {self.n:,} runs, {self.seen:,} passed the threshold, where the emulator expects {self.expected:.1f}. "
            f"By that count the answer is nearer {corrected:.3g}, and the interval is widened to allow for it."
        )


def _shifted(chances: Array, shift: float) -> Array:
    return special.expit(special.logit(np.clip(chances, 0, 1)) + shift)
