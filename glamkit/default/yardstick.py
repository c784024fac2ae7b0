"""The loss by which members are compared: each judged run's CRPS, made fair to censored runs and to wide laws."""

import attrs
import numpy as np
from scipy import stats

from glamkit.core.fitting.intervals import drawn_levels
from glamkit.core.fitting.runs import select, sides_of
from glamkit.core.laws.curves import CURVE_LEVELS
from glamkit.core.laws.distribution import Distribution, spread
from glamkit.core.support.arrays import TINY, Array
from glamkit.default.candidates import Task, pinball_crps

_WIDE = 5.0  # times the usual width; wider laws count by their relative error


@attrs.frozen(eq=False)
class Yardstick:
    """What all the members of one fit are measured against.

    Attributes:
        outputs: The judged runs' outputs, with a plausible one for each censored run.
        ends: On a side with censored runs, the furthest run. Nothing is known beyond it, so nothing is scored there.
        emphasis: A factor on each run's CRPS. Where the spread spans decades, a few wide laws would else decide all.
    """

    outputs: Array
    ends: tuple[float, float]
    emphasis: Array

    @classmethod
    def of(cls, task: Task, reference: Distribution) -> "Yardstick":
        """`reference` is one member's held-out laws."""
        runs = select(task.runs, task.judged)
        sides, outputs = sides_of(runs), runs.y
        ends = (runs.y.min() if (sides < 0).any() else -np.inf, runs.y.max() if (sides > 0).any() else np.inf)
        if sides.any():
            drawn = reference.ppf(drawn_levels(reference, runs.y, runs.censored, task.rng))
            outputs = np.where(sides * (drawn - runs.y) > 0, np.clip(drawn, *ends), runs.y)
        widths = np.nan_to_num(spread(reference), nan=np.inf)
        usual = max(np.median(widths), stats.iqr(runs.y))
        return cls(outputs, ends, 1 / (1 + widths / (_WIDE * usual + TINY)))

    def losses(self, law: Distribution) -> Array:
        """One for each judged run."""
        quantiles = np.clip(law.quantiles(CURVE_LEVELS), *self.ends)
        return self.emphasis * pinball_crps(quantiles - self.outputs[:, None])
