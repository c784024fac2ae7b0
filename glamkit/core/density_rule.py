"""Adaptive Gauss quadrature against a continuous density, accurate for moments of high order."""

from typing import Any

import numpy as np
from scipy import special

from glamkit.core.arrays import Array

_NODES, _WEIGHTS = special.roots_sh_legendre(20)
_MAX_PANELS = 20_000


def density_rule(marginal: Any) -> tuple[Array, Array]:
    """Increasing nodes and their weights. Panels are halved until their mass settles, which finds kinks."""
    edges = _first_edges(marginal)
    left, right = edges[:-1], edges[1:]
    nodes, weights = [], []
    for depth in range(45):
        middle = (left + right) / 2
        x, w = _panels(marginal, left, right)
        mass = w.sum(axis=1)
        halves = _panels(marginal, left, middle)[1].sum(axis=1) + _panels(marginal, middle, right)[1].sum(axis=1)
        rough = np.abs(mass - halves) > 1e-11 * halves + 1e-300
        at_resolution = right - left < 1e-9 * np.abs(middle)
        split = rough & ~at_resolution & (depth < 44) & (len(left) < _MAX_PANELS)
        # What stays rough holds a jump or a pole of the density: its mass comes from the cdf.
        stuck = np.flatnonzero(rough & ~split & (mass > 1e-14))
        exact = marginal.cdf(right[stuck]) - marginal.cdf(left[stuck])
        w[stuck] *= (np.maximum(exact, 0) / mass[stuck])[:, None]
        nodes.append(x[~split].ravel())
        weights.append(w[~split].ravel())
        left, right = (
            np.concatenate([left[split], middle[split]]),
            np.concatenate([middle[split], right[split]]),
        )
        if not left.size:
            break
    x, w = np.concatenate(nodes), np.concatenate(weights)
    order = np.argsort(x)
    order = order[w[order] > 0]
    return x[order], w[order] / w.sum()


def _first_edges(marginal: Any) -> Array:
    """Quantiles in the bulk, and steps that grow by half each time along an unbounded tail."""
    tails = special.expit(-np.array([0.25, 0.75, 1.5, 2.5, 4, 6, 9, 12]))
    edges = np.unique(np.concatenate([marginal.ppf(tails), marginal.isf(tails)]))
    edges = edges[np.isfinite(edges)]
    width = float(marginal.isf(np.array(0.25)) - marginal.ppf(np.array(0.25)))
    steps = width * (1.5 ** np.arange(1, 170) - 1)
    lower, upper = marginal.support()
    edges = np.unique(np.clip(np.concatenate([edges[0] - steps, edges, edges[-1] + steps]), lower, upper))
    return edges


def _panels(marginal: Any, left: Array, right: Array) -> tuple[Array, Array]:
    width = (right - left)[:, None]
    x = left[:, None] + width * _NODES
    return x, width * _WEIGHTS * np.nan_to_num(marginal.pdf(x), nan=0.0, posinf=0.0)
