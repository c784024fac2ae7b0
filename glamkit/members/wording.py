"""A member's warp and expansions in words and formulas."""

import numpy as np

from glamkit.core.distributions.warped import Log, Warp
from glamkit.core.expansions.expansion import Expansion
from glamkit.core.support.arrays import Array
from glamkit.warps.logit import Logit
from glamkit.warps.sqrt import Sqrt

_LEADING_TERMS = 4


def describe_warp(warp: Warp | None, output: str) -> str:
    """The latent output as a formula."""

    def less(origin: float) -> str:
        return f"{output} {'-' if origin > 0 else '+'} {abs(origin):.6g}" if origin else output

    match warp:
        case None:
            return output
        case Log(mirrored=True):
            return f"-log({warp.origin:.6g} - {output})"
        case Log():
            return f"log({less(warp.origin)})"
        case Sqrt():
            return f"the signed root of {less(warp.origin)}" if warp.origin else f"sqrt({output})"
        case Logit():
            return f"the log-odds of {output} between {warp.lower:.6g} and {warp.upper:.6g}"
    return f"{type(warp).__name__}({output})"


def formula(expansion: Expansion, names: tuple[str, ...]) -> str:
    """Its constant and its largest terms. In each of `names`, {} stands for the degree."""
    values = expansion.coefficients
    leading = 1 + np.argsort(-np.abs(values[1:]))[:_LEADING_TERMS]
    shown = [
        f"{'-' if values[j] < 0 else '+'} {abs(values[j]):.3g} {_term(expansion.terms[j], names)}" for j in leading
    ]
    more = [f"+ {len(values) - 1 - len(leading)} more"] if len(values) > 1 + len(leading) else []
    return " ".join([f"{values[0]:.5g}", *shown, *more])


def _term(degrees: Array, names: tuple[str, ...]) -> str:
    return "*".join(name.replace("{}", str(degree), 1) for degree, name in zip(degrees, names, strict=True) if degree)
