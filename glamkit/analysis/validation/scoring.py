"""Each run scored against its predicted distribution: the evidence that a check is drawn from."""

import zlib
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import special, stats

from glamkit.core.distributions.distribution import NORMAL_IQR, Distribution
from glamkit.core.distributions.observed import Observed, latent_and_observation, roughly
from glamkit.core.distributions.scipy_law import ScipyLaw
from glamkit.core.distributions.warped import Log, Warped
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.intervals import levels_of_runs, log_likelihoods
from glamkit.core.fitting.runs import Runs, select, sides_of
from glamkit.core.support.arrays import BLOCK, TINY, Array, are_counts
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.diagnostics.residuals import TIE_SEED
from glamkit.metrics.crps import crps_values
from glamkit.metrics.integration import on_steps

FEW_RUNS = 50
WEAK_CHECK = Diagnostic(
    "weak-check", f"With fewer than {FEW_RUNS} runs the scores are rough, and only a gross fault can show."
)
TRAINING_RUNS = Diagnostic(
    "training-runs",
    "These seem to be the training runs, which flatter the emulator.",
    "For honest scores, check new runs or use cross-validation.",
)


@attrs.frozen(eq=False)
class Scores:
    """One value a run of each of these.

    Attributes:
        y: The output, moved at random within its step if outputs are rounded.
        pit: The predicted probability of a smaller output, likewise drawn within the step, the point mass or the
            censored side.
        is_possible: Whether the model's bounds and step allow the output.
        on_mass: Whether the model has a point mass there.
        on_bound: Whether the output lies on one of the model's bounds.
        is_rescaled: Whether the model has a warp, or has tried some.
        in_logs: Whether the model describes log y. That is then its own scale, and otherwise y is.
        own_y: The output on that scale, clipped to the range in which every run is known.
        own_crps: The CRPS on that scale.
        normal_crps: That of a normal law with the predicted mean and variance.
        centre: Halfway between the predicted quartiles, before any bounds and rounding.
        width: The predicted interquartile range.
        has_valley: Whether the predicted density has two modes.
    """

    y: Array
    pit: Array
    log_density: Array
    crps: Array
    is_possible: Array
    on_mass: Array
    on_bound: Array
    is_rescaled: Array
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


@attrs.frozen
class Recording:
    """How the runs were written down. All the folds of a cross-validation share it.

    Attributes:
        step: What they were rounded to, or 0.
        known: The range of outputs that no censoring hides.
    """

    step: float
    known: tuple[float, float]

    @classmethod
    def of(cls, runs: Runs) -> "Recording":
        return cls(rounding_step(runs.y[sides_of(runs) == 0]), _known_range(runs))


def score(model: ModelAdapter, law: Distribution, runs: Runs, recording: Recording) -> Scores:
    """Score each run against the model's law for it, a block at a time to bound the memory."""
    chances = np.random.default_rng([TIE_SEED, zlib.crc32(runs.y.tobytes())]).random(len(runs.y))
    blocks = np.split(np.arange(len(runs.y)), range(BLOCK, len(runs.y), BLOCK))
    with np.errstate(over="ignore", invalid="ignore"):  # a wild extrapolation earns an infinite score
        scores = Scores.joined([_score_block(law[at], select(runs, at), recording, chances[at]) for at in blocks])
    return attrs.evolve(scores, is_rescaled=scores.is_rescaled | bool(model.record.method))


