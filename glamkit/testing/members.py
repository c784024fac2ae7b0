"""The checks of a stack's member. They share a few small stacks of that member alone."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np
from scipy import stats

from glamkit.auto.stack import Stack
from glamkit.core.distributions.distribution import Distribution, spread
from glamkit.core.fitting.contracts import StackMember
from glamkit.core.fitting.member import Candidate, MemberModel
from glamkit.core.fitting.runs import Runs, validate_runs
from glamkit.core.fitting.stack_task import StackTask
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.io.models.owned import MEMBERS
from glamkit.testing.problems import LEVELS
from glamkit.testing.suite import Finding, Suite, close, require, require_type, required_law

_SD = 10.0
_RUNS, _GROUP_SIZE, _DRAWS = 300, 3, 40
_POINTS = np.linspace(11, 19, 8)[:, None]
_MOVE = 3.0  # standard deviations, by which some runs are moved to see whether their own predictions follow
_MOST_FOLLOWED = 0.25  # of that move; the other runs that are moved, and the fit's choices, account for a little
_MOVED_EVERY = 30
_LEAST_ERROR = 0.5  # of the error of the plain mean of the runs, below which no honest model can be


def _mean(X: Array) -> Array:
    """It has a bend at one end and a jump, so that a member for either has something to find."""
    return 500 + 30 * np.log(X[:, 0] - 9.8) + 60 * (X[:, 0] > 15)


def _runs(moves: Array | float = 0.0, groups: Array | None = None) -> Runs:
    X = np.linspace(10, 20, _RUNS)[:, None]
    y = _mean(X) + _SD * (np.random.default_rng(0).standard_normal(_RUNS) + moves)
    return validate_runs(X, y, [stats.uniform(10, 10)], groups=groups)


@attrs.frozen(eq=False)
class _Proposal:
    """A member's candidate, with the task that it was given."""

    task: StackTask
    candidate: Candidate

    @property
    def held_out_medians(self) -> Array:
        """In the order of the user's rows."""
        medians = self.candidate.model.law_at(self.candidate.held_out).median()
        return medians[np.argsort(self.task.runs.rows[self.task.scored])]


@attrs.define
class _Watcher(StackMember):
    """It keeps what a member gives. A stack would leave out a faulty one, whereas the checks must see the fault."""

    member: StackMember
    proposals: list[_Proposal] = attrs.Factory(list)
    errors: list[Exception] = attrs.Factory(list)

    heeds = ("groups",)

    def stack_candidates(self, task: StackTask, rng: np.random.Generator) -> Iterator[Candidate]:
        try:
            self.proposals += [_Proposal(task, candidate) for candidate in self.member.stack_candidates(task, rng)]
        except Exception as error:
            self.errors.append(error)
        return iter(())


