"""A user's runs and what is declared of their output, validated once."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.design import read_design, renamed
from glamkit.core.fitting.groups import count_groups, read_groups, renumbered
from glamkit.core.inputs import frames
from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.inputs.run_support import rounding_slack
from glamkit.core.support.arrays import Array, are_counts, frozen
from glamkit.core.support.diagnostic import ROW, Diagnostic, changed
from glamkit.core.support.errors import DataError, bad_row, phrased
from glamkit.core.support.limits import MIN_GROUPS, MIN_RUNS
from glamkit.core.support.shown import quoted
from glamkit.pickles import Portable


@attrs.frozen
class Output(Portable):
    """What is known of the output. Whatever is left out is inferred from the runs.

    Attributes:
        name: The output's name. By default it is the name of the column y, or "y".
        lower: The least possible value, which may hold a point mass; −inf says that there is none.
        upper: The greatest possible value; inf says that there is none.
        step: The distance between possible values, such as 1 for a count; 0 says that y is continuous.
    """

    name: str | None = None
    lower: float | None = None
    upper: float | None = None
    step: float | None = None

    def __attrs_post_init__(self) -> None:
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise DataError(f"An output's name must be text, but got {quoted(self.name)}.")
        for what, value in (("lower", self.lower), ("upper", self.upper), ("step", self.step)):
            if value is not None and (not isinstance(value, Real) or np.isnan(value)):
                raise DataError(f"An output's {what} must be one number, but got {quoted(value)}.")
        if self.step is not None and not 0 <= self.step < np.inf:
            raise DataError(f"An output's step must be 0 or more, and finite, but got {quoted(self.step)}.")
        if (-np.inf if self.lower is None else self.lower) >= (np.inf if self.upper is None else self.upper):
            raise DataError(
                f"An output's lower bound must be below its upper one, but got {self.lower} and {self.upper}."
            )


_YES_OR_NO = Output(lower=0, upper=1, step=1)


@attrs.frozen
class Level(Portable):
    """One value of one column of a table, such as the fine mesh.

    Attributes:
        input: The column's name.
        label: The value: text, a number or a Boolean.
    """

    input: str
    label: str | bool | int | float

    def __str__(self) -> str:
        return f"{self.input} = {self.label!r}"


@attrs.frozen(eq=False)
class Runs(Portable):
    """Validated runs in the user's units, as a method receives them.

    Attributes:
        X: The inputs, of shape (n, m). A category's levels are their `Categorical.values`.
        y: The outputs, of shape (n,).
        weights: The positive weight of each run, of shape (n,). Runs of weight 0 have been left out.
        inputs: The inputs' names and marginals. `inputs.read` turns a user's points into an array like `X`.
        output: The name of y.
        rows: Where each run stood in the user's table.
        declared: The user's `Output`, if one was given.
        censored: None, or for each run −1, 0 or +1: its true output is at most, exactly or at least y.
        groups: None, or labels 0, 1, … that are equal for runs that share their noise.
        notes: Remarks on columns that were set aside, and on labels that were merged.
        is_drawn: Whether each run's point was drawn from the inputs' distribution, and not chosen. None if nobody
            knows.
        crashed: None if no run crashed. Otherwise it holds all the runs, with y = 1 for a crash and 0 for a result.
        level: The method's `predicted_level`, if it has one. These are then the runs at that level, less its column.
        other_levels: The runs at each other level by its label, with the same columns. None without a `level`.
    """

    X: Array = attrs.field(converter=frozen)
    y: Array = attrs.field(converter=frozen)
    weights: Array = attrs.field(converter=frozen)
    inputs: Inputs
    output: str
    rows: Array
    declared: Output | None = None
    censored: Array | None = None
    groups: Array | None = None
    notes: tuple[Diagnostic, ...] = ()
    is_drawn: Array | None = None
    crashed: "Runs | None" = None
    level: Level | None = None
    other_levels: "Mapping[Any, Runs] | None" = None


def validate_runs(
    X: Any,
    y: Any,
    inputs: Any = None,
    weights: Any = None,
    output: Any = None,
    censored: Any = None,
    groups: Any = None,
    crashed: Any = None,
    *,
    may_be_constant: bool = False,
) -> Runs:
    """Check everything that a fit assumes about its data. One of several outputs `may_be_constant`."""
    declared = None if inputs is None else as_inputs(inputs)
    design = read_design(X, declared)
    points, names = design.points, design.names
    outputs, all_weights, has_crashed = read_outputs(X, points, y, weights, crashed)
    tried, n_given = np.flatnonzero(all_weights > 0), len(points)
    rows = tried[~has_crashed[tried]]
    outputs, run_weights = outputs[rows], all_weights[rows]
    # Whole weights stand for repeated rows, but a few heavy rows are still too few.
    counted = run_weights.sum() if len(rows) > MIN_RUNS // 2 and are_counts(run_weights) else len(rows)
    if counted < MIN_RUNS:
        got = f"{counted:.0f}" + " that did not crash" * (len(rows) < len(tried))
        raise DataError(f"Too few runs: got {got}, and a fit needs at least {MIN_RUNS}. Hundreds are usual.")
    sides = read_censored(X, censored, n_given)
    if is_constant(outputs) and (sides is not None or not may_be_constant):  # beyond a cut, y could be anything
        raise DataError(f"y is constant ({outputs[0]:g} in every run), so there is no distribution to fit.")
    if declared is None:
        joint = design.sample_inputs(tried, all_weights[tried])
    else:
        joint = declared if names is None else renamed(declared, names)
        _check_support(joint, points[tried], tried)
    known = as_output(output)
    name = (known.name if known else output) or output_name(y)
    runs = Runs(points[rows], outputs, run_weights, joint, name, rows, known, None if sides is None else sides[rows])
    runs = attrs.evolve(runs, groups=read_groups(X, groups, n_given, rows), notes=design.notes)
    if runs.groups is not None and count_groups(runs.groups) < MIN_GROUPS:
        raise DataError(f"The runs form {count_groups(runs.groups)} groups, and a fit needs at least {MIN_GROUPS}.")
    if runs.censored is not None and np.sum(runs.censored == 0) < MIN_RUNS // 2:
        raise DataError(f"Only {np.sum(runs.censored == 0)} runs are not censored, and a fit needs {MIN_RUNS // 2}.")
    if len(rows) == len(tried):
        return runs
    every = Runs(
        points[tried], has_crashed[tried].astype(float), all_weights[tried], joint, "crashed", tried, _YES_OR_NO
    )
    return attrs.evolve(runs, crashed=attrs.evolve(every, groups=read_groups(X, groups, n_given, tried)))


def is_constant(y: Array) -> bool:
    """Whether the outputs differ by no more than rounding."""
    return bool(np.ptp(y) <= 4 * np.spacing(np.abs(y).max()))


def select(runs: Runs, rows: Array) -> Runs:
    """Some of the runs."""
    censored = None if runs.censored is None else runs.censored[rows]
    groups = renumbered(runs.groups, rows)
    return attrs.evolve(
        runs,
        X=runs.X[rows],
        y=runs.y[rows],
        weights=runs.weights[rows],
        rows=runs.rows[rows],
        censored=censored,
        groups=groups,
        is_drawn=None if runs.is_drawn is None else runs.is_drawn[rows],
    )


def with_y(runs: Runs, y: Array, output: Output) -> Runs:
    """The same runs with another output, such as a number that was read from each."""
    return attrs.evolve(runs, y=y, output=output.name or "y", declared=output, censored=None, other_levels=None)


def as_output(given: Any) -> Output | None:
    """The user's `output=` if it is an `Output`, and None for a bare name or nothing."""
    if isinstance(given, Output):
        return given
    if given is not None and not (isinstance(given, str) and given):
        raise DataError(f"output must be a name or a gk.Output, but got {quoted(given)}.")
    return None


