"""A truncation that the user chooses."""

import attrs

from glamkit.core.fitting.contracts import Selection, Selector
from glamkit.core.fitting.data import Data, count_sites
from glamkit.core.support.errors import DataError
from glamkit.core.support.limits import MAX_DEGREE
from glamkit.core.support.settings import between
from glamkit.selectors.nested import regress_on


@attrs.frozen(kw_only=True)
class Fixed(Selector):
    """All the terms of one hyperbolic truncation, less any that are collinear with earlier ones.

    Attributes:
        degree: The degree.
        q_norm: The q-norm; 1 keeps every term up to that total degree.
    """

    degree: int = attrs.field(default=2, validator=between(0, MAX_DEGREE, whole=True))
    q_norm: float = attrs.field(default=1.0, validator=between(0.1, 1))

    def select(self, data: Data) -> Selection:
        terms = data.terms(self.degree, self.q_norm)
        if len(terms) > min(count_sites(data), len(data.y) - 1):
            raise DataError(
                f"Degree {self.degree} has {len(terms)} terms, too many for {len(data.y)} runs at "
                f"{count_sites(data)} sites. Lower the degree, or use selector='pursuit'."
            )
        return regress_on(data, terms)
