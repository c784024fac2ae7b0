"""What a fit says about itself."""

from collections.abc import Sequence

import attrs
import numpy as np

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.mixture import rough_bulk
from glamkit.core.distributions.observed import latent_and_observation
from glamkit.core.distributions.warped import Warped, latent_values
from glamkit.core.fitting.groups import count_groups
from glamkit.core.fitting.inference import describe_observation
from glamkit.core.fitting.intervals import levels_of_runs, log_likelihoods
from glamkit.core.fitting.member import Candidate
from glamkit.core.fitting.objective import Optimum
from glamkit.core.fitting.outliers import gross_outliers
from glamkit.core.fitting.placeholders import placeholder_notes
from glamkit.core.fitting.record import Record
from glamkit.core.fitting.runs import Output, Runs, distinct, select, sides_of
from glamkit.core.fitting.standardise import NOISE_FLOOR
from glamkit.core.inputs.categorical import decode
from glamkit.core.inputs.joint import Inputs, categories_of
from glamkit.core.inputs.run_support import RunSupport
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic, as_diagnostics, has_code
from glamkit.core.support.shown import Alarm, Block, Remarks, Result, View
from glamkit.core.support.table import Columns, Table
from glamkit.diagnostics.levels import missed_levels
from glamkit.diagnostics.residuals import misfits_of_fit
from glamkit.members.ensemble import Ensemble
from glamkit.pickles import Portable

# A fit warns of every serious note, and of these. The others would be too frequent to be heeded.
_WARNED_CAUTIONS = (
    "placeholder",
    "far-run",
    "missing-level",
    "shared-noise",
    "identical-rows",
    "member-left-out",
    "unhelpful-runs",
)
_FEW_RUNS = 100
_FEW_GROUPS = 20  # the spread between them is then known to a sixth at best
_FEW_RUNS_A_COEFFICIENT = 8  # the coefficients' error then widens an interval by over 6 %
_ROOM_TO_GROW = 2  # a factor on the runs that would just do, since a fit to more runs takes more terms

KEEP_ROWS = "To keep the dependence, give inputs=gk.Inputs.from_samples(X), or declare the correlation."


@attrs.frozen(repr=False, kw_only=True)
class Report(Portable, Result):
    """How a fit went. An emulator built from given coefficients has no runs, and NaN for its scores.

    Attributes:
        converged: Whether the last optimization met its test of convergence.
        optimizers: The algorithms that ran, in order of first use.
        n_runs: The number of runs fitted.
        n_groups: The number of groups of runs; 0 without `groups=`.
        output_range: The least and the greatest output of the runs; NaN in a file of format 1.
        log_likelihood: The weighted sum of the runs' log-densities, in the user's units.
        degrees_of_freedom: The number of coefficients; their effective number if they were shrunk.
        notes: Remarks on anything that the fit set aside or assumed, or that went wrong.
    """

    converged: bool = True
    optimizers: tuple[str, ...] = ()
    n_runs: int = 0
    n_groups: int = 0
    output_range: tuple[float, float] = (np.nan, np.nan)
    log_likelihood: float = np.nan
    degrees_of_freedom: float = np.nan
    notes: tuple[Diagnostic, ...] = ()

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.degrees_of_freedom - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(self.degrees_of_freedom * np.log(max(self.n_runs, 1)) - 2 * self.log_likelihood)

    def _shown_as(self) -> View:
        least, greatest = self.output_range
        seen = "" if np.isnan(least) else f"The runs' outputs range from {least:.6g} to {greatest:.6g}."
        blocks: list[Block] = [alarm_of(self), table_of_fit(self), seen, Remarks("Notes", self.notes)]
        return View(f"Report on a fit to {describe_runs(self)}", blocks)

    def _framed_as(self) -> Table:
        return Table.of_records([scores_of(self)])


def describe_runs(report: Report) -> str:
    """Such as "400 runs in 40 groups"."""
    return f"{report.n_runs:,} runs" + (f" in {report.n_groups:,} groups" if report.n_groups else "")


def alarm_of(report: Report) -> Alarm:
    """A sentence if the fit did not converge."""
    return Alarm("" if report.converged else "The fit did not converge.")


def scores_of(report: Report) -> Columns:
    """Its numbers, as a row of a table."""
    names = ("converged", "n_runs", "n_groups", "log_likelihood", "degrees_of_freedom", "aic", "bic")
    return {name: getattr(report, name) for name in names}


def table_of_fit(report: Report) -> Table:
    """Its numbers for reading; none if there were no runs."""
    optimizers = f" ({', '.join(report.optimizers)})" if report.optimizers else ""
    rows = [
        ("converged", f"{'yes' if report.converged else 'NO'}{optimizers}"),
        ("log-likelihood", f"{report.log_likelihood:.2f}"),
    ]
    if not np.isnan(report.degrees_of_freedom):  # a plugin's member need not give them
        rows.append(("degrees of freedom", f"{report.degrees_of_freedom:.1f}"))
        rows.append(("AIC, BIC", f"{report.aic:.2f}, {report.bic:.2f}"))
    return Table.of_text(rows if report.n_runs else [], "Fit")


