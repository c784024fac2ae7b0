"""A user's runs of the output that `output=` selects."""

from collections.abc import Mapping
from typing import Any

from glamkit.core.fitting.adapter import models_of, selected_in
from glamkit.core.support.errors import DataError
from glamkit.curves.containers import is_list_of_curves
from glamkit.curves.runs import at_own_times, number_in, on_timeline
from glamkit.curves.timeline import Timeline
from glamkit.joint.outputs import by_output, columns_of


def selected_runs(model: Any, output: str | None, y: Any, censored: Any, asker: str) -> tuple[Any, Any]:
    """The `y` and the `censored` of one output. Each may be given by name, and a reading may be given as curves."""
    wanted, models = selected_in(model, output, asker), models_of(model)
    if isinstance(censored, Mapping):
        censored = by_output(censored, "censored", list(models)).get(wanted.output)
    if y is not None and (output is not None or isinstance(y, Mapping)):
        y = (columns_of(y, "y", among=[wanted.output]) or {}).get(wanted.output, y)
    is_vector = len(getattr(y, "shape", ())) == 1 or isinstance(y, list | tuple)
    if y is None or wanted.is_whole or (is_vector and not is_list_of_curves(y)):
        return y, censored
    timeline = Timeline.of(models[wanted.output])
    curves = on_timeline(at_own_times(y, timeline, "Each curve"), timeline)
    if wanted.reading and len(curves.times) < len(timeline.numbers):
        raise DataError(f"The {wanted.reading} of a curve needs its values at all the emulator's {timeline.span}.")
    return number_in(curves, wanted), censored
