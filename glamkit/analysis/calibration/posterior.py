"""The result of a calibration."""

import attrs
import numpy as np

from glamkit.analysis.text import Noted, bullets, table
from glamkit.core.inputs.categorical import Categorical
from glamkit.core.inputs.joint import Inputs
from glamkit.core.laws.quantities import checked_confidence
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError

_LEVELS_SHOWN = 6
_LEAST_DIGITS = 3


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Posterior(Noted):
    """What observations say of the unknown inputs. Print it for a summary.

    Attributes:
        samples: For each unknown input by name, equally weighted values in random order; labels for a category.
            Those at one position belong together.
        inputs: The unknown inputs' names and prior.
        outputs: The names of the observed outputs.
        n_observations: How many observations there were.
        emulator_share: For each unknown input, the share of its variance that comes from the emulator's own error,
            which more runs would remove. It is empty if the model does not know its error.
        converged: Whether the sampler found enough points that agree. If not, the samples are not to be trusted.
        effective_size: How many independent points the weighted ones behind `samples` are worth.
        sampling_error: The largest standard error of a posterior mean, in posterior standard deviations.
        notes: Sentences on what the answer rests on, among them every warning.
    """

    samples: dict[str, Array]
    inputs: Inputs
    outputs: tuple[str, ...]
    n_observations: int
    emulator_share: dict[str, float]
    converged: bool
    effective_size: float
    sampling_error: float
    notes: tuple[str, ...]

    def interval(self, name: str, confidence: float = 0.9) -> tuple[float, float]:
        """The central interval that holds an unknown input with this probability."""
        if name not in self.samples:
            raise DataError(f"The unknown inputs are {', '.join(map(repr, self.samples))}, but got {name!r}.")
        if self._is_category(name):
            raise DataError(f"{name!r} is a category, which has no interval. Count its labels in `samples`.")
        tail = (1 - checked_confidence(confidence)) / 2
        lower, upper = np.quantile(self.samples[name], [tail, 1 - tail], method="inverted_cdf")
        return float(lower), float(upper)

    def summary(self) -> str:
        """Each unknown input's posterior, the sampler's convergence and the notes, for reading."""
        numbers = [self._row(name) for name in self.samples if not self._is_category(name)]
        header = ["input", "mean", "std", "median", "90% interval", "emulator's share" * bool(self.emulator_share)]
        levels = [[name, self._levels(name)] for name in self.samples if self._is_category(name)]
        lines = [self._title()]
        lines += ["", *table([header, *numbers])] if numbers else []
        lines += ["", *table(levels)] if levels else []
        verdict = "converged" if self.converged else "has NOT converged"
        error = f"a sampling error of {self.sampling_error:.2f} std in the means"
        lines += ["", f"The sampler {verdict}: {self.effective_size:,.0f} effective points, and {error}."]
        return "\n".join([*lines, *bullets("Notes", self.notes)])

    def __str__(self) -> str:
        return self.summary()

    def _title(self) -> str:
        given = f"{self.n_observations:,} observation{'s' * (self.n_observations > 1)} of {', '.join(self.outputs)}"
        return f"Posterior of {', '.join(self.samples)}, given {given}"

    def _is_category(self, name: str) -> bool:
        return isinstance(self.inputs.marginals[self.inputs.names.index(name)], Categorical)

    def _row(self, name: str) -> list[str]:
        x = self.samples[name]
        mean, std = x.mean(), x.std()
        digits = _LEAST_DIGITS + (int(np.log10(max(abs(mean) / std, 1))) if np.ptp(x) else _LEAST_DIGITS)
        values = mean, np.quantile(x, 0.5, method="inverted_cdf"), *self.interval(name)
        centre, median, lower, upper = (f"{value:.{digits}g}" for value in values)
        share = f"{self.emulator_share[name]:.0%}" if self.emulator_share else ""
        return [name, centre, f"{std if np.ptp(x) else 0:.3g}", median, f"{lower} to {upper}", share]

    def _levels(self, name: str) -> str:
        labels, counts = np.unique(self.samples[name], return_counts=True)
        shown = [f"{labels[at]} {counts[at] / counts.sum():.1%}" for at in np.argsort(-counts, kind="stable")]
        return ", ".join(shown if len(shown) <= _LEVELS_SHOWN else [*shown[:_LEVELS_SHOWN], "…"])
