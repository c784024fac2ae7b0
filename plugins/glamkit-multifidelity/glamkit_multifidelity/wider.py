"""Members that are default fits to a wider table: all the runs with their level, or the cheap means as inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

import glamkit as gk
from glamkit import core
from glamkit_multifidelity.quantiles import MASSES, Array, table_of


@attrs.frozen(eq=False)
class WiderModel(core.MemberModel):
    """An emulator that has further inputs: the means of the `cheap` emulators, or else a level that is held at 0."""

    emulator: gk.Emulator
    cheap: tuple[gk.Emulator, ...] = ()

    @property
    def report(self) -> gk.Report:
        """The emulator's report, from which a stack learns whether the fit converged."""
        return self.emulator.report

    def predict(self, points: Array, uncertainty: bool = False) -> core.Distribution:
        """The emulator's prediction at points that lack the further inputs."""
        with core.muted():  # the costly runs say where a prediction is an extrapolation
            further = _means(self.cheap, points) or [np.zeros(len(points))]
            return self.emulator.predict(np.column_stack([points, *further]), uncertainty)

    def law(self, points: Array) -> core.Distribution:
        return self.predict(points)

    def predictive(self, points: Array, n_runs: int) -> core.Distribution:
        return self.predict(points, uncertainty=True)

    def draws(self, n: int, rng: np.random.Generator) -> list["WiderModel"]:
        return [WiderModel(drawn, self.cheap) for drawn in self.emulator.draws(n, rng=rng)] if n else []

    def refit(self, runs: core.Runs, observation: Any, optimizer: Any, rng: np.random.Generator) -> core.Candidate:
        """A draw stands for a refit, since the cheap runs are not kept."""
        return core.Candidate(self.draws(1, rng)[0])

    def describe(self, output: str) -> str:
        how = "with the cheap means as further inputs" if self.cheap else "to the costly and the cheap runs together"
        return f"a default fit of {output} {how}"

    def to_arrays(self) -> dict[str, Any]:
        return {str(at): emulator for at, emulator in enumerate((self.emulator, *self.cheap))}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "WiderModel":
        emulator, *cheap = (arrays[str(at)] for at in range(len(arrays)))
        if any(len(own.inputs) + len(cheap) != len(emulator.inputs) for own in cheap):
            raise ValueError("The emulators' inputs do not fit together.")
        return cls(emulator, tuple(cheap))


@attrs.frozen(eq=False)
class FittedMember(core.StackMember):
    """A finished default fit that had a stack's runs among its own, and so has a held-out prediction for each.

    Attributes:
        model: The emulator, or a `WiderModel` around it.
        handicap: What is added to its held-out CRPS, in the CRPS of one run.
    """

    model: Any = attrs.field(default=None, repr=False)
    handicap: float = 0.0
    heeds = ("censored", "groups")
    member_class = WiderModel

    def stack_candidates(self, task: core.StackTask, rng: np.random.Generator) -> list[core.Candidate]:
        if self.model is None:
            raise gk.ComponentError("This member serves only within the method 'multifidelity'.")
        is_wider = isinstance(self.model, WiderModel)
        held_out = core.held_out_law(self.model.emulator if is_wider else self.model, task.runs.rows[task.scored])
        candidate = task.candidate(gk.Stack(), rng, model=self.model, held_out=held_out)
        optimism = self.handicap / task.runs.weights.sum()
        return [attrs.evolve(candidate, model=self.model if is_wider else candidate.model, optimism=optimism)]


def fit_with_means(runs: core.Runs, cheap: Sequence[gk.Emulator], rng: np.random.Generator) -> WiderModel:
    """The default fit to the costly runs, with each cheap emulator's mean as a further input."""
    means = _means(cheap, runs.X)
    inputs = gk.Inputs([*runs.inputs.marginals, *means])
    wider = attrs.evolve(runs, X=np.column_stack([runs.X, *means]), inputs=inputs, crashed=None, level=None)
    return WiderModel(gk.Stack().fit(wider, rng), tuple(cheap))


def fit_pooled(levels: Sequence[core.Runs], rng: np.random.Generator) -> WiderModel:
    """The default fit to the runs of all these levels, with the level as a category. The costly runs come first."""
    costly, counts = levels[0], [len(runs.y) for runs in levels]
    columns = {name: np.concatenate([getattr(runs, name) for runs in levels]) for name in ("X", "y", "weights", "rows")}
    if any(runs.censored is not None for runs in levels):
        sides = [np.zeros(len(runs.y), int) if runs.censored is None else runs.censored for runs in levels]
        columns["censored"] = np.concatenate(sides)
    if costly.groups is not None:  # each level numbers its groups from 0
        labels = [np.asarray(runs.groups) * len(levels) + at for at, runs in enumerate(levels)]
        columns["groups"] = np.unique(np.concatenate(labels), return_inverse=True)[1]
    marginals = [_pooled_marginal(law, x) for law, x in zip(costly.inputs.marginals, columns["X"].T, strict=True)]
    level = gk.Categorical(range(len(levels)), np.divide(counts, sum(counts)))
    columns["X"] = np.column_stack([columns["X"], np.repeat(level.values, counts)])
    order = np.argsort(columns["rows"])
    in_order: dict[str, Any] = {name: column[order] for name, column in columns.items()}
    runs = core.Runs(**in_order, inputs=gk.Inputs([*marginals, level]), output=costly.output)
    return WiderModel(gk.Stack().fit(runs, rng))


def _pooled_marginal(law: Any, x: Array) -> Any:
    """A marginal that was inferred from the few costly runs gives way to the values of all the runs."""
    if isinstance(law, gk.Categorical):
        return gk.Categorical(law.levels, np.mean(x[:, None] == law.values, axis=0))
    return x if getattr(law, "is_sample", False) else law


def _means(cheap: Sequence[gk.Emulator], points: Array) -> list[Array]:
    return [table_of(emulator.predict(points)) @ MASSES for emulator in cheap]
