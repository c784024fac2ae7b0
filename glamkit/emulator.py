"""The fitted model."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from glamkit.core.expansions.expansion import Expansion, as_expansion, stacked
from glamkit.core.fitting.contracts import Basis, functions_of
from glamkit.core.fitting.ensemble import Ensemble
from glamkit.core.fitting.family import Family, floored_parameters
from glamkit.core.fitting.glam import Glam
from glamkit.core.fitting.model import Model
from glamkit.core.fitting.units import Coefficients
from glamkit.core.inputs.cloud import Cloud
from glamkit.core.inputs.joint import Inputs, as_inputs, points_at
from glamkit.core.inputs.ranges import input_ranges, warn_of_extrapolation
from glamkit.core.laws.distribution import Distribution
from glamkit.core.laws.quantities import Band, Quantity, band_of_draws, checked_confidence, evaluate
from glamkit.core.support.arrays import Array, Seed, as_count, as_generator, frozen
from glamkit.core.support.errors import DataError
from glamkit.core.support.table import Table
from glamkit.core.support.view import View
from glamkit.member import Member, members_of, table_of_members
from glamkit.prediction import Prediction, described_member
from glamkit.registry import REGISTRY
from glamkit.report import Report
from glamkit.summary import summarize

_BAND_NODES = 200


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Emulator(Model):
    """The distribution of a simulator's output at any input. It is immutable and picklable.

    Get one from `fit`, `load` or `Emulator.from_coefficients`; the constructor is not public.

    Attributes:
        inputs: The inputs' names and distribution.
        output: The output's name.
        ranges: For each input, the two ends beyond which a prediction is an extrapolation.
        report: How the fit went.
    """

    inputs: Inputs
    output: str
    ranges: Array = attrs.field(converter=frozen)
    report: Report
    _ensemble: Ensemble
    _recipe: Mapping[str, str]
    _cloud: Cloud | None = None

    @classmethod
    def from_coefficients(
        cls,
        coefficients: Mapping[str, Any],
        *,
        inputs: Any,
        family: Family | str = "gld",
        basis: Basis | str = "auto",
        output: str = "y",
    ) -> "Emulator":
        """An emulator with given expansions, and no uncertainty about them.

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
            report=Report(notes=("Built from given coefficients.",)),
            ensemble=Ensemble.of_one(glam),
            recipe={"family": repr(law), "basis": repr(chosen_basis)},
        )

    def _quoted_as(self) -> str:
        members = self.members
        made_of = type(members[0].family).__name__ if len(members) == 1 else f"{len(members)} members"
        return f"<Emulator of {self.output} on {len(self.inputs)} inputs, {made_of}>"

    def _shown_as(self) -> View:
        return summarize(self.output, self.inputs, self._ensemble, {}, self.report)  # the recipe is long

    def _framed_as(self) -> Table:
        return table_of_members(self.members)

    @property
    def members(self) -> tuple[Member, ...]:
        """The models whose laws are mixed in a prediction, the heaviest first."""
        return members_of(self._ensemble, self.output)

    @property
    def family(self) -> Family:
        """The family that `parameters` and `expansions` describe: by default a GLD of y, whatever the `members`."""
        return described_member(self._ensemble).family

    @property
    def expansions(self) -> dict[str, Expansion]:
        """Each parameter's name, and the expansion of its predictor in the user's units."""
        glam = described_member(self._ensemble)
        return {p.name: expansion for p, expansion in zip(glam.family.parameters, glam.expansions, strict=True)}

    @property
    def recipe(self) -> dict[str, str]:
        """Each part that made this emulator, with its settings, as text."""
        return dict(self._recipe)

    def summary(self) -> str:
        """The inputs, the members, the expansions, the recipe and the report, for reading."""
        return summarize(self.output, self.inputs, self._ensemble, self._recipe, self.report).text()

    def parameters(self, X: Any) -> Array:
        """The family's parameters at each row of X: an (n, k) array in the user's units."""
        points, glam = self._read(X), described_member(self._ensemble)
        return np.column_stack(floored_parameters(glam.family, glam.predictors(points)))

    def predict(self, X: Any, uncertainty: bool = False) -> Distribution:
        """The law of the output at each row of X.

        With `uncertainty=True` it is the predictive law, which averages over the uncertainty of
        the coefficients and has full support. Use that one for log scores and small probabilities.
        """
        points = self._read(X)
        ensemble = self._ensemble
        if uncertainty:
            return ensemble.predictive(points, self.report.n_groups or self.report.n_runs)
        law = ensemble.law(points)
        is_plain = len(ensemble.members) == 1 and ensemble.plain is None and not ensemble.observation
        return Prediction(law, ensemble, points.copy()) if ensemble.is_chosen and not is_plain else law

    def band(self, X: Any, of: Quantity = "mean", *, confidence: float = 0.9) -> Band:
        """A quantity at each row of X, with pointwise confidence intervals that need no refit.

        `of` is "mean", "median", "variance", "std", "entropy", ("quantile", level),
        ("superquantile", level), ("exceedance", y), ("excess", y), ("density", y), or a function
        that takes the predicted laws and returns a value for each.
        """
        checked_confidence(confidence)
        points = self._read(X)
        draws = np.array([evaluate(of, law) for law in self._ensemble.laws_at_nodes(points, _BAND_NODES)])
        return band_of_draws(evaluate(of, self._ensemble.law(points)), draws, confidence)

    def draws(self, n: int, *, rng: Seed = None) -> list["Emulator"]:
        """n emulators whose coefficients are drawn from their uncertainty, for errors of any derived result."""
        return [
            attrs.evolve(self, ensemble=drawn) for drawn in self._ensemble.draws(as_count(n, "n"), as_generator(rng))
        ]

    def _read(self, X: Any) -> Array:
        points = self.inputs.read(X)
        warn_of_extrapolation(self.inputs, self.ranges, self._cloud, points)
        return points


def ensemble_of(emulator: Emulator) -> Ensemble:
    """The numbers behind an emulator, for the code that refits or stores them."""
    return emulator._ensemble  # noqa: SLF001 (the one door to an object that users never hold)
