"""Expectations of functions that have kinks or many waves, which a marginal's own quadrature would miss."""

import numpy as np

from glamkit.core.inputs.density_rule import panel_rule
from glamkit.core.inputs.marginal import Marginal, ScipyMarginal
from glamkit.core.support.arrays import Array

_NODES_A_PANEL = 10  # of the marginal's own rule, which crowd at the density's jumps and poles; half of its panel
_NARROW = 1e-8  # relative to its place; the marginal's rule stops halving a panel at a tenth of this
_LEAST_MASS = 1e-12  # a difference of the cdf cannot tell less


def has_density(marginal: Marginal) -> bool:
    """Whether `rule_with_breaks` can refine the marginal. Any other is known by its own nodes alone."""
    return isinstance(marginal, ScipyMarginal) and not marginal.is_discrete


def bounds(marginal: Marginal, tail: float) -> tuple[float, float]:
    """The marginal's ends; on a side that has none, the value with the probability `tail` beyond it."""
    lower, upper = marginal.support()
    lower = lower if lower > -np.inf else float(marginal.ppf(np.array(tail)))
    upper = upper if upper < np.inf else float(marginal.isf(np.array(tail)))
    return lower, upper


def rule_with_breaks(marginal: Marginal, breaks: Array) -> tuple[Array, Array]:
    """Nodes and weights for functions that are smooth and gentle from each break to the next."""
    nodes, weights = marginal.quadrature()
    if not isinstance(marginal, ScipyMarginal) or marginal.is_discrete:
        return nodes, weights
    lower, upper = marginal.support()
    ends = [lower if np.isfinite(lower) else nodes[0], upper if np.isfinite(upper) else nodes[-1]]
    edges = np.unique(np.clip(np.concatenate([nodes[::_NODES_A_PANEL], breaks, ends]), ends[0], ends[1]))
    nodes, widths = panel_rule(edges)
    weights = widths * np.nan_to_num(marginal.pdf(nodes), nan=0.0, posinf=0.0)
    weights = _with_exact_masses(marginal, edges, weights.reshape(len(edges) - 1, -1)).ravel()
    kept = weights > 0
    return nodes[kept], weights[kept] / weights.sum()


def _with_exact_masses(marginal: Marginal, edges: Array, by_panel: Array) -> Array:
    """Nodes miss mass beside a pole of the density, so the narrow panels there take theirs from the cdf."""
    masses = by_panel.sum(axis=1)
    is_narrow = np.diff(edges) <= _NARROW * np.abs(edges[1:])
    panels = np.flatnonzero(is_narrow & (masses > _LEAST_MASS))
    exact = marginal.cdf(edges[panels + 1]) - marginal.cdf(edges[panels])
    factors = np.ones(len(masses))
    factors[panels] = np.maximum(exact, 0) / masses[panels]
    return by_panel * factors[:, None]
