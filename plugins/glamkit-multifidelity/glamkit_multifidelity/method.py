"""The method: an emulator of each cheap level, the members that use them, and their stack on the costly runs."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

import glamkit as gk
from glamkit import core
from glamkit_multifidelity.corrected import CorrectedMember
from glamkit_multifidelity.quantiles import table_of
from glamkit_multifidelity.terms import Units, has_noise
from glamkit_multifidelity.wider import FittedMember, fit_pooled, fit_with_means
from glamkit_multifidelity.worth import Judge, Likeness

_FEWEST_RUNS, _FEWEST_GROUPS = 10, 3  # of a cheap level, as for any fit

# Handicaps, in the CRPS of one run, so that they fade as the costly runs grow. A default fit chooses its terms on all
# its runs, which flatters its held-out predictions. And once the simulators are known to be related, a fit that
# ignores the cheap runs seldom leads but by chance.
_OF_POOLED, _OF_MEANS, _OF_ALONE = 2.0, 4.0, 12.0


@attrs.frozen(kw_only=True)
class MultiFidelity(core.Method):
    """Emulates a costly simulator with the help of the runs of cheaper ones, which stand in the same table.

    The result is an `Emulator` of the costly level, whose points need no such column. Its first note says what the
    cheap runs were worth. If they are unlike the costly runs, it is the default fit to the costly runs alone.

    Attributes:
        input: The name of the column that says which simulator made each run.
        high: The costly simulator's value in that column. Every other value stands for a cheaper simulator.
    """

    input: str = attrs.field(default="fidelity")
    high: str | bool | int | float = attrs.field(default="high")
    heeds = gk.Stack.heeds

    @input.validator
    def _check_input(self, _: Any, name: Any) -> None:
        if not isinstance(name, str):
            raise gk.ComponentError(f"input must be a column's name, such as 'mesh' or 'x3', but got {name!r:.60}.")

    @high.validator
    def _check_high(self, _: Any, label: Any) -> None:
        if not isinstance(label, str | int | float | np.number | np.bool_):
            raise gk.ComponentError(f"high must be one value of the column {self.input!r}, but got {label!r:.60}.")

    @property
    def predicted_level(self) -> core.Level:
        return core.Level(self.input, self.high)

    def fit(self, runs: core.Runs, rng: np.random.Generator) -> gk.Emulator:
        if runs.other_levels is None and self.input in runs.inputs.names:
            raise gk.ComponentError("MultiFidelity needs a whole table, so give it to gk.fit as method=.")
        levels = {str(core.Level(self.input, label)): own for label, own in (runs.other_levels or {}).items()}
        usable = {name: own for name, own in levels.items() if _can_be_fitted(own)}
        with core.muted():  # only the emulator that the user gets may warn
            alone = gk.Stack().fit(runs, copy.deepcopy(rng))
            judge = Judge(runs, alone)
            related = _related(_cheap_levels(usable, rng), judge)
            emulator = _stacked(runs, alone, related, judge, rng, may_pool=True)
            n_cheap = sum(len(level.runs.y) for level in related.values())
            worth = [] if emulator is alone else [judge.note_on(emulator, n_cheap)]
        reasons = dict.fromkeys(levels, "are too few, or all gave the same output")
        reasons |= dict.fromkeys(usable, "show no likeness to the costly ones")
        reasons |= dict.fromkeys(related, "" if worth else "do not improve the held-out predictions of the costly ones")
        return emulator.with_notes([*worth, *_unhelpful(reasons, is_alone=not worth)], warn=True)


class _Cheap(NamedTuple):
    """The runs of a cheap level, their emulator, and its likeness to the level that it is to help."""

    runs: core.Runs
    emulator: gk.Emulator
    likeness: Likeness = Likeness.NONE


def _can_be_fitted(runs: core.Runs) -> bool:
    exact = runs.y if runs.censored is None else runs.y[runs.censored == 0]
    has_groups_enough = runs.groups is None or len(np.unique(runs.groups)) >= _FEWEST_GROUPS
    return len(exact) >= _FEWEST_RUNS and has_groups_enough and bool(np.ptp(exact))


def _cheap_levels(levels: Mapping[str, core.Runs], rng: np.random.Generator) -> dict[str, _Cheap]:
    """Each level with its emulator, unless the inputs do nothing to it. The largest helps to fit the others."""
    fitted: dict[str, _Cheap] = {}
    for name, runs in sorted(levels.items(), key=lambda pair: -len(pair[1].y)):
        emulator = gk.Stack().fit(runs, copy.deepcopy(rng))
        judge = Judge(runs, emulator)
        if not judge.has_skill():
            continue
        if largest := dict(list(fitted.items())[:1]):
            emulator = _stacked(runs, emulator, _related(largest, judge), judge, rng, may_pool=False)
        fitted[name] = _Cheap(runs, emulator)
    return fitted


def _related(levels: Mapping[str, _Cheap], judge: Judge) -> dict[str, _Cheap]:
    judged = {name: level._replace(likeness=judge.likeness_of(level.emulator)) for name, level in levels.items()}
    return {name: level for name, level in judged.items() if level.likeness}


def _stacked(
    runs: core.Runs,
    alone: gk.Emulator,
    related: Mapping[str, _Cheap],
    judge: Judge,
    rng: np.random.Generator,
    *,
    may_pool: bool,
) -> gk.Emulator:
    """The stack of the fit to the runs `alone` and of members that use cheaper runs; or that fit, if it wins."""
    if not related:
        return alone
    with_means = fit_with_means(runs, [level.emulator for level in related.values()], copy.deepcopy(rng))
    is_plain = any(level.likeness is Likeness.PLAIN for level in related.values())
    of_alone = _OF_ALONE if is_plain else 0.0
    members: dict[str, Any] = {"alone": FittedMember(alone, of_alone), "means": FittedMember(with_means, _OF_MEANS)}
    if runs.censored is None:
        members |= {f"corrected from {name}": CorrectedMember(level.emulator) for name, level in related.items()}
    if may_pool and (alike := [own for level in related.values() for own in _poolable(level, judge)]):
        pooled = fit_pooled([runs, *alike], copy.deepcopy(rng))
        # A fit that passes through the costly runs would win on held-out predictions that are no such thing.
        if not any(note.code == "missed-level" and np.isin(note.rows, runs.rows).any() for note in pooled.report.notes):
            members["pooled"] = FittedMember(pooled, _OF_POOLED)
    stacked = gk.Stack(members=members, warps=()).fit(runs, copy.deepcopy(rng))
    is_unused = [member.name for member in stacked.members] == ["alone"]
    return alone if is_unused or judge.is_worse(stacked) else stacked


def _poolable(level: _Cheap, judge: Judge) -> list[core.Runs]:
    """The level's runs in the costly units. There are none if they lack noise, which would ruin a pooled fit."""
    runs, table = level.runs, table_of(level.emulator.predict(judge.points))
    if not has_noise(table):
        return []
    units = Units.of(table, judge.y)
    sides = None if runs.censored is None else runs.censored * int(np.sign(units.factor))
    return [attrs.evolve(runs, y=units.offset + units.factor * runs.y, censored=sides)]


def _unhelpful(reasons: Mapping[str, str], *, is_alone: bool) -> list[gk.Diagnostic]:
    """A note on the levels that have a reason not to be used, and on a table that has no cheap runs."""
    why = "; ".join(f"the runs with {name} {reason}" for name, reason in reasons.items() if reason)
    if not is_alone:
        return [gk.Diagnostic("unhelpful-runs", f"Some cheap runs did not help: {why}.")] if why else []
    finding = f"The cheap runs did not help: {why or 'the table has none'}."
    return [gk.Diagnostic("unhelpful-runs", finding, "This is the default fit to the costly runs alone.")]
