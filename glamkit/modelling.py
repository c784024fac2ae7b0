"""`fit`: from a user's runs to the model of whatever they give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from glamkit.core.distributions.warped import Warp
from glamkit.core.fitting.contracts import Basis, Estimator, Initializer, Method, Optimizer, Selector
from glamkit.core.fitting.curve_method import CurveMethod
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.joint import InputsLike
from glamkit.core.support.argument_types import ColumnLike, DataFrame, ExecutorLike, OutputsLike, TableLike
from glamkit.core.support.arrays import Seed
from glamkit.emulator import Emulator
from glamkit.fitting.recipe import checked_runs, fit_runs, resolve_method
from glamkit.joint.outputs import with_curves

if TYPE_CHECKING:
    from glamkit.curves.emulator import CurveEmulator
    from glamkit.curves.runs import Curves
    from glamkit.joint.emulator import JointEmulator


class _Frame(DataFrame, Protocol):
    """A data frame of pandas, Polars or Arrow. Only its number of columns tells what a fit of it gives."""

    def __dataframe__(self) -> Any: ...


class _FitArguments(TypedDict, total=False):
    """The keyword arguments that the overloads of `fit` share."""

    inputs: InputsLike | None
    weights: ColumnLike | None
    output: Output | str | Mapping[str, Output | str] | None
    censored: TableLike | None
    groups: ColumnLike | None
    crashed: ColumnLike | None
    method: Method | CurveMethod | str
    rng: Seed
    executor: ExecutorLike | None
    family: Family | str | None
    basis: Basis | str | None
    selector: Selector | str | None
    initializer: Initializer | str | None
    estimator: Estimator | str | None
    optimizer: Optimizer | str | None
    warp: Warp | str | None


@overload
def fit(X: TableLike, y: "Curves", **arguments: Unpack[_FitArguments]) -> "CurveEmulator": ...
@overload
def fit(X: TableLike, y: Mapping[str, Any], **arguments: Unpack[_FitArguments]) -> "JointEmulator": ...
@overload
def fit(X: TableLike, y: _Frame, **arguments: Unpack[_FitArguments]) -> "Emulator | JointEmulator": ...
@overload
def fit(X: TableLike, y: ArrayLike, **arguments: Unpack[_FitArguments]) -> Emulator: ...
def fit(
    X: TableLike,
    y: OutputsLike,
    *,
    inputs: InputsLike | None = None,
    weights: ColumnLike | None = None,
    output: Output | str | Mapping[str, Output | str] | None = None,
    censored: TableLike | None = None,
    groups: ColumnLike | None = None,
    crashed: ColumnLike | None = None,
    method: Method | CurveMethod | str = "auto",
    rng: Seed = None,
    executor: ExecutorLike | None = None,
    **parts: Any,
) -> Any:
    """Fit an emulator of the distribution of y at any input.

    Args:
        X: An (n, m) array or nested list, an (n,) array for one input, or a data frame, whose
            column names are kept. Columns of text or Booleans, and categorical ones, are categories.
        y: The outputs, of shape (n,) or (n, 1), or `Curves`. Replications are repeated rows. Several outputs go in a
            data frame, or in a mapping of numbers and `Curves`; `output` and `censored` are then mappings by name.
        inputs: Ranges, scipy marginals or categories in a list or by name, or `Inputs`. By default the inputs'
            distribution is taken from the rows of X.
        weights: One weight for each run, or "per-site" for 1/R on each of R replications. Whole numbers count as
            repeated rows; others are relative.
        output: The output's name, or an `Output` with its bounds and step. The default method infers what is left out;
            `paper` and other recipes do so only if they are given an `Output`.
        censored: For each run, whether its true output is at least y; or −1, 0 and +1 for at most, exactly
            and at least. The emulator predicts the uncut output.
        groups: A label for each run. Runs with the same label share their noise, as the rows of one time series do.
        crashed: For each run, whether it gave no result; its y is then ignored, and may be NaN. The emulator predicts
            the runs that finish, and its `crash_probability` gives the chance that a run crashes.
        method: "auto", "paper", "network", a `Stack`, a `Recipe`, or a plugin's method, which returns its own kind
            of model. Text can hold choices, as in "stack:selector=lars".
            The methods for curves are "steps", "components" and any plugin's `CurveMethod`. If there are both curves
            and numbers, the method serves the kind that it is for, and the other kind gets its default.
        rng: A seed or generator for the optimizers that search at random. None acts as seed 0,
            so the same runs give the same emulator.
        executor: A `concurrent.futures.Executor` or a Dask client, on which several outputs are fitted at once.
            The result does not depend on it.
        **parts: `family`, `basis`, `selector`, `initializer`, `estimator`, `optimizer` or `warp`, each a
            name or an instance that replaces that part of the recipe. With "auto", naming any gives a single
            member; give it to a `Stack` to keep the other members.

    Returns:
        An `Emulator` for one number, a `CurveEmulator` for one curve, and a `JointEmulator` for two or more outputs.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> emulator.predict({"load": [0.0, 1.0], "age": 0.0}).mean().round().astype(int)
        array([0, 2])
    """
    given: dict[str, Any]
    given = {"inputs": inputs, "weights": weights, "output": output, "censored": censored, "groups": groups}
    if (columns := with_curves(y)) is not None:
        from glamkit.curves.fitting import OutputRuns, fit_curves  # on use, which keeps `import glamkit` cheap

        return fit_curves(OutputRuns.read(X, columns, method, parts, **given, crashed=crashed), rng, executor)
    chosen = resolve_method(method, parts)
    return fit_runs(chosen, checked_runs(chosen, X, y, **given, crashed=crashed), rng, executor)
