"""The adaptive design: fit the runs so far, ask a goal where to go on, and run there.

Each batch is stored before it is run, and each choice depends only on the seed and on earlier runs. So a campaign
that was killed ends as it would have.
"""

from collections.abc import Callable, Sequence
from math import ceil
from numbers import Real
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns.execution.dispatch import TRIAL_RUNS
from glamkit.campaigns.rounds import Round, goal_label, round_record
from glamkit.campaigns.session import Campaign, runs_at
from glamkit.campaigns.store import streams
from glamkit.campaigns.store.ledger import DESIGN, Run
from glamkit.campaigns.store.sites import series_sites
from glamkit.campaigns.table import arrays_of
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.fitting.contracts import Method
from glamkit.core.fitting.goal import Goal
from glamkit.core.fitting.readings import selected_number
from glamkit.core.inputs.joint import Inputs
from glamkit.core.support.arrays import Array, as_count
from glamkit.core.support.diagnostic import Diagnostic
from glamkit.core.support.errors import DataError, NoSettingError, listening, muted, warn
from glamkit.core.support.shown import quoted
from glamkit.curves.runs import Curves, number_in
from glamkit.fitting.recipe import checked_runs, fit_runs, resolve_method
from glamkit.goals.asking import adapter_for, answered, proposed
from glamkit.modelling import fit
from glamkit.registry import REGISTRY

_START_SHARE, _MOST_START_SHARE = 0.2, 0.75  # of the budget
_LEAST_START, _LEAST_START_AN_INPUT = 30, 10  # points; a fit to fewer would mislead
_MOST_START_AN_INPUT = 100  # so that a generous budget does not put off a stop
_FRESH_SHARE = 0.1  # of the runs; with fewer, a round would repeat the luck of the last

_TARGETED = "goal"  # the series of all points that any goal chose
_ROUNDS = 8


@attrs.frozen
class Aim:
    """A goal, with the settings of its rounds as `simulate` describes them."""

    goal: Goal
    precision: float | None
    batch: int | None
    method: Method

    @classmethod
    def of(cls, goal: Any, inputs: Inputs, precision: Any = None, batch: Any = None, method: Any = None) -> "Aim":
        """From a user's arguments, which are refused here if they are wrong."""
        chosen = REGISTRY.resolve("goals", goal)
        chosen.check(inputs)
        is_positive = isinstance(precision, Real) and not isinstance(precision, bool) and float(precision) > 0
        if precision is not None and not is_positive:
            raise DataError(f"precision must be a number above 0, but got {quoted(precision)}.")
        size = None if batch is None else as_count(batch, "batch")
        resolved = resolve_method("auto" if method is None else method, {})
        if resolved.predicted_level is not None:
            raise DataError(
                f"The method {type(resolved).__name__} predicts only {resolved.predicted_level}, so it cannot choose "
                "a campaign's runs. Fit the table with it, and ask gk.suggest for the next runs at that level."
            )
        return cls(chosen, precision, size, resolved)

    def start(self, n: int, n_inputs: int) -> int:
        """How many of n points fill the space before any is chosen."""
        share = min(round(_START_SHARE * n), _MOST_START_AN_INPUT * max(n_inputs, 2))
        least = max(_LEAST_START, _LEAST_START_AN_INPUT * n_inputs)
        return max(share, min(least, ceil(_MOST_START_SHARE * n)))

    def is_reached(self, rounds: Sequence[Round]) -> bool:
        """Whether the answer is precise enough, was so before the last tenth of the runs, and agrees with that one.

        The first interval that is narrow enough tends to be one that came out too narrow by chance. So it only calls
        for fresh runs, which must bear it out.
        """
        before = [stage for stage in rounds if stage.runs <= (1 - _FRESH_SHARE) * rounds[-1].runs]
        earlier, last = before[-1].answer if before else None, rounds[-1].answer
        if self.precision is None or earlier is None or last is None:
            return False
        lower, upper = earlier.interval
        if lower == upper:  # a known objective has no error, and its precision says how far it may yet move
            lower, upper = lower - earlier.precision, upper + earlier.precision
        return earlier.precision <= self.precision and last.precision <= self.precision and lower <= last.value <= upper

    def shortfall(self, rounds: Sequence[Round]) -> Diagnostic | None:
        """A note if the budget is spent with no answer, or with a less precise one than was wanted."""
        last = rounds[-1]
        if last.answer is None:
            finding = f"The goal has no answer from the {last.runs:,} runs. {last.obstacle}"
            return Diagnostic("imprecise-answer", finding)
        if self.precision is not None and not last.answer.precision <= self.precision:
            return Diagnostic(
                "imprecise-answer",
                f"The budget of {last.runs:,} runs is spent at a precision of {last.answer.precision:.3g}, short of "
                f"the wanted {self.precision:g}.",
                "With a store, a larger budget goes on from here.",
            )
        return None


