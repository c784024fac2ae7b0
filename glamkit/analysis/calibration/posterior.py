"""The posterior that a calibration gives."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.calibration.forecast import RunSoFar, forecast_of
from glamkit.analysis.calibration.forecast_number import ForecastNumber, forecast_number
from glamkit.analysis.law_of_inputs import replaced
from glamkit.core.distributions.quantities import checked_confidence
from glamkit.core.fitting.runs import Output
from glamkit.core.inputs.categorical import Categorical, likeliest_levels
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError
from glamkit.core.support.shown import Alarm, Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.curves.joint import RunLaw
from glamkit.curves.sampler import CurveLaw
from glamkit.pickles import Portable

_LEAST_DIGITS = 3


class Samples(Portable, dict[str, Array]):
    """A posterior's samples by name. As `inputs=` they keep their rows whole, as the posterior itself does.

    Attributes:
        prior: That of all the model's inputs.
    """

    prior: Inputs

    def to_inputs(self) -> Inputs:
        """All the model's inputs, of which those that were unknown take the rows of the samples."""
        learned = self.joint_of(self.prior)
        return self.prior if learned is None else replaced(self.prior, learned)[0]

    def joint_of(self, inputs: Inputs) -> Inputs | None:
        """The distribution of those samples that are named as one of these inputs, or None if none is."""
        columns = {name: values for name, values in self.items() if name in inputs.names}
        return Inputs.from_samples(columns) if columns else None


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Posterior(Portable, Result):
    """What observations say of the unknown inputs, and of the observed run. Print it for a summary.

    It serves as `inputs=` of any analysis, of `simulate` and of the next calibration, with its dependence.

    Attributes:
        samples: For each unknown input by name, equally weighted values in random order; labels for a category. The
            values at one position belong together. An unknown setting of a noise is among them, as "cases.share".
        inputs: The unknown inputs' names and prior.
        outputs: The names of the observed outputs.
        n_observations: How many observations there were.
        emulator_share: For each unknown input, the share of its variance that comes from the emulator's own error,
            which more runs would remove. It is empty if the model does not know its error.
        converged: Whether the sampler found enough points that agree. If not, the samples are not to be trusted.
        effective_size: How many independent points the weighted particles behind `samples` are worth. All the particles
            that descend from one point count as that one point.
        sampling_error: The largest standard error of a posterior mean, in posterior standard deviations.
        notes: Remarks on what the answer rests on, among them every warning.
        emulator: The emulator that was calibrated, if `fit` made it, and else None.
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
    emulator: Any = None
    _run: RunSoFar | None = None

    def forecast(self, at: Mapping[str, Any] | None = None, *, measured: bool = False) -> CurveLaw | RunLaw:
        """Predict the observed run at all its times, given what was observed so far.

        The forecast includes the emulator's own error.

        Args:
            at: New values of some inputs by name, which hold from the last observation on.
            measured: Whether to give what will be reported, with the noise, in place of the true values.

        Returns:
            A distribution such as the model's `predict` gives for one point. So
            `forecast["beds"].quantiles([0.05, 0.95])` has the shape (1, T, 2). A number that has been observed is left
            out.
        """
        return forecast_of(run_of(self, "forecast"), at, measured)

    def reduce(self, function: Callable[[Any], Any] | str, name: str | Output | None = None) -> ForecastNumber:
        """Make a model of a number that is read from the forecast, such as this run's peak.

        Args:
            function: A function that takes n whole runs, as in the model's own `reduce`, and gives n numbers or
                Booleans; or text such as "peak beds" or "beds at 40".
            name: The number's name.

        Returns:
            A model that any analysis takes. Its inputs are those that were known in the calibration, and a value for
            one holds from the last observation on. An input for which an analysis gets no value keeps its present one.
        """
        return forecast_number(run_of(self, "reduce"), function, name)

    def to_inputs(self) -> Inputs:
        """Return the posterior as `Inputs` for all the model's inputs. The inputs that were known keep their prior."""
        return self.samples.to_inputs() if isinstance(self.samples, Samples) else Inputs.from_samples(self.samples)

    def interval(self, name: str, confidence: float = 0.9) -> tuple[float, float]:
        """Return the two ends of the central interval that holds an unknown input with the probability `confidence`."""
        if name not in self.samples:
            raise DataError(f"The unknown inputs are {', '.join(map(repr, self.samples))}, but got {name!r}.")
        if self._is_category(name):
            raise DataError(f"{name!r} is a category, which has no interval. Count its labels in `samples`.")
        tail = (1 - checked_confidence(confidence)) / 2
        lower, upper = np.quantile(self.samples[name], [tail, 1 - tail], method="inverted_cdf")
        return float(lower), float(upper)

    def summary(self) -> str:
        """Return a text with each unknown input's posterior, the sampler's convergence and the notes."""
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


def observed_run(posterior: Posterior) -> RunSoFar | None:
    """The samples of the observed run, if the calibration was to the curves of one."""
    return posterior._run  # noqa: SLF001 (the one door to an object that users never hold)


def run_of(posterior: Posterior, asker: str) -> RunSoFar:
    """The samples of the observed run. A calibration to anything else is refused; `asker` opens the message."""
    run = observed_run(posterior)
    if run is None:
        raise DataError(
            f"{asker} needs a calibration to the curves of one run. For new runs under what was learned, give the "
            "posterior as inputs= to an analysis, or predict at its samples."
        )
    return run
