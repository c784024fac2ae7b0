"""What a model's record says of its runs and its recipe, for those who check it or fit it again."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.record import fingerprints
from glamkit.core.fitting.runs import Output, Runs, site_labels
from glamkit.core.inputs.joint import Inputs, categories_of, is_independent, labelled
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.shown import quoted
from glamkit.diagnostics.report import run_log_likelihoods
from glamkit.emulator import Emulator, ensemble_of
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.fitting.recipe import resolve_method
from glamkit.fitting.settings import built_or_none
from glamkit.registry import components

_LEAST_KEPT = 0.5  # of the fingerprints; a table that was saved with fewer digits loses some
_SAME_LIKELIHOOD = 1e-4  # for each run; more than rounding a table changes it

WITHOUT_OTHER_LEVELS = Diagnostic(
    "weak-check",
    "The refits lack the runs at the other levels, from which the model also learned, so they may be worse than it is.",
    "To cross-validate with those runs, give the whole table and the method to gk.analysis.cross_validate.",
)


def are_training_runs(model: ModelAdapter, runs: Runs) -> bool:
    """Whether these are the runs of its fit, in any order."""
    if model.reported("n_runs", 0) != len(runs.y):
        return False
    known = model.record.fingerprints
    if known is not None and not model.record.is_marked and np.array_equal(known, np.sort(fingerprints(runs))):
        return True
    # Weights, older files, and tables whose digits were cut leave only the log-likelihood to go by.
    log_density, sites = run_log_likelihoods(model.law(runs.X), runs), site_labels(runs.X)
    reported = model.reported("log_likelihood", np.nan)
    return any(
        abs(weights @ log_density - reported) < _SAME_LIKELIHOOD * np.sqrt(weights @ weights)
        for weights in (runs.weights, np.ones(len(sites)), 1 / np.bincount(sites)[sites])
    )


def are_among_training_runs(model: ModelAdapter, runs: Runs) -> bool:
    """Whether most are runs of its fit. Where those repeat each other, new ones may do so by chance."""
    known = model.record.fingerprints
    if known is None or not np.diff(known).all():
        return False
    return bool(np.isin(fingerprints(runs), known).mean() > _LEAST_KEPT)


@attrs.frozen
class Refit:
    """How to fit a model again.

    Attributes:
        recipe: The arguments of `fit` that name its method and its parts; none if several methods might have made it.
        output: Its bounds and step, if a fit must be told of them.
        lost: The parts that could not be made again.
        methods: For a plugin's model, those that give its class. It does not tell which, nor with what settings.
        lacks_other_levels: Whether the model also learned from runs at other levels, which the refits do without.
    """

    recipe: dict[str, Any]
    output: Output | None = None
    lost: tuple[str, ...] = ()
    methods: tuple[str, ...] | None = None
    lacks_other_levels: bool = False

    @classmethod
    def of(cls, model: Any, replaced: Collection[str] = ()) -> "Refit":
        """The parts that will be `replaced` are not looked for."""
        if not isinstance(model, Emulator):
            from glamkit.io.models.owned import METHODS  # this imports h5py

            names = tuple(METHODS.names_of(type(model)))
            return cls({"method": names[0]} if len(names) == 1 else {}, methods=names)
        if model.record.level is not None:  # the runs at the other levels are not kept
            return cls({"method": "auto"}, _output_of(model), lacks_other_levels=True)
        if "method" in model.record.parts:
            stack = built_or_none(model.record.parts["method"])
            return cls({"method": stack or "stack"}, _output_of(model), () if stack else ("method",))
        if model.record.method:
            return cls({"method": model.record.method}, _output_of(model))
        glam = ensemble_of(model).described
        recipe: dict[str, Any] = {"family": glam.family, "warp": glam.warp}
        sought = [part for part in PART_KINDS if part not in recipe and part not in replaced]
        recipe |= {part: _part_of(model.record.parts, model.record.recipe, part) for part in sought}
        return cls(recipe, _output_of(model), tuple(part for part in sought if recipe[part] is None))


def recovered_design(inputs: Inputs, points: Array) -> dict[str, Any]:
    """`X` and `inputs` for a refit. Laws that were taken from the runs are taken anew from each fold's."""
    are_samples = all(getattr(marginal, "is_sample", False) for marginal in inputs.marginals)
    # A few runs may not show a category as the model's runs did, so it is not inferred again.
    is_declared = not is_independent(inputs) or not are_samples or bool(categories_of(inputs))
    columns = dict(zip(inputs.names, labelled(inputs, points).T, strict=True))
    return {"X": columns, "inputs": inputs if is_declared else None}


def _part_of(stored: Mapping[str, Mapping[str, Any]], texts: Mapping[str, str], part: str) -> Any:
    """The part with its settings, or None. An older file has only its text, so a usual one that reads alike must do."""
    if part in stored:
        return built_or_none(stored[part])
    usual = [getattr(resolve_method("paper", {}), part), *(make() for make in components(PART_KINDS[part]).values())]
    return next((one for one in usual if quoted(one) == texts.get(part)), None)


def _output_of(emulator: Emulator) -> Output | None:
    """The model's bounds and step. The default must also be told of those that it lacks, or it would infer them.

    But on a side where a member's scale has an end, the refits must be free to find that again.
    """
    ensemble = ensemble_of(emulator)
    seen = ensemble.observation
    if not emulator.record.method:
        return Output(lower=seen.lower, upper=seen.upper, step=seen.step) if seen else None
    domains = [member.warp.domain for member in ensemble.members if member.warp is not None]
    lower, upper = (
        None if np.isinf(bound) and any(np.isfinite(domain[side]) for domain in domains) else bound
        for side, bound in enumerate((seen.lower, seen.upper))
    )
    return Output(lower=lower, upper=upper, step=seen.step)
