"""Designs that can grow without moving a point."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from glamkit.campaigns import streams
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array

DESIGNS = ("lhs", "sobol", "random")
_EDGE = 2.0**-53


def new_sites(inputs: Inputs, design: str, seed: int, earlier: Sequence[int], n: int) -> Array:
    """The points that bring a design to size n. `earlier` lists the sizes it has had."""
    kept = earlier[-1] if earlier else 0
    if design != "lhs":
        return inputs.sample(n, design=design, rng=streams.stream(seed, streams.DESIGN, 0))[kept:]
    # The cube is drawn again because discrete inputs cannot be mapped back to it. If a later numpy
    # draws another, the new points are still uniform: they only fill the gaps less well.
    cube = np.empty((0, len(inputs)))
    for size in (*earlier, n):
        rng = streams.stream(seed, streams.DESIGN, len(cube))
        cube = np.vstack([cube, np.column_stack([_in_empty_strata(column, size, rng) for column in cube.T])])
    return inputs.from_normal(special.ndtri(np.clip(cube[kept:], _EDGE, 1 - _EDGE)))


def _in_empty_strata(taken: Array, size: int, rng: np.random.Generator) -> Array:
    """New values in (0, 1), each alone in one of `size` equal strata."""
    empty = np.setdiff1d(np.arange(size), (taken * size).astype(int))
    strata = rng.permutation(empty)[: size - len(taken)]
    return (strata + rng.random(len(strata))) / size
