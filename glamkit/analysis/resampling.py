"""The bootstrap: refits of an emulator's chosen terms to resampled sites or groups."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.analysis.selection import selected_runs
from glamkit.analysis.validation.check import read_runs
from glamkit.analysis.validation.refits import Refit, are_training_runs
from glamkit.core.distributions.distribution import spread
from glamkit.core.distributions.quantities import Band, Quantity, Statistic, band_of_draws, checked_confidence
from glamkit.core.fitting.adapter import ModelAdapter, ModelLike, model_of
from glamkit.core.fitting.contracts import Method, Optimizer
from glamkit.core.fitting.member import MemberModel
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output, Runs, select, unit_labels, validate_runs
from glamkit.core.support.argument_types import ColumnLike, ExecutorLike, OutputsLike, TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_floats, as_generator
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, UnknownUncertaintyError, muted, silenced, warn
from glamkit.core.support.parallel import completed, progress_bar
from glamkit.core.support.shown import Remarks, Result, View
from glamkit.core.support.table import Table
from glamkit.diagnostics.report import Report, make_report, scores_of
from glamkit.emulator import Emulator, ensemble_of, with_ensemble
from glamkit.fitting.recipe import check_heeded
from glamkit.members.ensemble import Deferred, Ensemble
from glamkit.pickles import Portable
from glamkit.registry import REGISTRY

Refitter = Callable[[Runs, np.random.Generator], tuple[Any, bool]]  # gives its result, and whether it converged

_FAILURES_TO_WARN = 0.1
_FAILURES_TO_STOP = 10  # the first refits, whichever finish first, so that the executor does not matter
_SPREAD_TO_NOTE = 0.85
_SPREAD_TO_WARN = 0.7
_RUNS_COMPARED = 500


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Bootstrap(Portable, Result):
    """An ensemble of refits, whose spread measures an emulator's uncertainty.

    Attributes:
        emulator: The fit to all the runs.
        refits: One emulator for each resample that succeeded.
        failures: The reason for the failure of each resample that did not succeed.
        notes: Remarks on failed refits, and on anything else that weakens the bands.
    """

    emulator: Emulator
    refits: tuple[Emulator, ...]
    failures: tuple[str, ...]
    notes: tuple[Diagnostic, ...]

    def _shown_as(self) -> View:
        title = f"Bootstrap of {self.emulator.output}: {len(self.refits)} refits, {len(self.failures)} failed"
        outcomes = [("converged", len(self.refits)), *Counter(self.failures).most_common()]
        table = Table.of_records([{"refits": count, "outcome": outcome} for outcome, count in outcomes])
        return View(title, [table, Remarks("Notes", self.notes)])

    def _framed_as(self) -> Table:
        failed = [{"converged": False, "error": reason} for reason in self.failures]
        scores = (
            scores_of(each.report) if ModelAdapter(each).has_record else {"converged": True} for each in self.refits
        )
        return Table.of_records([*({**own, "error": ""} for own in scores), *failed])

    def band(self, X: TableLike, of: Quantity = "mean", *, confidence: float = 0.9) -> Band:
        """Return a `Band` of shape (n,): a quantity at each row of X, with pointwise percentile intervals.

        `of` is as in `Emulator.band`. The refits of a stack keep its terms and weights, and so miss the error of
        choosing them. Its members' disagreement shows that error, so this band also holds the stack's own band.
        """
        checked_confidence(confidence)
        points = ModelAdapter(self.emulator).read(X)
        estimate, *draws = (Statistic.of(of)(ModelAdapter(each).law(points)) for each in (self.emulator, *self.refits))
        band = band_of_draws(estimate, np.array(draws), confidence)
        if ModelAdapter(self.emulator).record.method:
            with muted(), suppress(UnknownUncertaintyError):
                own = self.emulator.band(points, of, confidence=confidence)
                return Band(estimate, np.fmin(band.lower, own.lower), np.fmax(band.upper, own.upper), confidence)
        return band

    def density_band(self, x: TableLike, y: ArrayLike, *, confidence: float = 0.9) -> Band:
        """Return a `Band` of shape (k,): the density at the one point x for k outputs y, with percentile intervals.

        The intervals are pointwise. At a point mass, the mass takes the place of the density.
        """
        point, grid = self.emulator.inputs.read(x), as_floats(y, "y").reshape(-1, 1)
        if len(point) != 1:
            raise DataError(f"density_band takes one point, but x holds {len(point)}.")
        band = self.band(point, lambda law: law.pdf(grid), confidence=confidence)
        return Band(band.estimate[:, 0], band.lower[:, 0], band.upper[:, 0], band.confidence)


def bootstrap(
    emulator: ModelLike,
    X: TableLike,
    y: OutputsLike,
    n: int = 100,
    *,
    output: str | None = None,
    rng: Seed = None,
    executor: ExecutorLike | None = None,
    weights: ColumnLike | None = None,
    censored: TableLike | None = None,
    groups: ColumnLike | None = None,
    crashed: ColumnLike | None = None,
    optimizer: Optimizer | str | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit an emulator n times, each to a resample of the sites of its runs, or of their groups.

    A refit keeps the emulator's members, terms, prior, bounds and step, and starts from its coefficients; a density
    network, or a method in a stack, is fitted anew. A refit that raises or does not converge is counted as failed, and
    left out. A plugin's model is fitted afresh each time, by the method that names its class, with that method's usual
    settings.

    Args:
        X, y, weights, censored, groups, crashed: The runs that the emulator was fitted to, as in `check`. Only the runs
            that finished are resampled, and an emulator's refits keep its `crash_probability`.
        rng: A seed or generator for the resamples.
        executor: A `concurrent.futures.Executor` or Dask client. It does not change the result.
        optimizer: The optimizer of the refits, by name or as an instance. By default it is "fallback",
            or "trust-region" for more than 80 coefficients, where a random search gets nowhere.
        progress: Whether to show a bar. By default it appears in a terminal or a notebook.
        output: Which output of several, or which reading of a curve, such as "peak beds".

    Returns:
        A `Bootstrap`, which holds the `refits` and gives a `band` for any quantity.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs, family="normal")
        >>> len(gk.analysis.bootstrap(emulator, X, y, n=20, rng=0).refits)
        20
    """
    y, censored = selected_runs(emulator, output, y, censored, "bootstrap")
    emulator = model_of(emulator, output, "bootstrap")
    method = None if isinstance(emulator, Emulator) else _method_of(emulator, optimizer)
    n, given = as_count(n, "n", 2), read_runs(emulator, X, y, weights, censored, groups, crashed)[0]
    declared = given.output if method else _output_of(emulator)
    runs = validate_runs(given.X, given.y, given.inputs, given.weights, declared, given.censored, given.groups)
    if unit_labels(runs).max() == 0:
        raise DataError("The bootstrap resamples sites, but all the runs have the same inputs.")
    generator = as_generator(rng)
    resampled = partial(_resampled, runs, generator.integers(2**63, size=n).tolist(), executor, progress)
    if method:
        refits, failures, notes = resampled(partial(_refit_model, _heeding(method, runs)))
        finding = f"The refits use the method {method!r} with its usual settings, and start afresh."
        notes.append(Diagnostic("usual-settings", finding))
    else:
        if emulator.report.n_groups and runs.groups is None:
            raise DataError("The emulator was fitted with groups=, so the bootstrap needs them too.")
        chosen = None if optimizer is None else REGISTRY.resolve("optimizers", optimizer)
        fits, failures, notes = resampled(partial(_refit_ensemble, ensemble_of(emulator), chosen))
        if not are_training_runs(ModelAdapter(emulator), runs):
            finding = "These do not seem to be the runs and censoring of the fit, so the bands may not centre on it."
            notes.append(Diagnostic("other-runs", finding))
        refits = [attrs.evolve(with_ensemble(emulator, refitted), report=report) for refitted, report in fits]
    if (ratio := _spread_ratio(emulator, refits, runs.X)) < _SPREAD_TO_NOTE:
        finding = (
            f"The refits are {1 - ratio:.0%} narrower than the emulator: with many terms for its sites, a "
            "refit follows the repeated runs too closely."
        )
        better = "the model's own `draws`, if it has any" if method else "Emulator.band"
        notes.append(Diagnostic("narrow-refits", finding, f"For anything but the centre, prefer {better}."))
        if ratio < _SPREAD_TO_WARN:
            warn(notes[-1])
    return Bootstrap(emulator=emulator, refits=tuple(refits), failures=failures, notes=tuple(notes))


