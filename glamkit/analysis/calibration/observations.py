"""What was observed, under which known conditions, and how exactly."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.stated_noise import StatedNoise, noises_by_output
from glamkit.analysis.slices import column_of
from glamkit.core.fitting.readings import check_known
from glamkit.core.inputs import frames
from glamkit.core.inputs.categorical import Categorical, encode
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.curves.containers import is_named_for_times, timeline_in, values_and_labels
from glamkit.joint.outputs import columns_of


@attrs.frozen(eq=False)
class Observations:
    """N observations, each with a row in every array.

    Attributes:
        values: Those of each observed output; NaN where it was not measured.
        noise: How each output was measured.
        known: The values of each known input, by its position.
        times: When each was made, or else its position.
    """

    values: dict[str, Array]
    noise: dict[str, StatedNoise]
    known: dict[int, Array]
    times: Array

    @classmethod
    def read(cls, observed: Any, at: Any, noise: Any, inputs: Inputs, outputs: Sequence[str]) -> "Observations":
        """From a user's arguments."""
        conditions = conditions_of(at, inputs)
        unknown = [name for column, name in enumerate(inputs.names) if column not in conditions]
        columns = _by_name(observed, outputs, unknown)
        values = _values(columns)
        count = len(next(iter(values.values())))
        known = known_inputs(conditions, inputs, observed, count)
        given = noises_by_output(noise, values, outputs)
        noises = {name: _noise(name, given[name], y) for name, y in values.items()}
        return cls(values, noises, known, _times(inputs, known, next(iter(columns.values())), count))

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, rows: Array) -> "Observations":
        def some(columns: Mapping[Any, Array]) -> dict[Any, Array]:
            return {key: column[rows] if column.ndim else column for key, column in columns.items()}

        noises = {name: attrs.evolve(own, known=some(own.known)) for name, own in self.noise.items()}
        return Observations(some(self.values), noises, some(self.known), self.times[rows])


def distinct_rows(columns: Sequence[Array], count: int) -> tuple[Array, Array]:
    """The first of each set of equal rows, and for every row which of these sets it is in."""
    table = np.column_stack([np.zeros(count), *columns])
    table[np.isnan(table)] = np.inf  # which equals itself
    _, firsts, sets = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return firsts, sets.ravel()


def conditions_of(at: Any, inputs: Inputs) -> dict[int, Any]:
    """What a user's `at` gives, by the inputs' positions."""
    columns = {} if at is None else at if isinstance(at, Mapping) else columns_of(at, "at")
    if columns is None:
        raise DataError(f"at must map the names of known inputs to their values, but got {type(at).__name__}.")
    return {column_of(inputs, name): values for name, values in columns.items()}


def known_inputs(conditions: Mapping[int, Any], inputs: Inputs, observed: Any, count: int) -> dict[int, Array]:
    """Those as floats, one for each of so many observations."""
    known = {}
    for column, given in sorted(conditions.items()):
        name, marginal = inputs.names[column], inputs.marginals[column]
        what = f"at[{name!r}]"
        frames.check_same_order(observed, given, what)
        numbers = encode(marginal, given, name) if isinstance(marginal, Categorical) else given
        known[column] = _for_each(numbers, count, what)
    return known


def _by_name(observed: Any, outputs: Sequence[str], unknown: Sequence[str]) -> dict[str, Any]:
    if len(outputs) > 1 and getattr(observed, "ndim", 0) == 1 and hasattr(observed, "to_dict"):  # one row of a frame
        observed = observed.to_dict()
    columns = columns_of(observed, "observed")
    if columns is None:
        array = frames.read_vector(observed, "observed")
        if len(outputs) == 1 and array.ndim < 2:
            return {outputs[0]: observed}
        if array.ndim != 2 or array.shape[1] != len(outputs):
            raise DataError(
                f"observed must map outputs' names to values, as in {{{outputs[0]!r}: ...}}, or have a column for "
                f"each output ({', '.join(outputs)}), but has shape {array.shape}."
            )
        return dict(zip(outputs, array.T, strict=True))
    for name in columns.keys() & set(unknown) - set(outputs):
        raise DataError(f"observed holds the input {name!r}. If its values are known, pass them in at=.")
    if isinstance(observed, Mapping) or not columns.keys() & set(outputs):  # a frame may hold other columns too
        check_known(columns, outputs, "observed names")
    return {name: columns[name] for name in outputs if name in columns}


def _values(columns: Mapping[str, Any]) -> dict[str, Array]:
    values = {name: np.atleast_1d(frames.read_vector(y, f"The observed {name}")) for name, y in columns.items()}
    shapes = {name: y.shape for name, y in values.items()}
    if not any(y.size for y in values.values()):
        raise DataError("There must be at least one observation.")
    if len(set(shapes.values())) > 1 or any(y.ndim > 1 for y in values.values()):
        raise DataError(f"The observed outputs must be vectors of one length, but their shapes are {shapes}.")
    is_empty = np.isnan(list(values.values())).all(axis=0)
    for name, y in values.items():
        frames.check_finite(np.where(np.isnan(y) & ~is_empty, 0, y), f"The observed {name}")
    return {name: y for name, y in values.items() if not np.isnan(y).all()}


def _noise(output: str, given: Any, y: Array) -> StatedNoise:
    stated = StatedNoise.read(output, given, y, lambda values, what: _for_each(values, len(y), what))
    if stated.noise.window > 1:
        raise DataError(f"The noise of {output} has a window of times, but {output} is a number and not a curve.")
    return stated


def _times(inputs: Inputs, known: Mapping[int, Array], column: Any, count: int) -> Array:
    """A known input that is named for times; or the labels of the observed column; or the one input that varies."""
    varying = [
        place for place, x in known.items() if np.ptp(x) and not isinstance(inputs.marginals[place], Categorical)
    ]
    for place in varying:
        if is_named_for_times(inputs.names[place]):
            return known[place]
    with suppress(DataError):  # the labels may be anything
        labelled = timeline_in(values_and_labels(column)[1]) if np.ndim(column) == 1 else None
        if labelled is not None and np.isfinite(labelled.numbers).all():
            return labelled.numbers
    return known[varying[0]] if len(varying) == 1 else np.arange(float(count))


def _for_each(given: Any, count: int, what: str) -> Array:
    values = np.atleast_1d(frames.read_vector(given, what))
    if values.shape not in ((1,), (count,)):
        raise DataError(
            f"{what} must be one value, or one for each of the {count} observations, but has shape {values.shape}."
        )
    frames.check_finite(values, what)
    return np.broadcast_to(values, count)
