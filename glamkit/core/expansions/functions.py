"""One input's orthonormal functions, and their products over the inputs."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.limits import check_basis_size
from glamkit.pickles import Portable


class Functions(Portable, ABC):
    """f₀ = 1, f₁, f₂, …: functions of one input, orthonormal under its marginal and ordered from smooth to rough.

    A function's place in that order is called its degree. To let emulators with your own kind of functions be saved,
    write `to_arrays` and `from_arrays`, and name the class in the basis's `functions_class`.
    """

    @property
    @abstractmethod
    def degree(self) -> int:
        """The highest degree available."""

    @abstractmethod
    def values(self, x: Array, degree: int) -> Array:
        """f₀(x) … f_degree(x) as the rows of a (degree + 1, n) array."""

    def to_arrays(self) -> Mapping[str, ArrayLike]:
        """All that `from_arrays` needs, as named arrays of floats, integers or Booleans."""
        raise ComponentError(f"{type(self).__name__} does not define `to_arrays`.")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Functions":
        """The functions that gave these arrays. A file may hold anything, so raise if they do not fit together."""
        raise ComponentError(f"{cls.__name__} does not define `from_arrays`.")


class TensorBasis:
    """Products of the inputs' functions at fixed points. Each input's values are computed once."""

    def __init__(self, functions: Sequence[Functions], points: Array) -> None:
        self.functions = functions
        self.points = points
        self._values: dict[int, Array] = {}

    def matrix(self, terms: Array) -> Array:
        """The (n, P) values of P terms."""
        check_basis_size(len(self.points), len(terms))
        for column, degree in enumerate(terms.max(axis=0, initial=0).tolist()):
            if degree > self.functions[column].degree:
                raise ComponentError(
                    f"A term has degree {degree} in input {column}, whose basis ends at degree "
                    f"{self.functions[column].degree}."
                )
            if degree and len(self._values.get(column, ())) <= degree:
                self._values[column] = self.functions[column].values(self.points[:, column], degree)
        product = np.ones((len(terms), len(self.points)))
        rows, columns = np.nonzero(terms)
        for row, column, degree in zip(rows.tolist(), columns.tolist(), terms[rows, columns].tolist(), strict=True):
            product[row] *= self._values[column][degree]
        return product.T