def _method_of(model: Any, optimizer: Any) -> str:
    names = Refit.of(model).methods or ()
    if len(names) != 1:
        raise DataError(
            "bootstrap needs an Emulator, or a model whose class just one installed method names as its "
            f"`model_class`, but got {type(model).__name__}."
        )
    if optimizer is not None:
        raise DataError(f"The method {names[0]!r} makes the refits, and takes no optimizer.")
    return names[0]


def _heeding(name: str, runs: Runs) -> Method:
    method = REGISTRY.resolve("methods", name)
    check_heeded(method, runs)
    return method


def _output_of(emulator: Emulator) -> Output:
    seen = ensemble_of(emulator).observation
    return Output(emulator.output, seen.lower, seen.upper, seen.step)


def _resampled(
    runs: Runs, seeds: list[int], executor: Any, progress: bool | None, refit_to: Refitter
) -> tuple[list[Any], tuple[str, ...], list[Diagnostic]]:
    """The refits that succeeded, the reasons of those that did not, and a note on those."""
    n, outcomes = len(seeds), {}
    with progress_bar(n, "refits", progress) as bar:
        for seed, outcome in completed(partial(_refit_resample, refit_to, runs, unit_labels(runs)), seeds, executor):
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
        notes.append(Diagnostic("failed-refits", failed, "They are left out, which can make the bands too narrow."))
        if len(failures) > _FAILURES_TO_WARN * n:
            warn(notes[-1])
    return fits, failures, notes


