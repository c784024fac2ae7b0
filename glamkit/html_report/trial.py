"""The fairest check that the runs at hand allow, given whether the model has seen them."""

from enum import Enum, auto
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy import spatial

from glamkit.analysis.validation.check import Check, check
from glamkit.analysis.validation.cross_validation import cross_validate
from glamkit.analysis.validation.held_out import held_out_check
from glamkit.analysis.validation.refits import (
    WITHOUT_OTHER_LEVELS,
    Refit,
    are_among_training_runs,
    are_training_runs,
    recovered_design,
)
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.runs import Output, Runs, select, site_labels
from glamkit.core.inputs.marginal import DiscreteMarginal
from glamkit.core.inputs.run_support import MOST_KEPT, RunSupport
from glamkit.core.support.arrays import TINY, Array, as_count
from glamkit.core.support.diagnostic import Diagnostic, changed, has_code
from glamkit.core.support.errors import DataError
from glamkit.html_report.words import attempt, counted, listed

_TWIN = 0.02  # of the distance to the second nearest row; chance puts the nearest so near at most that often
_SAME = 1e-9  # of a column's range
_MANY_TWINS, _FEWEST_TWINS = 0.1, 3  # a share of the rows and a count, both beyond chance
_FEWEST_VALUES = 30  # of an input, for them to identify runs

_FOLDS = 5  # for a model without held-out predictions
_FEWEST_ADDED = 100  # runs; fewer tell less than a cross-validation of all
_REFITS = (
    "So the emulator was rebuilt {} times, each time without a part of the runs, and each run was compared "
    "with the version that had not seen it. This is called cross-validation."
)
_HELD_OUT = "So each run was compared with what the fit had predicted without it, which is a form of cross-validation."
_DIRECTLY_TOO = " The emulator itself was compared with the runs too, and that showed the faults."


@attrs.frozen
class Refits:
    """How to cross-validate. Without `folds`, only a model that has no held-out predictions is fitted again."""

    folds: int | None = None
    executor: Any = None

    def __attrs_post_init__(self) -> None:
        if self.folds is not None:
            as_count(self.folds, "folds", 2)


class Origin(Enum):
    """What some runs are to a model."""

    OWN = auto()  # exactly those of its fit
    SHARED = auto()  # some or all of them seem to be, perhaps rounded or weighted otherwise
    NEW = auto()
    UNKNOWN = auto()


_WHY_REFITS = {
    Origin.OWN: "The runs are those that the emulator was built from, and a test on them would flatter it.",
    Origin.SHARED: "Some or all of the runs seem to be those that the emulator was built from, which would flatter it.",
    Origin.UNKNOWN: "This emulator does not record its runs, so these may be its own, which would flatter it.",
}


def origin_of(model: ModelAdapter, runs: Runs) -> Origin:
    """By the fit's record. Rounded runs, and older files, go by the runs or the values that the model keeps."""
    if has_code(model.notes, "given-coefficients"):
        return Origin.NEW
    if are_training_runs(model, runs):
        return Origin.OWN
    if are_among_training_runs(model, runs):
        return Origin.SHARED
    if (support := model.support) is None:
        return _origin_by_values(model, runs)
    kept, given = support.points, runs.X
    if support.outputs is not None:
        kept, given = np.column_stack([kept, support.outputs]), np.column_stack([given, runs.y])
    if _overlap(kept, given) or (not _keeps_all(model, support) and _origin_by_values(model, runs) is Origin.SHARED):
        return Origin.SHARED
    return Origin.NEW


def _at_new_points(model: ModelAdapter, runs: Runs) -> Array:
    """Flags for the runs that were added to the model's own, as when a campaign went on. None is set if in doubt."""
    support, sites = model.support, site_labels(runs.X)
    # The runs of one group share their noise, wherever their points lie.
    if support is None or runs.groups is not None or model.reported("n_groups", 0):
        return np.zeros(len(sites), bool)
    points = runs.X[np.unique(sites, return_index=True)[1]]
    nearest, is_twin, _ = _twins(support.points, points)
    return ~np.isin(sites, nearest) & (_keeps_all(model, support) and is_twin.all())


def _kept_runs(model: ModelAdapter) -> Runs | None:
    """Those that an emulator keeps, if they are a fair sample of independent runs."""
    support = model.support
    if support is None or support.outputs is None or model.reported("n_groups", 0):
        return None
    n = len(support.outputs)
    return Runs(support.points, support.outputs, np.ones(n), model.inputs, model.output, np.arange(n))


def _keeps_all(model: ModelAdapter, support: RunSupport) -> bool:
    return len(support.points) < MOST_KEPT or len(support.points) == model.n_runs