def read_censored(X: Any, censored: Any, n_runs: int) -> Array | None:
    """−1, 0 or +1 for each run; None if no run is censored."""
    if censored is None:
        return None
    frames.check_same_order(X, censored, "censored")
    sides = _one_a_row(frames.read_vector(censored, "censored"), "censored", n_runs)
    wrong = ~np.isin(sides, (-1, 0, 1))
    if wrong.any():
        raise bad_row(
            "censored must hold Booleans, or −1, 0 and +1 for at most, exactly and at least y, "
            f"but {ROW} has {sides[wrong.argmax()]:g}.",
            wrong.argmax(),
        )
    return sides.astype(int) if sides.any() else None


def read_outputs(X: Any, points: Array, y: Any, weights: Any, crashed: Any) -> tuple[Array, Array, Array]:
    """y, the weights and which runs crashed, as vectors that match `points`, the array read from the user's `X`."""
    frames.check_same_order(X, y, "y")
    frames.check_same_order(X, weights, "weights")
    outputs = frames.read_vector(y, "y")
    if outputs.ndim == 2 and outputs.shape[1] > 1:
        raise DataError(
            f"y has shape {outputs.shape}, which could mean replications or several outputs. Give replications "
            "as repeated rows, np.repeat(X, y.shape[1], axis=0) with y.ravel(), several outputs by name, and "
            "curves as gk.Curves(y, times)."
        )
    has_crashed = _read_crashed(X, crashed, len(points))
    if outputs.size == len(points):
        outputs = np.where(has_crashed.reshape(outputs.shape), 0.0, outputs)
    advice = "If such runs gave no result, mark them with crashed=~np.isfinite(y). Otherwise mend or mask such rows."
    return _one_a_row(outputs, "y", len(points), advice), _read_weights(points, weights), has_crashed


