"""The inputs' laws as JSON, so that a store can be fitted without its campaign."""

from typing import Any

import numpy as np

from glamkit.core.inputs.categorical import Categorical, observed_category
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, ScipyMarginal, TabulatedMarginal, from_scores

# Far fewer than in a model file: every campaign pays for them, and a custom law may solve for each quantile.
_TABLE_SCORES = np.linspace(-8, 8, 641)


def laws_record(inputs: Inputs) -> dict[str, Any]:
    """The record of the marginals. Their names and correlation are in the campaign's record."""
    return {"named": inputs.is_named, "marginals": [_marginal_record(marginal) for marginal in inputs.marginals]}


def inputs_from(record: dict[str, Any], names: list[str], correlation: Any) -> Inputs:
    """The inverse of `laws_record`. A foreign record raises a built-in error."""
    marginals = [_marginal_from(entry) for entry in record["marginals"]]
    return Inputs(dict(zip(names, marginals, strict=True)) if record["named"] else marginals, correlation)


def _marginal_record(marginal: Marginal) -> dict[str, Any]:
    # Ends and arguments are text, since JSON has no infinity.
    if isinstance(marginal, ScipyMarginal) and marginal.name is not None:
        arguments = {key: repr(float(value)) for key, value in marginal.arguments.items()}
        return {"kind": "scipy", "name": marginal.name, "arguments": arguments}
    if not marginal.is_discrete:
        return {
            "kind": "tabulated",
            "quantiles": _quantiles(marginal),
            "ends": [str(end) for end in marginal.support()],
        }
    values, probabilities = marginal.quadrature()
    shared = {"probabilities": probabilities.tolist(), "sample": getattr(marginal, "is_sample", False)}
    if isinstance(marginal, Categorical):
        return {"kind": "categorical", "levels": list(marginal.levels), **shared}
    return {"kind": "discrete", "values": values.tolist(), **shared}


def _quantiles(marginal: Marginal) -> list[float]:
    quantiles = from_scores(marginal, _TABLE_SCORES)
    finite = np.isfinite(quantiles)
    return np.maximum.accumulate(np.interp(_TABLE_SCORES, _TABLE_SCORES[finite], quantiles[finite])).tolist()


def _marginal_from(record: dict[str, Any]) -> Marginal:
    kind = record["kind"]
    if kind == "scipy":
        return ScipyMarginal.named(record["name"], {key: float(text) for key, text in record["arguments"].items()})
    if kind == "tabulated":
        lower, upper = map(float, record["ends"])
        return TabulatedMarginal(np.array(record["quantiles"], float), (lower, upper))
    if kind == "categorical":
        return (observed_category if record["sample"] else Categorical)(record["levels"], record["probabilities"])
    values, probabilities = np.array([record["values"], record["probabilities"]], float)
    return DiscreteMarginal(values, probabilities, is_sample=record["sample"])
