"""The model adapter: any model as analyses and figures use it, through its public members alone."""

import inspect
from contextlib import suppress
from typing import Any, Protocol, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.fitting.readings import Selected, selected, selected_number
from glamkit.core.fitting.record import Outcomes, PredictedRuns, Record
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.run_support import RunSupport, input_ranges, warn_of_extrapolation
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic, as_diagnostics, has_code
from glamkit.core.support.errors import ComponentError, DataError, UnknownUncertaintyError, muted, warned


class Predictor(Protocol):
    """Any object with `inputs` and `predict`, as every kind of emulator is."""

    @property
    def inputs(self) -> Inputs: ...
    def predict(self, X: Array, /) -> object: ...


class PredictorsByName(Protocol):
    """A model of several outputs, which gives the model of each by its name."""

    @property
    def outputs(self) -> tuple[str, ...]: ...
    def __getitem__(self, name: str, /) -> Predictor: ...


ModelLike: TypeAlias = Predictor | PredictorsByName


@attrs.frozen(eq=False)
class ModelAdapter:
    """Any fitted model, with defaults for what the contract leaves optional.

    Its laws come without warnings, since an analysis chooses its own points and warns in its own words.
    """

    model: Any

    @classmethod
    def of(cls, model: Any, asker: str, output: str | None = None) -> "ModelAdapter":
        """That of the number which `output` selects; `asker` is the function's name, for the messages."""
        model = model_of(model, output, asker)
        if not isinstance(getattr(model, "inputs", None), Inputs):
            raise _no_model(model, asker)
        return cls(model)

    @classmethod
    def of_first(cls, model: Any) -> "ModelAdapter":
        """That of a model's first output, which knows what all of them share: the runs' support and their crashes."""
        return cls(next(iter(models_of(model).values())))

    @property
    def inputs(self) -> Inputs:
        return self.model.inputs

    @property
    def output(self) -> str:
        return getattr(self.model, "output", "y")

    @property
    def n_runs(self) -> int:
        """How many independent runs, or groups, it was fitted to; 0 if it does not say."""
        return self.reported("n_groups", 0) or self.reported("n_runs", 0)

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        return as_diagnostics(self.reported("notes", self.model.notes if self.times is not None else ()))

    @property
    def times(self) -> Array | None:
        """Those of a curve, and None for a number."""
        return self.model.times if hasattr(self.model, "times") and hasattr(self.model, "reduce") else None

    @property
    def is_constant(self) -> bool:
        """Whether it is one of several outputs, and was the same in every run."""
        return has_code(self.notes, "constant-output")

    @property
    def record(self) -> Record:
        """That of its fit, or an empty one."""
        return self.model.record if self.has_record else Record()

    @property
    def has_record(self) -> bool:
        """Whether glamkit's own fit made it, and so can tell it where runs crash."""
        return isinstance(getattr(self.model, "record", None), Record)

    @property
    def member_weights(self) -> list[float]:
        """Those of the members that it mixes, of which each draw is one."""
        return [member.weight for member in self.model.members] if self.record.method else [1.0]

    @property
    def ranges(self) -> Array:
        """For each input, the ends beyond which it extrapolates."""
        if hasattr(self.model, "ranges"):
            return self.model.ranges
        return input_ranges(self.inputs, np.empty((0, len(self.inputs))))

    @property
    def held_inputs(self) -> dict[int, float]:
        """By position, the values that some inputs have unless a user gives others, as in a run that is under way."""
        return getattr(self.model, "held_inputs", {})

    def smoothed(self) -> "ModelAdapter":
        """The form that a search takes. A model that samples anew for each point may offer one that is smooth."""
        return ModelAdapter(self.model.smoothed()) if hasattr(self.model, "smoothed") else self

    @property
    def support(self) -> RunSupport | None:
        """Where its runs lay, if it says."""
        return self.record.support

    @property
    def is_targeted(self) -> bool:
        """Whether some of its runs were chosen, and so do not follow the inputs' law."""
        return self.record.n_chosen > 0

    def predicted_runs(self) -> PredictedRuns | None:
        """A stack's runs with their held-out laws; or else the runs of its support, with the predictions there."""
        if self.record.weighted_by is not None:
            return self.record.weighted_by
        support = self.support
        if support is None or support.outputs is None:
            return None
        n = support.n_independent if self.reported("n_groups", 0) else len(support.points)
        outcomes = Outcomes(support.outputs[:n], np.ones(n), np.zeros(n, int), left_out=1 - n / max(self.n_runs, n))
        return PredictedRuns(outcomes, self.predictive(support.points[:n]))

    def of_output(self, output: str) -> "ModelAdapter":
        """That of one of the outputs which it predicts."""
        return self

    def crash_probability(self, points: Array) -> Array:
        """The chance that a run at each point gives no result; 0 if the model knows of no crashes."""
        if not hasattr(self.model, "crash_probability"):
            return np.zeros(len(points))
        with muted():
            return np.asarray(self.model.crash_probability(points))

    @property
    def of_all_runs(self) -> "ModelAdapter":
        """A model whose ranges and support hold the runs that crashed too: the one to compare an inputs' law with."""
        return self if self.record.crashes is None else ModelAdapter(self.record.crashes.emulator)

    def reported(self, name: str, default: Any) -> Any:
        """An entry of the fit's report, which a plugin's model need not have."""
        return getattr(getattr(self.model, "report", None), name, default)

    def read(self, X: Any) -> Array:
        """A user's points as an array, with a warning if any is an extrapolation."""
        points = self.inputs.read(X)
        warn_of_extrapolation(self.inputs, self.ranges, self.support, points)
        warned(self.doubts_at(points))
        return points

    def doubts_at(self, points: Array) -> list[Diagnostic]:
        """What the model itself has against these points, as a forecast has against some changes."""
        return self.model.doubts_at(points) if hasattr(self.model, "doubts_at") else []

    def law(self, points: Array) -> Distribution:
        """The plain prediction."""
        with muted():
            return _checked(self.model.predict(points), self.model, len(points))

    def predictive(self, points: Array) -> Distribution:
        """The predictive law if the model has one, and else its plain prediction."""
        with muted():
            return best_law(self.model, points, len(points))

    def draws(self, n: int, rng: np.random.Generator) -> list["ModelAdapter"]:
        """n plausible models; none if it does not know its own error."""
        if hasattr(self.model, "draws"):
            with suppress(UnknownUncertaintyError):
                return [ModelAdapter(drawn) for drawn in self.model.draws(n, rng=rng)]
        return []


