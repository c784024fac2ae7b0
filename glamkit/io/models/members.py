"""One member in a group of a model file: a `Glam` with its family and its learned feature, or a density network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glamkit.compat.free_form import KNOT_LEVELS, FreeFormFamily
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion, stacked
from glamkit.core.expansions.functions import Functions
from glamkit.core.expansions.network import SHAPES, Network, Unit
from glamkit.core.fitting.family import Family
from glamkit.core.fitting.likelihood import Penalty
from glamkit.core.fitting.network_layers import SHARED_OUTPUTS, LastLayerError, Layers
from glamkit.core.fitting.standardise import Coefficients, warp_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import (
    MAX_FEATURE_UNITS,
    MAX_HIDDEN_UNITS,
    MAX_NETWORKS,
    MAX_PARTS,
    MAX_STEPS,
    MAX_TERMS,
)
from glamkit.fitting.settings import StoredComponent, UnavailableComponentError
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.nodes import Reader, Writer
from glamkit.members.density_network import DensityNetwork
from glamkit.members.glam import Glam
from glamkit.registry import BUILT_IN

_CURVE = "curve"  # the default's own family, which no hook announces
_SLACK = 1e-3  # in a correlation, for the rounding of an ill-conditioned inverse


def write_glam(group: Writer, glam: Glam) -> None:
    """Add a Glam to a group, which may be the root. It refers to nothing outside the group."""
    _write_family(group.group("family"), glam.family)
    for index, functions in enumerate(glam.functions):
        write_functions(group.group("inputs").group(index), functions)
    write_scale(group, glam.warp, glam.reach)
    if glam.network is not None:
        _write_network(group.group("network"), glam.network)
    _write_parameters(group.group("parameters"), glam)
    _write_uncertainty(group, glam.coefficients)


def read_glam(group: Reader, n_inputs: int, version: int) -> Glam:
    """The Glam in a group, every part checked against the others."""
    inputs = group.group("inputs")
    has_network = version > 1 and group.has("network")
    functions = tuple(read_functions(inputs.group(str(index))) for index in range(n_inputs + has_network))
    warp, reach = read_scale(group) if version > 1 else (None, (-np.inf, np.inf) if group.has("covariance") else None)
    network = _read_network(group.group("network"), functions[:-1]) if has_network else None
    parameters = group.numbered("parameters", MAX_TERMS)
    family = _read_family(group.group("family"), parameters)
    expansions = _read_expansions(parameters, functions)
    warp_of(family, warp)  # refuses two warps
    glam = Glam(family, functions, _read_coefficients(group, expansions), warp, network, reach)
    return glam if version > 2 else glam.as_of_format_2()


def write_scale(group: Writer, warp: Warp | None, reach: tuple[float, float] | None) -> None:
    """A member's warp and its reach, where it has them."""
    if warp is not None:
        _write_component(group.group("warp"), StoredComponent.of("warps", warp))
    if reach is not None:
        group.arrays(reach=reach)


def read_scale(group: Reader) -> tuple[Warp | None, tuple[float, float] | None]:
    """What `write_scale` wrote."""
    warp = _read_component(group.group("warp"), "warps") if group.has("warp") else None
    if not group.has("reach"):
        return warp, None
    lower, upper = group.array("reach", (2,), finite=False).tolist()
    if not lower < upper:
        raise group.fault("reach", "is not a lower and an upper end")
    return warp, (lower, upper)


def _write_family(group: Writer, family: Family) -> None:
    group.set(log_output=bool(family.log_output))
    if isinstance(family, FreeFormFamily):
        group.set(name=_CURVE, provider=BUILT_IN, cushion=family.cushion, temper=family.temper)
        group.arrays(base=family.base)
    else:
        _write_component(group, StoredComponent.of("families", family))


def _write_component(group: Writer, stored: StoredComponent) -> None:
    group.set(name=stored.name, provider=stored.provider)
    group.set_json(settings=stored.settings)


