"""A density network in a group of a model file."""

import numpy as np

from glamkit.core.fitting.density_network import SHARED_OUTPUTS, DensityNetwork, LastLayerError, Layers
from glamkit.core.support.limits import MAX_TERMS
from glamkit.io.models.functions import read_functions, write_functions
from glamkit.io.models.glam import read_scale, read_terms, write_scale
from glamkit.io.models.nodes import Reader, Writer

# Each is far more than a fit gives. They bound the memory of a prediction and the time of a bootstrap.
_MOST_NETWORKS, _MOST_UNITS, _MOST_PARTS, _MOST_STEPS = 20, 256, 16, 100_000


def write_density_network(group: Writer, network: DensityNetwork) -> None:
    """Its functions, scale, layers and error."""
    for index, functions in enumerate(network.functions):
        write_functions(group.group("inputs").group(index), functions)
    write_scale(group, network.warp, network.reach)
    group.arrays(terms=network.terms.astype(np.uint8))
    group.set(shift=network.shift, scale=network.scale, least_weight=network.least_weight)
    group.set(steps=network.steps, degrees_of_freedom=network.degrees_of_freedom)
    group.group("layers").arrays(**{str(index): layer for index, layer in enumerate(network.layers)})
    if (error := network.error) is not None:
        group.group("error").arrays(output_axes=error.output_axes, sds=error.sds, feed_axes=error.feed_axes)


def read_density_network(group: Reader, n_inputs: int) -> DensityNetwork:
    """The network in a group, every part checked against the others."""
    functions = tuple(read_functions(group.group("inputs").group(str(index))) for index in range(n_inputs))
    terms = read_terms(group, functions, range(MAX_TERMS + 1)).astype(int)
    if (terms < 0).any():
        raise group.fault("terms", "has a negative degree")
    layers = _read_layers(group.group("layers"), len(terms))
    shift, scale, least_weight = map(group.number, ("shift", "scale", "least_weight"))
    if not (np.isfinite(shift) and 0 < scale < np.inf and 0 < least_weight < 1):
        raise group.fault("scale", "must be positive and finite, with a finite shift and a least weight below 1")
    warp, reach = read_scale(group)
    if reach is None:
        raise group.fault("reach", "is missing")
    steps, degrees_of_freedom = group.count("steps", _MOST_STEPS), group.number("degrees_of_freedom")
    error = _read_error(group.group("error"), *layers[2].shape) if group.has("error") else None
    return DensityNetwork(
        functions, terms, layers, shift, scale, warp, reach, least_weight, steps, degrees_of_freedom, error
    )


def _read_layers(group: Reader, n_terms: int) -> Layers:
    units = range(1, _MOST_UNITS + 1)
    outputs = range(SHARED_OUTPUTS + 3, SHARED_OUTPUTS + 3 * _MOST_PARTS + 1, 3)
    first = group.array("0", (range(1, _MOST_NETWORKS + 1), units, n_terms + 1))
    second = group.array("1", (len(first), units, first.shape[1] + 1))
    return first, second, group.array("2", (len(first), outputs, second.shape[1] + n_terms + 1))


def _read_error(group: Reader, n_networks: int, n_outputs: int, n_feeds: int) -> LastLayerError:
    return LastLayerError(
        group.array("output_axes", (n_networks, n_outputs, n_outputs)),
        group.array("sds", (n_networks, n_outputs, n_feeds)),
        group.array("feed_axes", (n_networks, n_feeds, n_feeds)),
    )
