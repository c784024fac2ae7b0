"""Reading arrays, data frames and mappings of columns, without importing pandas or polars."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glamkit.core.support.arrays import Array, as_floats, for_numpy
from glamkit.core.support.diagnostic import ROW
from glamkit.core.support.errors import DataError, bad_row


def as_table(table: Any, names: Sequence[str] = ()) -> Any:
    """The table, but a labelled `xarray.DataArray` as a mapping of its columns. `names` are the inputs', if known."""
    if not (hasattr(table, "dims") and hasattr(table, "coords")) or hasattr(table, "data_vars"):
        return table
    labelled = {dim: table.coords[dim].values.tolist() for dim in table.dims if dim in table.coords}
    texts = [dim for dim, labels in labelled.items() if all(isinstance(label, str) for label in labels)]
    matching = [dim for dim in texts if set(names) & set(labelled[dim])]
    if table.ndim == 1 and not matching:  # the runs of one input, perhaps with ids
        if len(names) > 1 and texts:
            return dict(zip(labelled[texts[0]], table.values, strict=True))
        return table
    if not texts:
        return table
    # Where both axes have text, the runs lie along the longer.
    across = min(reversed(matching or texts), key=lambda dim: len(labelled[dim]))
    if not matching and across != table.dims[-1] and len(labelled[across]) > table.shape[-1]:
        return table  # only the runs are labelled
    check_unique(labelled[across])
    return dict(zip(labelled[across], table.transpose(across, ...).values, strict=True))


def _labels(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    if hasattr(table, "collect") and hasattr(table, "collect_schema"):
        raise DataError("A lazy frame holds no values yet. Pass frame.collect().")
    if hasattr(table, "column_names"):
        return list(table.column_names)
    if hasattr(table, "columns"):
        return list(table.columns)
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return list(fields) if fields else None


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of a frame's or mapping's columns; None for a plain array."""
    labels = _labels(table)
    return None if labels is None else tuple(str(label) for label in labels)


def check_unique(names: Sequence[str]) -> None:
    """Refuse a name that stands twice."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(f"Inputs are matched by name, but {repeated[0]!r} names more than one.")


def named_columns(table: Any, names: Sequence[str]) -> list[Any]:
    """The named columns in that order, as they are."""
    labels = _labels(table) or []
    check_unique([str(label) for label in labels if str(label) in names])
    by_name = {str(label): label for label in labels}
    missing = [name for name in names if name not in by_name]
    if missing:
        raise DataError(f"X lacks the input {', '.join(map(repr, missing))}. Its columns are {list(by_name)}.")
    return [for_numpy(table[by_name[name]]) for name in names]


def side_by_side(columns: Sequence[Array], names: Sequence[str]) -> Array:
    """Vectors as an (n, m) array. A single number fills its column."""
    try:
        stacked = np.stack([np.atleast_1d(column) for column in np.broadcast_arrays(*columns)], axis=1)
    except ValueError:
        stacked = None
    if stacked is None or stacked.ndim != 2:
        shapes = {name: column.shape for name, column in zip(names, columns, strict=True)}
        raise DataError(f"The columns of X must be vectors of one length, but their shapes are {shapes}.")
    return stacked


def is_float_array(table: Any) -> bool:
    """Whether it is a plain array of floats, which holds no labels."""
    return isinstance(table, np.ndarray) and table.dtype.kind == "f"


def read_vector(values: Any, what: str) -> Array:
    """A column as floats; a frame's own mark for a missing value becomes NaN."""
    if hasattr(values, "isna") and hasattr(values, "to_numpy") and np.asarray(values.isna()).any():
        values = values.to_numpy(dtype=object, na_value=np.nan)
    return as_floats(values, what)


def check_finite(values: Array, what: str, names: Sequence[str] = ()) -> None:
    """Refuse NaN and inf, naming the first by its position."""
    bad = ~np.isfinite(values)
    if not bad.any():
        return
    first = np.unravel_index(bad.argmax(), bad.shape)
    column = f", column {first[1]} ({names[int(first[1])]!r})" if values.ndim == 2 else ""
    others = f", and {bad.sum() - 1} more values are not finite" if bad.sum() > 1 else ""
    shown = "NaN" if np.isnan(values[first]) else values[first]
    finding = f"{what} holds {shown} at {ROW}{column}, counting from 0{others}."
    raise bad_row(finding, first[0], "Mend such rows, or mask them with np.isfinite.")


def check_same_order(table: Any, other: Any, what: str) -> None:
    """Rows are paired by position. Refuse two pandas indices which say that this would pair them wrongly."""
    first, second = getattr(table, "index", None), getattr(other, "index", None)
    if first is None or second is None or not (hasattr(first, "isin") and hasattr(second, "isin")):
        return
    if len(first) == len(second) and not first.equals(second) and first.isin(second).all() and second.isin(first).all():
        raise DataError(
            f"X and {what} have the same index in different orders. Pass {what}.loc[X.index] to pair "
            f"rows by label, or {what}.to_numpy() to pair them by position."
        )