def _read_component(group: Reader, kind: str) -> Any:
    stored = StoredComponent(kind, group.text("name"), group.text("provider"), group.json("settings", dict))
    try:
        return stored.build()
    except ComponentError as error:
        raise UnavailableComponentError(str(error)) from error


def _write_parameters(parent: Writer, glam: Glam) -> None:
    for index, (parameter, expansion) in enumerate(zip(glam.family.parameters, glam.expansions, strict=True)):
        group = parent.group(index)
        group.set(name=parameter.name, role=parameter.role, link=parameter.link, floor=float(parameter.floor))
        group.arrays(terms=expansion.terms.astype(np.uint8), coefficients=expansion.coefficients)


def _write_uncertainty(group: Writer, fitted: Coefficients) -> None:
    if fitted.covariance is not None:
        group.arrays(covariance=fitted.covariance)
    if fitted.penalty is not None:
        group.group("penalty").arrays(centre=fitted.penalty.centre, precision=fitted.penalty.precision)


def _read_family(group: Reader, parameters: Sequence[Reader]) -> Family:
    name, provider = group.text("name"), group.text("provider")
    if (name, provider) == (_CURVE, BUILT_IN):
        base = group.array("base", KNOT_LEVELS.shape).tolist()
        family: Family = FreeFormFamily(base=base, cushion=group.number("cushion"), temper=group.number("temper"))
    else:
        family = _read_component(group, "families")
    saved = [(p.text("name"), p.text("role"), p.text("link"), p.number("floor")) for p in parameters]
    installed = [(p.name, p.role, p.link, p.floor) for p in family.parameters]
    differences = [
        f"{ours} where the file has {theirs!r:.200}"
        for ours, theirs in zip(installed, saved, strict=False)
        if ours != theirs
    ]
    if len(installed) != len(saved):
        differences.insert(0, f"{len(installed)} parameters where the file has {len(saved)}")
    if bool(family.log_output) != group.flag("log_output"):
        differences.append(f"log_output={family.log_output} where the file has the opposite")
    if differences:
        raise UnavailableComponentError(
            f"the installed family {name!r:.80} is not the one that was saved: it has {differences[0]}. "
            f"Use the version from {provider!r:.80} that the model was fitted with."
        )
    return family


def _read_expansions(parameters: Sequence[Reader], functions: Sequence[Functions]) -> list[Expansion]:
    expansions, room = [], MAX_TERMS
    for group in parameters:
        expansions.append(read_expansion(group, functions, room))
        room -= len(expansions[-1].terms)
    return expansions


def _read_coefficients(group: Reader, expansions: Sequence[Expansion]) -> Coefficients:
    values, penalty = stacked(expansions), None
    covariance = _read_semidefinite(group, "covariance", len(values)) if group.has("covariance") else None
    if group.has("penalty"):
        prior = group.group("penalty")
        penalty = Penalty(prior.array("centre", values.shape), _read_semidefinite(prior, "precision", len(values)))
    return Coefficients([expansion.terms for expansion in expansions], values, covariance, penalty)


def _read_semidefinite(group: Reader, name: str, size: int) -> Array:
    """Tests what takes one pass over the matrix; its users clip any negative eigenvalue that remains."""
    matrix = group.array(name, (size, size))
    roots = np.sqrt(np.diag(matrix))
    for row, column, root in zip(matrix, matrix.T, roots, strict=True):
        bound = root * roots
        if not ((np.abs(row) <= (1 + _SLACK) * bound) & (np.abs(row - column) <= _SLACK * bound)).all():
            raise group.fault(name, "is not symmetric and positive semidefinite")
    return matrix


def _write_network(group: Writer, network: Network) -> None:
    """Its trend, its units and its uncertainty."""
    group.arrays(terms=network.trend.terms.astype(np.uint8), coefficients=network.trend.coefficients, root=network.root)
    if network.move is not None:
        group.arrays(move=network.move)
    for index, unit in enumerate(network.units):
        own = group.group("units").group(index)
        own.set(shape=unit.shape, height=unit.height)
        own.arrays(weights=unit.weights, free=unit.free.astype(np.uint8))


