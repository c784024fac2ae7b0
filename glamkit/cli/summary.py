"""Any model in words, and the model of each of its outputs."""

from typing import Any

from glamkit.core.fitting.model import view_of_model
from glamkit.core.fitting.subject import Subject
from glamkit.joint.emulator import JointEmulator


def models_of(model: Any) -> dict[str, Any]:
    """The model of each output, by name: those of a joint emulator, or else the model itself."""
    if isinstance(model, JointEmulator):
        return {name: model[name] for name in model.outputs}
    return {Subject(model).output: model}


def summary_of(model: Any) -> str:
    """The model's own `summary()`, or else what every model can tell."""
    if callable(getattr(model, "summary", None)):
        return str(model.summary())
    return view_of_model(model).text()
