"""A model as plain arrays, and back. A file may hold anything, so every array is checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import glamkit as gk
from glamkit.core import Functions, Marginal, Polynomials
from glamkit_spce.basis import Indicators
from glamkit_spce.latent import MAX_DEGREE, NAMES, Array, Latent
from glamkit_spce.report import Report

_VERSION = 1  # it also stands for the rules of `Latent` and the functions of a category, which are not stored
_WARPS = ("identity", "log", "asinh")
_NOISES = 1e-150, 1e150  # whose squares a float holds


def written(model: Any) -> dict[str, ArrayLike]:
    """The arrays of a `ChaosModel`."""
    arrays: dict[str, ArrayLike] = {"version": _VERSION, "latent": NAMES.index(model.latent.name)}
    arrays |= {name: getattr(model, name) for name in ("terms", "orders", "coefficients", "root", "noise")}
    arrays |= {name: getattr(model.report, name) for name in ("n_runs", "output_range", "q_norm", "converged")}
    for column, own in enumerate(model.functions):
        if isinstance(own, Polynomials):
            arrays[f"recurrence {column}"] = np.array([own.alpha, own.beta])
            arrays[f"variable {column}"] = np.array([own.shift, own.scale, *own.span])
            arrays[f"warp {column}"] = _WARPS.index(own.warp)
    return arrays


def read(arrays: Mapping[str, Array], inputs: gk.Inputs) -> dict[str, Any]:
    """The fields of a `ChaosModel`, but for its inputs and its output."""
    if (version := _whole(arrays, "version", (), np.inf)) != _VERSION:
        raise ValueError(f"its arrays have version {version}, and this glamkit-spce reads version {_VERSION}")
    functions = tuple(_functions(arrays, column, marginal) for column, marginal in enumerate(inputs.marginals))
    size = np.size(arrays.get("coefficients", ()))
    coefficients = _finite(arrays, "coefficients", (size,))
    orders = _whole(arrays, "orders", (size,), MAX_DEGREE)
    if not size or (np.sort(orders) != orders).any():
        raise ValueError("the array 'orders' must hold rising degrees")
    noise = float(_finite(arrays, "noise", ()))
    if not _NOISES[0] < noise < _NOISES[1]:
        raise ValueError(f"the array 'noise' must lie between {_NOISES[0]:g} and {_NOISES[1]:g}")
    report = Report(
        n_runs=int(_whole(arrays, "n_runs", (), np.inf)),
        output_range=tuple(_finite(arrays, "output_range", (2,))),
        q_norm=float(_finite(arrays, "q_norm", ())),
        converged=bool(_whole(arrays, "converged", (), 1)),
    )
    return {
        "functions": functions,
        "latent": Latent.named(NAMES[_whole(arrays, "latent", (), len(NAMES) - 1)]).up_to(orders[-1]),
        "terms": _whole(arrays, "terms", (size, len(inputs)), [own.degree for own in functions]),
        "orders": orders,
        "coefficients": coefficients,
        "root": _finite(arrays, "root", (size, size)),
        "noise": noise,
        "report": report,
    }


def _functions(arrays: Mapping[str, Array], column: int, marginal: Marginal) -> Functions:
    if isinstance(marginal, gk.Categorical):
        return Indicators(marginal)
    name = f"recurrence {column}"
    alpha, beta = _finite(arrays, name, (2, np.size(arrays.get(name, ())) // 2))
    shift, scale, lower, upper = _shaped(arrays, f"variable {column}", (4,)).tolist()
    warp = _WARPS[_whole(arrays, f"warp {column}", (), len(_WARPS) - 1)]
    return Polynomials(alpha, beta, shift=shift, scale=scale, warp=warp, span=(lower, upper))


def _shaped(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    if name not in arrays:
        raise ValueError(f"the array {name!r} is missing")
    if arrays[name].shape != shape:
        raise ValueError(f"the array {name!r} must have the shape {shape}, not {arrays[name].shape}")
    return arrays[name]


def _finite(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> Array:
    values = _shaped(arrays, name, shape).astype(float)
    if not np.isfinite(values).all():
        raise ValueError(f"the array {name!r} must be finite")
    return values


def _whole(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...], most: float | list[int]) -> Array:
    values = _shaped(arrays, name, shape)
    if values.dtype.kind == "f" or (values < 0).any() or (values > most).any():
        raise ValueError(f"the array {name!r} must hold whole numbers from 0 to {most}")
    return values.astype(int)
