"""A member whose parameters are those of a cheap emulator plus shrunken corrections, as in a multi-fidelity GLaM."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import glamkit as gk
from glamkit import core
from glamkit_multifidelity.estimation import Design, Problem
from glamkit_multifidelity.quantiles import MASSES, Array, table_of
from glamkit_multifidelity.terms import Terms, quantiles_of

_FOLDS = 10  # with fewer, each fit would lack enough runs to make this member look worse than it is
_LEAST_PILE = 0.02  # of the probability; with less on a bound, it hardly matters what lies behind that


@attrs.frozen(eq=False)
class CorrectedModel(core.MemberModel):
    """A cheap emulator with its corrections.

    Attributes:
        cheap: The emulator of the cheap level.
        limits: The ends to which its quantiles are clipped before they are corrected.
        root: A square root of the coefficients' covariance.
    """

    cheap: gk.Emulator
    limits: Array
    terms: Terms
    coefficients: Array
    root: Array

    def law(self, points: Array) -> core.Distribution:
        return core.QuantileTable(self.corrected(points, _latent_table(self.cheap, points).clip(*self.limits)).T)

    def corrected(self, points: Array, table: Array) -> Array:
        """The costly quantiles at points where the cheap emulator has this table."""
        start, shape, groups = self.terms.at(points, table)
        return quantiles_of(start + Design(groups).corrections(self.coefficients), shape)

    def draws(self, n: int, rng: np.random.Generator) -> list["CorrectedModel"]:
        coefficients = self.coefficients + rng.standard_normal((n, len(self.root))) @ self.root.T
        cheap = self.cheap.draws(n, rng=rng) if n else []
        pairs = zip(cheap, coefficients, strict=True)
        return [attrs.evolve(self, cheap=emulator, coefficients=drawn) for emulator, drawn in pairs]

    def refit(self, runs: core.Runs, observation: Any, optimizer: Any, rng: np.random.Generator) -> core.Candidate:
        """The corrections are fitted anew, to a draw of the cheap emulator, whose own runs are not kept."""
        (cheap,) = self.cheap.draws(1, rng=rng)
        return _Fitter(cheap, self.limits, runs, _latent_table(cheap, runs.X), observation).fit(np.arange(len(runs.y)))

    def describe(self, output: str) -> str:
        return f"a cheap emulator of {output} with shrunken corrections"

    def to_arrays(self) -> dict[str, Any]:
        own = {"cheap": self.cheap, "limits": self.limits, "coefficients": self.coefficients, "root": self.root}
        return own | attrs.asdict(self.terms)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "CorrectedModel":
        terms = Terms(**{name: arrays[name][()] for name in attrs.fields_dict(Terms)})
        model = cls(arrays["cheap"], arrays["limits"], terms, arrays["coefficients"], arrays["root"])
        medians = model.law(terms.points[:1]).median()  # this raises if the terms have the wrong shapes
        if model.root.shape != 2 * model.coefficients.shape or not np.isfinite(medians + model.root.sum()).all():
            raise ValueError("The corrections and their covariance must be finite, and must fit together.")
        return model


@attrs.frozen(eq=False)
class CorrectedMember(core.StackMember):
    """Corrects an emulator of the same inputs so that it predicts a stack's runs."""

    cheap: gk.Emulator | None = attrs.field(default=None, repr=False)
    heeds = ("groups",)
    member_class = CorrectedModel

    def stack_candidates(self, task: core.StackTask, rng: np.random.Generator) -> list[core.Candidate]:
        """One candidate corrects the cheap distribution as it is seen. If that piles up on a bound of the costly
        output, another corrects the distribution behind the pile, and so can change the pile's size.
        """
        if self.cheap is None:
            raise gk.ComponentError("This member serves only within the method 'multifidelity'.")
        runs, costly = task.runs, task.observation
        table, seen = _latent_table(self.cheap, runs.X), core.latent_and_observation(self.cheap.predict(runs.X[:1]))[1]
        bounds = np.array([seen.lower, seen.upper])
        opened = np.where(bounds == [costly.lower, costly.upper], [-np.inf, np.inf], bounds)
        pile = np.mean((table.clip(*bounds) != table.clip(*opened)) @ MASSES)
        units = np.arange(len(runs.y)) if task.units is None else task.units
        folds = rng.permutation(units.max() + 1)[units] % _FOLDS
        return [
            _Fitter(self.cheap, limits, runs, table, costly).cross_validated(folds, task.scored)
            for limits in ([bounds, opened] if pile > _LEAST_PILE else [bounds])
        ]


@attrs.frozen(eq=False)
class _Fitter:
    """Costly runs with their bounds, which are in `observation`, and with the cheap emulator's `table` there."""

    cheap: gk.Emulator
    limits: Array
    runs: core.Runs
    table: Array
    observation: Any

    def fit(self, rows: Array) -> core.Candidate:
        """The fit to some of the runs, without held-out predictions."""
        runs, table = self.runs, self.table[rows].clip(*self.limits)
        points, y, weights = runs.X[rows], runs.y[rows], runs.weights[rows]
        if runs.groups is not None:  # runs that share their noise may hold no more evidence than one
            weights = weights * len(np.unique(runs.groups[rows])) / weights.sum()
        terms, bounds = Terms.of(runs.inputs, points, table, y), (self.observation.lower, self.observation.upper)
        estimate = Problem(*terms.at(points, table), y, weights, bounds).solve()
        model = CorrectedModel(self.cheap, self.limits, terms, estimate.coefficients, estimate.root)
        return core.Candidate(model, optima=[estimate.optimum], degrees_of_freedom=estimate.degrees_of_freedom)

    def cross_validated(self, folds: Array, scored: Array) -> core.Candidate:
        """The fit to all the runs, with a prediction for each scored run from a fit without its fold."""
        held_out = np.empty(self.table.shape)
        for fold in np.unique(folds):
            is_hidden = folds == fold
            model: Any = self.fit(np.flatnonzero(~is_hidden)).model
            held_out[is_hidden] = model.corrected(self.runs.X[is_hidden], self.table[is_hidden].clip(*self.limits))
        return attrs.evolve(self.fit(np.arange(len(folds))), held_out=held_out[scored].T)


def _latent_table(cheap: gk.Emulator, points: Array) -> Array:
    """The cheap quantiles before any rounding and bounds."""
    with core.muted():  # the costly runs say where a prediction is an extrapolation
        return table_of(core.latent_and_observation(cheap.predict(points))[0])
