"""The range of outputs within which every run is known, censored or not."""

import attrs
import numpy as np

from glamkit.core.fitting.runs import Runs, sides_of
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.observed import Observed, latent_and_observation


def known_range(runs: Runs) -> tuple[float, float]:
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


def censoring_notes(runs: Runs) -> list[str]:
    """What censored runs do to the scores."""
    if runs.censored is None:
        return []
    lower, upper = known_range(runs)
    sides = [f"{side} {end:g}" for side, end in (("above", lower), ("below", upper)) if np.isfinite(end)]
    crps = f"The CRPS and the skills judge only outputs {' and '.join(sides)}, where every run is known."
    if lower >= upper:
        crps = "In no range of outputs is every run known, so there is no CRPS."
    return [
        f"{np.count_nonzero(runs.censored)} of the runs are censored. The log score takes the probability of their "
        f"side, and their PIT is drawn within it, so nothing is tested beyond where they stopped. {crps}"
    ]
