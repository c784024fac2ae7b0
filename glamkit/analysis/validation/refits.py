"""How a model was fitted, as far as it tells, so that cross-validation can fit it again."""

from collections.abc import Collection
from typing import Any

import numpy as np

from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.joint import Inputs, categories_of, labelled
from glamkit.core.support.arrays import Array
from glamkit.emulator import Emulator, ensemble_of
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.fitting.recipe import resolve_method
from glamkit.registry import components


def recovered_design(inputs: Inputs, points: Array) -> dict[str, Any]:
    """`X` and `inputs` for a refit. Laws that were taken from the runs are taken anew from each fold's."""
    are_samples = all(getattr(marginal, "is_sample", False) for marginal in inputs.marginals)
    # A few runs may not show a category as the model's runs did, so it is not inferred again.
    is_declared = inputs.correlation is not None or not are_samples or bool(categories_of(inputs))
    columns = dict(zip(inputs.names, labelled(inputs, points).T, strict=True))
    return {"X": columns, "inputs": inputs if is_declared else None}


def possible_methods(model: Any) -> list[str]:
    """A plugin's model tells its class, but not which of that class's methods fitted it, nor with what settings."""
    from glamkit.io.models.owned import METHODS  # this imports h5py

    return METHODS.names_of(type(model))


def recovered_output(emulator: Emulator) -> Output | None:
    """The model's bounds and step. The default must also be told of those that it lacks, or it would infer them.

    But on a side where a member's scale has an end, the refits must be free to find that again.
    """
    ensemble = ensemble_of(emulator)
    seen = ensemble.observation
    if not (seen or ensemble.is_chosen):
        return None
    domains = [member.warp.domain for member in ensemble.members if ensemble.is_chosen and member.warp is not None]
    lower, upper = (
        None if np.isinf(bound) and any(np.isfinite(domain[side]) for domain in domains) else bound
        for side, bound in enumerate((seen.lower, seen.upper))
    )
    return Output(lower=lower, upper=upper, step=seen.step)


def recovered_recipe(emulator: Emulator, replaced: Collection[str] = ()) -> tuple[dict[str, Any], list[str]]:
    """The arguments that name its method and parts; and the parts that were not found, but for those `replaced`.

    A file holds its recipe as text, which is never run. So this looks for installed parts that read the same.
    """
    ensemble = ensemble_of(emulator)
    if ensemble.is_chosen:
        return {"method": "network"} if emulator.recipe.get("method") == "network" else {}, []
    recipe: dict[str, Any] = {"family": ensemble.described.family, "warp": ensemble.described.warp}
    methods = {name: resolve_method(name, recipe) for name in ("auto", "paper")}
    for name, method in methods.items():
        if all(repr(getattr(method, part)) == emulator.recipe.get(part) for part in PART_KINDS.keys() - recipe.keys()):
            return {"method": name, **recipe}, []
    sought = [part for part in PART_KINDS if part not in recipe and part not in replaced]
    for part in sought:
        candidates = [getattr(method, part) for method in methods.values()]
        candidates += [make() for make in components(PART_KINDS[part]).values()]
        recipe[part] = next((one for one in candidates if repr(one) == emulator.recipe.get(part)), None)
    return recipe, [part for part in sought if recipe[part] is None]
