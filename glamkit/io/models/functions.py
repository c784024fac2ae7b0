"""One input's functions in a model file."""

import numpy as np

from glamkit.core.expansions.functions import Contrasts, Functions, Polynomials
from glamkit.core.support.limits import MAX_DEGREE, MAX_LEVELS
from glamkit.io.models.nodes import Reader, Writer
from glamkit.io.models.owned import BASES


def write_functions(group: Writer, functions: Functions) -> None:
    """Polynomials are part of the format, so they open without the basis that made them."""
    if isinstance(functions, Polynomials) and is_recurrence(functions):
        _write_polynomials(group.group("polynomials"), functions)
    elif isinstance(functions, Contrasts):
        group.group("contrasts").arrays(values=functions.levels, table=functions.table)
    else:
        BASES.write(group.group("functions"), functions)


def read_functions(group: Reader) -> Functions:
    """The functions in an input's group."""
    if group.has("contrasts") and not group.has("polynomials"):
        return _read_contrasts(group.group("contrasts"))
    if group.has("functions") and not group.has("polynomials"):
        return BASES.read(group.group("functions"))
    return _read_polynomials(group.group("polynomials"))


def is_recurrence(functions: Functions) -> bool:
    """Whether they are `Polynomials` and no more. A subclass that computes other values is a kind of its own."""
    return all(getattr(type(functions), name, None) is getattr(Polynomials, name) for name in ("values", "variable"))


def _read_contrasts(group: Reader) -> Contrasts:
    levels = group.array("values", (range(1, MAX_LEVELS + 1),))
    if (np.diff(levels) <= 0).any():
        raise group.fault("values", "must be in rising order")
    return Contrasts(levels, group.array("table", (len(levels) - 1, len(levels))))


def _write_polynomials(group: Writer, polynomials: Polynomials) -> None:
    group.set(shift=polynomials.shift, scale=polynomials.scale, warp=polynomials.warp)
    group.set(span=np.array(polynomials.span, float))
    group.arrays(alpha=polynomials.alpha, beta=polynomials.beta)


def _read_polynomials(group: Reader) -> Polynomials:
    alpha = group.array("alpha", (range(MAX_DEGREE + 1),))
    return Polynomials(
        alpha,
        group.array("beta", alpha.shape),
        shift=group.number("shift"),
        scale=group.number("scale"),
        warp=group.text("warp"),
        span=group.interval("span"),
    )
