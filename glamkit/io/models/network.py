"""A member's learned feature in a group of a model file."""

from collections.abc import Sequence

import numpy as np

from glamkit.core.expansions.expansion import Expansion
from glamkit.core.expansions.functions import Functions
from glamkit.core.expansions.network import SHAPES, Network, Unit
from glamkit.core.support.arrays import Array
from glamkit.core.support.limits import MAX_TERMS
from glamkit.io.models.nodes import Reader, Writer

_MOST_UNITS = 100  # far more than a fit gives


def write_network(group: Writer, network: Network) -> None:
    """Its trend, its units and its uncertainty."""
    group.arrays(terms=network.trend.terms.astype(np.uint8), coefficients=network.trend.coefficients, root=network.root)
    if network.move is not None:
        group.arrays(move=network.move)
    for index, unit in enumerate(network.units):
        own = group.group("units").group(index)
        own.set(shape=unit.shape, height=unit.height)
        own.arrays(weights=unit.weights, free=unit.free.astype(np.uint8))


def read_network(group: Reader, functions: Sequence[Functions]) -> Network:
    """The network on inputs with these functions."""
    trend = read_expansion(group, functions, MAX_TERMS)
    units = tuple(_read_unit(own, len(functions)) for own in group.numbered("units", _MOST_UNITS))
    size = len(trend.terms) + sum(len(unit.parameters) for unit in units)
    move = group.array("move", (size,)) if group.has("move") else None
    return Network(trend, units, group.array("root", (size, size)), move)


def read_expansion(group: Reader, functions: Sequence[Functions], most_terms: int) -> Expansion:
    """The `terms` and `coefficients` of a group."""
    terms = read_terms(group, functions, range(1, most_terms + 1))
    return Expansion(terms, group.array("coefficients", (len(terms),)))


def read_terms(group: Reader, functions: Sequence[Functions], count: range) -> Array:
    """The `terms` of a group."""
    terms = group.array("terms", (count, len(functions)), whole=True)
    if (terms > [own.degree for own in functions]).any():
        raise group.fault("terms", "has a degree beyond its input's functions")
    return terms


def _read_unit(group: Reader, n_inputs: int) -> Unit:
    shape, height = group.text("shape"), group.number("height")
    if shape not in SHAPES or not np.isfinite(height):
        raise group.fault("shape", f"must be one of {', '.join(SHAPES)}, with a finite height")
    weights = group.array("weights", (range(1, 2 if shape == "step" else n_inputs + 2), n_inputs + 1))
    return Unit(shape, height, weights, group.array("free", weights.shape, whole=True) > 0)
