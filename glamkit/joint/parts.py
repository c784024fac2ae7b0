"""One output or several, alike."""

from typing import Any

from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.joint.emulator import JointEmulator


def models_of(model: Any) -> dict[str, Any]:
    """The model of each output, by name: those of a joint emulator, or else the model itself."""
    if isinstance(model, JointEmulator):
        return {name: model[name] for name in model.outputs}
    return {ModelAdapter(model).output: model}