def _read_network(group: Reader, functions: Sequence[Functions]) -> Network:
    """The network on inputs with these functions."""
    trend = read_expansion(group, functions, MAX_TERMS)
    units = tuple(_read_unit(own, len(functions)) for own in group.numbered("units", MAX_FEATURE_UNITS))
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
    if (terms < 0).any():
        raise group.fault("terms", "must hold whole degrees, but has a negative degree")
    if (terms > [own.degree for own in functions]).any():
        raise group.fault("terms", "has a degree beyond its input's functions")
    return terms


def _read_unit(group: Reader, n_inputs: int) -> Unit:
    shape, height = group.text("shape"), group.number("height")
    if shape not in SHAPES or not np.isfinite(height):
        raise group.fault("shape", f"must be one of {', '.join(SHAPES)}, with a finite height")
    weights = group.array("weights", (range(1, 2 if shape == "step" else n_inputs + 2), n_inputs + 1))
    return Unit(shape, height, weights, group.array("free", weights.shape, whole=True) > 0)


def write_density_network(group: Writer, network: DensityNetwork) -> None:
    """Its functions, scale, layers and error."""
    for index, functions in enumerate(network.functions):
        write_functions(group.group("inputs").group(index), functions)
    write_scale(group, network.warp, network.reach)
    group.arrays(terms=network.terms.astype(np.uint8))
    group.set(shift=network.shift, scale=network.scale, least_weight=network.least_weight)
    group.set(steps=network.steps, degrees_of_freedom=network.degrees_of_freedom)
    write_layers(group, network.layers, network.error)


def write_layers(group: Writer, layers: Layers, error: LastLayerError | None) -> None:
    """Some networks' weights, and the error of the last."""
    group.group("layers").arrays(**{str(index): layer for index, layer in enumerate(layers)})
    if error is not None:
        group.group("error").arrays(output_axes=error.output_axes, sds=error.sds, feed_axes=error.feed_axes)


def read_density_network(group: Reader, n_inputs: int) -> DensityNetwork:
    """The network in a group, every part checked against the others."""
    functions = tuple(read_functions(group.group("inputs").group(str(index))) for index in range(n_inputs))
    terms = read_terms(group, functions, range(MAX_TERMS + 1)).astype(int)
    layers, error = read_layers(group, len(terms))
    shift, scale, least_weight = map(group.number, ("shift", "scale", "least_weight"))
    if not (np.isfinite(shift) and 0 < scale < np.inf and 0 < least_weight < 1):
        raise group.fault("scale", "must be positive and finite, with a finite shift and a least weight below 1")
    warp, reach = read_scale(group)
    if reach is None:
        raise group.fault("reach", "is missing")
    steps, degrees_of_freedom = group.count("steps", MAX_STEPS), group.number("degrees_of_freedom")
    return DensityNetwork(
        functions, terms, layers, shift, scale, warp, reach, least_weight, steps, degrees_of_freedom, error
    )


def read_layers(parent: Reader, n_terms: int) -> tuple[Layers, LastLayerError | None]:
    """Those of networks that see so many features."""
    group, units = parent.group("layers"), range(1, MAX_HIDDEN_UNITS + 1)
    outputs = range(SHARED_OUTPUTS + 3, SHARED_OUTPUTS + 3 * MAX_PARTS + 1, 3)
    first = group.array("0", (range(1, MAX_NETWORKS + 1), units, n_terms + 1))
    second = group.array("1", (len(first), units, first.shape[1] + 1))
    last = group.array("2", (len(first), outputs, second.shape[1] + n_terms + 1))
    return (first, second, last), _read_error(parent.group("error"), *last.shape) if parent.has("error") else None


def _read_error(group: Reader, n_networks: int, n_outputs: int, n_feeds: int) -> LastLayerError:
    return LastLayerError(
        group.array("output_axes", (n_networks, n_outputs, n_outputs)),
        group.array("sds", (n_networks, n_outputs, n_feeds)),
        group.array("feed_axes", (n_networks, n_feeds, n_feeds)),
    )
