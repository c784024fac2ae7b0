"""The fairest check that the runs at hand allow."""

import re
from functools import partial
from typing import Any

import attrs
import numpy as np

from glamkit.analysis import refits
from glamkit.analysis.checking import Check, check
from glamkit.analysis.folds import cross_validate
from glamkit.core.fitting.output import Output
from glamkit.core.fitting.runs import Runs, select
from glamkit.core.fitting.subject import Subject
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError
from glamkit.emulator import Emulator
from glamkit.page.provenance import Origin, at_new_points, kept_runs, origin_of
from glamkit.page.words import attempt, counted, listed

_FOLDS = 5
_FEWEST_ADDED = 100  # runs; fewer tell less than a cross-validation of all
_FLATTERY = "The intervals are too wide"  # how a model's own runs look if it has drawn them in
_REFITS = (
    f"So the emulator was rebuilt {_FOLDS} times, each time without a part of the runs, and each run was compared "
    "with the version that had not seen it. This is called cross-validation."
)
_WHY_REFITS = {
    Origin.OWN: "The runs are those that the emulator was built from, and a test on them would flatter it.",
    Origin.SHARED: "Some or all of the runs seem to be those that the emulator was built from, which would flatter it.",
    Origin.UNKNOWN: "This emulator does not record its runs, so these may be its own, which would flatter it.",
}


@attrs.frozen(eq=False)
class Trial:
    """A check, and how far it can be believed.

    Attributes:
        account: Sentences on what was done, or why nothing was.
        runs: Those at hand.
        check: None if no fair one was possible.
        basis: What it rests on, as the start of a sentence, such as "Of 200 new runs".
        faults: The findings. An unfair check can have some too.
        doubts: Sentences on what weakens it.
    """

    account: str
    runs: Runs | None = None
    check: Check | None = None
    basis: str = ""
    faults: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def try_out(model: Subject, runs: Runs | None, said_fresh: bool, rng: np.random.Generator) -> Trial:
    """Score new runs directly, and cross-validate on any that the model may have seen."""
    if runs is None:
        if (kept := kept_runs(model)) is None:
            return Trial("No runs were given, and the emulator keeps none that could serve for a check.")
        why = f"No runs were given, but the emulator keeps {len(kept.y):,} of its own. A test on them would flatter it."
        trial = _cross_validated(model, kept, Origin.OWN, why, rng)
        # The kept runs are shuffled, so a row's number would point to the wrong run.
        return attrs.evolve(trial, faults=tuple(re.sub(r"\brow \d+", "one", text) for text in trial.faults))
    origin = origin_of(model, runs)
    if origin is Origin.NEW:
        return _direct(model, runs, "The runs are new: the emulator was not built from them.")
    if said_fresh and origin is not Origin.OWN:
        trial = _direct(model, runs, "The author of this page states that the emulator was not built from these runs.")
        doubts = ["Some of the runs that were called new look like the emulator's own."] * (origin is Origin.SHARED)
        return attrs.evolve(trial, doubts=(*trial.doubts, *doubts))
    if origin is Origin.SHARED and (is_added := at_new_points(model, runs)).sum() >= _FEWEST_ADDED:
        why = f"{np.sum(~is_added):,} of the runs lie where the emulator's own do, and were left out. The rest are new."
        return _direct(model, select(runs, is_added), why)
    return _cross_validated(model, runs, origin, _WHY_REFITS[origin], rng)


def _direct(model: Subject, runs: Runs, why: str) -> Trial:
    scored = attempt(partial(_score, model, runs))
    if scored.value is None:
        return Trial(f"The runs could not be compared with the emulator. {scored.obstacle}", runs)
    account = f"{why} Each was compared with the prediction for its inputs."
    basis = f"Of {counted(len(runs.y), 'new run')}"
    return Trial(account, runs, scored.value, basis, scored.value.findings, _lacking_groups(model, runs))


