"""The basis that serves every marginal."""

import attrs

from glamkit.bases.askey import classical_polynomials
from glamkit.bases.stieltjes import Measure
from glamkit.core.expansions.functions import Polynomials
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between


@attrs.frozen(kw_only=True)
class AutoBasis(Basis):
    """Classical polynomials where they exist and Stieltjes' elsewhere, in asinh of a heavy-tailed input.

    Attributes:
        degree: The highest degree that a selector can use.
    """

    degree: int = attrs.field(default=30, validator=between(1, MAX_DEGREE, whole=True))

    def polynomials(self, marginal: Marginal) -> Polynomials:
        classical = classical_polynomials(marginal, self.degree)
        if classical is not None:
            return classical
        measure = Measure.of(marginal)
        if not measure.has_moments(self.degree):
            return measure.polynomials(self.degree, width=1.0)
        return measure.polynomials(self.degree)
