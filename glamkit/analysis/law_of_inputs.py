"""Which law of the inputs an analysis averages over, and what the user should know of it."""

from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from typing import Any

import attrs
import numpy as np

from glamkit.analysis.slices import as_written, conditional_points, fixed_columns, normal_scores
from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.categorical import Categorical, encode, has_text_levels
from glamkit.core.inputs.joint import (
    Inputs,
    as_inputs,
    categories_of,
    correlation_of,
    is_independent,
    points_at,
    with_samples,
)
from glamkit.core.inputs.joint_sample import JointSample
from glamkit.core.inputs.marginal import DiscreteMarginal, Marginal
from glamkit.core.support.arrays import Array
from glamkit.core.support.diagnostic import Diagnostic, changed
from glamkit.core.support.errors import DataError, phrased, warned
from glamkit.diagnostics.report import KEEP_ROWS

_BULK = np.array([1e-3, 1 - 1e-3])
_MOST_UNCOVERED = 0.1  # of an input's law, beyond the runs
_PROBES, _MOST_IN_REGIONS = 512, 0.05
_UNCOVERED_RUNS = 12  # a sample leaves more than so many runs' share of its own law uncovered once in 10,000


@attrs.frozen(eq=False)
class InputLaw:
    """The law that an analysis averages over, given the inputs that it holds `fixed`.

    Attributes:
        is_own: Whether it is the model's own law, with nothing held.
        is_as_run: Whether all the runs follow it, too.
        replaced: The inputs whose distributions the user has replaced.
    """

    joint: Inputs
    fixed: Mapping[int, float]
    notes: list[Diagnostic]
    is_own: bool
    is_as_run: bool
    replaced: tuple[str, ...]

    @classmethod
    def holding(cls, model: ModelAdapter, inputs: Any, at: Mapping[str, Any] | None) -> "InputLaw":
        """For a user's arguments. It warns if the values in `at` are an extrapolation."""
        fixed = (model.held_inputs if inputs is None else {}) | fixed_columns(model.inputs, at, ())
        joint, notes = law_of_inputs(model, inputs, fixed)
        if fixed:
            model.read(conditional_points(joint, fixed)[:, 0])
        is_own = inputs is None and not fixed
        laws = zip(joint.names, joint.marginals, model.inputs.marginals, strict=True)
        others = tuple(name for name, law, own in laws if law is not own)
        return cls(joint, fixed, notes, is_own, is_own and not model.is_targeted, others)

    @property
    def conditions(self) -> str:
        """How it departs from the model's own distribution, in words; empty if it does not."""
        laws = self.joint.marginals
        held = [f"{self.joint.names[j]} = {_written(laws[j], x)}" for j, x in self.fixed.items()]
        drawn = [name for name in self.replaced if self.joint.names.index(name) not in self.fixed]
        given = f"a given distribution of {', '.join(drawn)}" if drawn else ""
        return " and ".join(filter(None, [", ".join(held), given]))

    @property
    def n_random(self) -> int:
        return len(self.joint) - len(self.fixed)


def _written(marginal: Marginal, x: float) -> str:
    return str(as_written(marginal, x)) if isinstance(marginal, Categorical) else f"{x:g}"


def law_of_inputs(model: ModelAdapter, inputs: Any, held: Collection[int] = ()) -> tuple[Inputs, list[Diagnostic]]:
    """The emulator's own inputs, or the user's in their order; and notes, of which it has warned if they matter.

    The `held` columns are not drawn, so nothing is said of their laws.
    """
    joint, cut = (model.inputs, []) if inputs is None else replaced(model.inputs, as_inputs(inputs))
    is_drawn = ~np.isin(np.arange(len(joint)), list(held))
    if not is_drawn.any():
        return joint, []
    notes = ([] if inputs is None else _beyond_range(model, joint, is_drawn)) or _beyond_runs(model, joint, is_drawn)
    notes += _dependence(model, joint, is_own=inputs is None)
    notes = notes or _in_empty_regions(model, joint, is_drawn)
    notes = warned([*notes, *cut])
    support = model.support
    if inputs is None and joint.correlation is not None and support is not None and not support.is_dependent:
        # Independent runs cover any copula, and are often chosen for that. So this is no warning.
        found = support.contradiction(joint, joint.correlation)
        finding = f"This analysis uses the declared correlation, although in the runs {found}."
        notes += [Diagnostic("declared-correlation", finding)] * bool(found)
    return joint, notes


