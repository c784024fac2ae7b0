"""What makes two calls the same campaign, and the inputs' distributions, so that a store can be fitted alone."""

from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.store import streams
from glamkit.core.inputs.categorical import Categorical, observed_category
from glamkit.core.inputs.joint import Inputs, categories_of, with_samples
from glamkit.core.inputs.joint_sample import JointSample
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, ScipyMarginal, TabulatedMarginal, from_scores
from glamkit.core.support.arrays import Seed
from glamkit.core.support.fingerprint import description

# An even number keeps clear of the median, where rounding could tip a fair coin either way.
_SCORES = np.linspace(-4, 4, 32)

# Far fewer than in a model file: every campaign pays for them, and a custom law may solve for each quantile.
_TABLE_SCORES = np.linspace(-8, 8, 641)


@attrs.frozen
class Identity:
    """The first record of a store. Marginals are known by numbers, so it does not matter how they were written."""

    names: list[str]
    marginals: list[dict[str, Any]]
    correlation: list[list[float]] | None
    design: str
    vectorized: bool
    seed: int = attrs.field(converter=int)
    generator: str | None
    rows: str | None = None  # a checksum of any joint samples

    @classmethod
    def of(cls, inputs: Inputs, design: str, vectorized: bool, rng: Seed) -> "Identity":
        """The identity of a call. A Generator advances by one draw of a seed."""
        return cls(
            names=list(inputs.names),
            marginals=[summary_of(marginal) for marginal in inputs.marginals],
            correlation=None if inputs.correlation is None else inputs.correlation.tolist(),
            design=design,
            vectorized=vectorized,
            seed=streams.draw_seed(rng),
            generator=streams.origin(rng),
            rows=description([own.rows for own in inputs.joint_samples]) if inputs.joint_samples else None,
        )

    def record(self) -> dict[str, Any]:
        """As JSON. The seed is text, since many readers round long integers."""
        return {**attrs.asdict(self, filter=lambda field, value: field.name != "rows" or value), "seed": str(self.seed)}

    def difference(self, call: "Identity", *, any_seed: bool) -> str | None:
        """In words, what sets this stored campaign apart from a call, if anything."""
        if self.names != call.names:
            return f"its inputs are {self.names}, not {call.names}"
        for name, stored, given in zip(self.names, self.marginals, call.marginals, strict=True):
            if not same_marginal(stored, given):
                return f"its marginal of {name!r} is {stored['text']}, which differs from the given {given['text']}"
        independent = np.eye(len(self.names))
        if not np.allclose(self.correlation or independent, call.correlation or independent, rtol=0, atol=1e-12):
            return "its inputs have another correlation"
        if self.rows != call.rows:
            return "its inputs are not drawn from the same rows of a table"
        if (self.design, self.vectorized) != (call.design, call.vectorized):
            return f"it was made with design={self.design!r} and vectorized={self.vectorized}"
        # The interrupted call advanced its Generator, so the same one gives another seed the second time.
        same_generator = self.generator is not None and self.generator == call.generator
        if not (any_seed or same_generator or self.seed == call.seed):
            return "it has another seed (rng=None, or no seed in a campaign file, resumes with the stored one)"
        return None


def summary_of(marginal: Marginal) -> dict[str, Any]:
    """The numbers by which a store knows a marginal."""
    quantiles = np.nan_to_num(from_scores(marginal, _SCORES))
    # The quantiles of a discrete input miss small changes in its probabilities and its rarer values.
    levels = marginal.cdf(quantiles) if marginal.is_discrete else np.empty(0)
    mean = [marginal.values @ marginal.probabilities] if isinstance(marginal, DiscreteMarginal) else []
    summary = {"text": repr(marginal), "quantiles": quantiles.tolist(), "cdf": levels.tolist(), "mean": mean}
    return {**summary, "levels": list(marginal.levels)} if isinstance(marginal, Categorical) else summary


def same_marginal(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    """Equal but for the last digits, which differ between machines and releases of scipy."""
    if stored.get("levels") != given.get("levels"):
        return False
    quantiles = np.array(stored["quantiles"])
    lower, middle, upper = np.percentile(quantiles, [35, 50, 65])
    tolerance = 1e-8 * (np.abs(quantiles - middle) + upper - lower) + 1e-14 * np.abs(quantiles)
    return bool((np.abs(quantiles - given["quantiles"]) <= tolerance).all()) and all(
        np.allclose(stored[key], given[key], rtol=1e-10, atol=slack)
        for key, slack in (("cdf", 0), ("mean", tolerance.max()))
        if stored[key] and given[key]
    )


def inputs_record(inputs: Inputs) -> dict[str, Any]:
    """The record of the marginals. Their names and correlation are in the campaign's record."""
    record = {"named": inputs.is_named, "marginals": [_marginal_record(marginal) for marginal in inputs.marginals]}
    samples = [[own.columns, own.rows.tolist(), own.weights.tolist()] for own in inputs.joint_samples]
    return record | {"samples": samples} if samples else record


def inputs_from(record: dict[str, Any], names: list[str], correlation: Any) -> Inputs:
    """The inverse of `inputs_record`. A foreign record raises a built-in error."""
    marginals = [_marginal_from(entry) for entry in record["marginals"]]
    inputs = Inputs(dict(zip(names, marginals, strict=True)) if record["named"] else marginals, correlation)
    samples = [
        JointSample(tuple(columns), rows, weights, np.isin(columns, list(categories_of(inputs))))
        for columns, rows, weights in record.get("samples", ())
    ]
    return with_samples(inputs, samples)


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
