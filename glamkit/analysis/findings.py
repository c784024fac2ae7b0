"""Plain sentences on what looks wrong with a model, and what to try."""

import numpy as np

from glamkit.analysis.misfit import NormalScores
from glamkit.analysis.modes import looks_bimodal
from glamkit.analysis.scoring import Scores
from glamkit.core.fitting.runs import Runs
from glamkit.core.support.arrays import Array

FEWEST_RUNS = 10  # for any test
_POINT_MASS = 0.1


def find_faults(runs: Runs, scores: Scores) -> tuple[str, ...]:
    """The findings, with causes ahead of their symptoms."""
    impossible = _impossible_runs(runs, scores)
    if len(runs.y) < FEWEST_RUNS:
        return tuple(impossible)
    z = NormalScores(scores.pit, runs.weights, runs.X)
    symptoms = [*z.bias(), *z.width(), *z.structure(runs.inputs.names), *(z.far_tails() or z.shape()), *impossible]
    on_mass, causes = _point_masses(runs)
    # A few orders of magnitude are worth a sentence only if something else is wrong.
    scale = [] if scores.in_logs.any() else scale_advice(runs, 2 if symptoms else 4)
    # On the wrong scale, or with a point mass, the runs cluster for that reason alone.
    if not scale and looks_bimodal(runs.X[~on_mass], scores[~on_mass]):
        causes.insert(
            0,
            f"{runs.output} looks bimodal: runs at like inputs fall into two groups, which a law with one mode "
            'cannot follow. Try family="gld-mixture", from the glamkit-mixture plugin.',
        )
    return (*scale, *causes, *symptoms)


def scale_advice(runs: Runs, least_orders: float = 2) -> list[str]:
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
    return [
        f"{runs.output} is positive and spans {np.ptp(logs) / np.log(10):.0f} orders of magnitude, so its "
        'logarithm will be easier to emulate. Try family="log-gld".'
    ]


def _point_masses(runs: Runs) -> tuple[Array, list[str]]:
    """Which runs share a value far more often than its neighbours, and a sentence on the commonest."""
    values, position, counts = np.unique(runs.y, return_inverse=True, return_counts=True)
    neighbours = np.maximum(np.append(counts[1:], 1), np.append(1, counts[:-1]))
    is_mass = (counts > 0.05 * len(runs.y)) & (counts > 8 * neighbours)
    top = (counts * is_mass).argmax()
    share = counts[top] * is_mass[top] / len(runs.y)
    sentence = (
        f"{share:.0%} of the runs have {runs.output} = {values[top]:g}, a point mass that a continuous law cannot "
        "hold. If the output is cut off or coded there, emulate the underlying quantity."
    )
    return is_mass[position], [sentence] if share > _POINT_MASS else []


def _impossible_runs(runs: Runs, scores: Scores) -> list[str]:
    outside = np.flatnonzero(scores.log_density == -np.inf)
    if not outside.size:
        return []
    return [
        f"{outside.size} of the runs have a predicted density of 0, so the log score is infinite: row "
        f"{runs.rows[outside[0]]} has {runs.output} = {runs.y[outside[0]]:g}. The predicted support is too short."
    ]
