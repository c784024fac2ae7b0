"""A campaign in rounds: fit the runs so far, ask a goal where to go on, and run there.

Each batch is stored before it is run, and each choice depends only on the seed and on earlier runs. So a campaign
that was killed ends as it would have.
"""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any

import attrs
import numpy as np

from glamkit.campaigns import streams
from glamkit.campaigns.aim import Aim
from glamkit.campaigns.detours import avoiding_failures
from glamkit.campaigns.early_stop import TRIAL_RUNS
from glamkit.campaigns.ledger import DESIGN
from glamkit.campaigns.rounds import Round, goal_label, round_record
from glamkit.campaigns.running import Run
from glamkit.campaigns.session import Campaign, runs_at
from glamkit.campaigns.sites import series_sites
from glamkit.campaigns.table import arrays_of
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import DataError, listening, warn
from glamkit.fitting.recipe import fit
from glamkit.goals.asking import adapter_for, answered, output_of, proposed

_TARGETED = "goal"  # the series of all points that any goal chose
_ROUNDS = 8


@attrs.define(eq=False)
class Pursuit:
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
        n_design = len(self._stored(DESIGN))
        wanted = n_design if self._stored(_TARGETED) else self.aim.start(self.n, len(self.campaign.inputs))
        self.n_start = min(max(wanted, n_design), self.n)

    def begin(self, sites: Sequence[int]) -> list[Run]:
        """The runs so far: at the sites of the start and of added points, and in the batches that the store has."""
        targeted = self._stored(_TARGETED)[: self.n - self.n_start]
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

    def _stored(self, series: str) -> list[int]:
        return [site for batch in self.campaign.ledger.series[series] for site in batch]

    def _outputs(self) -> tuple[Array, str]:
        """The goal's output at each run, with NaN where there is none; and its name."""
        y, goal = arrays_of(self.campaign.ledger, self.campaign.inputs, self.runs)[1], self.aim.goal
        if not isinstance(y, dict):
            return y, goal.output or "y"
        name = output_of(goal, list(y))
        return y[name], name

    def _points(self) -> Array:
        return self.campaign.ledger.sites[np.repeat(self.sites, self.replications)]

    def _stream(self, purpose: int) -> np.random.Generator:
        return streams.stream(self.campaign.ledger.identity.seed, purpose, len(self.sites))

    def _take_stock(self) -> ModelAdapter | None:
        """Fit the runs that succeeded, and record the answer with the fit's warnings. None if there is no fit yet."""
        (y, name), goal, rng = self._outputs(), self.aim.goal, self._stream(streams.ANSWER)
        known, heard = np.isfinite(y), list[str]()
        try:
            with listening(heard.append):
                model = fit(
                    self._points()[known], y[known], inputs=self.campaign.inputs, output=name, method=self.aim.method
                )
        except DataError as error:
            self._record(Round(len(y), None, str(error) if known.any() else "Every run has failed."))
            return None
        adapter = adapter_for(goal, model, "A goal")
        answer = answered(goal, adapter, rng)
        notes = (*answer.notes, *heard, *_failure_notes(known))
        self._record(Round(len(y), attrs.evolve(answer, notes=notes)))
        return adapter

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

        def propose(count: int) -> Array:
            if adapter is None:
                return inputs.read(inputs.sample(count, rng=rng))
            return proposed(self.aim.goal, adapter, count, rng)

        batch = avoiding_failures(propose, size, inputs, self._points(), np.isnan(self._outputs()[0]))
        self._n_targeted += size
        self.sites += series_sites(self.campaign.ledger, _TARGETED, self._n_targeted, lambda sizes: batch)[-size:]


def _failure_notes(known: Array) -> list[str]:
    note = (
        f"{np.sum(~known):,} of {len(known):,} runs failed. The answer takes them to be like those that succeeded, "
        "which is a guess where runs fail because their output is extreme."
    )
    return [] if known.all() else [note]
