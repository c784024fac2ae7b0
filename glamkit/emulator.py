"""The fitted model: its predictions, its members, and how it shows itself."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import singledispatch
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.distributions.distribution import Distribution
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.quantities import Band, Quantity, Statistic, band_of_draws, checked_confidence
from glamkit.core.distributions.warped import Warp
from glamkit.core.expansions.expansion import Expansion, as_expansion, stacked
from glamkit.core.fitting.contracts import Basis, functions_of
from glamkit.core.fitting.family import Family, floored_parameters
from glamkit.core.fitting.levels import warn_of_other_levels
from glamkit.core.fitting.member import MemberModel
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.record import Crashes, Record
from glamkit.core.fitting.standardise import Coefficients, warp_of
from glamkit.core.inputs.joint import Inputs, InputsLike, as_inputs, points_at, table_of_inputs
from glamkit.core.inputs.run_support import input_ranges, warn_of_extrapolation
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.diagnostic import Diagnostic, as_diagnostics, has_code
from glamkit.core.support.errors import DataError, warn, warned
from glamkit.core.support.shown import Block, Records, Remarks, Shown, View
from glamkit.core.support.table import Table
from glamkit.diagnostics.report import Report, alarm_of, describe_runs, table_of_fit, warnings_of
from glamkit.members.ensemble import Ensemble
from glamkit.members.glam import Glam
from glamkit.members.wording import describe_warp
from glamkit.pickles import Portable
from glamkit.registry import REGISTRY

_LEAST_SHARE = 0.5  # of the weight, for the plain member to pass as what predicts
_ROWS_AT_ONCE = 1024  # an expectation takes a few hundred values of each law

_BAND_NODES = 200
_OF_ALL_RUNS = "dependent-inputs"  # the gap that crashes leave among the others says nothing of the inputs' law


@attrs.frozen(kw_only=True)
class Member(Portable, Shown):
    """One of the models whose distributions an emulator mixes.

    Attributes:
        weight: The member's share of the mixture.
        description: What kind of model the member is, in words.
        family: The family of its latent distributions; None for a method's own kind of model, or an unused member.
        warp: The map from y to the latent output, or None.
        name: Its name in the stack, such as "network". It is empty for a recipe, and in files up to format 3.
        reason: Why it got no weight, if it is one of `Emulator.unused_members`.
    """

    weight: float
    description: str
    family: Family | None = attrs.field(default=None, repr=False)
    warp: Warp | None = attrs.field(default=None, repr=False)
    name: str = ""
    reason: str = ""

    def _shown_as(self) -> View:
        return View("Member", [_table_of_members([self])])


class Members(Records[Member]):
    """What `Emulator.members` gives."""

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)  # so that a pickle names no private module

    def _shown_as(self) -> View:
        return View("Members", [_table_of_members(self)])


def _table_of_members(members: Iterable[Member]) -> Table:
    """A row for each."""
    records = [
        {"weight": member.weight, "description": member.description}
        | ({"name": member.name, "reason": member.reason} if member.reason else {})
        for member in members
    ]
    return Table.of_records(records, formats={"weight": ".1%"})


def members_of(ensemble: Ensemble, output: str) -> tuple[Member, ...]:
    """Those that predict, the heaviest first."""
    names = ensemble.names or ("",) * len(ensemble.members)
    descriptions = _told_apart([member.describe(output) for member in ensemble.members], names)
    members = (
        Member(weight=weight, description=text, family=member.family, warp=_warp_of(member), name=name)
        for (member, weight), text, name in zip(ensemble.weighted, descriptions, names, strict=True)
    )
    return Members(sorted(members, key=lambda member: -member.weight))


def _warp_of(member: MemberModel) -> Warp | None:
    return member.warp if member.family is None else warp_of(member.family, member.warp)


def _told_apart(descriptions: list[str], names: Sequence[str]) -> list[str]:
    """Members that read alike also give their names; or numbers, if a file is too old to have names."""
    marks = (name or descriptions[: at + 1].count(descriptions[at]) for at, name in enumerate(names))
    pairs = zip(descriptions, marks, strict=True)
    return [text if descriptions.count(text) == 1 else f"{text} ({mark})" for text, mark in pairs]


def watched_expectation(values: Array) -> Array:
    """The expectations of a fitted distribution, with a warning if any is infinite."""
    if np.isinf(values).any():
        finding = (
            "An expectation is infinite. Unless the function itself is, that comes from a fitted tail far beyond "
            "anything that the runs have shown."
        )
        advice = "gk.analysis.estimate cuts the tail where the runs' evidence ends, and gives an interval."
        warn(Diagnostic("untested-tail", finding, advice))
    return values


class Prediction(Observed):
    """The law of y, which still answers to the plain member's `l1` … `l4`."""

    def __init__(self, law: Distribution, ensemble: Ensemble, points: Array, rows: Array | None = None) -> None:
        seen = law if isinstance(law, Observed) else Observed(law, Observation())
        super().__init__(seen.latent, seen.observation)
        self._ensemble, self._points = ensemble, points
        self._rows = np.arange(len(points)) if rows is None else rows

    def __getitem__(self, index: Any) -> "Prediction":
        return Prediction(super().__getitem__(index), self._ensemble, self._points, np.asarray(self._rows[index]))

    @property
    def l1(self) -> Array:
        return self._lambda("l1")

    @property
    def l2(self) -> Array:
        return self._lambda("l2")

    @property
    def l3(self) -> Array:
        return self._lambda("l3")

    @property
    def l4(self) -> Array:
        return self._lambda("l4")

    def mean(self) -> Array:
        return self._in_blocks(Observed.mean)

    def var(self) -> Array:
        return self._in_blocks(Observed.var)

    def entropy(self) -> Array:
        return self._in_blocks(Observed.entropy)

    def expect(
        self, function: Callable[[Array], Array], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> Array:
        return watched_expectation(super().expect(function, lower, upper))

    def _in_blocks(self, quantity: Callable[[Observed], Array]) -> Array:
        law = Observed(self.latent, self.observation)
        if len(self.shape) != 1 or len(self) <= _ROWS_AT_ONCE:
            return quantity(law)
        starts = range(0, len(self), _ROWS_AT_ONCE)
        return np.concatenate([quantity(law[start : start + _ROWS_AT_ONCE]) for start in starts])

    def _lambda(self, name: str) -> Array:
        names = [parameter.name for parameter in self._ensemble.described.family.parameters]
        if name not in names or self._ensemble.described.family.log_output:
            raise AttributeError(f"This stack's family is no GLD of the output, so it has no {name}.")
        plain = _described_member(self._ensemble)
        values = floored_parameters(plain.family, plain.predictors(self._points[self._rows.ravel()]))
        return values[names.index(name)].reshape(self.shape)[()]


def _described_member(ensemble: Ensemble) -> Glam:
    """The member whose parameters an emulator gives out, with a warning if it is not what predicts."""
    share = ensemble.weights[0] if ensemble.plain is None else 0.0
    if ensemble.is_chosen and (share < _LEAST_SHARE or ensemble.observation):
        finding = (
            "`parameters`, `expansions`, `family` and l1 … l4 describe a plain GLaM of the output, and not the "
            "predictions, which other members, bounds or steps shape too: see `emulator.members`."
        )
        advice = "For parameters that describe the predictions, fit one family alone, as with family='gld'."
        warn(Diagnostic("plain-parameters", finding, advice))
    return ensemble.described


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Emulator(Model):
    """The distribution of a simulator's output at any input. It is immutable and picklable.

    Get one from `fit`, `load` or `Emulator.from_coefficients`; the constructor is not public.

    Attributes:
        inputs: The inputs' names and distribution.
        output: The output's name.
        ranges: The two ends of each input beyond which a prediction is an extrapolation, of shape (m, 2).
        report: The `Report` on how the fit went.
        record: What the analyses need to know of the fit. Its members are not public.

    Examples:
        >>> import glamkit as gk
        >>> inputs = {"load": gk.Range(0, 1), "age": gk.Range(0, 1)}
        >>> X, y = gk.simulate(lambda x, rng: rng.normal(2 * x[0] + x[1], 0.3), inputs, 300, rng=0)
        >>> emulator = gk.fit(X, y, inputs=inputs)
        >>> emulator.predict([[0.5, 0.5]]).quantiles([0.05, 0.5, 0.95]).shape
        (1, 3)
    """

    inputs: Inputs
    output: str
    ranges: Array = attrs.field(converter=frozen)
    report: Report
    record: Record
    _ensemble: Ensemble

    @classmethod
    def from_coefficients(
        cls,
        coefficients: Mapping[str, Any],
        *,
        inputs: InputsLike,
        family: Family | str = "gld",
        basis: Basis | str = "auto",
        output: str = "y",
    ) -> "Emulator":
        """Return an emulator with the given expansions, and no uncertainty about them.

        `coefficients` maps each parameter's name to the expansion of its predictor (for the GLD:
        l1, log l2, l3 and l4) on the orthonormal basis of `inputs`. An expansion is a number, a
        mapping from a tuple of degrees to a coefficient, or an entry of `Emulator.expansions`.
        """
        joint = as_inputs(inputs)
        law, chosen_basis = REGISTRY.resolve("families", family), REGISTRY.resolve("bases", basis)
        names = [parameter.name for parameter in law.parameters]
        if not isinstance(coefficients, Mapping) or set(coefficients) != set(names):
            raise DataError(f"coefficients must map exactly the parameters {', '.join(names)} to expansions.")
        expansions = [as_expansion(coefficients[name], name, len(joint)) for name in names]
        given = Coefficients([expansion.terms for expansion in expansions], stacked(expansions), None, None)
        glam = Glam(law, functions_of(chosen_basis, joint), given, reach=None)
        glam.predictors(points_at(joint, np.zeros((1, len(joint)))))  # refuses a degree that the basis lacks
        return cls(
            inputs=joint,
            output=output,
            ranges=input_ranges(joint, np.empty((0, len(joint)))),
            report=Report(notes=(Diagnostic("given-coefficients", "Built from given coefficients."),)),
            ensemble=Ensemble.of_one(glam),
            record=Record(recipe={"family": repr(law), "basis": repr(chosen_basis)}),
        )

    def _quoted_as(self) -> str:
        members = self.members
        made_of = (
            type(members[0].family).__name__ if len(members) == 1 and members[0].family else f"{len(members)} members"
        )
        return f"<Emulator of {self.output} on {len(self.inputs)} inputs, {made_of}>"

    def _shown_as(self) -> View:
        return summarize(self, is_whole=False)

    def _framed_as(self) -> Table:
        return _table_of_members(self.members)

    @property
    def members(self) -> tuple[Member, ...]:
        """The models whose distributions are mixed in a prediction, the heaviest first."""
        return members_of(self._ensemble, self.output)

    @property
    def unused_members(self) -> tuple[Member, ...]:
        """The members that a stack tried and gave no weight, each with the `reason`."""
        return Members(
            Member(weight=0.0, description=text, name=name, reason=reason) for name, text, reason in self.record.unused
        )

    @property
    def family(self) -> Family:
        """The family that `parameters` and `expansions` describe: by default a GLD of y, whatever the `members`."""
        return _described_member(self._ensemble).family

    @property
    def expansions(self) -> dict[str, Expansion]:
        """The expansion of each parameter's predictor in the user's units, by the parameter's name."""
        glam = _described_member(self._ensemble)
        return {p.name: expansion for p, expansion in zip(glam.family.parameters, glam.expansions, strict=True)}

    @property
    def recipe(self) -> dict[str, str]:
        """Each part that made this emulator, with its settings, as text. A stack adds its members and its warps."""
        return dict(self.record.recipe)

    def summary(self) -> str:
        """Return a text with the inputs, the used and unused members, the expansions, the recipe and the report."""
        return summarize(self, is_whole=True).text()

    def parameters(self, X: TableLike) -> Array:
        """Return the family's k parameters at each row of X, as an (n, k) array in the user's units.

        Those of a stack belong to one plain GLaM of its `family`, and not to the mixture that predicts.
        """
        points, glam = self._read(X), _described_member(self._ensemble)
        return np.column_stack(floored_parameters(glam.family, glam.predictors(points)))

    def predict(self, X: TableLike, uncertainty: bool = False) -> Distribution:
        """Return a `Distribution` of shape (n,): the output at each of the n rows of X, if the run does not crash.

        With `uncertainty=True` it is the predictive distribution, which averages over the uncertainty of
        the coefficients and has full support. Use that one for log scores and small probabilities.
        """
        points = self._read(X)
        ensemble = self._ensemble
        if uncertainty:
            return ensemble.predictive(points, self.report.n_groups or self.report.n_runs)
        law = ensemble.law(points)
        is_plain = len(ensemble.members) == 1 and ensemble.plain is None and not ensemble.observation
        return Prediction(law, ensemble, points.copy()) if ensemble.is_chosen and not is_plain else law

    def crash_probability(self, X: TableLike) -> Array:
        """Return the chance that a run gives no result at each row of X, of shape (n,). It is 0 without `crashed=`."""
        crashes = self.record.crashes
        return np.zeros(len(self.inputs.read(X))) if crashes is None else crashes.probability(X)

    def band(self, X: TableLike, of: Quantity = "mean", *, confidence: float = 0.9) -> Band:
        """Return a `Band` of shape (n,): a quantity at each row of X, with pointwise intervals that need no refit.

        `of` is "mean", "median", "variance", "std", "entropy", ("quantile", level),
        ("superquantile", level), ("exceedance", y), ("excess", y), ("density", y), or a function
        that takes the predicted distributions and returns a value for each.
        """
        checked_confidence(confidence)
        points, statistic = self._read(X), Statistic.of(of)
        draws = np.array([statistic(law) for law in self._ensemble.laws_at_nodes(points, _BAND_NODES)])
        return band_of_draws(statistic(self._ensemble.law(points)), draws, confidence)

    def draws(self, n: int, *, rng: Seed = None) -> list["Emulator"]:
        """Return a list of n emulators with plausible coefficients. Their spread shows the error of any result."""
        return [with_ensemble(self, drawn) for drawn in self._ensemble.draws(as_count(n, "n"), as_generator(rng))]

    def with_notes(self, notes: Iterable[str], *, warn: bool = False) -> "Emulator":
        """Return a copy whose report begins with these notes, for a method that has more to say than its stack.

        With `warn=True` it also gives the warnings of a fit with all the copy's notes. Use that after a muted fit.
        """
        report = attrs.evolve(self.report, notes=(*as_diagnostics(notes), *self.report.notes))
        if warn:
            warned(warnings_of(report.notes))
        return attrs.evolve(self, report=report)

    def _read(self, X: Any) -> Array:
        points = self.inputs.read(X)
        warn_of_other_levels(self.record.level, X)
        warn_of_extrapolation(self.inputs, self.ranges, self.record.support, points)
        return points


def with_ensemble(emulator: Emulator, ensemble: Ensemble) -> Emulator:
    """The emulator with other numbers, of which its held-out predictions say nothing."""
    return attrs.evolve(emulator, ensemble=ensemble, record=attrs.evolve(emulator.record, held_out=None))


@singledispatch
def with_crashes(model: Any, crashes: Crashes) -> Any:
    """The model with these in its record. A plugin's own kind of model has none, and is left as it is."""
    return model


@with_crashes.register
def _with_crashes(emulator: Emulator, crashes: Crashes) -> Emulator:
    notes = [note for note in emulator.report.notes if note.code != _OF_ALL_RUNS]
    notes += [note for note in crashes.emulator.report.notes if note.code == _OF_ALL_RUNS]
    report = attrs.evolve(emulator.report, notes=tuple(notes))
    return attrs.evolve(emulator, report=report, record=attrs.evolve(emulator.record, crashes=crashes))


def ensemble_of(emulator: Emulator) -> Ensemble:
    """The numbers behind an emulator, for the code that refits or stores them."""
    return emulator._ensemble  # noqa: SLF001 (the one door to an object that users never hold)


def summarize(emulator: Emulator, *, is_whole: bool) -> View:
    """What an emulator shows. Its unused members and its recipe are long, so only the whole summary has them."""
    output, inputs, ensemble, report = emulator.output, emulator.inputs, ensemble_of(emulator), emulator.report
    level = "" if emulator.record.level is None else f" at {emulator.record.level}"
    title = f"Emulator of {output}{level}" + (f", fitted to {describe_runs(report)}" if report.n_runs else "")
    if has_code(report.notes, "constant-output"):  # its member and its step are only a means to hold the value
        return View(title, [Remarks("Notes", report.notes)])
    blocks: list[Block] = [alarm_of(report), table_of_inputs(inputs)]
    if ensemble.observation:
        blocks.append(Table.of_text([[_possible(ensemble.observation)]], "Possible outputs"))
    if ensemble.is_chosen:
        members = [(f"{member.weight:4.0%}", member.name, member.description) for member in emulator.members]
        blocks.append(Table.of_text(members, "Members, weighted by how well they predict runs that they have not seen"))
    if is_whole:
        blocks.append(Table.of_text(emulator.record.unused, "Tried, and given no weight"))
    blocks.append(_expansions(ensemble, output, inputs.names))
    if is_whole:
        blocks.append(Table.of_text(emulator.recipe.items(), "Recipe"))
    return View(title, [*blocks, table_of_fit(report), Remarks("Notes", report.notes)])


def _possible(observation: Observation) -> str:
    limits = {"at least": observation.lower, "at most": observation.upper, "in steps of": observation.step or np.inf}
    return ", ".join(f"{words} {value:.7g}" for words, value in limits.items() if np.isfinite(value))


def _expansions(ensemble: Ensemble, output: str, names: tuple[str, ...]) -> Table:
    """Those of the heaviest member that has any."""
    heaviest_first = [member for member, _ in sorted(ensemble.weighted, key=lambda pair: -pair[1])]
    for member, shown in zip(heaviest_first, members_of(ensemble, output), strict=True):
        if formulas := member.formulas(names):
            latent = "" if shown.warp is None else f" for {describe_warp(shown.warp, output)}"
            whose = f" of {shown.description}" if len(heaviest_first) > 1 else latent
            return Table.of_text(formulas.items(), f"Expansions{whose}, with their largest terms")
    return Table.of_text([])
