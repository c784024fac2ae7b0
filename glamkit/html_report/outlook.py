"""An output's overall law, from a large sample of it."""

import attrs
import numpy as np

from glamkit.analysis.overall import output_distribution
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.html_report.words import number, percent

_POINTS, _DRAWS = 2**13, 2**17  # the share beyond a 1 % quantile is then right to 3 % of itself
_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_LEAST_MASS, _MOST_MASSES = 0.01, 2  # more are steps, which the figure shows


@attrs.frozen(eq=False)
class Outlook:
    """Outputs at random inputs, and the law's mean, which a sample would give even where there is none."""

    sample: Array
    mean: float

    @classmethod
    def of(cls, model: ModelAdapter, rng: np.random.Generator) -> "Outlook":
        law = output_distribution(model.model, rng=rng, n=_POINTS)
        sample = law.sample(_DRAWS, rng=rng)
        if np.isnan(sample).any():
            raise DataError(f"At some inputs the predicted {model.output} is not a number.")
        return cls(sample, float(law.mean()))

    @property
    def quantiles(self) -> dict[float, str]:
        """The value at each level, as text."""
        values = np.quantile(self.sample, _LEVELS, method="inverted_cdf")
        return {level: number(value, values[-2] - values[1]) for level, value in zip(_LEVELS, values, strict=True)}

    def sentences(self, output: str) -> str:
        """The usual range, the mean, and any point masses."""
        at, (values, counts) = self.quantiles, np.unique(self.sample, return_counts=True)
        said = [f"In at least 9 runs of 10, {output} lies from {at[0.05]} to {at[0.95]}."]
        if np.isfinite(self.mean):
            said.append(f"Its average is {number(self.mean, np.ptp(np.quantile(self.sample, [0.05, 0.95])))}.")
        else:
            said.append("Its extremes are so large that it has no meaningful average.")
        heavy = np.flatnonzero(counts >= _LEAST_MASS * len(self.sample))
        for place in heavy if len(heavy) <= _MOST_MASSES else ():
            said.append(f"It is exactly {values[place]:.12g} in {percent(counts[place] / len(self.sample))} of runs.")
        return " ".join(said)
