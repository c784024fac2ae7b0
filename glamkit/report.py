"""What a fit says about itself."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import stats

from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.outliers import gross_outliers
from glamkit.core.fitting.runs import Runs, site_labels
from glamkit.core.fitting.standardise import NOISE_FLOOR, Standardised
from glamkit.core.laws.distribution import Distribution, spread
from glamkit.core.support.arrays import Array
from glamkit.pickles import Portable


@attrs.frozen(kw_only=True)
class Report(Portable):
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
    warnings = [*standardised.warnings, *_outlier_warnings(law, runs)]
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
        log_likelihood=float(runs.weights @ moved_inside(law, runs.y, log_density)),
        degrees_of_freedom=float(degrees_of_freedom),
        notes=(*warnings, *standardised.notes, *_input_notes(runs), *_dependence_notes(runs), *_noise_notes(law, runs)),
    )
    return report, warnings


def moved_inside(law: Distribution, y: Array, log_density: Array) -> Array:
    """A run can lie outside its fitted support if the fit saw it moved: as a gross outlier."""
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


def _dependence_notes(runs: Runs) -> list[str]:
    """Undeclared inputs count as independent in every analysis, so say when the runs contradict that."""
    sampled = [getattr(marginal, "is_sample", False) for marginal in runs.inputs.marginals]
    columns = np.flatnonzero(sampled & (np.ptp(runs.X, axis=0) > 0))
    if len(columns) < 2 or runs.inputs.correlation is not None:
        return []
    sites = runs.X[np.unique(site_labels(runs.X), return_index=True)[1]]
    ranks = stats.rankdata(sites[:: 1 + len(sites) // 10_000, columns], axis=0)
    with np.errstate(all="ignore"):
        correlation = np.triu(np.nan_to_num(np.corrcoef(ranks.T)), 1)
    i, j = np.unravel_index(np.abs(correlation).argmax(), correlation.shape)
    by_chance = stats.norm.isf(0.001 / len(columns) ** 2) / np.sqrt(len(ranks))
    if abs(correlation[i, j]) < max(by_chance, 0.15):
        return []
    return [
        f"The inputs look dependent: {runs.inputs.names[columns[i]]} and {runs.inputs.names[columns[j]]} have a rank "
        f"correlation of {correlation[i, j]:.2f}. Predictions are not affected, but analyses over the inputs "
        "take undeclared ones to be independent."
    ]


def _noise_notes(law: Distribution, runs: Runs) -> list[str]:
    if np.median(spread(law)) < 3 * NOISE_FLOOR * np.ptp(np.quantile(runs.y, [0.1, 0.9])):
        return [f"{runs.output} looks free of noise: the predicted spread is numerical, not the simulator's."]
    return []


def _outlier_warnings(law: Distribution, runs: Runs) -> list[str]:
    with np.errstate(all="ignore"):
        tails = np.minimum(law.cdf(runs.y), law.sf(runs.y))
        distance = np.nan_to_num(np.abs(runs.y - law.median()) / spread(law))
    gross = [run for run in gross_outliers(distance) if tails[run] < 0.01 / len(tails)]
    if not gross:
        return []
    others = f", as do {len(gross) - 1} more" if len(gross) > 1 else ""
    return [
        f"Row {runs.rows[gross[0]]} ({runs.output} = {runs.y[gross[0]]:g}) lies far from all other runs{others}: "
        f"{distance[gross[0]]:.3g} widths from its predicted median. The emulator does not reproduce such outliers. "
        "If the run is faulty, drop it."
    ]
