"""The fitted model of several outputs, and how its outputs go together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter, curves_of
from glamkit.core.fitting.levels import warn_of_other_levels
from glamkit.core.fitting.readings import check_known
from glamkit.core.fitting.record import Crashes
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.joint import Inputs, table_of_inputs
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, UnknownUncertaintyError
from glamkit.core.support.shown import Alarm, Block, Remarks, Shown, View
from glamkit.core.support.table import Columns, Table
from glamkit.diagnostics.report import Report, scores_of
from glamkit.emulator import Emulator, with_crashes
from glamkit.joint.copula import Copula
from glamkit.joint.law import JointLaw, law_of
from glamkit.joint.reduction import KeptRuns, ValuesByName, reduced
from glamkit.pickles import Portable


class Dependence(Portable, ABC):
    """How outputs go together. Each method gets the `models` of the outputs, by name."""

    @abstractmethod
    def law(self, models: Mapping[str, Any], points: Array, uncertainty: bool) -> Any:
        """The joint distribution at the points."""

    @abstractmethod
    def draws(self, models: Mapping[str, Any], n: int, rng: np.random.Generator) -> list[tuple[Any, "Dependence"]]:
        """n plausible pairs of the outputs' models and their dependence."""

    @abstractmethod
    def spans(self, models: Mapping[str, Any]) -> dict[tuple[str, str], Array]:
        """The least and the greatest correlation at the runs, for each pair of outputs that vary."""

    @abstractmethod
    def shown(self, models: Mapping[str, Any]) -> list[Block]:
        """What a summary says of it."""


@attrs.frozen(eq=False)
class CopulaDependence(Dependence):
    """Numbers that a Gaussian copula joins.

    Attributes:
        names, outputs: Those of the inputs, and of the outputs. The `models` may be of only some outputs.
        span: The (2, k, k) least and greatest correlations at the runs.
    """

    names: tuple[str, ...]
    outputs: tuple[str, ...]
    copula: Copula
    span: Array = attrs.field(converter=frozen)

    def law(self, models: Mapping[str, Any], points: Array, uncertainty: bool) -> JointLaw:
        laws = {name: as_distribution(law_of(model, points, uncertainty)) for name, model in models.items()}
        n_runs = ModelAdapter(next(iter(models.values()))).n_runs
        doubt = 1 / n_runs if uncertainty and n_runs > 1 else 0.0
        correlation, kept = self.copula.correlation(points), list(map(self.outputs.index, models))
        is_whole = tuple(models) == self.outputs
        return JointLaw(laws, correlation if is_whole else correlation[:, kept][:, :, kept], doubt)

    def draws(self, models: Mapping[str, Any], n: int, rng: np.random.Generator) -> list[tuple[Any, Dependence]]:
        drawn = [draws_of(model, n, rng) for model in models.values()]
        return [
            (dict(zip(models, own, strict=True)), attrs.evolve(self, copula=copula))
            for copula, *own in zip(self.copula.draws(n, rng), *drawn, strict=True)
        ]

    def spans(self, models: Mapping[str, Any]) -> dict[tuple[str, str], Array]:
        varying = [(self.outputs.index(name), name) for name in models if not ModelAdapter(models[name]).is_constant]
        return {(a, b): self.span[:, i, j] for (i, a), (j, b) in combinations(varying, 2)}

    def shown(self, models: Mapping[str, Any]) -> list[Block]:
        pairs = {f"{a}, {b}": span for (a, b), span in self.spans(models).items()}
        if not pairs:
            return []
        rows = [(pair, " to ".join(dict.fromkeys(f"{end:+.3f}" for end in ends))) for pair, ends in pairs.items()]
        table = Table.of_text(rows, "Correlations of the outputs' noise, in a Gaussian copula")
        varying = ", ".join(np.array(self.names)[self.copula.varies_with])
        return [table, f"They vary with {varying}." if varying else "The runs show no change with the inputs."]


def draws_of(model: Any, n: int, rng: np.random.Generator) -> list[Any]:
    """Those of a model, which is refused if it has none."""
    if not hasattr(model, "draws"):
        raise UnknownUncertaintyError(f"{type(model).__name__} does not know its own error: it has no draws.")
    return list(model.draws(n, rng=rng))


