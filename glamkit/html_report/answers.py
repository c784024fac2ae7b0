"""What the report answers: which inputs move an output's level and its spread, and its overall distribution."""

from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from glamkit.analysis.overall import output_distribution
from glamkit.analysis.sensitivity import SobolIndices, sobol
from glamkit.analysis.slices import normal_scores
from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observed import roughly
from glamkit.core.distributions.quantities import Quantity, Statistic
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs, independent, is_independent, points_at
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.html_report.words import Attempt, Units, attempt, listed, number, percent

_POINTS = 512  # they give a share to about 0.02
_MOST_NAMED = 3  # inputs in a sentence; the tables have the rest
_PROBES = 64  # points; a tail that is heavy only at rarer inputs adds little to a mean
_RANGE = 0.9
_LEAST_SHARE = 0.02  # of a quantity's variance; with many inputs, half of an equal share
# A large share of next to nothing does not matter. These are variances, in units of the noise's.
_LEAST_EFFECT = 0.05**2
_BY_CHANCE = 4.0  # over the number of runs: two standard errors of a fitted slope
_LEAST_SHOWN, _ALWAYS_SHOWN = 0.01, 8  # a share, and a number of inputs
_NO_NOISE = 1e-3  # of the level's standard deviation; so small a spread is numerical

_OUTLOOK_POINTS, _DRAWS = 2**10, 2**15  # the share beyond a 1 % quantile is then right to about a tenth of itself
_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LEAST_MASS, _MOST_MASSES = 0.01, 2  # more are steps, which the figure shows


def spread(law: Distribution) -> Array:
    """The width of the central 90 % range, which even the heaviest tails have."""
    lower, upper = law.interval(_RANGE)
    return upper - lower


def _has_variance(model: ModelAdapter) -> bool:
    """Whether it is finite at a sample of the inputs, so that a sample gives a sound mean."""
    scores = normal_scores(_PROBES, len(model.inputs), np.random.default_rng(0))
    return bool(np.isfinite(model.law(points_at(model.inputs, scores)).var()).all())


@attrs.frozen(eq=False)
class _Spreads:
    """A model whose mean is another's spread. It spares `sobol` the other's moments, which are costly."""

    model: ModelAdapter
    inputs: Inputs
    output: str

    def predict(self, X: Array) -> Any:
        return stats.norm(spread(self.model.law(X)))

    def draws(self, n: int, *, rng: np.random.Generator) -> list["_Spreads"]:
        return [attrs.evolve(self, model=drawn) for drawn in self.model.draws(n, rng)]


@attrs.frozen(eq=False)
class Shares:
    """The Sobol' indices of one quantity, which is named in a plain word, and a flag for each input that matters."""

    of: Quantity
    word: str
    indices: SobolIndices
    matters: Array

    @property
    def ranked(self) -> list[int]:
        """The inputs' positions, the weightiest first."""
        return np.argsort(-self.indices.total, kind="stable").tolist()

    @property
    def shown(self) -> list[int]:
        """Those worth a row of a table."""
        is_seen = self.matters | (self.indices.total >= _LEAST_SHOWN)
        return [column for rank, column in enumerate(self.ranked) if rank < _ALWAYS_SHOWN or is_seen[column]]

    @property
    def leaders(self) -> list[int]:
        """The main inputs."""
        return [column for column in self.ranked if self.matters[column]][:_MOST_NAMED]

    def dependence(self, verb: str) -> str:
        """The end of a sentence on the quantity."""
        names = [self.indices.names[column] for column in self.leaders]
        return f"{verb} mainly on {listed(names)}" if names else f"hardly {verb} on any one input"