def _score_block(law: Distribution, runs: Runs, recording: Recording, chances: Array) -> Scores:
    latent, seen = latent_and_observation(law)
    y, known = on_steps(law, runs.y), recording.known
    # The randomised PIT is uniform under a right model, however coarse the rounding.
    lower, upper = _levels(law, y, runs.censored, 0.0 if seen.step else recording.step)
    centre, width = _quartiles(latent)
    crps = _known_crps(law, y, known)
    # A law of log y often leaves y without a mean and a CRPS, so it meets its rivals on its own scale.
    # The default's predictive law is a mixture, and so does not: its scale may change from fold to fold.
    own_law, own_y, own_known, own_crps = law, y, known, crps
    if isinstance(law, Warped) and law.warp == Log():
        own_law, own_y = law.latent, np.log(np.maximum(y, TINY))
        own_known = (np.log(known[0]) if known[0] > 0 else -np.inf, np.log(max(known[1], TINY)))
        own_crps = _known_crps(own_law, own_y, own_known)
    mean, sd = _normal_rival(own_law)
    return Scores(
        y=y + (seen.step or recording.step) * (chances - 0.5),
        pit=lower + chances * (upper - lower),
        log_density=log_likelihoods(law, y, runs.censored),
        crps=crps,
        is_possible=seen.is_possible(y),
        on_mass=law.pmf(y) > 0,
        on_bound=(y == seen.lower) | (y == seen.upper),
        is_rescaled=np.full(len(y), isinstance(latent, Warped)),
        in_logs=np.full(len(y), own_law is not law),
        own_y=np.clip(own_y, *own_known),
        own_crps=own_crps,
        normal_crps=_normal_crps(mean, sd, own_y, own_known),
        centre=centre,
        width=width,
        has_valley=_has_valley(latent if own_law is law else own_law, mean, sd),
    )


def _levels(law: Distribution, y: Array, censored: Array | None, step: float) -> tuple[Array, Array]:
    """The levels between which each run lies, if it was rounded to a step that its law knows nothing of."""
    if not step:
        return levels_of_runs(law, y, censored)
    return levels_of_runs(law, y - step / 2, censored)[0], levels_of_runs(law, y + step / 2, censored)[1]


def _known_crps(law: Distribution, y: Array, known: tuple[float, float]) -> Array:
    """The part of the CRPS from the known range."""
    if known[0] >= known[1]:
        return np.full(len(y), np.nan)
    return crps_values(clipped(law, known), np.clip(y, *known))


def _normal_crps(mean: Array, sd: Array, y: Array, known: tuple[float, float]) -> Array:
    if np.isfinite(known).any():
        return _known_crps(ScipyLaw(stats.norm, mean, sd), y, known)
    z = (y - mean) / sd
    return (y - mean) * (2 * special.ndtr(z) - 1) + sd * (2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


def _quartiles(law: Distribution) -> tuple[Array, Array]:
    lower, upper = law.interval(0.5)
    return (lower + upper) / 2, np.maximum(upper - lower, 1e-300)


def _normal_rival(law: Distribution) -> tuple[Array, Array]:
    """The mean and standard deviation; where there are none, those of a normal law with the same quartiles."""
    mean, sd = np.array(roughly(law).mean()), np.array(roughly(law).std())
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
    # Whole weights count runs, and two runs of one row are a pair too.
    distinct_pairs = 1 - (1 / weights.sum() if are_counts(weights) else shares @ shares)
    return float(np.diff(y[order]) @ (below * (1 - below)) / distinct_pairs) if distinct_pairs > 0 else 0.0


def _known_range(runs: Runs) -> tuple[float, float]:
    """From the greatest "at most" to the least "at least".

    A CRPS within it favours the true law. One that left out the censored runs, or took them at face value, would not.
    """
    sides = sides_of(runs)
    return float(runs.y[sides < 0].max(initial=-np.inf)), float(runs.y[sides > 0].min(initial=np.inf))


def clipped(law: Distribution, ends: tuple[float, float]) -> Distribution:
    """The law of the output clipped to these ends."""
    if np.isinf(ends).all():
        return law
    latent, seen = latent_and_observation(law)
    lower, upper = np.clip([seen.lower, seen.upper], *ends)
    return Observed(latent, attrs.evolve(seen, lower=lower, upper=upper))


def censoring_notes(runs: Runs) -> list[Diagnostic]:
    """What censored runs do to the scores."""
    if runs.censored is None:
        return []
    lower, upper = _known_range(runs)
    sides = [f"{side} {end:g}" for side, end in (("above", lower), ("below", upper)) if np.isfinite(end)]
    crps = f"The CRPS and the skills judge only outputs {' and '.join(sides)}, where every run is known."
    if lower >= upper:
        crps = "In no range of outputs is every run known, so there is no CRPS."
    effect = (
        "The log score takes the probability of their side, and their PIT is drawn within it, so nothing is tested "
        f"beyond where they stopped. {crps}"
    )
    rows = runs.rows[runs.censored != 0]
    return [Diagnostic("censored-runs", f"{len(rows)} of the runs are censored.", effect, rows)]
