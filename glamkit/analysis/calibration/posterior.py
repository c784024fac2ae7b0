"""The result of a calibration."""

import attrs
import numpy as np

from glamkit.core.distributions.quantities import checked_confidence
from glamkit.core.inputs.categorical import Categorical, likeliest_levels
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Alarm, Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable

_LEAST_DIGITS = 3


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Posterior(Portable, Result):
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
        notes: On what the answer rests on, among them every warning.
    """

    samples: dict[str, Array]
    inputs: Inputs
    outputs: tuple[str, ...]
    n_observations: int
    emulator_share: dict[str, float]
    converged: bool
    effective_size: float
    sampling_error: float
    notes: tuple[Diagnostic, ...]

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
        return str(self)

    def _shown_as(self) -> View:
        given = f"{self.n_observations:,} observation{'s' * (self.n_observations > 1)} of {', '.join(self.outputs)}"
        numbers = Table.of_records([self._row(name) for name in self.samples if not self._is_category(name)])
        levels = Table.of_text((name, self._levels(name)) for name in self.samples if self._is_category(name))
        error = f"a sampling error of {self.sampling_error:.2f} std in the means"
        state = "converged" if self.converged else "has NOT converged"
        verdict = f"The sampler {state}: {self.effective_size:,.0f} effective points, and {error}."
        title = f"Posterior of {', '.join(self.samples)}, given {given}"
        return View(
            title, [numbers, levels, verdict if self.converged else Alarm(verdict), Remarks("Notes", self.notes)]
        )

    def _framed_as(self) -> Table:
        return Table(self.samples)

    def _is_category(self, name: str) -> bool:
        return isinstance(self.inputs.marginals[self.inputs.names.index(name)], Categorical)

    def _row(self, name: str) -> dict[str, str]:
        x = self.samples[name]
        mean, std = x.mean(), x.std()
        digits = _LEAST_DIGITS + (int(np.log10(max(abs(mean) / std, 1))) if np.ptp(x) else _LEAST_DIGITS)
        values = mean, np.quantile(x, 0.5, method="inverted_cdf"), *self.interval(name)
        centre, median, lower, upper = (f"{value:.{digits}g}" for value in values)
        spread = f"{std if np.ptp(x) else 0:.3g}"
        row = {"input": name, "mean": centre, "std": spread, "median": median, "90% interval": f"{lower} to {upper}"}
        return row | ({"emulator's share": f"{self.emulator_share[name]:.0%}"} if self.emulator_share else {})

    def _levels(self, name: str) -> str:
        labels, counts = np.unique(self.samples[name], return_counts=True)
        return likeliest_levels(labels, counts / counts.sum())
