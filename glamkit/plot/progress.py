"""A goal's answer, round by round."""

from typing import Any

import numpy as np

from glamkit.campaigns.table import StoredRuns, TargetedRuns
from glamkit.core.support.errors import DataError
from glamkit.plot.axes import axes_or_new, label, legend, require_kind

_WIDE_RATIO = 10  # between the limits, beyond which the early rounds would flatten the late ones
_HEADROOM = 0.15  # of the data's height; matplotlib's own choice of a place for the legend overlooks the bars


def rounds(runs: TargetedRuns | StoredRuns, *, ax: Any = None) -> Any:
    """The answer of a campaign with a goal after each round, with its interval."""
    require_kind(runs, (TargetedRuns, StoredRuns), "rounds", "simulate(goal=) or campaigns.read")
    answers = {stage.runs: stage.answer for stage in runs.rounds if stage.answer}
    if not answers:
        raise DataError("These runs have no round with an answer. Give the campaign a goal.")
    ax, counts = axes_or_new(ax), list(answers)
    values, lower, upper = np.transpose([(answer.value, *answer.interval) for answer in answers.values()])
    (line,) = ax.plot(counts, values, marker="o", label="answer")
    ax.vlines(counts, lower, upper, color=line.get_color(), alpha=0.35, linewidth=5, label="95% interval")
    if values.min() > 0 and lower.min() >= 0 and upper.max() > _WIDE_RATIO * values.min():
        ax.set_yscale("log")
    ax.set_ymargin(_HEADROOM)
    legend(ax, loc="upper center", ncols=2)
    return label(ax, "runs", answers[counts[-1]].question)
