"""Values that a driver has written in place of the outputs of failed runs, told apart from true point masses."""

import re
from collections.abc import Sequence

import numpy as np

from glamkit.core.fitting.outliers import placeholders
from glamkit.core.fitting.runs import Output, Runs, sides_of
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic, has_code

_CODE = re.compile(r"-1|-9|-?9{2,}(\.9+)?")  # the numbers that people choose for "no result"
_NEAREST = 10  # distinct values; their span shows how closely the output's own values follow each other
_FAR = 2.0  # times the span of the other values
_FAR_FOR_A_LIMIT = 20.0  # the same for a pile at the top, since runs that reach a time limit may outlast all others
_CLOSE = 0.5  # of the other values' interquartile range; a gap of the whole range is remote, and between is doubt
_PILE = 3.0  # times the runs on the next step; a tail that ends by chance has fewer on its last step
_MOST_CODES = 4  # at one end of the outputs, such as −1, −2 and −3 for three kinds of failure
_FEWEST_SHARING = 2  # runs; a single far one is an outlier


def placeholder_notes(runs: Runs, curves: Array | None = None) -> list[Diagnostic]:
    """A note on each value that several runs share, far from all others, unless the runs have such a note already.

    If the runs gave `curves`, the values at all times are judged together.
    """
    if has_code(runs.notes, "placeholder"):
        return []
    values, notes = runs.y[:, None] if curves is None else curves, []
    for value in [*_far_ends(values.ravel(), sign=1), *_far_ends(values.ravel(), sign=-1)]:
        holds = (values == value).any(axis=1) & (sides_of(runs) == 0)
        is_start = curves is not None and (values[:, 0] == value).all()
        if holds.sum() >= _FEWEST_SHARING and not is_start and not _is_declared(value, runs):
            finding = f"{holds.sum():,} runs hold exactly {runs.output} = {value:.15g}, far from all others."
            notes.append(_note(finding, runs.rows[holds]))
    return notes


def _far_ends(y: Array, sign: int) -> Array:
    """The least values, or for a `sign` of −1 the greatest, that stand apart. Several codes may lie side by side."""
    ends, copies = (own[::sign][:_MOST_CODES] for own in np.unique(y, return_counts=True))
    for count in range(1, len(ends) + 1):
        if copies[count - 1] < _FEWEST_SHARING or (count > 1 and ends[count - 1] % 1):
            break
        rest = y[~np.isin(y, ends[: count - 1])]
        if (count == 1 or len(np.unique(rest)) > _NEAREST) and _lies_far(ends[count - 1], rest):
            return ends[:count]
    return ends[:0]


def shared_placeholder_notes(values: Array, all_runs: Sequence[Runs], where: str) -> list[Diagnostic]:
    """A note on each value that fills whole rows of `values`, and is foreign to the other rows.

    The columns are outputs, or the times of a curve; `where` says which, as in "in every output".
    """
    is_filled = (values == values[:, :1]).all(axis=1)
    fillers, counts = np.unique(values[is_filled, 0], return_counts=True)
    notes = []
    for value in np.intersect1d(fillers[counts >= _FEWEST_SHARING], [values.min(axis=0), values.max(axis=0)]):
        holds = is_filled & (values[:, 0] == value)
        if not any(_is_declared(value, runs) for runs in all_runs) and _is_foreign(value, values[~holds]):
            finding = f"{holds.sum():,} runs hold exactly {value:.15g} {where}, unlike all others."
            notes.append(_note(finding, all_runs[0].rows[holds]))
    return notes


def _note(finding: str, rows: Array) -> Diagnostic:
    advice = (
        "The emulator takes that for a real output. If it stands for a failed run, mark those runs with crashed=. "
        "If it is real, declare it as a bound with gk.Output."
    )
    return Diagnostic("placeholder", finding, advice, rows)


def _is_declared(value: float, runs: Runs) -> bool:
    declared = runs.declared or Output()
    return value in (declared.lower, declared.upper)


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}"))


def _lies_far(extreme: float, y: Array) -> bool:
    """Whether the least or the greatest value stands apart. A usual code need only stand apart from its neighbours."""
    if placeholders(y)[y == extreme].any():
        return True
    others = np.unique(y[y != extreme])
    nearest = others[:_NEAREST] if extreme == y.min() else others[-_NEAREST:]
    gap = np.abs(nearest - extreme).min(initial=np.inf)
    if _is_code(extreme) and len(others) > 1:
        return bool(gap > np.ptp(nearest)) or _has_wrong_sign(extreme, y)
    if len(others) < _NEAREST:  # among a few levels, any one may be far from the rest
        return False
    could_be_a_limit = extreme > 0 and extreme == y.max()
    return bool(gap > (_FAR_FOR_A_LIMIT if could_be_a_limit else _FAR) * np.ptp(others))


def _has_wrong_sign(code: float, y: Array) -> bool:
    """Whether it is the one negative value of an amount. Whole numbers may end at −1 by chance, but not in a pile."""
    others = y[y != code]
    if not code < 0 <= others.min() or len(np.unique(others)) < _NEAREST:
        return False
    is_pile = np.sum(y == code) > _PILE * (np.sum(others == 0) + 1)
    return bool(is_pile or (others % 1).any())


def _is_foreign(value: float, others: Array) -> bool:
    """Outputs are often 0 together, when nothing has happened. Their other values then come close to 0 too."""
    if len(others) < _NEAREST:
        return False
    gaps = np.maximum(others.min(axis=0) - value, value - others.max(axis=0))  # negative among the other values
    if _is_code(value):
        return bool((gaps > 0).any())
    spreads = np.ptp(np.quantile(others, [0.25, 0.75], axis=0), axis=0)
    is_remote = (gaps > spreads) & (spreads > 0)
    is_bound = (gaps >= 0) & ((gaps <= _CLOSE * spreads) | (spreads == 0))
    return bool(is_remote.sum() > is_bound.sum())
