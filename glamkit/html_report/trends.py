"""Which way an input moves an output, in a sentence."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import Array
from glamkit.html_report.answers import Influence
from glamkit.html_report.words import Units
from glamkit.plot.sweeps import Fan

_LEAST_TURN = 0.05  # of a curve's whole range; a smaller turn may be the emulator's error


def trend(model: ModelAdapter, fan: Fan, influence: Influence, units: Units) -> str:
    """Of the output's level if the input matters for that, and else of its spread. The other inputs vary."""
    level, name = influence.level.value, model.inputs.names[fan.column]
    if level is None or not level.matters[fan.column]:
        word, heights = "spread", fan.spread
    else:
        word, heights = level.word, fan.mean if level.of == "mean" else fan.median
    subject, values = f"{word} of {model.output}", fan.track.values
    height = partial(units.amount, model.output, span=np.ptp(heights))
    if fan.track.has_levels:
        least, greatest = (
            f"{name} = {values[at]} ({height(heights[at])})" for at in (heights.argmin(), heights.argmax())
        )
        return f"The {subject} is least with {least}, and greatest with {greatest}."
    place = partial(units.amount, name, span=np.ptp(values))
    return f"As {name} goes from {place(values[0])} to {place(values[-1])}, the {subject} {_course(heights, height)}."


def _course(heights: Array, written: Callable[[float], str]) -> str:
    """Such as "falls from 9 to 2, then rises to 5"."""
    if not np.ptp(heights):
        return f"stays at {written(heights[0])}"
    ends, slack = heights[[0, -1]], _LEAST_TURN * np.ptp(heights)
    turns = [int(at) for at in (heights.argmin(), heights.argmax()) if np.abs(heights[at] - ends).min() > slack]
    stops = heights[[0, *sorted(turns), -1]]
    verbs = np.where(np.diff(stops) > 0, "rises", "falls").tolist()
    verbs[0] += f" from {written(stops[0])}"
    return ", then ".join(f"{verb} to {written(stop)}" for verb, stop in zip(verbs, stops[1:], strict=True))
