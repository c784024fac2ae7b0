"""The fitted model of several outputs."""

import inspect
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs, table_of_inputs
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import UnknownUncertaintyError, muted
from glamkit.core.support.shown import Alarm, Block, Remarks, Shown, View
from glamkit.core.support.table import Columns, Table
from glamkit.diagnostics.report import Report, scores_of
from glamkit.emulator import Emulator
from glamkit.joint.copula import Copula
from glamkit.joint.law import JointLaw
from glamkit.joint.outputs import check_known
from glamkit.pickles import Portable


@attrs.frozen(eq=False, repr=False, kw_only=True)
class JointEmulator(Portable, Shown):
    """The joint distribution of a simulator's outputs at any input. It is immutable and picklable.

    Get one from `fit` or `load`; the constructor is not public. `joint["cost"]` is the `Emulator` of one output.

    Attributes:
        inputs: The inputs' names and distribution.
        notes: On how well the copula describes the runs. Each output's own are in its `report`.
    """

    inputs: Inputs
    notes: tuple[Diagnostic, ...]
    _models: Mapping[str, Any]
    _copula: Copula
    _span: Array = attrs.field(converter=frozen)  # (2, k, k): the least and the greatest correlations at the runs

    def _quoted_as(self) -> str:
        return f"<JointEmulator of {', '.join(self.outputs)} on {len(self.inputs)} inputs>"

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs' names, in the order of the columns that were fitted."""
        return tuple(self._models)

    def __getitem__(self, output: str) -> Emulator:
        check_known([output], self.outputs, "You asked for")
        return self._models[output]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def predict(self, X: Any, uncertainty: bool = False) -> JointLaw:
        """The joint distribution of the outputs at each row of X.

        With `uncertainty=True` each output has its predictive distribution, as in `Emulator.predict`. A distribution
        fitted to N runs then also leaves a chance of 1 / N that the outputs are independent, since so rare a run may
        not have been seen.
        """
        points = self.inputs.read(X)
        first, *others = self._models.values()
        laws = [_law(first, points, uncertainty)]
        with muted():  # the first has warned of these points
            laws += [_law(model, points, uncertainty) for model in others]
        n_runs = ModelAdapter(first).n_runs
        doubt = 1 / n_runs if uncertainty and n_runs > 1 else 0.0
        return JointLaw(dict(zip(self.outputs, laws, strict=True)), self._copula.correlation(points), doubt)

    def crash_probability(self, X: Any) -> Array:
        """The chance that a run at each row of X gives no result, as in `Emulator.crash_probability`."""
        first, points = next(iter(self._models.values())), self.inputs.read(X)
        return first.crash_probability(points) if hasattr(first, "crash_probability") else np.zeros(len(points))

    def draws(self, n: int, *, rng: Seed = None) -> list["JointEmulator"]:
        """n joint emulators. The coefficients of each output, and of the copula, are drawn independently."""
        n, generator = as_count(n, "n"), as_generator(rng)
        for model in self._models.values():
            if not hasattr(model, "draws"):
                raise UnknownUncertaintyError(f"{type(model).__name__} does not know its own error: it has no draws.")
        drawn = [model.draws(n, rng=generator) for model in self._models.values()]
        return [
            attrs.evolve(self, models=dict(zip(self.outputs, models, strict=True)), copula=copula)
            for copula, *models in zip(self._copula.draws(n, generator), *drawn, strict=True)
        ]

    def summary(self) -> str:
        """How the outputs go together, and then each one's own summary, for reading."""
        lines = [View(self._title(), [*self._correlations(), Remarks("Notes", self.notes)]).text()]
        for name, model in self._models.items():
            own = [f"Model of {name}: {type(model).__name__}", *ModelAdapter(model).notes]
            lines += ["", "-" * 100, model.summary() if hasattr(model, "summary") else "\n".join(own)]
        return "\n".join(lines)

    def _shown_as(self) -> View:
        scores = {name: _scores(model) for name, model in self._models.items()}
        stuck = [name for name, own in scores.items() if not own.get("converged", True)]
        alarm = Alarm(f"The fit did not converge for {', '.join(stuck)}." if stuck else "")
        fits = Table.of_records(list(scores.values()), axes={"output": self.outputs})
        notes = [Remarks(f"Notes on {name}", ModelAdapter(model).notes) for name, model in self._models.items()]
        tables: list[Block] = [fits, *self._correlations(), table_of_inputs(self.inputs)]
        return View(self._title(), [alarm, *tables, Remarks("Notes", self.notes), *notes])

    def _title(self) -> str:
        return f"Joint emulator of {', '.join(self.outputs)}"

    def _correlations(self) -> list[Block]:
        pairs = {f"{a}, {b}": span for (a, b), span in spans_of(self).items()}
        if not pairs:
            return []
        rows = [(pair, " to ".join(dict.fromkeys(f"{end:+.3f}" for end in ends))) for pair, ends in pairs.items()]
        table = Table.of_text(rows, "Correlations of the outputs' noise, in a Gaussian copula")
        varying = ", ".join(np.array(self.inputs.names)[self._copula.varies_with])
        return [table, f"They vary with {varying}." if varying else "The runs show no change with the inputs."]


def _scores(model: Any) -> Columns:
    """Those of its fit; or its class, for a plugin's model that has no report."""
    report = getattr(model, "report", None)
    return scores_of(report) if isinstance(report, Report) else {"model": type(model).__name__}


def _law(model: Any, points: Array, uncertainty: bool) -> Distribution:
    if not uncertainty:
        return as_distribution(model.predict(points))
    if "uncertainty" not in inspect.signature(model.predict).parameters:
        raise UnknownUncertaintyError(f"{type(model).__name__} does not know its own error. Leave out uncertainty=.")
    return as_distribution(model.predict(points, uncertainty=True))


def spans_of(joint: JointEmulator) -> dict[tuple[str, str], Array]:
    """The least and the greatest correlation at the runs, for each pair of outputs that vary."""
    span = dependence_of(joint)[1]
    varying = [(at, name) for at, name in enumerate(joint) if not ModelAdapter(joint[name]).is_constant]
    return {(a, b): span[:, i, j] for (i, a), (j, b) in combinations(varying, 2)}


def dependence_of(joint: JointEmulator) -> tuple[Copula, Array]:
    """The copula, and the span of its correlations at the runs, for the code that stores them."""
    return joint._copula, joint._span  # noqa: SLF001 (the one door to objects that users never hold)