def _origin_by_values(model: ModelAdapter, runs: Runs) -> Origin:
    """A law that was taken from the runs remembers their values."""
    n_sites = site_labels(runs.X).max() + 1
    for law, x in zip(model.inputs.marginals, runs.X.T, strict=True):
        if not isinstance(law, DiscreteMarginal) or not law.is_sample:
            continue
        # Few, whole or coarsely rounded values say nothing of which run they belong to.
        if len(law.values) >= _FEWEST_VALUES and (law.values % 1).any() and len(np.unique(x)) == n_sites:
            return Origin.SHARED if _overlap(law.values[:, None], x[:, None]) else Origin.NEW
    return Origin.UNKNOWN


def _overlap(kept: Array, given: Array) -> bool:
    given = np.unique(given, axis=0)
    _, is_twin, is_same = _twins(kept, given)
    return bool(is_same.any() or is_twin.sum() >= max(_FEWEST_TWINS, _MANY_TWINS * min(len(kept), len(given))))


def _twins(kept: Array, given: Array) -> tuple[Array, Array, Array]:
    """For each kept row: the nearest of the distinct given ones, whether that is it but for rounding, or exactly."""
    centre, size = np.median(kept, axis=0), np.maximum(np.ptp(np.vstack([kept, given]), axis=0), TINY)
    distances, rows = spatial.KDTree((given - centre) / size).query((kept - centre) / size, k=2)
    is_same = distances[:, 0] < _SAME
    is_near = np.isfinite(distances[:, 1]) & (distances[:, 0] < _TWIN * distances[:, 1])
    return rows[:, 0], is_same | is_near, is_same


@attrs.frozen(eq=False)
class Trial:
    """A check, and how far it can be believed.

    Attributes:
        account: Sentences on what was done, or why nothing was.
        runs: Those at hand.
        check: None if no fair one was possible.
        basis: What it rests on, as the start of a sentence, such as "Of 200 new runs".
        faults: The findings. An unfair check can have some too.
        doubts: On what weakens it.
        scored: The runs of the check. They are those at hand, unless the fit's held-out predictions served.
    """

    account: str
    runs: Runs | None = None
    check: Check | None = None
    basis: str = ""
    faults: tuple[Diagnostic, ...] = ()
    doubts: tuple[Diagnostic, ...] = ()
    scored: Runs | None = attrs.field(default=attrs.Factory(lambda self: self.runs, takes_self=True))


def try_out(
    model: ModelAdapter, runs: Runs | None, said_fresh: bool, rng: np.random.Generator, refits: Refits
) -> Trial:
    """Score new runs directly. Any that the model may have seen are held out, by its own fit or by refits."""
    # A recipe is refitted where its runs are at hand, since that also judges its choice of terms.
    is_recorded = refits.folds is None and model.record.weighted_by is not None
    if runs is None:
        kept = _kept_runs(model)
        if is_recorded or (kept is None and model.record.held_out is not None):
            return _held_out(model, kept, Origin.OWN, "A test on the emulator's own runs would flatter it.")
        if kept is None:
            return Trial("No runs were given, and the emulator keeps none that could serve for a check.")
        why = f"No runs were given, but the emulator keeps {len(kept.y):,} of its own. A test on them would flatter it."
        trial = _cross_validated(model, kept, Origin.OWN, why, rng, refits)
        # The kept runs are shuffled, so a row's number would point to the wrong run.
        return attrs.evolve(trial, faults=tuple(changed(fault, rows=()) for fault in trial.faults))
    origin = origin_of(model, runs)
    if origin is Origin.NEW:
        return _direct(model, runs, "The runs are new: the emulator was not built from them.")
    if said_fresh and origin is not Origin.OWN:
        trial = _direct(model, runs, "The author of this page states that the emulator was not built from these runs.")
        if origin is not Origin.SHARED:
            return trial
        doubt = _doubt("Some of the runs that were called new look like the emulator's own.")
        return attrs.evolve(trial, doubts=(*trial.doubts, doubt))
    if origin is Origin.SHARED and (is_added := _at_new_points(model, runs)).sum() >= _FEWEST_ADDED:
        why = f"{np.sum(~is_added):,} of the runs lie where the emulator's own do, and were left out. The rest are new."
        return _direct(model, select(runs, is_added), why)
    if is_recorded:
        return _held_out(model, runs, origin, _WHY_REFITS[origin])
    return _cross_validated(model, runs, origin, _WHY_REFITS[origin], rng, refits)


def _direct(model: ModelAdapter, runs: Runs, why: str) -> Trial:
    scored = attempt(partial(_score, model, runs))
    if scored.value is None:
        return Trial(f"The runs could not be compared with the emulator. {scored.obstacle}", runs)
    account = f"{why} Each was compared with the prediction for its inputs."
    basis = f"Of {counted(len(runs.y), 'new run')}"
    return Trial(account, runs, scored.value, basis, scored.value.findings, _lacking_groups(model, runs))


def _held_out(model: ModelAdapter, runs: Runs | None, origin: Origin, why: str) -> Trial:
    result, scored = held_out_check(model)
    # Runs that are not just those of the fit may show what those did not.
    faults = () if runs is None or origin is Origin.OWN else _faults_on(model, runs)
    account = f"{why} {_HELD_OUT}{_DIRECTLY_TOO * bool(faults)}"
    basis = f"Of {counted(len(result.rows), 'held-out run')}"
    return Trial(account, runs, result, basis, faults, _aimed_runs(model), scored)