def _spread_ratio(emulator: Emulator, refits: list[Emulator], points: Array) -> float:
    """The typical width of the refits' laws at the runs, over that of the emulator's."""
    some = points[:: 1 + len(points) // _RUNS_COMPARED]
    return float(
        np.median([spread(ModelAdapter(each).law(some)) for each in refits] / spread(ModelAdapter(emulator).law(some)))
    )


def _refit_resample(refit_to: Refitter, runs: Runs, sites: Array, seed: int) -> Any:
    """One refit, or why it failed."""
    generator, n_sites = np.random.default_rng(seed), sites.max() + 1
    times_drawn = np.bincount(generator.integers(n_sites, size=n_sites), minlength=n_sites)
    rows = np.repeat(np.arange(len(sites)), times_drawn[sites])
    if np.ptp(runs.y[rows]) == 0:
        return "The resample's output was constant."
    try:
        result, has_converged = refit_to(select(runs, rows), generator)
    except Exception as error:  # a plugin's method, family or optimizer may raise anything
        return f"{type(error).__name__}: {str(error).rstrip('.')}."
    return result if has_converged else "The optimizer did not converge."


def _refit_ensemble(
    ensemble: Ensemble, optimizer: Optimizer | None, runs: Runs, rng: np.random.Generator
) -> tuple[tuple[Ensemble, Report], bool]:
    """The refit and its report."""

    def refitted(member: MemberModel) -> Any:
        return member.refit(runs, ensemble.observation_for(member), optimizer, rng)

    candidates = [refitted(member) for member in ensemble.members]
    plain = ensemble.plain and Deferred(refitted(ensemble.described).model)
    result = attrs.evolve(ensemble, members=tuple(candidate.model for candidate in candidates), plain=plain)
    report = make_report(result, result.law(runs.X), runs, candidates, Record())
    return (result, report), report.converged


def _refit_model(method: Method, runs: Runs, rng: np.random.Generator) -> tuple[Any, bool]:
    with silenced():  # a refit's troubles go to the notes
        model = method.fit(runs, rng)
    return model, ModelAdapter(model).reported("converged", True)