@attrs.frozen(eq=False)
class Influence:
    """The shares in the level and in the spread, either of which may have failed."""

    level: Attempt[Shares]
    spread: Attempt[Shares]

    @classmethod
    def of(cls, model: ModelAdapter, rng: np.random.Generator) -> "Influence":
        """Shares are defined only for independent inputs, so any declared correlation is left out."""
        level = attempt(partial(_shares, model, "mean", "average", rng))
        if level.value is None:
            level = attempt(partial(_shares, model, "median", "middle value", rng))
        return cls(level, attempt(partial(_shares, model, spread, "spread", rng)))

    @property
    def known(self) -> list[Shares]:
        return [part.value for part in (self.level, self.spread) if part.value is not None]

    @property
    def leaders(self) -> list[int]:
        """The main inputs of either."""
        return list(dict.fromkeys(column for shares in self.known for column in shares.leaders))

    def sentences(self, output: str, is_noise_sound: bool = True) -> str:
        """For the opening. The share of chance is left out if the model's variance is in doubt."""
        said, known = [], self.known
        if len(known) == 2 and set(known[0].leaders) == set(known[1].leaders):
            said.append(f"The {known[0].word} and the spread of {output} {known[0].dependence('depend')}.")
        else:
            said += [f"The {shares.word} of {output} {shares.dependence('depends')}." for shares in known]
        if len(known) < 2:
            lacking = "inputs matter" if not known else "other inputs matter"
            said.append(f"Which {lacking} for {output} could not be worked out.")
        # The share is NaN without a mean, and 1 whatever the inputs do if the variance is infinite.
        if known and is_noise_sound and (noise := known[0].indices.noise_share) < 1:
            said.append(f"Chance alone causes {percent(noise)} of the variation in {output}.")
        return " ".join(said)


def _shares(model: ModelAdapter, of: Quantity, word: str, rng: np.random.Generator) -> Shares:
    inputs = model.inputs
    apart = independent(inputs)
    law = model.law(points_at(apart, normal_scores(_POINTS, len(inputs), rng)))
    widths = spread(law)
    noise = widths.mean() / (2 * special.ndtri((1 + _RANGE) / 2))
    if of is spread:
        spreads: Any = _Spreads(model, apart, f"the spread of {model.output}")
        indices = sobol(spreads, rng=rng, n=_POINTS)
        size, unit = widths.std(), max(widths.mean(), _NO_NOISE * law.median().std())
    else:
        indices = sobol(model.model, of, rng=rng, n=_POINTS, inputs=None if is_independent(inputs) else apart)
        size, unit = Statistic.of(of)(roughly(law)).std(), noise
    least_effect = max(_LEAST_EFFECT, _BY_CHANCE / model.n_runs if model.n_runs else 0)
    is_felt = size * np.sqrt(indices.total) > unit * np.sqrt(least_effect)
    return Shares(of, word, indices, is_felt & (indices.total >= min(_LEAST_SHARE, 0.5 / len(inputs))))


@attrs.frozen(eq=False)
class Outlook:
    """Outputs at random inputs, and their mean, which is not finite if the distribution has none."""

    sample: Array
    mean: float

    @classmethod
    def of(cls, model: ModelAdapter, rng: np.random.Generator) -> "Outlook":
        law = output_distribution(model.model, rng=rng, n=_OUTLOOK_POINTS)
        sample = law.sample(_DRAWS, rng=rng)
        if np.isnan(sample).any():
            raise DataError(f"At some inputs the predicted {model.output} is not a number.")
        return cls(sample, float(sample.mean() if _has_variance(model) else law.mean()))

    @property
    def quantiles(self) -> dict[float, str]:
        """The value at each level, as text."""
        values = np.quantile(self.sample, _LEVELS, method="inverted_cdf")
        return {level: number(value, values[-2] - values[1]) for level, value in zip(_LEVELS, values, strict=True)}

    def sentences(self, output: str, units: Units) -> str:
        """The usual range, the mean, and any point masses."""
        at, (values, counts) = self.quantiles, np.unique(self.sample, return_counts=True)
        said = [f"In at least 9 runs of 10, {output} lies from {at[0.05]} to {units.after(output, at[0.95])}."]
        if np.isfinite(self.mean):
            said.append(
                f"Its average is {units.amount(output, self.mean, np.ptp(np.quantile(self.sample, [0.05, 0.95])))}."
            )
        else:
            said.append("Its extremes are so large that it has no meaningful average.")
        heavy = np.flatnonzero(counts >= _LEAST_MASS * len(self.sample))
        for place in heavy if len(heavy) <= _MOST_MASSES else ():
            said.append(f"It is exactly {values[place]:.12g} in {percent(counts[place] / len(self.sample))} of runs.")
        return " ".join(said)