def _faults_on(model: ModelAdapter, runs: Runs) -> tuple[Diagnostic, ...]:
    own = attempt(partial(_score, model, runs)).value
    # A model's own runs look too close to it, if it has drawn them in.
    return tuple(fault for fault in (own.findings if own else ()) if fault.code != "too-wide")


def _aimed_runs(model: ModelAdapter) -> tuple[Diagnostic, ...]:
    return (_doubt("The check speaks mainly for the region at which its runs were aimed."),) * model.is_targeted


def _cross_validated(
    model: ModelAdapter, runs: Runs, origin: Origin, why: str, rng: np.random.Generator, refits: Refits
) -> Trial:
    folds = refits.folds or _FOLDS
    outcome = attempt(partial(_refit, model, runs, rng, folds, refits.executor))
    result, doubts = outcome.value or (None, [])
    faults = result.findings if result else ()
    # Refits judge a way of fitting. Unless they surely repeat this model's, the model itself must face the runs too.
    why_faults = ""
    if not faults and (origin is not Origin.OWN or doubts or result is None):
        faults = _faults_on(model, runs)
        why_faults = _DIRECTLY_TOO * bool(faults)
    if result is None:
        account = f"{why} Nor could it be rebuilt without some of them. {outcome.obstacle}{why_faults}"
        return Trial(account, runs, faults=faults)
    doubts += _aimed_runs(model)
    if origin is Origin.SHARED:
        doubts += _unlike_the_fit(model, runs, folds)
    basis = f"Of {counted(len(result.rows), 'run')} that were held back in turn (cross-validation)"
    return Trial(
        f"{why} {_REFITS.format(folds)}{why_faults}",
        runs,
        result,
        basis,
        faults,
        (*doubts, *_lacking_groups(model, runs)),
    )


def _score(model: ModelAdapter, runs: Runs) -> Check:
    points, keywords = _in_their_rows(runs)
    result = check(model.model, points, **keywords)
    # The page gives its own, better founded account of whose runs these are.
    return attrs.evolve(result, notes=tuple(note for note in result.notes if note.code != "training-runs"))


def _refit(
    model: ModelAdapter, runs: Runs, rng: np.random.Generator, folds: int, executor: Any
) -> tuple[Check, list[Diagnostic]]:
    """The cross-validation, and sentences on how its fits may differ from the model's."""
    refit = Refit.of(model.model)
    if not refit.recipe:
        raise DataError("It does not say which method built it. Check it on new runs.")
    doubts = [WITHOUT_OTHER_LEVELS] if refit.lacks_other_levels else []
    if refit.lost:
        doubts.append(_doubt(f"The check rebuilt the emulator with the usual {listed(refit.lost)}, not with its own."))
    for method in refit.methods or ():
        doubts.append(
            _doubt(f"The check rebuilt the emulator with the usual settings of {method}, which may not be its own.")
        )
    points, keywords = _in_their_rows(runs)
    output: Output | str = model.output if refit.output is None else attrs.evolve(refit.output, name=model.output)
    design = recovered_design(model.inputs, points)
    return cross_validate(
        folds=folds, rng=rng, executor=executor, output=output, **design, **keywords, **refit.recipe
    ), doubts


def _in_their_rows(runs: Runs) -> tuple[Array, dict[str, Any]]:
    """The points and the other arguments of a check. Rows of weight 0 fill the gaps, so messages cite the user's."""
    source = np.searchsorted(runs.rows, np.arange(runs.rows[-1] + 1))
    full = select(runs, source)
    weights = np.where(full.rows == np.arange(len(source)), full.weights, 0)
    return full.X, {"y": full.y, "weights": weights, "censored": full.censored, "groups": full.groups}


def _unlike_the_fit(model: ModelAdapter, runs: Runs, folds: int) -> list[Diagnostic]:
    """Signs that the refits had more or other information than the model."""
    n_fitted, doubts = model.reported("n_runs", 0), []
    if 0 < n_fitted < len(runs.y) * (folds - 1) / folds:
        doubts.append(
            _doubt(f"The emulator was built from only {n_fitted:,} runs, so it may be worse than its rebuilds.")
        )
    if model.record.is_marked and runs.censored is None and np.ptp(runs.weights) == 0:
        doubts.append(_doubt("The emulator was built with weights or censoring flags, which the check lacked."))
    return doubts


def _lacking_groups(model: ModelAdapter, runs: Runs) -> tuple[Diagnostic, ...]:
    if runs.groups is not None or not model.reported("n_groups", 0):
        return ()
    return (_doubt("The runs came without their groups, so the check took them to be independent and may flatter."),)


def _doubt(finding: str) -> Diagnostic:
    return Diagnostic("weak-check", finding)
