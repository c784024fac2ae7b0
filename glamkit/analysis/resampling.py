"""The bootstrap: refits of an emulator's chosen terms to resampled sites or groups."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.checking import are_training_runs, read_runs
from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.runs import Runs, select, unit_labels, validate_runs
from glamkit.core.fitting.subject import Subject
from glamkit.core.laws.distribution import spread
from glamkit.core.laws.quantities import Band, Quantity, band_of_draws, checked_confidence, evaluate
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator
from glamkit.core.support.errors import DataError, warn
from glamkit.core.support.parallel import completed, progress_bar
from glamkit.core.support.shown import Result
from glamkit.core.support.table import Table
from glamkit.core.support.view import Remarks, View
from glamkit.emulator import Emulator, ensemble_of
from glamkit.pickles import Portable
from glamkit.pipeline import refit, report_on
from glamkit.registry import REGISTRY
from glamkit.report import Report, scores_of

_FAILURES_TO_WARN = 0.1
_FAILURES_TO_STOP = 10  # the first refits, whichever finish first, so that the executor does not matter
_MOST_FOR_SEARCH = 80
_SPREAD_TO_NOTE = 0.85
_SPREAD_TO_WARN = 0.7
_RUNS_COMPARED = 500


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Bootstrap(Portable, Result):
    """An ensemble of refits, whose spread measures an emulator's uncertainty.

    Attributes:
        emulator: The fit to all the runs.
        refits: One emulator for each resample that succeeded.
        failures: The reason for each that did not.
        notes: Sentences on failed refits, and on anything else that weakens the bands.
    """

    emulator: Emulator
    refits: tuple[Emulator, ...]
    failures: tuple[str, ...]
    notes: tuple[str, ...]

    def _shown_as(self) -> View:
        title = f"Bootstrap of {self.emulator.output}: {len(self.refits)} refits, {len(self.failures)} failed"
        outcomes = [("converged", len(self.refits)), *Counter(self.failures).most_common()]
        table = Table.of_records([{"refits": count, "outcome": outcome} for outcome, count in outcomes])
        return View(title, [table, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        failed = [{"converged": False, "error": reason} for reason in self.failures]
        return Table.of_records([*({**scores_of(refit.report), "error": ""} for refit in self.refits), *failed])

    def band(self, X: Any, of: Quantity = "mean", *, confidence: float = 0.9) -> Band:
        """A quantity at each row of X, with pointwise percentile intervals. `of` is as in `Emulator.band`."""
        checked_confidence(confidence)
        points = Subject(self.emulator).read(X)
        estimate, *draws = (evaluate(of, Subject(each).law(points)) for each in (self.emulator, *self.refits))
        return band_of_draws(estimate, np.array(draws), confidence)

    def density_band(self, x: Any, y: Any, *, confidence: float = 0.9) -> Band:
        """The density at the one point x over a grid of outputs y, with pointwise percentile intervals.

        At a point mass it is the mass.
        """
        point, grid = self.emulator.inputs.read(x), as_floats(y, "y").reshape(-1, 1)
        if len(point) != 1:
            raise DataError(f"density_band takes one point, but x holds {len(point)}.")
        band = self.band(point, lambda law: law.pdf(grid), confidence=confidence)
        return Band(band.estimate[:, 0], band.lower[:, 0], band.upper[:, 0], band.confidence)


def bootstrap(
    emulator: Emulator,
    X: Any,
    y: Any,
    n: int = 100,
    *,
    rng: Seed = None,
    executor: Any = None,
    weights: Any = None,
    censored: Any = None,
    groups: Any = None,
    optimizer: Optimizer | str | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit an emulator n times, each to a resample of the sites of its runs, or of their groups.

    A refit keeps the emulator's members, terms, prior, bounds and step, and starts from its coefficients. One that
    raises or does not converge is counted as failed, and left out.

    Args:
        X, y, weights, censored, groups: The runs that the emulator was fitted to.
        rng: A seed or generator for the resamples.
        executor: A `concurrent.futures.Executor` or Dask client. It does not change the result.
        optimizer: The optimizer of the refits, by name or as an instance. By default it is "fallback",
            or "trust-region" for more than 80 coefficients, where a random search gets nowhere.
        progress: Whether to show a bar. By default one appears in a terminal or a notebook.
    """
    if not isinstance(emulator, Emulator):
        raise DataError(f"bootstrap refits expansions, so it needs an Emulator, but got {type(emulator).__name__}.")
    ensemble = ensemble_of(emulator)
    n, given = as_count(n, "n", 2), read_runs(emulator, X, y, weights, censored, groups)[0]
    seen = ensemble.observation
    output = Output(emulator.output, seen.lower, seen.upper, seen.step)
    runs = validate_runs(given.X, given.y, emulator.inputs, given.weights, output, given.censored, given.groups)
    if emulator.report.n_groups and runs.groups is None:
        raise DataError("The emulator was fitted with groups=, so the bootstrap needs them too.")
    sites = unit_labels(runs)
    if sites.max() == 0:
        raise DataError("The bootstrap resamples sites, but all the runs have the same inputs.")
    if optimizer is None:
        optimizer = (
            "fallback"
            if max(len(glam.coefficients.values) for glam in ensemble.glams) <= _MOST_FOR_SEARCH
            else "trust-region"
        )
    refit_one = partial(_refit_resample, ensemble, runs, sites, REGISTRY.resolve("optimizers", optimizer))
    generator = as_generator(rng)
    seeds = generator.integers(2**63, size=n).tolist()
    outcomes = {}
    with progress_bar(n, "refits", progress) as bar:
        for seed, outcome in completed(refit_one, seeds, executor):
            outcomes[seed] = outcome
            bar.update()
            if all(isinstance(outcomes.get(first), str) for first in seeds[:_FAILURES_TO_STOP]):
                seeds = seeds[:_FAILURES_TO_STOP]
                break

    in_order = [outcomes[seed] for seed in seeds]
    failures = tuple(outcome for outcome in in_order if isinstance(outcome, str))
    fits = [outcome for outcome in in_order if not isinstance(outcome, str)]
    notes = []
    if failures:
        reason = Counter(failures).most_common(1)[0][0]
        failed = f"{len(failures)} of {len(seeds)} refits failed. The commonest reason: {reason}"
        if len(fits) < 2:
            raise DataError(f"{failed} Emulator.band gives bands without refits.")
        notes.append(f"{failed} They are left out, which can make the bands too narrow.")
        if len(failures) > _FAILURES_TO_WARN * n:
            warn(notes[-1])
    if not are_training_runs(emulator, runs):
        notes.append(
            "These do not seem to be the runs, weights and censoring of the fit, so the bands may not centre on it."
        )
    refits = [
        attrs.evolve(emulator, ensemble=_with_values(ensemble, values, generator), report=report)
        for values, report in fits
    ]
    if (ratio := _spread_ratio(emulator, refits, runs.X)) < _SPREAD_TO_NOTE:
        notes.append(
            f"The refits' laws are {1 - ratio:.0%} narrower than the emulator's: with many terms for its sites, a "
            "refit follows the repeated runs too closely. For anything but the centre, prefer Emulator.band."
        )
        if ratio < _SPREAD_TO_WARN:
            warn(notes[-1])
    return Bootstrap(emulator=emulator, refits=tuple(refits), failures=failures, notes=tuple(notes))