def held_out_law(emulator: ModelLike, rows: ArrayLike) -> Distribution:
    """Return the `Distribution` that a fit predicted for some rows of its table, each without having seen that row.

    Of rows that are equal in every way, name the first. A fit keeps these predictions for up to 100,000 rows.
    """
    held_out, wanted = ModelAdapter(emulator).record.held_out, np.asarray(rows)
    if held_out is None or held_out.outcomes.rows is None:
        raise ComponentError(f"This {type(emulator).__name__} keeps no held-out predictions.")
    known = held_out.outcomes.rows
    if (lacking := np.setdiff1d(wanted, known)).size:
        raise ComponentError(f"The emulator keeps no held-out prediction for row {lacking[0]} of its table.")
    order = np.argsort(known)
    return held_out.law[order[np.searchsorted(known, wanted, sorter=order)]]


def models_of(model: Any) -> dict[str, Any]:
    """The model of each output, by name. One that joins several lists its `outputs`, and gives each by its name."""
    if isinstance(getattr(model, "outputs", None), tuple) and not hasattr(model, "output"):
        return {name: model[name] for name in model.outputs}
    return {ModelAdapter(model).output: model}


def curves_of(model: Any) -> dict[str, Any]:
    """Those of them that are of curves."""
    return {name: own for name, own in models_of(model).items() if ModelAdapter(own).times is not None}


def selected_in(model: Any, output: str | None, asker: str) -> Selected:
    """The output of a model, and the reading of it, that a user's `output=` names."""
    return selected(output, list(models_of(model)), curves_of(model), asker)


def model_of(model: Any, output: str | None, asker: str, *, may_be_curve: bool = False) -> Any:
    """The model of what a user's `output=` names: an output, or a number that is read from a curve.

    Every analysis, goal, figure and command finds its model here. A number gets the name by which it was asked for.
    `asker` opens the messages.
    """
    if not callable(getattr(model, "predict", None)):
        raise _no_model(model, asker)
    models, choose = models_of(model), selected if may_be_curve else selected_number
    wanted = choose(output, list(models), curves_of(model), asker)
    own = models[wanted.output]
    if wanted.reading:
        return own.reduce(wanted.reading, output)
    return attrs.evolve(own.at(wanted.time), output=output) if wanted.time else own


def _no_model(model: Any, asker: str) -> DataError:
    if_posterior = " To ask about the observed run, give its reduce(...); for new runs, give it as inputs=."
    return DataError(
        f"{asker} needs an Emulator, or another model with `predict` and with `inputs` that are a gk.Inputs, "
        f"but got {type(model).__name__}.{if_posterior if hasattr(model, 'forecast') else ''}"
    )


def best_law(model: Any, X: Any, n_rows: int) -> Distribution:
    """The predictive law of any object that has `predict`, or else its plain prediction."""
    if "uncertainty" in inspect.signature(model.predict).parameters:
        with suppress(UnknownUncertaintyError):
            return _checked(model.predict(X, uncertainty=True), model, n_rows)
        with muted():  # it has warned of these points
            return _checked(model.predict(X), model, n_rows)
    return _checked(model.predict(X), model, n_rows)


def _checked(prediction: Any, model: Any, n_rows: int) -> Distribution:
    law = as_distribution(prediction)
    if law.shape != (n_rows,):
        raise ComponentError(
            f"{type(model).__name__}.predict gave distributions of shape {law.shape} for {n_rows} rows."
        )
    return law
