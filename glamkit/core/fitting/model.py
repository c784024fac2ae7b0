"""The contract of a fitted model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from glamkit.core.fitting.adapter import ModelAdapter
from glamkit.core.inputs.joint import Inputs, numbers_of_inputs, table_of_inputs
from glamkit.core.support.argument_types import TableLike
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.shown import Block, Remarks, Shown, View
from glamkit.core.support.table import Table
from glamkit.pickles import Portable


class Model(Portable, Shown, ABC):
    """What analyses, figures and metrics need of a fitted model. Any object with these members will do.

    A model that knows its own error lets `predict` take `uncertainty=True`, and has `draws(n, rng=)`, which
    gives n plausible models. Analyses then put error bars on their answers.

    To let `save` take a model, write `to_arrays` and `from_arrays`, and name the class in its method's `model_class`.

    Attributes:
        inputs: The inputs' names and distribution.
        output: The output's name.
    """

    inputs: Inputs
    output: str

    @abstractmethod
    def predict(self, X: TableLike) -> Any:
        """Return a `Distribution` of shape (n,), or a frozen scipy one, for the n rows of `inputs.read(X)`."""

    def to_arrays(self) -> Mapping[str, ArrayLike]:
        """Return all that `from_arrays` needs beside the inputs and the output: named floats, integers or Booleans."""
        raise ComponentError(f"{type(self).__name__} does not define `to_arrays`.")

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], inputs: Inputs, output: str) -> "Model":
        """Return the model that gave these arrays. A file may hold anything, so raise if they do not fit together."""
        raise ComponentError(f"{cls.__name__} does not define `from_arrays`.")

    def _shown_as(self) -> View:
        return view_of_model(self)

    def _framed_as(self) -> Table:
        return numbers_of_inputs(self.inputs)


def view_of_model(model: Any) -> View:
    """What every model can tell."""
    adapter = ModelAdapter(model)
    blocks: list[Block] = [table_of_inputs(adapter.inputs), Remarks("Notes", adapter.notes)]
    return View(f"{type(model).__name__} of {adapter.output}", blocks)