def _with_values(ensemble: Ensemble, values: Sequence[Array], rng: np.random.Generator) -> Ensemble:
    """The ensemble with a refit's coefficients. A learned feature is not refitted, so its error is drawn."""
    pairs = zip(ensemble.glams, values, strict=True)
    return attrs.evolve(ensemble, glams=tuple(glam.with_values(own).with_drawn_network(rng) for glam, own in pairs))


def _spread_ratio(emulator: Emulator, refits: list[Emulator], points: Array) -> float:
    """The typical width of the refits' laws at the runs, over that of the emulator's."""
    some = points[:: 1 + len(points) // _RUNS_COMPARED]
    return float(np.median([spread(Subject(each).law(some)) for each in refits] / spread(Subject(emulator).law(some))))


def _refit_resample(
    ensemble: Ensemble, runs: Runs, sites: Array, optimizer: Optimizer, seed: int
) -> tuple[list[Array], Report] | str:
    """One refit's coefficients and report, which are far smaller than its covariance; or why it failed."""
    generator, n_sites = np.random.default_rng(seed), sites.max() + 1
    times_drawn = np.bincount(generator.integers(n_sites, size=n_sites), minlength=n_sites)
    rows = np.repeat(np.arange(len(sites)), times_drawn[sites])
    if np.ptp(runs.y[rows]) == 0:
        return "The resample's output was constant."
    resample = select(runs, rows)
    try:
        fits = [
            refit(glam, resample, ensemble.observation_for(j), optimizer, generator)
            for j, glam in enumerate(ensemble.glams)
        ]
        report = report_on(attrs.evolve(ensemble, glams=tuple(fit.glam for fit in fits)), fits, resample)[0]
    except Exception as error:  # a plugin's family or optimizer may raise anything
        return f"{type(error).__name__}: {str(error).rstrip('.')}."
    if not report.converged:
        return "The optimizer did not converge."
    return [fit.glam.coefficients.values for fit in fits], report
