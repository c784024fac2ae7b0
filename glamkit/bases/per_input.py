"""A basis of its own for some inputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from glamkit.bases.smoothed import SmoothedBasis
from glamkit.core.expansions.functions import Functions
from glamkit.core.fitting.contracts import Basis
from glamkit.core.inputs.marginal import Marginal
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.shown import quoted


def _by_name(given: Any) -> dict[str, Basis]:
    if not isinstance(given, Mapping):
        raise ComponentError(f"PerInput takes a dict from an input's name to its basis, not {quoted(given)}.")
    return {str(name): basis for name, basis in given.items()}


@attrs.frozen
class PerInput(Basis):
    """Other bases for the inputs that it names, as in `PerInput({"angle": Periodic(period=360)})`.

    Attributes:
        bases: An input's name, and an instance of its basis. Unnamed inputs are x1, x2, …
        others: The basis of the other inputs; by default the one of `method="auto"`.
    """

    bases: Mapping[str, Basis] = attrs.field(converter=_by_name, hash=False)
    others: Basis = attrs.field(default=SmoothedBasis(), kw_only=True)

    def __attrs_post_init__(self) -> None:
        for basis in (*self.bases.values(), self.others):
            if not isinstance(basis, Basis):
                raise ComponentError(f"PerInput takes instances, such as gk.bases.Periodic(), not {quoted(basis)}.")

    def functions(self, marginal: Marginal) -> Functions:
        return self.others.functions(marginal)

    def for_inputs(self, names: Sequence[str]) -> Sequence[Basis]:
        if strangers := [name for name in self.bases if name not in names]:
            raise ComponentError(f"PerInput names {strangers[0]!r}, but the inputs are {', '.join(names)}.")
        chosen = [self.bases.get(name, self.others) for name in names]
        return [basis.for_inputs(names)[column] for column, basis in enumerate(chosen)]
