"""The codes of notes and the record of a fit, as far as the files and pickles of the first two releases tell them."""

from collections.abc import Mapping

import numpy as np

from glamkit.core.fitting.record import Record
from glamkit.core.inputs.run_support import MOST_KEPT, RunSupport
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic

# The stores of studies know the default of the first three releases by this text.
FORMER_DEFAULT_PARTS = (
    "family=GLDFamily(shape_floor=-0.3, shape_degree=1), basis=SmoothedBasis(degree=30), "
    "selector=Pursuit(max_terms=150), initializer=RobustFGLS(rounds=2, variance_degree=5), "
    "estimator=Shrinkage(rounds=15, max_terms=500), optimizer=TrustRegion(tolerance=0.0001, max_iterations=200)"
)
# Words that only the notes of one code had. The first that is found decides.
_WORDS = {
    "is empty, so it was set aside": "empty-column",
    "Constant in every run": "constant-input",
    "so it was set aside": "column-set-aside",
    "If they are different levels": "merged-labels",
    "is taken never to go": "inferred-bound",
    "moves in steps of": "inferred-step",
    "Built from given coefficients": "given-coefficients",
    "fit did not converge": "not-converged",
    "misses a tail of its own runs": "missed-tail",
    "misses its own runs in a region": "local-misfit",
    "lies far from all other runs": "far-run",
    "If that stands for a failed run": "placeholder",
    "cannot hold a point mass": "tied-outputs",
    "is a guess from the other levels": "missing-level",
    "cover less than half of the declared marginal": "beyond-runs",
    "lies where there are no runs": "beyond-runs",
    "The inputs look dependent": "dependent-inputs",
    "looks free of noise": "noise-free",
    "So few give only a rough idea": "few-groups",
    "groups that each share their noise": "grouped-runs",
    "runs are few for this model": "few-runs",
    "pass groups=": "shared-noise",
    "only roughly describes how these outputs": "rough-copula",
    "contradict a Gaussian copula": "non-gaussian-copula",
    # In results, and in the answers of a campaign's rounds:
    "follow their sample's own marginals": "sample-marginals",
    "seem to be the training runs": "training-runs",
    "never reached": "untested-tail",
    "the answer is far below 1 in": "untested-tail",
    "runs cannot show that": "untested-tail",
    "rests on a bounded support": "bounded-support",
    "passed the threshold": "surprising-count",
    "sampling error": "sampling-error",
    "is clearly better than another": "flat-optimum",
    "an end of the range that was searched": "edge-optimum",
    "The search did not settle": "not-converged",
    "what the model cannot represent": "model-error",
    "runs failed. The answer": "failed-runs",
}


def coded(note: str) -> Diagnostic:
    """The note with a code. Its first sentence is the finding."""
    if isinstance(note, Diagnostic):
        return note
    finding, stop, advice = note.partition(". ")
    code = next((code for words, code in _WORDS.items() if words in note), "other")
    return Diagnostic(code, f"{finding}.", advice) if stop and advice else Diagnostic(code, note)


def old_record(
    recipe: Mapping[str, str], is_chosen: bool, support: RunSupport | None, n_runs: int, n_groups: int
) -> Record:
    """Without groups, only a targeted design left the runs' support with sites that are not independent."""
    n_chosen = 0
    if support is not None and not n_groups and support.n_independent < min(len(support.points), MOST_KEPT):
        n_chosen = max(n_runs - support.n_independent, 0)
    is_marked = support is not None and support.outputs is None
    method = "auto" if is_chosen else ""
    return Record(recipe=recipe, method=method, n_chosen=n_chosen, is_marked=is_marked, support=support)


def with_peak_in_times(crps: Mapping[str, float], times: Array) -> dict[str, float]:
    """The scores of curves up to format 4, which counted the peak time in positions. For even times this is exact."""
    return {**crps, "peak time": crps["peak time"] * float(np.ptp(times)) / (len(times) - 1)}
