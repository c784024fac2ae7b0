"""The model of a number that is read from each run: a default fit to that number in the runs themselves."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.readings import UnknownOutputError
from glamkit.core.fitting.record import Crashes
from glamkit.core.fitting.runs import Output, Runs, as_output, is_constant, with_y
from glamkit.core.support.arrays import Array, as_floats
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row
from glamkit.core.support.shown import quoted
from glamkit.emulator import Emulator, with_crashes
from glamkit.joint.constant import constant_emulator
from glamkit.pickles import Portable
from glamkit.registry import REGISTRY


@attrs.frozen(eq=False)
class KeptRuns(Portable):
    """The runs of several outputs.

    Attributes:
        runs: What the outputs share: the points, the weights and the groups.
        values: Those of each output, with a row for each run. A censored output is left out, as its values are unknown.
    """

    runs: Runs
    values: Mapping[str, Array]


class ValuesByName(dict[str, Array]):
    """What a user's function gets of several outputs."""

    def __missing__(self, name: str) -> Array:
        raise UnknownOutputError(
            f"The function asks for {name!r}, but the outputs are {', '.join(map(repr, self))}. "
            "A censored output cannot be read, since its true values are not known."
        )


def reduced(
    runs: Runs, crashes: Crashes | None, function: Callable[[Any], Any], values: Any, name: Any, default_name: str
) -> Emulator:
    """The emulator of what a user's function reads from the runs' `values`. `name` is the user's argument."""
    if not callable(function):
        raise DataError(f"reduce takes a function, such as lambda curves: curves.max(axis=-1), not {quoted(function)}.")
    output = as_output(name) or Output(str(name) if name else None)
    y = numbers_read(function, values, runs.rows)
    if is_constant(y):  # a model of that would call an event that no run has shown impossible
        raise DataError(
            f"{output.name or 'The function'} is {y.flat[0]:g} for every run. For a rare event, reduce to a number "
            "such as the peak, and ask for the chance that it passes a threshold."
        )
    return fitted_number(runs, crashes, y, attrs.evolve(output, name=output.name or default_name))


def numbers_read(function: Callable[[Any], Any], values: Any, rows: Array) -> Array:
    """What a user's function reads from the `values` of some runs, which have these rows in the user's table."""
    count = len(rows)
    y = as_floats(function(values), "What the function gives")
    if y.shape not in ((count,), (count, 1)):
        raise DataError(
            f"The function must give one number for each of the {count:,} runs, but gave the shape "
            f"{y.shape}. Reduce a curve along the last axis, as in curves.max(axis=-1)."
        )
    if not np.isfinite(y).all():
        raise bad_row(f"The function gives no finite number for {ROW}.", rows[np.isfinite(y).argmin()])
    return y.ravel()


def fitted_number(runs: Runs, crashes: Crashes | None, y: Array, output: Output) -> Emulator:
    """The default fit to a number for each of the runs that finished."""
    own = with_y(attrs.evolve(runs, crashed=None), y, output)
    method = REGISTRY.resolve("methods", "auto")
    emulator = constant_emulator(own) if is_constant(y) else method.fit(own, np.random.default_rng(0))
    return emulator if crashes is None else with_crashes(emulator, crashes)