def notes_on_sample(over: InputLaw, has_draws: bool) -> list[Diagnostic]:
    """On what an average over the inputs leaves out."""
    notes = []
    if not has_draws:
        finding = "This emulator does not know its own uncertainty, so the interval is the sampling error alone."
        notes.append(Diagnostic("unknown-uncertainty", finding))
    stated = [*over.fixed, *(column for sample in over.joint.joint_samples for column in sample.columns)]
    from_runs = [
        name
        for column, (name, own) in enumerate(zip(over.joint.names, over.joint.marginals, strict=True))
        if column not in stated and type(own) is DiscreteMarginal and own.is_sample
    ]
    if from_runs:
        finding = f"The distribution of {', '.join(from_runs)} is taken from a sample, with no value beyond it."
        notes.append(Diagnostic("sample-marginals", finding, "Pass inputs= for another."))
    return notes


def _beyond_range(model: ModelAdapter, joint: Inputs, is_drawn: Array) -> list[Diagnostic]:
    ends = np.array([marginal.ppf(_BULK) for marginal in joint.marginals])
    outside = (ends[:, 0] < model.ranges[:, 0]) | (ends[:, 1] > model.ranges[:, 1])
    names = ", ".join(compress(joint.names, outside & is_drawn))
    finding = f"The given distribution of {names} reaches beyond the emulator's range, where it extrapolates."
    return [Diagnostic("beyond-runs", finding)] * bool(names)


def _beyond_runs(model: ModelAdapter, joint: Inputs, is_drawn: Array) -> list[Diagnostic]:
    """A sentence for each input whose law has much of its probability where there are no runs."""
    if model.support is None:
        return []
    notes, allowed = [], max(_MOST_UNCOVERED, _UNCOVERED_RUNS / model.support.n_independent)
    for name, marginal, x in compress(zip(joint.names, joint.marginals, model.support.points.T, strict=True), is_drawn):
        share = float(marginal.cdf(np.nextafter(x.min(), -np.inf)) + marginal.sf(x.max()))
        if isinstance(marginal, Categorical):
            share = marginal.probabilities[~np.isin(marginal.values, x)].sum()
        if share > (0 if isinstance(marginal, Categorical) else allowed):
            finding = (
                f"{share:.0%} of the distribution of {name} lies where there are no runs, so that part is extrapolated."
            )
            notes.append(Diagnostic("beyond-runs", finding))
    return notes


def _in_empty_regions(model: ModelAdapter, joint: Inputs, is_drawn: Array) -> list[Diagnostic]:
    """A note if much of the law lies in a gap, a hole or the like, although it keeps within each input's range."""
    if model.support is None:
        return []
    columns = np.flatnonzero(is_drawn).tolist()
    points = points_at(joint, normal_scores(_PROBES, len(joint), np.random.default_rng(0)))  # a fixed rule
    share = model.support.seen_in(model.inputs, columns).far_off(points[:, columns]).mean()
    finding = f"{share:.0%} of the inputs' distribution lies at combinations or in gaps where there are no runs."
    advice = "That part of the answer is extrapolated. Add runs there."
    return [Diagnostic("beyond-runs", finding, advice)] if share > _MOST_IN_REGIONS else []