def make_report(
    ensemble: Ensemble,
    law: Distribution,
    runs: Runs,
    candidates: Sequence[Candidate],
    record: Record,
    shared_noise: Sequence[Diagnostic] = (),
) -> Report:
    """The report on a fit. `law` is the ensemble's at the runs, and there is a candidate for each member."""
    optima = [optimum for candidate in candidates for optimum in candidate.optima]
    stalled = [candidate.optima[-1] for candidate in candidates if not candidate.converged]
    own_notes = as_diagnostics(dict.fromkeys(note for candidate in candidates for note in candidate.notes))
    faulty = placeholder_notes(runs) or _outlier_notes(ensemble, law, runs)
    widths = rough_bulk(law)[1]
    is_explained = shared_noise or faulty or has_code(own_notes, "point-mass")
    notes = (
        *shared_noise,
        *own_notes,
        *faulty,
        *([] if is_explained else _misfits(ensemble, law, widths, runs, record)),
        *_convergence_notes(stalled),
        *runs.notes,
        *crash_notes(runs, "The predictions are about those that finish."),
        *describe_observation(ensemble.observation, runs.declared or Output(), runs.output, runs.y),
        *_noise_notes(widths, runs),
        *_size_notes(runs, ensemble, candidates),
        *design_notes(runs, record),
    )
    return Report(
        converged=not stalled,
        optimizers=tuple(dict.fromkeys(name for optimum in optima for name in optimum.optimizers)),
        n_runs=len(runs.y),
        n_groups=0 if runs.groups is None else count_groups(runs.groups),
        output_range=(float(runs.y.min()), float(runs.y.max())),
        log_likelihood=float(runs.weights @ run_log_likelihoods(law, runs)),
        degrees_of_freedom=float(np.dot(ensemble.weights, [own.degrees_of_freedom for own in candidates])),
        notes=notes,
    )


def warnings_of(notes: Sequence[Diagnostic]) -> list[Diagnostic]:
    """The notes that the user must not miss."""
    return [note for note in notes if note.severity == "serious" or note.code in _WARNED_CAUTIONS]


def _misfits(ensemble: Ensemble, law: Distribution, widths: Array, runs: Runs, record: Record) -> list[Diagnostic]:
    """Those of a stack's held-out predictions, or else of the fit's own at the distinct runs."""
    if (held_out := record.weighted_by) is not None:
        kept = np.searchsorted(runs.rows, np.asarray(held_out.outcomes.rows))
        tested = attrs.evolve(select(runs, kept), weights=held_out.outcomes.weights)
        at_levels = missed_levels(ensemble, held_out.law, tested)
        return [*at_levels, *misfits_of_fit(held_out.law, widths[kept], tested, is_held_out=True)]
    merged, position = distinct(runs)
    firsts = np.unique(position, return_index=True)[1]
    return misfits_of_fit(law[firsts], widths[firsts], merged, is_held_out=False)


def _convergence_notes(stalled: Sequence[Optimum]) -> list[Diagnostic]:
    advice = "Check the emulator before you rely on it; more runs, fewer terms or another family may help."
    return [
        Diagnostic("not-converged", "The fit did not converge.", f"{last.message} {advice}") for last in stalled[-1:]
    ]


def run_log_likelihoods(law: Distribution, runs: Runs) -> Array:
    """Each run's. One can lie outside its fitted support if the fit saw it moved, as a gross outlier."""
    y = runs.y
    log_density = log_likelihoods(law, y, runs.censored)
    outside = np.flatnonzero(log_density == -np.inf)
    if outside.size:
        edge = law[outside]
        log_density[outside] = edge.logpdf(np.clip(y[outside], edge.ppf(1e-6), edge.isf(1e-6)))
    return log_density


def crash_notes(runs: Runs, effect: str) -> list[Diagnostic]:
    """A note if some runs gave no result, which ends with what follows from that."""
    if (every := runs.crashed) is None:
        return []
    rows = every.rows[every.y > 0]
    return [Diagnostic("crashed-runs", f"{len(rows):,} of {len(every.y):,} runs crashed. {effect}", rows=rows)]


def design_notes(runs: Runs, record: Record) -> list[Diagnostic]:
    """On where the runs lie, whatever they gave."""
    dependence = [] if record.support is None else dependence_notes(runs.inputs, record.support)
    return [*_lacking_levels(runs), *_input_notes(runs), *dependence]


