"""The model that an event is about: that of one number, or of several together."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.events import Event
from glamkit.core.fitting.adapter import ModelAdapter, curves_of, models_of, selected_in
from glamkit.core.fitting.held_out_runs import held_out_units
from glamkit.core.fitting.record import Outcomes, PredictedRuns
from glamkit.core.fitting.runs import Output, distinct, with_y
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, UnknownUncertaintyError, muted
from glamkit.curves.emulator import parts_of_curves
from glamkit.curves.joint import numbers_of
from glamkit.curves.runs import number_in
from glamkit.joint.emulator import JointEmulator, parts_of_joint
from glamkit.joint.fitting import joined
from glamkit.joint.law import JointLaw, law_of
from glamkit.joint.reduction import KeptRuns


def model_and_event(emulator: Any, event: Event, output: str | None, asker: str) -> tuple[ModelAdapter, Event]:
    """The model of the outputs that an event names, and the event with a name for the one that `output` selects."""
    if any(not condition.output for condition in event.conditions):
        event = event.about(ModelAdapter.of(emulator, asker, output).output)
    elif output is not None and output not in event.outputs:
        raise DataError(f"The event names its outputs, and {output!r} is not among them. Leave out output=.")
    adapters = {name: ModelAdapter.of(emulator, "The event", name) for name in event.outputs}
    first, *others = adapters.values()
    if not others:
        return first, event
    return SystemAdapter(first.model, _together(emulator, {name: own.model for name, own in adapters.items()})), event


def _together(emulator: Any, models: Mapping[str, Any]) -> JointEmulator:
    """The joint emulator of some numbers. If any is read from a curve, their copula is fitted now."""
    if models.keys() <= models_of(emulator).keys():
        numbers = numbers_of(emulator) if curves_of(emulator) else emulator
        return attrs.evolve(numbers, models=models, kept=parts_of_joint(emulator)[1])
    all_runs, curves = [], curves_of(emulator)
    runs = attrs.evolve(parts_of_curves(next(iter(curves.values())))[0].runs, crashed=None)
    for name in models:
        wanted = selected_in(emulator, name, "The event")
        if wanted.output in curves:
            y = number_in(parts_of_curves(curves[wanted.output])[0], wanted)
        elif (kept := parts_of_joint(emulator)[1]) is not None and name in kept.values:
            y = kept.values[name]
        else:
            raise DataError(f"{name} is censored, so an event cannot join it with a reading of a curve.")
        all_runs.append(with_y(runs, y, Output(name)))
    return joined(models, all_runs)


@attrs.frozen(eq=False)
class SystemAdapter(ModelAdapter):
    """Several numbers of a run, whose distributions are joint ones. What they share is told by the first's `model`."""

    joint: JointEmulator

    @property
    def output(self) -> str:
        return ", ".join(self.joint.outputs)

    @property
    def notes(self) -> Any:
        return self.joint.notes

    def of_output(self, output: str) -> ModelAdapter:
        return ModelAdapter(self.joint[output])

    def law(self, points: Array) -> Any:
        return law_of(self.joint, points, False)

    def predictive(self, points: Array) -> Any:
        try:
            return law_of(self.joint, points, True)
        except UnknownUncertaintyError:
            return self.law(points)

    def draws(self, n: int, rng: np.random.Generator) -> list[ModelAdapter]:
        try:
            return [SystemAdapter(own[own.outputs[0]], own) for own in self.joint.draws(n, rng=rng)]
        except UnknownUncertaintyError:
            return []

    def predicted_runs(self) -> PredictedRuns | None:
        """Each output's held-out distribution at the kept runs, joined by the copula. The outputs are columns."""
        kept: KeptRuns | None = parts_of_joint(self.joint)[1]
        every = {name: self.of_output(name).record.weighted_by for name in self.joint.outputs}
        held_out = {name: own for name, own in every.items() if own is not None and not own.outcomes.left_out}
        if kept is None or len(held_out) < len(every) or not every.keys() <= kept.values.keys():
            return None
        laws, runs = {}, kept.runs
        for name, own in held_out.items():
            merged, places = distinct(with_y(runs, kept.values[name], Output(name)))
            if not np.array_equal(merged.y, own.outcomes.outputs):  # a plugin's model may order its runs otherwise
                return None
            laws[name] = own.law[places]
        with muted():
            law: Any = JointLaw(laws, self.law(runs.X).correlation)
        outputs = np.column_stack([kept.values[name] for name in laws])
        weights, sides = runs.weights * merged.weights.sum() / runs.weights.sum(), np.zeros(len(outputs), int)
        outcomes = Outcomes(outputs, weights, sides, held_out_units(runs), points=runs.X)
        return PredictedRuns(outcomes, law, own.predictors)
