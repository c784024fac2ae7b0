"""What the scores' integrals need: a rule for steep quantile functions, and the places where a cdf jumps."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.empirical import Empirical
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.support.arrays import Array

_NODES, _WEIGHTS = special.roots_sh_legendre(4)
_EDGES = np.concatenate([np.arange(0, 2, 0.125), np.arange(2, 4, 0.25), np.geomspace(4, 300, 16)])
_MOST_STEPS = 256  # the steps of more replications are too small to need panels of their own
_CELLS_AT_ONCE = 2**19

_WINDOW = 32  # steps on each side of the median; ignoring the rounding further out errs by about 1e-4 of a score


def quantile_nodes(*laws: Distribution, reach: float = np.inf) -> Iterator[tuple[Array, list[Array]]]:
    """Blocks of (k, n) weights with each law's (k, n) quantiles. Over all blocks the weights add up to 1.

    The rule is Gauss's on panels in t = logit(u), for |t| up to `reach` or 300 (u = 10⁻¹³⁰). Panels
    end where a quantile function jumps or bends: at the levels of a few replications, of steps and of bounds.
    """
    own = _EDGES[reach >= _EDGES, None]
    edges = [-own[1:], own, *(np.clip(_logits_of_jumps(law), -own[-1], own[-1]) for law in laws)]
    columns = max(part.shape[1] for part in edges)
    ends = np.sort(np.concatenate([np.broadcast_to(part, (len(part), columns)) for part in edges]), axis=0)
    ends = ends[np.append(True, np.diff(ends, axis=0).any(axis=1)), None]
    widths = np.diff(ends, axis=0)
    t = (ends[:-1] + widths * _NODES[:, None]).reshape(-1, columns)
    weights = (widths * _WEIGHTS[:, None]).reshape(-1, columns) * special.expit(t) * special.expit(-t)
    weights /= weights.sum(axis=0)
    step = max(1, _CELLS_AT_ONCE // len(laws[0]))
    for start in range(0, len(t), step):
        at = slice(start, start + step)
        with np.errstate(over="ignore"):
            quantiles = [_quantiles(law, t[at]) for law in laws]
        # A law with no `isf` of its own cannot resolve the far upper tail.
        usable = (np.all(np.isfinite(quantiles), axis=0) | (np.abs(t[at]) < 34)) & (weights[at] > 0)
        yield weights[at] * usable, [np.where(usable, values, 0) for values in quantiles]


def _logits_of_jumps(law: Distribution) -> Array:
    """The levels at which point masses begin or end: a column for each law, or one for all."""
    if isinstance(law, Empirical) and (steps := law.n_replications) and steps <= _MOST_STEPS:
        return special.logit(np.arange(1, steps) / steps)[:, None]
    jumps = Jumps.of(law)
    if not jumps.places.size:
        return np.empty((0, 1))
    places = np.concatenate([jumps.places, np.nextafter(jumps.bounds, -np.inf)])
    with np.errstate(divide="ignore"):
        return np.log(law.cdf(places)) - np.log(law.sf(places))


def _quantiles(law: Distribution, t: Array) -> Array:
    """Quantiles at the levels expit(t), each from its own tail."""
    values, tails = np.zeros((len(t), len(law))), special.expit(-np.abs(t))
    for quantile, is_own in ((law.ppf, t <= 0), (law.isf, t > 0)):
        if (rows := is_own.any(axis=1)).any():
            values[rows] = np.where(is_own[rows], quantile(tails[rows]), values[rows])
    return values


def on_steps(law: Distribution, y: Array) -> Array:
    """The runs as the law spells them: 3 · 0.1 is its step 0.3, and not just above it."""
    seen = latent_and_observation(law)[1]
    return np.where(seen.is_possible(y), seen.observe(y), y) if seen.step else y


@attrs.frozen(eq=False)
class Jumps:
    """The jumps of n laws.

    Attributes:
        bounds: The finite ones, of shape (b, n).
        steps: The steps around each law's middle, of shape (k, n). There are none if it is not rounded.
    """

    law: Distribution
    bounds: Array
    steps: Array

    @classmethod
    def of(cls, law: Distribution) -> "Jumps":
        seen = latent_and_observation(law)[1]
        ends = np.array([seen.lower, seen.upper])
        bounds = np.tile(ends[np.isfinite(ends), None], len(law))
        if not seen.step:
            return cls(law, bounds, np.empty((0, len(law))))
        positions = np.round(seen.position(law.median())) + np.arange(-_WINDOW, _WINDOW + 1)[:, None]
        return cls(law, bounds, np.clip(seen.value(positions), seen.lower, seen.upper))

    @property
    def places(self) -> Array:
        """The bounds and the steps."""
        return np.concatenate([self.bounds, self.steps])

    def cdf_between(self, rows: Array, z: Array) -> Array:
        """The cdf of each law of `rows` on its column of z, which rises and has none of `places` inside it.

        A flat stretch takes one evaluation. Beyond the listed steps, the latent cdf stands in for the staircase.
        """
        latent, seen = latent_and_observation(self.law)
        middle = z[len(z) // 2]
        is_flat = (middle < seen.lower) | (middle > seen.upper)
        if seen.step:
            is_flat |= (middle > self.steps[0, rows]) & (middle < self.steps[-1, rows])
        values = np.empty(z.shape)
        if is_flat.any():
            values[:, is_flat] = self.law[rows[is_flat]].cdf(middle[is_flat])
        if not is_flat.all():
            values[:, ~is_flat] = latent[rows[~is_flat]].cdf(z[:, ~is_flat])
        return values