class MemberSuite(Suite):
    """A member is tried on a mean with a bend and a jump, and with normal noise."""

    contract = StackMember
    on_error = (
        "`stack_candidates` gives `glamkit.core.Candidate`s, each with a `MemberModel` and its held-out predictions."
    )
    component: StackMember

    @cached_property
    def proposal(self) -> _Proposal:
        return self._first_proposal()

    def _first_proposal(self) -> _Proposal:
        proposals = self._proposals(_runs())
        require(len(proposals), "it gave no candidate for runs with a bend and a jump")
        return proposals[0]

    def _proposals(self, runs: Runs) -> list[_Proposal]:
        watcher = _Watcher(self.component)
        with suppress(ComponentError):  # that the watcher gave no model
            Stack(members={"watcher": watcher}, warps=()).fit(runs, np.random.default_rng(0))
        if watcher.errors:
            raise watcher.errors[0]
        for proposal in watcher.proposals:
            require_type(proposal.candidate, Candidate, "`stack_candidates`")
            require_type(proposal.candidate.model, MemberModel, "a candidate's `model`")
        return watcher.proposals

    def exercise(self) -> Array:
        return _law(self._first_proposal().candidate.model).ppf(LEVELS)

    def check_near_truth(self) -> None:
        """Points and predictions are in the user's units, so undo any warp and any standardisation."""
        law = _law(self.proposal.candidate.model)
        error, width = np.median(np.abs(law.median() - _mean(_POINTS))) / _SD, np.median(spread(law)) / _SD
        require(error < 2, f"its medians are off by {error:.2g} standard deviations")
        require(1 / 3 < width < 3, f"its distributions are {width:.2g} times as wide as the true ones")

    def check_held_out(self) -> None:
        """Give a held-out distribution for each of `task.scored`, in that order. The task's runs are sorted by y."""
        shape, count = self.proposal.candidate.held_out.shape, len(self.proposal.task.scored)
        require(shape[-1:] == (count,), f"{count} runs are scored, but its held-out array has the shape {shape}")
        fitted = self.proposal.candidate.model.law(_runs().X).median()
        gap = np.median(np.abs(self.proposal.held_out_medians - fitted)) / _SD
        require(gap < 1, f"its held-out medians lie {gap:.2g} standard deviations from its model's")

    def check_blind_to_its_run(self) -> None:
        """A held-out prediction must not have seen its run, or a member that overfits would get the weight."""
        is_moved = np.arange(_RUNS) % _MOVED_EVERY == _MOVED_EVERY // 2
        self._require_blind(is_moved, None, "its own run")
        seen = self.proposal.candidate.model.law(_runs().X).median()
        require(not close(self.proposal.held_out_medians, seen, 1e-9), "its held-out medians are those of its model")

    def check_blind_to_its_group(self) -> None:
        """Hold out the runs of one of `task.units` together, as `task.folds` does; or take "groups" out of `heeds`."""
        if "groups" in self.component.heeds:
            groups = np.arange(_RUNS) // _GROUP_SIZE
            self._require_blind(groups % _MOVED_EVERY == _MOVED_EVERY // 2, groups, "its own group")

    def check_draws(self) -> None:
        """`draws(n, rng)` gives n models, which scatter as far as the fit may be off. Intervals rest on them."""
        model = self.proposal.candidate.model
        draws = list(model.draws(_DRAWS, np.random.default_rng(0)))
        require(len(draws) == _DRAWS, f"it gave {len(draws)} draws, not {_DRAWS}")
        require(not list(model.draws(0, np.random.default_rng(0))), "it gave draws when it was asked for none")
        scatter = np.mean(np.std([_law(drawn).median() for drawn in draws], axis=0)) * np.sqrt(_RUNS) / _SD
        require(scatter > _LEAST_ERROR, f"its draws scatter {scatter:.2g} times as much as the mean of the runs would")

    def check_saving(self) -> None:
        """Name your model's class in `member_class`. Its `from_arrays` must undo its `to_arrays` exactly."""
        model = self.proposal.candidate.model
        if MEMBERS.is_offered(self.component, model):
            try:
                loaded = MEMBERS.round_trip(self.component, model)
            except ComponentError as error:
                raise Finding(str(error).rstrip(".")) from None
            require(close(_law(loaded).ppf(LEVELS), _law(model).ppf(LEVELS), 1e-9), "loading changes its predictions")

    def _require_blind(self, is_moved: Array, groups: Array | None, what: str) -> None:
        """It may have no candidate for these runs, or say that it did not converge, for which a stack charges it."""
        firsts = [self._proposals(_runs(move * is_moved, groups))[:1] for move in (0.0, _MOVE)]
        if not all(first and first[0].candidate.converged for first in firsts):
            return
        before, after = (first[0].held_out_medians for first in firsts)
        followed = np.median((after - before)[is_moved]) / (_MOVE * _SD)
        require(followed < _MOST_FOLLOWED, f"a held-out median follows {followed:.0%} of a change in {what}")


def _law(model: MemberModel) -> Distribution:
    law = required_law(model.law(_POINTS.copy()), "`law`")
    require(law.shape == (len(_POINTS),), f"{len(_POINTS)} points gave distributions of shape {law.shape}")
    return law
