"""Each run scored against its predicted law: the evidence that a check is drawn from."""

import zlib
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.laws.distribution import NORMAL_IQR, Distribution
from glamkit.core.laws.warped import Log, Warped
from glamkit.core.support.arrays import BLOCK, Array
from glamkit.metrics.crps import crps_values

TIE_SEED = 0x7C3A9E51D2B4  # not a seed that users choose, or ties would be broken by the very noise of their runs


@attrs.frozen(eq=False)
class Scores:
    """One value a run of each of these.

    Attributes:
        y: The output, moved at random within its step if outputs are rounded.
        pit: The predicted probability of a smaller output, likewise drawn within the step.
        in_logs: Whether the model describes log y. That is then its own scale, and otherwise y is.
        own_y: The output on that scale.
        own_crps: The CRPS on that scale.
        normal_crps: That of a normal law with the predicted mean and variance.
        centre: Halfway between the predicted quartiles.
        width: The predicted interquartile range.
        has_valley: Whether the predicted density has two modes.
    """

    y: Array
    pit: Array
    log_density: Array
    crps: Array
    in_logs: Array
    own_y: Array
    own_crps: Array
    normal_crps: Array
    centre: Array
    width: Array
    has_valley: Array

    @classmethod
    def joined(cls, parts: Sequence["Scores"]) -> "Scores":
        """The scores of several sets of runs, one after another."""
        return cls(*map(np.concatenate, zip(*map(attrs.astuple, parts), strict=True)))

    def __getitem__(self, rows: Array) -> "Scores":
        return Scores(*(column[rows] for column in attrs.astuple(self)))


def score(law: Distribution, y: Array, step: float) -> Scores:
    """Score each run, a block at a time to bound the memory. Outputs are taken as rounded to `step`."""
    chances = np.random.default_rng([TIE_SEED, zlib.crc32(y.tobytes())]).random(len(y))
    blocks = [slice(start, start + BLOCK) for start in range(0, len(y), BLOCK)]
    with np.errstate(over="ignore", invalid="ignore"):  # a wild extrapolation earns an infinite score
        return Scores.joined([_score_block(law[at], y[at], step, chances[at]) for at in blocks])


def _score_block(law: Distribution, y: Array, step: float, chances: Array) -> Scores:
    centre, width = _quartiles(law)
    crps = crps_values(law, y)
    # A law of log y often leaves y without a mean and a CRPS, so it meets its rivals on its own scale.
    own_law = law.latent if isinstance(law, Warped) and law.warp == Log() else law
    own_y = y if own_law is law else np.log(np.maximum(y, 1e-300))
    mean, sd = _normal_rival(own_law)
    z = (own_y - mean) / sd
    # The randomised PIT is uniform under a right model, however coarse the rounding.
    below = law.cdf(y - step / 2)
    return Scores(
        y=y + step * (chances - 0.5),
        pit=below + chances * (law.cdf(y + step / 2) - below) if step else below,
        log_density=law.logpdf(y),
        crps=crps,
        in_logs=np.full(len(y), own_law is not law),
        own_y=own_y,
        own_crps=crps if own_law is law else crps_values(own_law, own_y),
        normal_crps=(own_y - mean) * (2 * special.ndtr(z) - 1) + sd * (2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)),
        centre=centre,
        width=width,
        has_valley=_has_valley(own_law, mean, sd),
    )


def _quartiles(law: Distribution) -> tuple[Array, Array]:
    lower, upper = law.interval(0.5)
    return (lower + upper) / 2, np.maximum(upper - lower, 1e-300)


def _normal_rival(law: Distribution) -> tuple[Array, Array]:
    """The mean and standard deviation; where there are none, those of a normal law with the same quartiles."""
    mean, sd = np.array(law.mean()), np.array(law.std())
    lacking = np.flatnonzero(~(np.isfinite(mean) & np.isfinite(sd) & (sd > 0)))
    if lacking.size:
        mean[lacking], width = _quartiles(law[lacking])
        sd[lacking] = width / NORMAL_IQR
    return mean, sd


def _has_valley(law: Distribution, mean: Array, sd: Array) -> Array:
    """Whether a stretch of outputs has clearly less probability than stretches on both sides of it."""
    mass = np.diff(law.cdf(mean + sd * np.linspace(-4.5, 4.5, 25)[:, None]), axis=0)
    peaks = np.minimum(np.maximum.accumulate(mass), np.maximum.accumulate(mass[::-1])[::-1])
    return np.asarray(((mass < 0.7 * peaks) & (peaks > 0.02)).any(axis=0))


def rounding_step(y: Array) -> float:
    """The step of outputs that lie on a lattice, as counts do, and tie often; 0 for others."""
    gaps = np.diff(np.unique(y))
    if not 2 <= len(gaps) < 0.9 * len(y):
        return 0.0
    steps = gaps / gaps.min()
    near = steps[steps < 20]  # over longer gaps, the error in printed digits adds up
    if len(near) < len(gaps) / 2 or np.mean(np.abs(near - np.round(near)) < 0.01) < 0.95:
        return 0.0
    return float(gaps.min())


def constant_crps(y: Array, weights: Array) -> float:
    """The CRPS of the best law that ignores the inputs: half the mean distance between two runs."""
    order = np.argsort(y)
    shares = weights[order] / weights.sum()
    below = np.cumsum(shares)[:-1]
    distinct_pairs = 1 - shares @ shares
    return float(np.diff(y[order]) @ (below * (1 - below)) / distinct_pairs) if distinct_pairs > 0 else 0.0
