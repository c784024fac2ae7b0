"""Which law of the inputs an analysis averages over, and what the user should know of it."""

from typing import Any

import numpy as np

from glamkit.analysis.slices import as_written
from glamkit.core.fitting.design import renamed
from glamkit.core.fitting.subject import Subject
from glamkit.core.inputs.categorical import Categorical, encode, has_text_levels
from glamkit.core.inputs.joint import Inputs, as_inputs
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.errors import DataError, warn

_LOOKS_DEPENDENT = "The inputs look dependent"
_BULK = np.array([1e-3, 1 - 1e-3])


def law_of_inputs(model: Subject, inputs: Any) -> tuple[Inputs, list[str]]:
    """The emulator's own inputs, or the user's in their order; and notes, of which it has warned."""
    if inputs is None:
        joint = model.inputs
        notes = [
            f"{note} This analysis treats them as independent."
            for note in model.notes
            if note.startswith(_LOOKS_DEPENDENT) and joint.correlation is None
        ]
    else:
        joint = _matched(as_inputs(inputs), model.inputs)
        ends = np.array([marginal.ppf(_BULK) for marginal in joint.marginals])
        outside = (ends[:, 0] < model.ranges[:, 0]) | (ends[:, 1] > model.ranges[:, 1])
        names = ", ".join(name for name, is_outside in zip(joint.names, outside, strict=True) if is_outside)
        notes = [f"The given law of {names} reaches beyond the emulator's range, where it extrapolates."] * bool(names)
    for note in notes:
        warn(note)
    return joint, notes


def _matched(given: Inputs, own: Inputs) -> Inputs:
    if len(given) != len(own) or (given.is_named and set(given.names) != set(own.names)):
        raise DataError(f"inputs must give a law for each of {', '.join(own.names)}, not for {', '.join(given.names)}.")
    joint = renamed(given, own.names)
    laws = zip(own.names, joint.marginals, own.marginals, strict=True)
    return Inputs({name: _on_own_levels(law, known, name) for name, law, known in laws}, joint.correlation)


def _on_own_levels(given: Marginal, own: Marginal, name: str) -> Marginal:
    """A law for one of the model's inputs. That of a category may list fewer levels, or list them in another order."""
    if not isinstance(own, Categorical):
        if has_text_levels(given):
            raise DataError(f"The input {name!r} is a number, but its given law is {given!r}.")
        return given
    if not given.is_discrete:
        raise DataError(f"The input {name!r} is a category, so its law must be a gk.Categorical, not {given!r}.")
    values, probabilities = given.quadrature()
    positions = np.searchsorted(own.values, encode(own, as_written(given, values), name))
    return Categorical(own.levels, np.bincount(positions, probabilities, len(own.levels)))