@attrs.frozen(eq=False, repr=False, kw_only=True)
class JointEmulator(Portable, Shown):
    """The joint distribution of a simulator's outputs at any input. It is immutable and picklable.

    Get one from `fit` or `load`; the constructor is not public. `joint["cost"]` is the `Emulator` of a number, and
    `joint["beds"]` is the `CurveEmulator` of a curve.

    Attributes:
        inputs: The inputs' names and distribution.
        notes: Remarks on how well the outputs' dependence is described. Each output's own notes are in its model.
    """

    inputs: Inputs
    notes: tuple[Diagnostic, ...]
    _models: Mapping[str, Any]
    _dependence: Dependence
    _kept: KeptRuns | None = None

    def _quoted_as(self) -> str:
        return f"<JointEmulator of {', '.join(self.outputs)} on {len(self.inputs)} inputs>"

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names, in the order of the columns that were fitted."""
        return tuple(self._models)

    def __getitem__(self, output: str) -> Any:
        check_known([output], self.outputs, "You asked for")
        return self._models[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def predict(self, X: TableLike, uncertainty: bool = False) -> Any:
        """Return the joint distribution of the outputs at each of the n rows of X.

        Its `sample_outputs` gives whole runs by output, of shape (size, n) for a number and (size, n, T) for a curve.

        With `uncertainty=True` each output has its predictive distribution, as in `Emulator.predict`. A copula of
        numbers that was fitted to N runs then also leaves a chance of 1 / N that they are independent, since so rare a
        run may not have been seen.
        """
        points, first = self.inputs.read(X), ModelAdapter(self._first)
        if first.has_record:  # a plugin's model need not know where its runs lay
            first.read(points)
        warn_of_other_levels(first.record.level, X)
        return self._dependence.law(self._models, points, uncertainty)

    def reduce(
        self, function: Callable[[Mapping[str, Array]], ArrayLike], name: str | Output | None = None
    ) -> Emulator:
        """Return an `Emulator` of a number that is read from each run, such as the ratio of two outputs.

        It is a default fit to that number in the runs themselves. So it takes about a second, serves every analysis,
        and owes nothing to the model of the outputs' dependence.

        Args:
            function: A function that takes the n runs by output, of shape (n,) for a number and (n, T) for a curve, and
                gives n numbers or Booleans.
            name: The number's name, or an `Output` with its bounds and step too.
        """
        if self._kept is None:
            raise DataError(
                "This emulator does not keep its runs, since they were too many or its file is from an older glamkit. "
                "Compute the number from the runs yourself, and fit that."
            )
        values = ValuesByName({output: own.copy() for output, own in self._kept.values.items()})
        crashes = ModelAdapter(self._first).record.crashes
        return reduced(self._kept.runs, crashes, function, values, name, f"a reading of {', '.join(self.outputs)}")

    @property
    def _first(self) -> Any:
        return next(iter(self._models.values()))

    def crash_probability(self, X: TableLike) -> Array:
        """Return the chance that a run gives no result at each row of X, of shape (n,). It is 0 if no run crashed."""
        first, points = self._first, self.inputs.read(X)
        return first.crash_probability(points) if hasattr(first, "crash_probability") else np.zeros(len(points))

    def draws(self, n: int, *, rng: Seed = None) -> list["JointEmulator"]:
        """Return a list of n joint emulators. Each output's coefficients, and the copula's, are drawn independently."""
        drawn = self._dependence.draws(self._models, as_count(n, "n"), as_generator(rng))
        return [attrs.evolve(self, models=models, dependence=dependence) for models, dependence in drawn]

    def summary(self) -> str:
        """Return a text on how the outputs go together, followed by the summary of each output."""
        lines = [View(self._title(), [*self._dependence.shown(self._models), Remarks("Notes", self.notes)]).text()]
        for name, model in self._models.items():
            own = [f"Model of {name}: {type(model).__name__}", *ModelAdapter(model).notes]
            lines += ["", "-" * 100, model.summary() if hasattr(model, "summary") else "\n".join(own)]
        return "\n".join(lines)

    def _shown_as(self) -> View:
        scores = {name: _scores(model) for name, model in self._models.items() if name not in curves_of(self)}
        stuck = [name for name, own in scores.items() if not own.get("converged", True)]
        alarm = Alarm(f"The fit did not converge for {', '.join(stuck)}." if stuck else "")
        fits = Table.of_records(list(scores.values()), axes={"output": list(scores)})
        notes = [Remarks(f"Notes on {name}", ModelAdapter(model).notes) for name, model in self._models.items()]
        tables: list[Block] = [fits, *self._dependence.shown(self._models), table_of_inputs(self.inputs)]
        return View(self._title(), [alarm, *tables, Remarks("Notes", self.notes), *notes])

    def _title(self) -> str:
        return f"Joint emulator of {', '.join(self.outputs)}"


def _scores(model: Any) -> Columns:
    """Those of its fit; or its class, for a plugin's model that has no report."""
    report = getattr(model, "report", None)
    return scores_of(report) if isinstance(report, Report) else {"model": type(model).__name__}


@with_crashes.register
def _with_crashes(joint: JointEmulator, crashes: Crashes) -> JointEmulator:
    return attrs.evolve(joint, models={name: with_crashes(joint[name], crashes) for name in joint})


def parts_of_joint(joint: JointEmulator) -> tuple[Dependence, KeptRuns | None]:
    """How its outputs go together, and its runs if it keeps them."""
    return joint._dependence, joint._kept  # noqa: SLF001 (the one door to objects that users never hold)
