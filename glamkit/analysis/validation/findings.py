"""What looks wrong with a model, and what to try."""

import numpy as np

from glamkit.analysis.validation.modes import looks_bimodal
from glamkit.analysis.validation.scoring import Scores
from glamkit.core.fitting.groups import independent_rows
from glamkit.core.fitting.runs import Runs, select, sides_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import ROW, Diagnostic
from glamkit.diagnostics.residuals import FEWEST_RUNS, OF_A_CHECK, misfits

_POINT_MASS = 0.1


def find_faults(runs: Runs, scores: Scores) -> tuple[Diagnostic, ...]:
    """The findings, with causes ahead of their symptoms."""
    impossible = _impossible_runs(runs, scores)
    tested = independent_rows(runs.groups, runs.X, scores.pit)
    runs, scores = select(runs, tested), scores[tested]
    symptoms = [*misfits(runs, scores.pit, scores.width, OF_A_CHECK), *impossible]
    exact = np.flatnonzero(sides_of(runs) == 0)
    if len(exact) < FEWEST_RUNS:
        return tuple(symptoms)
    runs, scores = select(runs, exact), scores[exact]
    is_tied, causes = _point_masses(runs, scores.on_mass, has_symptoms=bool(symptoms))
    # A few orders of magnitude are worth a sentence only if something else is wrong.
    scale = [] if scores.is_rescaled.any() else scale_advice(runs, 2 if symptoms else 4)
    # On the wrong scale, or with a point mass, the runs cluster for that reason alone.
    is_free = ~(is_tied | scores.on_bound)
    if not scale and looks_bimodal(runs.X[is_free], scores[is_free]):
        finding = (
            f"{runs.output} looks bimodal: runs at like inputs fall into two groups, which the predicted laws lack."
        )
        advice = (
            'Try the default fit, which can take any shape, or family="gld-mixture", from the glamkit-mixture plugin.'
        )
        causes.insert(0, Diagnostic("two-modes", finding, advice))
    return (*scale, *causes, *symptoms)


def scale_advice(runs: Runs, least_orders: float = 2) -> list[Diagnostic]:
    """Advice for a positive output whose bulk spans these orders of magnitude, and is nearer normal in logs."""
    if runs.y.min() <= 0:
        return []
    logs = np.log(runs.y)
    lower, upper = np.quantile(logs, [0.05, 0.95])
    if upper - lower < least_orders * np.log(10):
        return []
    # The log-likelihood a run that a lognormal law gains over a normal one.
    gain = np.log(np.std(runs.y / runs.y.max())) + logs.max() - np.log(logs.std()) - logs.mean()
    if gain < 0.5:
        return []
    finding = (
        f"{runs.output} is positive and spans {np.ptp(logs) / np.log(10):.0f} orders of magnitude, so its "
        "logarithm will be easier to emulate."
    )
    advice = 'Try the default fit, which chooses a scale itself, or warp="log" (for the GLD, family="log-gld").'
    return [Diagnostic("wrong-scale", finding, advice)]


def _point_masses(runs: Runs, is_modelled: Array, *, has_symptoms: bool) -> tuple[Array, list[Diagnostic]]:
    """Which runs share a value far more often than its neighbours, and a sentence if the model lacks that mass."""
    values, position, counts = np.unique(runs.y, return_inverse=True, return_counts=True)
    neighbours = np.maximum(np.append(counts[1:], 1), np.append(1, counts[:-1]))
    is_mass = (counts > 0.05 * len(runs.y)) & (counts > 8 * neighbours)
    shares = is_mass * np.bincount(position, ~is_modelled) / len(runs.y)
    top = shares.argmax()
    bound = {0: "lower", len(values) - 1: "upper"}.get(int(top))
    # A tie amid the other values has no remedy in the fit, so it is named only as the cause of a misfit.
    if shares[top] <= _POINT_MASS or not (bound or has_symptoms):
        return is_mass[position], []
    remedy = "If the output is rounded or coded there, emulate the underlying quantity."
    if bound:
        remedy = (
            f"If that is a bound, fit with output=gk.Output({bound}={values[top]:g}). "
            "If the runs were stopped there, mark them with censored=."
        )
    share = counts[top] / len(runs.y)
    found = f"{share:.0%} of the runs have {runs.output} = {values[top]:g}, a point mass that the predicted laws lack."
    return is_mass[position], [Diagnostic("point-mass", found, remedy, runs.rows[position == top])]


def _impossible_runs(runs: Runs, scores: Scores) -> list[Diagnostic]:
    outside = np.flatnonzero(scores.log_density == -np.inf)
    if not outside.size:
        return []
    first, cause = outside[0], "The predicted support is too short."
    if not scores.is_possible[first]:
        cause = "The model's bounds or step rule that out. Declare the right ones with output=gk.Output(...)."
    finding = (
        f"{outside.size} of the runs have a predicted density of 0, so the log score is infinite: {ROW} has "
        f"{runs.output} = {runs.y[first]:g}."
    )
    return [Diagnostic("impossible-run", finding, cause, runs.rows[outside])]
