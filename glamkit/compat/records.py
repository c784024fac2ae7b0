"""The record of a fit, as far as the files and pickles of the first two releases hold it."""

from collections.abc import Mapping

from glamkit.core.fitting.record import Record
from glamkit.core.inputs.run_support import MOST_KEPT, RunSupport


def old_record(
    recipe: Mapping[str, str], is_chosen: bool, support: RunSupport | None, n_runs: int, n_groups: int
) -> Record:
    """Without groups, only a targeted design left a support with sites that are not independent."""
    n_chosen = 0
    if support is not None and not n_groups and support.n_independent < min(len(support.points), MOST_KEPT):
        n_chosen = max(n_runs - support.n_independent, 0)
    is_marked = support is not None and support.outputs is None
    method = "auto" if is_chosen else ""
    return Record(recipe=recipe, method=method, n_chosen=n_chosen, is_marked=is_marked, support=support)