def _read_crashed(X: Any, crashed: Any, n_runs: int) -> Array:
    if crashed is None:
        return np.zeros(n_runs, bool)
    frames.check_same_order(X, crashed, "crashed")
    flags = _one_a_row(frames.read_vector(crashed, "crashed"), "crashed", n_runs)
    wrong = ~np.isin(flags, (0, 1))
    if wrong.any():
        raise bad_row(f"crashed must hold Booleans, but {ROW} has {flags[wrong.argmax()]:g}.", wrong.argmax())
    return flags == 1


def _read_weights(points: Array, weights: Any) -> Array:
    if weights is None:
        return np.ones(len(points))
    if isinstance(weights, str):
        if weights != "per-site":
            raise DataError(f"weights must be one number a run or 'per-site', but got {quoted(weights)}.")
        sites = site_labels(points)
        return 1 / np.bincount(sites)[sites]
    run_weights = _one_a_row(frames.read_vector(weights, "weights"), "weights", len(points))
    if (run_weights < 0).any():
        raise bad_row(f"weights must not be negative, but {ROW} has {run_weights.min():g}.", run_weights.argmin())
    if not run_weights.any():
        raise DataError("The weights are all zero.")
    return run_weights


def site_labels(points: Array) -> Array:
    """Labels 0, 1, … that are equal for equal rows, in lexicographic order of the rows."""
    order = np.lexsort(points.T[::-1])
    ordered = points[order]
    labels = np.empty(len(points), int)
    labels[order] = np.cumsum(np.append(False, (ordered[1:] != ordered[:-1]).any(axis=1)))
    return labels


def unit_labels(runs: Runs) -> Array:
    """Labels 0, 1, … of the runs that must stay together when some are left out: their groups, or else their sites."""
    return site_labels(runs.X) if runs.groups is None else runs.groups


def _one_a_row(values: Array, what: str, n_runs: int, advice: str = "") -> Array:
    if values.shape not in ((n_runs,), (n_runs, 1)) and (values.shape, n_runs) != ((), 1):
        raise DataError(f"X has {n_runs} rows, but {what} has shape {values.shape}. Each run needs one value.")
    try:
        frames.check_finite(values.reshape(-1), what)
    except DataError as error:
        raise (DataError(changed(error.args[0], advice=advice)) if advice else error) from None
    return values.reshape(-1)


def _check_support(inputs: Inputs, points: Array, rows: Array) -> None:
    for name, marginal, column in zip(inputs.names, inputs.marginals, points.T, strict=True):
        if isinstance(marginal, DiscreteMarginal) and marginal.is_sample:
            continue
        lower, upper = marginal.support()
        slack = rounding_slack(lower, upper)
        outside = np.flatnonzero((column < lower - slack) | (column > upper + slack))
        if outside.size:
            uniform = getattr(marginal, "name", None) == "uniform"
            raise bad_row(
                f"{outside.size} runs lie outside the declared marginal of {name!r}, whose support is "
                f"[{lower:g}, {upper:g}]: {ROW} has {column[outside[0]]:g}.",
                rows[outside[0]],
                f"scipy's uniform(a, b) spans a to a + b, and {phrased('gk.Range(a, b)', 'a..b')} a to b."
                if uniform
                else "",
            )


def output_name(y: Any) -> str:
    name = (frames.column_names(y) or [getattr(y, "name", None)])[0]
    return name if isinstance(name, str) and name else "y"


def sides_of(runs: Runs) -> Array:
    """`runs.censored`, with 0 for every run if there is none."""
    return np.zeros(len(runs.y), int) if runs.censored is None else runs.censored


def distinct(runs: Runs) -> tuple[Runs, Array]:
    """The distinct rows in order of y, so that neither order nor repetition matters; and where each run went.

    Whole weights are counts, in units of their common divisor. Others are relative, and are scaled
    to sum to Kish's effective number of runs.
    """
    groups = [] if runs.groups is None else [runs.groups]
    labels = site_labels(np.column_stack([runs.y, runs.X, sides_of(runs), *groups]))
    merged: Array = np.bincount(labels, runs.weights)
    merged /= np.gcd.reduce(merged.astype(np.int64)) if are_counts(merged) else np.average(merged, weights=merged)
    return attrs.evolve(select(runs, np.unique(labels, return_index=True)[1]), weights=merged), labels