def _dependence(model: ModelAdapter, joint: Inputs, is_own: bool) -> list[Diagnostic]:
    if model.support is None:  # an older file has only the fit's note
        noted = [note for note in model.notes if note.code == "dependent-inputs"]
        advice = f"This analysis treats them as independent. {KEEP_ROWS}"
        return [changed(note, advice=advice) for note in noted if is_own]
    found = model.support.contradiction(joint, joint.correlation) if model.support.is_dependent else None
    if found is None:
        return []
    assumed = "treats them as independent" if joint.correlation is None else "gives them another correlation"
    effect = (
        f"This analysis {assumed}, so its answer does not hold for inputs like the runs', and may rest on "
        f"combinations that were never run. {KEEP_ROWS}"
    )
    return [Diagnostic("dependent-inputs", f"The inputs look dependent in the runs: {found}.", effect)]


def replaced(own: Inputs, given: Inputs, *, keeps_copula: bool | None = None) -> tuple[Inputs, list[Diagnostic]]:
    """A model's inputs with a user's distribution for those that it names; and a note if a dependence is lost.

    By default, independent marginals for only some of the inputs take their places in the model's copula.
    """
    if len(given) != len(own) if not given.is_named else not set(given.names) <= set(own.names):
        raise DataError(
            f"inputs must give a distribution for some of {', '.join(own.names)} by name, or for each in that order, "
            f"not for {', '.join(given.names)}."
        )
    columns = [own.names.index(name) for name in given.names] if given.is_named else list(range(len(own)))
    marginals, correlation = list(own.marginals), correlation_of(own).copy()
    for column, marginal in zip(columns, given.marginals, strict=True):
        marginals[column] = _on_own_levels(marginal, own.marginals[column], own.names[column])
    is_lost = False
    if not (len(given) < len(own) and is_independent(given) if keeps_copula is None else keeps_copula):
        is_lost = bool(np.delete(correlation[columns], columns, axis=1).any())
        correlation[columns] = correlation[:, columns] = 0
        correlation[np.ix_(columns, columns)] = correlation_of(given)
    others = {column: column for column in range(len(own)) if column not in columns}
    is_lost |= any(sample.goes_with_rest(columns) for sample in own.joint_samples)
    samples = [sample.part(others) for sample in own.joint_samples]
    samples += [_on_own_values(sample, given, columns, own) for sample in given.joint_samples]
    finding = f"The given distribution of {', '.join(given.names)} is taken as independent of the other inputs."
    advice = "They depend on each other in the emulator's own. To keep that, give a distribution for all of them."
    joint = with_samples(Inputs(dict(zip(own.names, marginals, strict=True)), correlation), samples)
    return joint, [Diagnostic("ignored-correlation", finding, advice)] if is_lost else []


def _on_own_values(sample: JointSample, given: Inputs, columns: Sequence[int], own: Inputs) -> JointSample:
    """A user's joint sample in the model's positions, and with its values for the levels of categories."""
    moved, rows = [columns[column] for column in sample.columns], sample.rows.copy()
    is_category = np.isin(moved, list(categories_of(own)))
    for place in np.flatnonzero(is_category):
        labels = as_written(given.marginals[sample.columns[place]], rows[:, place])
        rows[:, place] = encode(categories_of(own)[moved[place]], labels, own.names[moved[place]])
    return JointSample(tuple(moved), rows, sample.weights, is_category)


def _on_own_levels(given: Marginal, own: Marginal, name: str) -> Marginal:
    """A law for one of the model's inputs. That of a category may list fewer levels, or list them in another order."""
    if given is own:
        return own
    if not isinstance(own, Categorical):
        if has_text_levels(given):
            raise DataError(f"The input {name!r} is a number, but its given distribution is {given!r}.")
        return given
    if not given.is_discrete:
        levels = phrased("a gk.Categorical", "a list such as [road, rail]")
        raise DataError(f"The input {name!r} is a category, so its distribution must be {levels}, not {given!r}.")
    values, probabilities = given.quadrature()
    positions = np.searchsorted(own.values, encode(own, as_written(given, values), name))
    return Categorical(own.levels, np.bincount(positions, probabilities, len(own.levels)))
