"""From what a user gives by the outputs' names to the runs of each output."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.placeholders import shared_placeholder_notes
from glamkit.core.fitting.readings import check_known
from glamkit.core.fitting.runs import Runs, as_output, is_constant
from glamkit.core.inputs import frames
from glamkit.core.support.diagnostic import Diagnostic, prefixed
from glamkit.core.support.errors import DataError, GlamkitError, muted
from glamkit.core.support.limits import MAX_OUTPUTS, check_limit

# The runs for the values of one output, its `output=`, its `censored=`, and whether it may be constant.
Validate = Callable[[Any, Any, Any, bool], Runs]


def runs_by_output(Y: Any, output: Any, censored: Any, validate: Validate) -> list[Runs]:
    """The runs of each output. All are checked before any is fitted."""
    columns = _named_outputs(Y)
    if columns is None:
        return [validate(Y, output, censored, False)]
    names = list(columns)
    if len(names) == 1:  # its arguments need no name
        output = output if isinstance(output, Mapping) else {names[0]: output}
        censored = censored if isinstance(censored, Mapping) else {names[0]: censored}
    declared, sides = by_output(output, "output", names), by_output(censored, "censored", names)
    all_runs: list[Runs] = []
    for name, y in columns.items():
        # The last must vary if no other does, or there would be nothing to fit.
        may_be_constant = name != names[-1] or not all(is_constant(runs.y) for runs in all_runs)
        # What there is to say of X is said once.
        with naming(name) if len(names) > 1 else nullcontext(), muted() if all_runs else nullcontext():
            all_runs.append(validate(y, _with_name(declared.get(name), name), sides.get(name), may_be_constant))
    check_distinct([runs.output for runs in all_runs], "output")
    first, notes = all_runs[0], _notes_on_all(all_runs)
    return [attrs.evolve(runs, X=first.X, inputs=first.inputs, notes=(*runs.notes, *notes)) for runs in all_runs]


def _notes_on_all(all_runs: Sequence[Runs]) -> list[Diagnostic]:
    """On what shows only when the outputs are seen together."""
    varying = [runs for runs in all_runs if not is_constant(runs.y)]
    if len(varying) < 2:
        return []
    return shared_placeholder_notes(np.column_stack([runs.y for runs in varying]), varying, "in every output")


def with_curves(Y: Any) -> dict[str, Any] | None:
    """The outputs by name if any of them is a curve, and else None."""
    if hasattr(Y, "time_labels"):
        return {Y.name: Y}
    has_curve = isinstance(Y, Mapping) and any(hasattr(column, "time_labels") for column in Y.values())
    return _named_outputs(Y) if has_curve else None


def _named_outputs(Y: Any) -> dict[str, Any] | None:
    """None for the values of one output that has no name of its own."""
    labels = getattr(Y, "columns", ())
    is_numbered = len(labels) > 1 and all(isinstance(label, Integral) for label in labels)  # pandas' default
    columns = None if is_numbered else columns_of(Y, "y")
    if columns is None:
        shape = frames.read_vector(Y, "y").shape
        if len(shape) == 2 and shape[1] > 1:
            raise DataError(
                f"y has shape {shape}, which could mean replications or several outputs. Give replications as repeated "
                "rows, np.repeat(X, y.shape[1], axis=0) with y.ravel(). Give several outputs by name, in a data frame "
                "or a mapping such as {'cost': y[:, 0], 'wait': y[:, 1]}. Give curves as gk.Curves(y, times)."
            )
        return None
    if not columns:
        raise DataError("y has no columns.")
    check_limit(len(columns), MAX_OUTPUTS, "outputs", "Fit those that you need together, and the others alone.")
    return columns


def _with_name(given: Any, column: str) -> Any:
    """An entry of `output=`, under its column's name unless it has its own."""
    declared = as_output(given)
    if declared is None:
        return given or column or None
    return attrs.evolve(declared, name=declared.name or column or None)


@contextmanager
def naming(output: str) -> Iterator[None]:
    """Let an error say which output it arose from."""
    try:
        yield
    except GlamkitError as error:
        opening, message = f"While fitting {output!r}: ", next(iter(error.args), "")
        error.args = (prefixed(opening, message) if isinstance(message, Diagnostic) else f"{opening}{error}",)
        raise
    except Exception as error:  # a plugin's method may raise anything
        error.add_note(f"While fitting {output!r}.")
        raise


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


def check_distinct(names: Sequence[str], what: str) -> None:
    """Refuse a name that stands twice."""
    if len(set(names)) < len(names):
        raise DataError(f"Outputs are matched by name, but {max(names, key=names.count)!r} stands twice in {what}.")
