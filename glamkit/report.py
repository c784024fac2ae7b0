"""What a fit says about itself."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.arrays import Array
from glamkit.core.distribution import Distribution, spread
from glamkit.core.objective import Optimum
from glamkit.core.runs import Runs
from glamkit.core.standardise import NOISE_FLOOR, Standardised

_OUTLIER_WIDTHS = 25


@attrs.frozen(kw_only=True)
class Report:
    """How a fit went. An emulator built from given coefficients has no runs, and NaN for its scores.

    Attributes:
        converged: Whether the last optimization met its test of convergence.
        optimizers: The algorithms that ran, in order of first use.
        n_runs: The number of runs fitted.
        log_likelihood: The weighted sum of the runs' log-densities, in the user's units.
        degrees_of_freedom: The number of coefficients; their effective number if they were shrunk.
        notes: Sentences on anything that was set aside, assumed or went wrong.
    """

    converged: bool = True
    optimizers: tuple[str, ...] = ()
    n_runs: int = 0
    log_likelihood: float = np.nan
    degrees_of_freedom: float = np.nan
    notes: tuple[str, ...] = ()

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(self.degrees_of_freedom * np.log(max(self.n_runs, 1)) - 2 * self.log_likelihood)


def make_report(
    law: Distribution,
    runs: Runs,
    standardised: Standardised,
    optima: Sequence[Optimum],
    degrees_of_freedom: float,
) -> tuple[Report, list[str]]:
    """The report for the fitted laws at the runs, and those of its notes that deserve a warning."""
    warnings = list(standardised.warnings)
    if not optima[-1].converged:
        warnings.append(
            f"The fit did not converge. {optima[-1].message} Check the emulator before you rely on it; "
            "more runs, fewer terms or another family may help."
        )
    log_density = law.logpdf(runs.y)
    report = Report(
        converged=optima[-1].converged,
        optimizers=tuple(dict.fromkeys(name for optimum in optima for name in optimum.optimizers)),
        n_runs=len(runs.y),
        log_likelihood=float(runs.weights @ _moved_inside(law, runs.y, log_density)),
        degrees_of_freedom=float(degrees_of_freedom),
        notes=(*warnings, *standardised.notes, *_input_notes(runs), *_output_notes(law, runs)),
    )
    return report, warnings


def _moved_inside(law: Distribution, y: Array, log_density: Array) -> Array:
    """The fit saw y with a trace of noise, so an optimum on the boundary can leave a run just outside."""
    outside = np.flatnonzero(log_density == -np.inf)
    if outside.size:
        edge = law[outside]
        log_density[outside] = edge.logpdf(np.clip(y[outside], edge.ppf(1e-6), edge.isf(1e-6)))
    return log_density


def _input_notes(runs: Runs) -> list[str]:
    constant = [name for name, x in zip(runs.inputs.names, runs.X.T, strict=True) if np.ptp(x) == 0]
    notes = [f"Constant in every run, and so set aside: {', '.join(constant)}."] if constant else []
    for name, marginal, x in zip(runs.inputs.names, runs.inputs.marginals, runs.X.T, strict=True):
        if (
            name not in constant
            and not marginal.is_discrete
            and np.ptp(marginal.cdf(np.array([x.min(), x.max()]))) < 0.5
        ):
            notes.append(f"The runs cover less than half of the declared marginal of {name}; the rest is extrapolated.")
    return notes


def _output_notes(law: Distribution, runs: Runs) -> list[str]:
    width = spread(law)
    if np.median(width) < 30 * NOISE_FLOOR * np.std(runs.y) and np.median(width) < 1e-4 * spread_of(runs.y):
        return [f"{runs.output} looks free of noise: the predicted spread is numerical, not the simulator's."]
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(runs.y - law.median()) / width)
    if distance.max() > _OUTLIER_WIDTHS:
        far = distance.argmax()
        return [
            f"Row {runs.rows[far]} ({runs.output} = {runs.y[far]:g}) lies {distance[far]:.3g} widths from its "
            "predicted median, and weighs on the fitted tails. If it is a faulty run, drop it."
        ]
    return []


def spread_of(sample: Array) -> float:
    """The range of a sample without its outer tenths."""
    return float(np.ptp(np.quantile(sample, [0.1, 0.9])))
