"""Adaptive Gauss quadrature against a continuous density, accurate for moments of high order."""

from typing import Any

import numpy as np
from scipy import special

from glamkit.core.support.arrays import Array

_GAUSS = special.roots_sh_legendre(20)
_MAX_PANELS = 20_000
_TAIL_LOGITS = np.array([0.25, 0.75, 1.5, 2.5, 4, 6, 9, 12])


def _lobatto(count: int) -> tuple[Array, Array]:
    """Lobatto's rule on [0, 1]. Its ends are moved just inside, to the panel's own side of a jump there."""
    nodes = np.concatenate([[-1], special.roots_jacobi(count - 2, 1, 1)[0], [1]])
    weights = 1 / (count * (count - 1) * special.eval_legendre(count - 1, nodes) ** 2)
    return np.clip((nodes + 1) / 2, 1e-13, 1 - 1e-13), weights


# A second opinion on a panel's mass. It must look at the ends: Gauss nodes miss a jump close to one.
_LOBATTO = _lobatto(21)


def density_rule(marginal: Any) -> tuple[Array, Array]:
    """Increasing nodes and their weights. Panels are halved until their mass settles, which finds kinks."""
    x, w = _refined(marginal, _first_edges(marginal, special.expit(-_TAIL_LOGITS)))
    if w.sum() < 1 - 1e-7:  # a narrow peak lies between the nodes, and closer quantiles will land on it
        tails = np.append(np.linspace(0.5, 0, 1000, endpoint=False), np.geomspace(5e-4, 1e-8, 100))
        x, w = _refined(marginal, _first_edges(marginal, tails))
    order = np.argsort(x)
    order = order[w[order] > 0]
    return x[order], w[order] / w.sum()


def panel_rule(edges: Array) -> tuple[Array, Array]:
    """Gauss nodes and weights for a plain integral over the panels between increasing edges."""
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * _GAUSS[0]).ravel(), (widths * _GAUSS[1]).ravel()


def _refined(marginal: Any, edges: Array) -> tuple[Array, Array]:
    left, right = edges[:-1], edges[1:]
    nodes, weights = [], []
    for depth in range(45):
        middle = (left + right) / 2
        x, w = _panels(marginal, left, right, _GAUSS)
        mass = w.sum(axis=1)
        underflow = 1e-300 * np.maximum(right - left, 1)
        rough = np.abs(mass - _panels(marginal, left, right, _LOBATTO)[1].sum(axis=1)) > 1e-11 * mass + underflow
        at_resolution = right - left < 1e-9 * np.abs(middle)
        split = rough & ~at_resolution & (depth < 44) & (len(left) < _MAX_PANELS)
        # What stays rough holds a jump or a pole of the density: its mass comes from the cdf.
        stuck = np.flatnonzero(rough & ~split & (mass > 1e-14))
        if stuck.size:
            ends = np.array([left[stuck], right[stuck]])
            below, above = marginal.cdf(ends), marginal.sf(ends)
            exact = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
            w[stuck] *= (np.maximum(exact, 0) / mass[stuck])[:, None]
        nodes.append(x[~split].ravel())
        weights.append(w[~split].ravel())
        left, right = np.concatenate([left[split], middle[split]]), np.concatenate([middle[split], right[split]])
        if not left.size:
            break
    return np.concatenate(nodes), np.concatenate(weights)


def _first_edges(marginal: Any, tails: Array) -> Array:
    """Quantiles in the bulk, and steps that grow geometrically along an unbounded tail."""
    edges = np.unique(np.concatenate([marginal.ppf(tails), marginal.isf(tails)]))
    edges = edges[np.isfinite(edges)]
    width = float(marginal.isf(np.array(0.25)) - marginal.ppf(np.array(0.25)))
    steps = width * (1.5 ** np.arange(1, 170) - 1)
    if (marginal.pdf(np.array([edges[0] - steps[-1], edges[-1] + steps[-1]])) * steps[-1] > 1e-60).any():
        steps = np.append(steps, np.geomspace(steps[-1], max(1e250 * min(width, 1), steps[-1]), 400))  # a power law
    lower, upper = marginal.support()
    return np.unique(np.clip(np.concatenate([edges[0] - steps, edges, edges[-1] + steps]), lower, upper))


def _panels(marginal: Any, left: Array, right: Array, rule: tuple[Array, Array]) -> tuple[Array, Array]:
    width = (right - left)[:, None]
    x = left[:, None] + width * rule[0]
    return x, width * rule[1] * np.nan_to_num(marginal.pdf(x), nan=0.0, posinf=0.0)
