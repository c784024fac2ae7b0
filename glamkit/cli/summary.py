"""Any model in words."""

from typing import Any

from glamkit.core.fitting.subject import Subject


def summary_of(model: Any) -> str:
    """The model's own `summary()`, or else what every model can tell."""
    if callable(getattr(model, "summary", None)):
        return str(model.summary())
    subject = Subject(model)
    inputs = subject.inputs
    width = max(map(len, inputs.names))
    rows = [f"  {name:<{width}}  {marginal!r}" for name, marginal in zip(inputs.names, inputs.marginals, strict=True)]
    heading = "Inputs" if inputs.correlation is None else "Inputs, joined by a Gaussian copula"
    return "\n".join([f"{type(model).__name__} of {subject.output}", "", heading, *rows])
