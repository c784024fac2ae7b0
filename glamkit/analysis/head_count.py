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
_CHANCE = 2.0  # standard deviations by which the runs that a model keeps may differ from all its runs


@attrs.frozen
class HeadCount:
    """Among `n` runs, `seen` failed and `expected` should have. Adding `shift` to all log-odds reconciles them."""

    n: int
    seen: int
    expected: float
    shift: float

    @classmethod
    def of(cls, event: Event, model: Subject) -> "HeadCount | None":
        """None if the model keeps no runs."""
        if model.cloud is None or model.cloud.outputs is None:
            return None
        outputs, chances = model.cloud.outputs, event.probability(model.predictive(model.cloud.points))
        seen = int(np.sum((outputs <= event.threshold) == event.is_below))
        surplus = seen - chances.sum()
        left_out = 1 - len(outputs) / max(model.n_runs, len(outputs))
        by_chance = _CHANCE * np.sqrt(left_out * np.sum(chances * (1 - chances)))
        wanted = seen - np.clip(surplus, -by_chance, by_chance)

        def slope(shift: float) -> float:
            return float(wanted - _shifted(chances, shift).sum() - shift / _PRIOR_VARIANCE)

        reach = _PRIOR_VARIANCE * (abs(surplus) + 1)
        return cls(len(outputs), seen, float(chances.sum()), optimize.brentq(slope, -reach, reach))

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