@attrs.define(eq=False)
class AdaptiveDesign:
    """An open campaign on its way to an aim. `n` is its budget of points, beside any added ones.

    Attributes:
        sites: Those in use so far: the design's, the added ones, and then each round's.
        n_start: The size of the design. A store's own is kept whole, and grows only until the first batch.
    """

    campaign: Campaign
    aim: Aim
    n: int
    replications: int
    sites: list[int] = attrs.field(init=False, factory=list)
    n_start: int = attrs.field(init=False)
    _n_targeted: int = attrs.field(init=False, default=0)

    def __attrs_post_init__(self) -> None:
        ledger = self.campaign.ledger
        n_design = len(ledger.sites_of(DESIGN))
        wanted = n_design if ledger.sites_of(_TARGETED) else self.aim.start(self.n, len(self.campaign.inputs))
        self.n_start = min(max(wanted, n_design), self.n)

    def begin(self, sites: Sequence[int]) -> list[Run]:
        """The runs so far: at the sites of the start and of added points, and in the batches that the store has."""
        targeted = self.campaign.ledger.sites_of(_TARGETED)[: self.n - self.n_start]
        self.sites, self._n_targeted = [*sites, *targeted], len(targeted)
        return self.runs

    @property
    def runs(self) -> list[Run]:
        return runs_at(self.sites, self.replications)

    @property
    def n_left(self) -> int:
        """The points of the budget that are still to be chosen."""
        return self.n - self.n_start - self._n_targeted

    @property
    def rounds(self) -> tuple[Round, ...]:
        """Those of this goal, up to the present runs."""
        ledger = self.campaign.ledger
        known = ledger.last_rounds() if ledger.goal == goal_label(self.aim.goal) else ()
        return tuple(stage for stage in known if stage.runs <= len(self.sites) * self.replications)

    def run(self, *, stop_early: bool, progress: bool | None, tell: Callable[[str], Any]) -> bool:
        """Go on until the budget is spent or the answer is precise. False if the first runs all failed alike."""
        if self.campaign.ledger.log is None:
            # With no store to keep the runs, a misnamed output must come to light before many are made.
            self.campaign.run(self.runs[:TRIAL_RUNS], stop_early=False, progress=False)
            self._outputs()
        while self.campaign.run(self.runs, stop_early=stop_early, progress=progress):
            adapter = self._take_stock()
            tell(str(self.rounds[-1]))
            if self.aim.is_reached(self.rounds) or not self.n_left:
                self._conclude(tell)
                return True
            self._add_batch(adapter, self._batch_size())
        return False

    def _conclude(self, tell: Callable[[str], Any]) -> None:
        if self.aim.is_reached(self.rounds):
            tell(f"The wanted precision of {self.aim.precision:g} is reached, and has held over further runs.")
        elif shortfall := self.aim.shortfall(self.rounds):
            warn(shortfall)
        for note in getattr(self.rounds[-1].answer, "notes", ()):
            tell(note)

    def _outputs(self) -> dict[str, Array]:
        """Those that the goal needs at each run, with NaN where there is none."""
        y, goal = arrays_of(self.campaign.ledger, self.campaign.inputs, self.runs)[1], self.aim.goal
        unnamed = "y" if isinstance(y, Curves) else goal.output or "y"
        columns = y if isinstance(y, dict) else {unnamed: y}
        if not self.campaign.ledger.output_counts():  # every run has failed, so their names are not known yet
            return columns
        curves = [name for name, own in columns.items() if isinstance(own, Curves)]
        numbers = [name for name in columns if name not in curves]
        outputs = {}
        for text in (goal.output or (numbers[0] if len(numbers) == 1 else None), *goal.other_outputs):
            wanted = selected_number(text, list(columns), curves, "The goal")
            values = columns[wanted.output]
            outputs[text or wanted.output] = values if wanted.is_whole else number_in(values, wanted)
        return outputs

    def _has_failed(self) -> Array:
        return np.asarray(np.isnan(list(self._outputs().values())).any(axis=0))

    def _points(self) -> Array:
        return self.campaign.ledger.sites[np.repeat(self.sites, self.replications)]

    def _stream(self, purpose: int) -> np.random.Generator:
        return streams.stream(self.campaign.ledger.identity.seed, purpose, len(self.sites))

    def _take_stock(self) -> ModelAdapter | None:
        """Fit the runs, and record the answer with the fit's warnings. None if there is no fit yet."""
        has_failed, goal, heard = self._has_failed(), self.aim.goal, list[Diagnostic]()
        try:
            with listening(heard.append):
                model = self._fit(has_failed)
        except DataError as error:
            self._record(Round(len(has_failed), None, "Every run has failed." if has_failed.all() else str(error)))
            return None
        adapter = adapter_for(goal, model, "A goal")
        is_interim = self.n_left > 0 and self.aim.precision is None  # the campaign cannot end on this answer
        try:
            answer = answered(goal, adapter, self._stream(streams.ANSWER), is_interim)
        except NoSettingError as error:
            self._record(Round(len(has_failed), None, str(error)))
        else:
            notes = [*answer.notes, *heard, *_failure_notes(has_failed)]
            self._record(Round(len(has_failed), attrs.evolve(answer, notes=notes)))
        return adapter

    def _fit(self, has_failed: Array) -> Any:
        """A method that cannot learn where runs crash gets only the others."""
        method, is_drawn = self.aim.method, self.campaign.ledger.from_design(self.runs)
        rows, crashed = (slice(None), has_failed) if "crashed" in method.heeds else (~has_failed, None)
        points, outputs = self._points()[rows], {name: y[rows] for name, y in self._outputs().items()}
        runs = checked_runs(method, points, outputs, self.campaign.inputs, is_drawn=is_drawn[rows], crashed=crashed)
        return fit_runs(method, runs)

    def _record(self, stage: Round) -> None:
        ledger, label = self.campaign.ledger, goal_label(self.aim.goal)
        if ledger.rounds[label].get(stage.runs) != stage or ledger.goal != label:
            ledger.add(round={"goal": label, **round_record(stage)})

    def _batch_size(self) -> int:
        """An equal share of the budget, but no more than a model of the runs so far can be trusted to place."""
        usual = min(ceil((self.n - self.n_start) / _ROUNDS), ceil(len(self.sites) / 2))
        return min(self.aim.batch or usual, self.n_left)

    def _add_batch(self, adapter: ModelAdapter | None, size: int) -> None:
        inputs, rng = self.campaign.inputs, self._stream(streams.PROPOSAL)
        if adapter is None:
            batch = inputs.read(inputs.sample(size, rng=rng))
        else:
            batch = proposed(self.aim.goal, adapter, size, rng, self._crash_probability())
        self._n_targeted += size
        self.sites += series_sites(self.campaign.ledger, _TARGETED, self._n_targeted, lambda sizes: batch)[-size:]

    def _crash_probability(self) -> Callable[[Array], Array] | None:
        """For a method that does not learn that, the default's."""
        has_failed = self._has_failed()
        if "crashed" in self.aim.method.heeds or not has_failed.any():
            return None
        with muted():
            crashes = ModelAdapter(fit(self._points(), has_failed.astype(float), inputs=self.campaign.inputs))
        return lambda points: crashes.law(points).sf(0.5)


def _failure_notes(has_failed: Array) -> list[Diagnostic]:
    finding = (
        f"{has_failed.sum():,} of {len(has_failed):,} runs failed. The answer is about those that finish, and so "
        "misses a tail if runs fail because their output is extreme."
    )
    return [Diagnostic("failed-runs", finding, rows=np.flatnonzero(has_failed))] if has_failed.any() else []
