"""What makes two calls the same campaign."""

import dataclasses
import inspect
import zlib
from functools import partial
from numbers import Real
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns import streams
from glamkit.campaigns.program import Program
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal, from_scores
from glamkit.core.support.arrays import Seed

# An even number keeps clear of the median, where rounding could tip a fair coin either way.
_SCORES = np.linspace(-4, 4, 32)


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
        )

    def record(self) -> dict[str, Any]:
        """As JSON. The seed is text, since many readers round long integers."""
        return {**attrs.asdict(self), "seed": str(self.seed)}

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


def simulator_label(simulator: Any) -> str:
    """A simulator's name and plain settings. Its module and body are left out, so that it may be moved or mended."""
    if isinstance(simulator, Program):
        return repr(simulator)
    if isinstance(simulator, partial):
        return simulator_label(simulator.func) + _settings({**dict(enumerate(simulator.args)), **simulator.keywords})
    if inspect.ismethod(simulator):
        return f"{simulator_label(simulator.__self__)}.{simulator.__name__}"
    name = getattr(simulator, "__name__", None)
    if name == "<lambda>":  # all share one name, so here the body has to tell them apart
        code = simulator.__code__
        body = repr((code.co_code, code.co_names, _settings(dict(enumerate(code.co_consts)))))
        return f"<lambda {zlib.crc32(body.encode()):08x}>"
    if isinstance(name, str):
        return name
    kind: Any = type(simulator)
    fields = attrs.fields(kind) if attrs.has(kind) else ()
    names = [field.name for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else fields)]
    return type(simulator).__name__ + _settings({name: getattr(simulator, name, None) for name in names})


def _settings(values: dict[Any, Any]) -> str:
    return "({})".format(", ".join(f"{key}={value}" for key, value in values.items() if _is_plain(value)))


def _is_plain(value: Any) -> bool:
    return all(map(_is_plain, value)) if isinstance(value, tuple) else isinstance(value, Real | str)
