"""Keeping a goal's points away from where the simulator fails.

A model stays unsure where no run succeeds, so a goal alone would send every round there.
"""

from collections.abc import Callable

import numpy as np
from scipy import spatial

from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.inputs.marginal import to_scores
from glamkit.core.support.arrays import Array

_NEIGHBOURS = 5  # a majority of them seldom fails by chance
_SPARES = 8  # proposals for each point that is to be replaced


def avoiding_failures(
    propose: Callable[[int], Array], n: int, inputs: Inputs, points: Array, has_failed: Array
) -> Array:
    """n proposed points. Those among mostly failed runs give way to further proposals that are less so."""
    batch = propose(n)
    if not has_failed.any():
        return batch
    tree = spatial.KDTree(_places(inputs, points))

    def risk(proposals: Array) -> Array:
        nearest = tree.query(_places(inputs, proposals), k=range(1, min(_NEIGHBOURS, len(points)) + 1))[1]
        return has_failed[nearest].mean(axis=1)

    is_doomed = risk(batch) > 0.5
    if not is_doomed.any():
        return batch
    spares = propose(_SPARES * int(is_doomed.sum()))
    safest = np.argsort(np.maximum(risk(spares), 0.5), kind="stable")[: is_doomed.sum()]
    return np.vstack([batch[~is_doomed], spares[safest]])


def _places(inputs: Inputs, points: Array) -> Array:
    """Coordinates in which distances make sense: a number's normal score, and a flag for each level of a category."""
    return np.column_stack(
        [
            x[:, None] == marginal.values if isinstance(marginal, Categorical) else to_scores(marginal, x)
            for marginal, x in zip(inputs.marginals, points.T, strict=True)
        ]
    ).astype(float)
