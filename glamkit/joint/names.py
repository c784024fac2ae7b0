"""What a user gives by the outputs' names."""

from collections.abc import Iterable, Sequence
from typing import Any

from glamkit.core.inputs import frames
from glamkit.core.support.errors import DataError


class UnknownOutputError(DataError, KeyError):
    """No output has this name."""

    __str__ = DataError.__str__  # a KeyError would quote the message


def columns_of(table: Any, what: str, among: Sequence[str] | None = None) -> dict[str, Any] | None:
    """The columns of a mapping or a frame by name, or only those `among` some names. None for anything else."""
    table = frames.as_table(table, among or ())
    names = frames.column_names(table)
    if names is None:
        return None
    wanted = [name for name in names if among is None or name in among]
    check_distinct(wanted, what)
    return dict(zip(wanted, frames.named_columns(table, wanted), strict=True))


def by_output(given: Any, what: str, outputs: Sequence[str]) -> dict[str, Any]:
    """An argument that says something of some of the outputs."""
    columns = {} if given is None else columns_of(given, what)
    if columns is None:
        raise DataError(
            f"With several outputs, {what} must map their names to values, as in {what}={{{outputs[0]!r}: ...}}, "
            f"but got {type(given).__name__}."
        )
    check_known(columns, outputs, f"{what} names")
    return columns


def check_known(names: Iterable[str], outputs: Sequence[str], source: str) -> None:
    """Refuse a name that is no output's. `source` opens the message."""
    for name in names:
        if name not in outputs:
            raise UnknownOutputError(f"{source} {name!r}, but the outputs are {', '.join(map(repr, outputs))}.")


def check_distinct(names: Sequence[str], what: str) -> None:
    """Refuse a name that stands twice."""
    if len(set(names)) < len(names):
        raise DataError(f"Outputs are matched by name, but {max(names, key=names.count)!r} stands twice in {what}.")
