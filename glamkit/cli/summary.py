"""Any model in words."""

from typing import Any

from glamkit.core.fitting.model import view_of_model


def summary_of(model: Any) -> str:
    """The model's own `summary()`, or else what every model can tell."""
    if callable(getattr(model, "summary", None)):
        return str(model.summary())
    return view_of_model(model).text()