def _cross_validated(model: Subject, runs: Runs, origin: Origin, why: str, rng: np.random.Generator) -> Trial:
    outcome = attempt(partial(_refit, model, runs, rng))
    result, doubts = outcome.value or (None, [])
    faults = result.findings if result else ()
    # Refits judge a way of fitting. Unless they surely repeat this model's, the model itself must face the runs too.
    why_faults = ""
    if not faults and (origin is not Origin.OWN or doubts or result is None):
        own = attempt(partial(_score, model, runs)).value
        faults = tuple(text for text in (own.findings if own else ()) if not text.startswith(_FLATTERY))
        why_faults = " The emulator itself was compared with the runs too, and that showed the faults." * bool(faults)
    if result is None:
        account = f"{why} Nor could it be rebuilt without some of them. {outcome.obstacle}{why_faults}"
        return Trial(account, runs, faults=faults)
    if len(result.rows) < len(runs.y):
        doubts.append(f"{counted(len(runs.y) - len(result.rows), 'run')} went unchecked, since a rebuild failed.")
    if model.is_targeted:
        doubts.append("The check speaks mainly for the region at which its runs were aimed.")
    if origin is Origin.SHARED:
        doubts += _unlike_the_fit(model, runs)
    basis = f"Of {counted(len(result.rows), 'run')} that were held back in turn (cross-validation)"
    return Trial(f"{why} {_REFITS}{why_faults}", runs, result, basis, faults, (*doubts, *_lacking_groups(model, runs)))


def _score(model: Subject, runs: Runs) -> Check:
    points, keywords = _in_their_rows(runs)
    result = check(model.model, points, **keywords)
    # The page gives its own, better founded account of whose runs these are.
    return attrs.evolve(result, notes=tuple(note for note in result.notes if "the training runs" not in note))


def _refit(model: Subject, runs: Runs, rng: np.random.Generator) -> tuple[Check, list[str]]:
    """The cross-validation, and sentences on how its fits may differ from the model's."""
    if isinstance(model.model, Emulator):
        recipe, lost = refits.recovered_recipe(model.model)
        known = refits.recovered_output(model.model)
        doubts = [f"The check rebuilt the emulator with the usual {listed(lost)}, not with its own."] * bool(lost)
    else:
        methods = refits.possible_methods(model.model)
        if len(methods) != 1:
            raise DataError("It does not say which method built it. Check it on new runs.")
        recipe, known = {"method": methods[0]}, None
        doubts = [f"The check rebuilt the emulator with the usual settings of {methods[0]}, which may not be its own."]
    points, keywords = _in_their_rows(runs)
    output: Output | str = model.output if known is None else attrs.evolve(known, name=model.output)
    design = refits.recovered_design(model.inputs, points)
    return cross_validate(folds=_FOLDS, rng=rng, output=output, **design, **keywords, **recipe), doubts


def _in_their_rows(runs: Runs) -> tuple[Array, dict[str, Any]]:
    """The points and the other arguments of a check. Rows of weight 0 fill the gaps, so messages cite the user's."""
    source = np.searchsorted(runs.rows, np.arange(runs.rows[-1] + 1))
    full = select(runs, source)
    weights = np.where(full.rows == np.arange(len(source)), full.weights, 0)
    return full.X, {"y": full.y, "weights": weights, "censored": full.censored, "groups": full.groups}


def _unlike_the_fit(model: Subject, runs: Runs) -> list[str]:
    """Signs that the refits had more or other information than the model."""
    n_fitted, doubts = model.reported("n_runs", 0), []
    if 0 < n_fitted < len(runs.y) * (_FOLDS - 1) / _FOLDS:
        doubts.append(f"The emulator was built from only {n_fitted:,} runs, so it may be worse than its rebuilds.")
    was_marked = model.cloud is not None and model.cloud.outputs is None
    if was_marked and runs.censored is None and np.ptp(runs.weights) == 0:
        doubts.append("The emulator seems to have been built with weights or censoring flags, which the check lacked.")
    return doubts


def _lacking_groups(model: Subject, runs: Runs) -> tuple[str, ...]:
    if runs.groups is not None or not model.reported("n_groups", 0):
        return ()
    return ("The runs came without their groups, so the check took them to be independent and may flatter.",)
