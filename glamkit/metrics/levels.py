"""A rule for integrals of quantile functions, which may be steep in the bulk and unbounded at the ends."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from glamkit.core.laws.distribution import Distribution, quantiles_at_logits
from glamkit.core.laws.empirical import Empirical
from glamkit.core.support.arrays import Array

_NODES, _WEIGHTS = special.roots_sh_legendre(4)
_EDGES = np.concatenate([np.arange(0, 2, 0.125), np.arange(2, 4, 0.25), np.geomspace(4, 300, 16)])
_MOST_STEPS = 256  # the steps of more replications are too small to need panels of their own
_CELLS_AT_ONCE = 2**19


def quantile_nodes(*laws: Distribution, reach: float = np.inf) -> Iterator[tuple[Array, list[Array]]]:
    """Blocks of (k, n) weights with each law's (k, n) quantiles. Over all blocks the weights add up to 1.

    The rule is Gauss's on panels in t = logit(u), for |t| up to `reach` or 300 (u = 10⁻¹³⁰). Panels
    end where the quantile function of a few replications jumps.
    """
    edges = [-_EDGES[reach >= _EDGES], _EDGES[reach >= _EDGES]]
    for law in laws:
        if isinstance(law, Empirical) and (steps := law.n_replications) and steps <= _MOST_STEPS:
            edges.append(special.logit(np.arange(1, steps) / steps))
    ends = np.unique(np.concatenate(edges))[:, None]
    widths = np.diff(ends, axis=0)
    t = (ends[:-1] + widths * _NODES).ravel()
    weights = (widths * _WEIGHTS).ravel() * special.expit(t) * special.expit(-t)
    weights /= weights.sum()
    step = max(1, _CELLS_AT_ONCE // len(laws[0]))
    for start in range(0, len(t), step):
        at = slice(start, start + step)
        with np.errstate(over="ignore"):
            quantiles = [quantiles_at_logits(law, t[at]) for law in laws]
        # A law with no `isf` of its own cannot resolve the far upper tail.
        usable = np.all(np.isfinite(quantiles), axis=0) | (np.abs(t[at, None]) < 34)
        yield weights[at, None] * usable, [np.where(usable, values, 0) for values in quantiles]
