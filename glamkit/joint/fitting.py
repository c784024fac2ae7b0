"""Fitting named outputs: each on its own, on any executor, and then their copula."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.runs import Runs, as_output
from glamkit.core.inputs import frames
from glamkit.core.support.blas import one_blas_thread
from glamkit.core.support.errors import DataError, GlamkitError, listening, muted, warn
from glamkit.core.support.limits import check_limit
from glamkit.core.support.parallel import completed
from glamkit.joint.copula import MAX_OUTPUTS
from glamkit.joint.dependence import fit_copula, residuals_of
from glamkit.joint.emulator import JointEmulator
from glamkit.joint.misfit import contradictions
from glamkit.joint.names import by_output, check_distinct, columns_of

# The runs for the values of one output, its `output=` and its `censored=`.
Validate = Callable[[Any, Any, Any], Runs]


def runs_by_output(Y: Any, output: Any, censored: Any, validate: Validate) -> list[Runs]:
    """The runs of each output. All are checked before any is fitted."""
    columns = _named_outputs(Y)
    if columns is None:
        return [validate(Y, output, censored)]
    names = list(columns)
    if len(names) == 1:  # its arguments need no name
        output = output if isinstance(output, Mapping) else {names[0]: output}
        censored = censored if isinstance(censored, Mapping) else {names[0]: censored}
    declared, sides = by_output(output, "output", names), by_output(censored, "censored", names)
    all_runs: list[Runs] = []
    for name, y in columns.items():
        # What there is to say of X is said once.
        with _naming(name) if len(names) > 1 else nullcontext(), muted() if all_runs else nullcontext():
            all_runs.append(validate(y, _with_name(declared.get(name), name), sides.get(name)))
    check_distinct([runs.output for runs in all_runs], "output")
    return [attrs.evolve(runs, X=all_runs[0].X, inputs=all_runs[0].inputs) for runs in all_runs]


def fit_joint(method: Method, all_runs: Sequence[Runs], rng: np.random.Generator, executor: Any) -> JointEmulator:
    """Each output gets the model that it would get alone."""
    names = [runs.output for runs in all_runs]
    done = {runs.output: fitted for runs, fitted in completed(partial(_fit_one, method, rng), all_runs, executor)}
    models = {name: done[name][0] for name in names}
    _warn_once({name: done[name][1] for name in names})
    with one_blas_thread(), np.errstate(all="ignore"):
        residuals = residuals_of(list(models.values()), all_runs)
        copula = fit_copula(residuals, all_runs)
        correlation = copula.correlation(residuals.points)
        notes, warnings = contradictions(residuals, correlation, names)
    for message in warnings:
        warn(message)
    span = [correlation.min(axis=0), correlation.max(axis=0)]
    return JointEmulator(inputs=all_runs[0].inputs, notes=(*warnings, *notes), models=models, copula=copula, span=span)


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
                "or a mapping such as {'cost': y[:, 0], 'wait': y[:, 1]}."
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


def _fit_one(method: Method, rng: np.random.Generator, runs: Runs) -> tuple[Any, list[str]]:
    messages: list[str] = []
    with _naming(runs.output), listening(messages.append):
        return method.fit(runs, copy.deepcopy(rng)), messages


@contextmanager
def _naming(output: str) -> Iterator[None]:
    """Let an error say which output it arose from."""
    try:
        yield
    except GlamkitError as error:
        error.args = (f"While fitting {output!r}: {error}",)
        raise
    except Exception as error:  # a plugin's method may raise anything
        error.add_note(f"While fitting {output!r}.")
        raise


def _warn_once(messages_of: Mapping[str, list[str]]) -> None:
    """One warning for each message, with the outputs that gave it."""
    outputs_of = defaultdict(list)
    for output, messages in messages_of.items():
        for message in dict.fromkeys(messages):
            outputs_of[message].append(repr(output))
    for message, outputs in outputs_of.items():
        warn(f"Output{'s' if len(outputs) > 1 else ''} {', '.join(outputs)}: {message}")