def _lacking_levels(runs: Runs) -> list[Diagnostic]:
    which = "" if runs.crashed is None else " that finished"
    return [
        Diagnostic(
            "missing-level",
            f"No run{which} has {runs.inputs.names[column]} = {', '.join(map(repr, decode(category, lacking)))}.",
            "A prediction there is a guess from the other levels.",
        )
        for column, category in categories_of(runs.inputs).items()
        if (lacking := np.setdiff1d(category.values, runs.X[:, column])).size
    ]


def _input_notes(runs: Runs) -> list[Diagnostic]:
    notes = []
    constant = [name for name, x in zip(runs.inputs.names, runs.X.T, strict=True) if np.ptp(x) == 0]
    if constant:
        notes.append(Diagnostic("constant-input", f"Constant in every run, and so set aside: {', '.join(constant)}."))
    for name, marginal, x in zip(runs.inputs.names, runs.inputs.marginals, runs.X.T, strict=True):
        is_continuous = name not in constant and not marginal.is_discrete
        if is_continuous and np.ptp(marginal.cdf(np.array([x.min(), x.max()]))) < 0.5:
            finding = f"The runs cover less than half of the declared marginal of {name}; the rest is extrapolated."
            notes.append(Diagnostic("beyond-runs", finding))
    return notes


def dependence_notes(inputs: Inputs, support: RunSupport) -> list[Diagnostic]:
    """A note if the runs depend on each other in a way that the inputs' law does not."""
    found = support.contradiction(inputs, inputs.correlation) if support.is_dependent else None
    if found is None:
        return []
    assumed = "take them to be independent" if inputs.correlation is None else "use the declared correlation"
    advice = f"Predictions are not affected, but analyses over the inputs {assumed}. {KEEP_ROWS}"
    return [Diagnostic("dependent-inputs", f"The inputs look dependent: {found}.", advice)]


def _noise_notes(widths: Array, runs: Runs) -> list[Diagnostic]:
    if np.median(widths) >= 3 * NOISE_FLOOR * np.ptp(np.quantile(runs.y, [0.1, 0.9])):
        return []
    finding = f"{runs.output} looks free of noise: the predicted spread is numerical, not the simulator's."
    return [Diagnostic("noise-free", finding)]


def _size_notes(runs: Runs, ensemble: Ensemble, candidates: Sequence[Candidate]) -> list[Diagnostic]:
    advice = "For intervals and probabilities, predict with uncertainty=True."
    if runs.groups is not None:
        finding = f"The runs are {count_groups(runs.groups)} groups that each share their noise."
        if count_groups(runs.groups) >= _FEW_GROUPS:
            return [Diagnostic("grouped-runs", finding, advice)]
        doubt = "So few give only a rough idea of the spread between them."
        return [Diagnostic("few-groups", finding, f"{doubt} {advice}")]
    members = zip(ensemble.weights, candidates, strict=True)
    coefficients = np.nansum([w * own.degrees_of_freedom for w, own in members if not own.model.includes_own_error])
    few = max(_FEW_RUNS, _FEW_RUNS_A_COEFFICIENT * coefficients)
    if len(runs.y) > few:
        return []
    enough = float(f"{_ROOM_TO_GROW * few:.1g}")
    finding = f"{len(runs.y)} runs are few for this model, so its own error matters. About {enough:,.0f} would do."
    return [Diagnostic("few-runs", finding, advice)]


def far_runs(law: Distribution, y: Array) -> tuple[list[int], Array]:
    """The gross outliers among the runs of these laws, and every run's distance from its median in widths."""
    centres, widths = rough_bulk(law)
    with np.errstate(all="ignore"):
        medians = latent_and_observation(law)[1].observe(centres)
        distance = np.nan_to_num(np.abs(y - medians) / widths)
    gross = gross_outliers(distance)
    lower, upper = levels_of_runs(law[gross], y[gross], None)
    return gross[np.minimum(upper, 1 - lower) < 0.01 / len(y)].tolist(), distance


def _outlier_notes(ensemble: Ensemble, law: Distribution, runs: Runs) -> list[Diagnostic]:
    gross, distance = far_runs(law, runs.y)
    for member in ensemble.members if gross else ():
        # An outlier is one on every member's own scale too.
        if isinstance(own := member.law(runs.X), Warped):
            far_on_scale = far_runs(own.latent, latent_values(own.warp, runs.y))[0]
            gross = [run for run in gross if run in far_on_scale]
    gross = [run for run in gross if not sides_of(runs)[run]]
    if not gross:
        return []
    others = f", as do {len(gross) - 1} more" if len(gross) > 1 else ""
    finding = (
        f"{ROW} ({runs.output} = {runs.y[gross[0]]:g}) lies far from all other runs{others}: "
        f"{distance[gross[0]]:.3g} widths from its predicted median."
    )
    advice = "The emulator does not reproduce such outliers. If the run is faulty, drop it."
    return [Diagnostic("far-run", finding, advice, runs.rows[gross])]
