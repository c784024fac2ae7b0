"""Scores at quadrature nodes, with each component replaced by the logistic law of the same quartiles.

The logistic law is the GLD with λ3 = λ4 = 0, where all four scores have a closed form. Unlike a sum
of the components' own information, this shows how little the runs say where components overlap.
"""

import numpy as np
from scipy import special

from glamkit_mixture.layout import Array

_NORMAL_NODES, _MASSES = special.roots_hermitenorm(9)
_NODES = special.logit(special.ndtr(_NORMAL_NODES))


def proxy_scores(components: Array, log_weights: Array) -> tuple[Array, Array, Array]:
    """Scores (K, 4, Q, n), the components' shares of the density (K, Q, n), and the nodes' masses (Q, n).

    `components` holds (λ1, log λ2, λ3, λ4) with shape (K, 4, n). Each component brings its own nodes.
    """
    l1, log_l2, left, right = components.transpose(1, 0, 2)
    quartile_range = sum(special.boxcox(0.75, shape) - special.boxcox(0.25, shape) for shape in (left, right))
    rate = np.exp(np.clip(log_l2, -300, 300)) * 2 * np.log(3) / quartile_range
    n_runs = l1.shape[1]
    y = (l1[:, None] + _NODES[:, None] / rate[:, None]).reshape(-1, n_runs)
    masses = (np.exp(log_weights)[:, None] * _MASSES[:, None] / _MASSES.sum()).reshape(-1, n_runs)

    t = np.clip(rate[:, None] * (y - l1[:, None]), -200, 200)
    log_u = np.minimum(t, 0) - np.log1p(np.exp(-np.abs(t)))
    log_v, u = log_u - t, np.exp(log_u)
    pull = 2 * u - 1
    scores = [rate[:, None] * pull, 1 - pull * t, (pull * log_u / 2 + u - 1) * log_u, -(pull * log_v / 2 + u) * log_v]
    shares = special.softmax((log_weights + np.log(rate))[:, None] + log_u + log_v, axis=0)
    return np.stack(scores, axis=1), shares, masses
