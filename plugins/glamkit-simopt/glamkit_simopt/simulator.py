"""One response of a SimOpt model as a simulator."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

import glamkit as gk
from glamkit.core import Simulator

Array: TypeAlias = NDArray[Any]
Factors: TypeAlias = dict[str, Any]

_STATE_SIZE, _STATE_LIMIT = 6, 2**31  # MRG32k3a starts from six positive numbers, each below its moduli


def new_streams(n: int, rng: np.random.Generator) -> list[Any]:
    """n of SimOpt's random streams, seeded from a numpy generator."""
    from mrg32k3a.rust import MRG32k3a  # the same numbers as SimOpt's default generator, and much faster

    return [MRG32k3a(tuple(rng.integers(1, _STATE_LIMIT, _STATE_SIZE).tolist())) for _ in range(n)]


def _as_inputs(given: Any) -> gk.Inputs:
    return given if isinstance(given, gk.Inputs) else gk.Inputs(given)


@attrs.frozen
class SimOpt(Simulator):
    """One replication of a SimOpt model at each point.

    Attributes:
        model: Its module and class within `simopt.models`, such as "mm1queue.MM1Queue".
        response: Which of its responses is the output.
        inputs: The names and the distribution of the inputs.
        factors: A function that takes the inputs by name, and gives the model's factors. By default the inputs are
            factors themselves. The other factors keep SimOpt's defaults.
    """

    model: str
    response: str
    inputs: gk.Inputs = attrs.field(converter=_as_inputs)
    factors: Callable[..., Factors] = dict
    reference_replications: ClassVar[int] = 300  # a replication takes up to milliseconds

    def run(self, X: Array, rng: np.random.Generator) -> Array:
        model = self._new_model()
        streams = new_streams(model.n_rngs, rng)
        outputs = []
        for point in self.inputs.read(X).tolist():
            factors = self.factors(**dict(zip(self.inputs.names, point, strict=True)))
            self._check_known("factor", factors, model.factors)
            model.factors.update(factors)  # as SimOpt's own solvers do
            model.before_replicate(streams)
            responses, _gradients = model.replicate()
            self._check_known("response", [self.response], responses)
            outputs.append(responses[self.response])
        return np.array(outputs, float)

    def _new_model(self) -> Any:
        module, _, name = self.model.rpartition(".")
        try:
            return getattr(import_module(f"simopt.models.{module}"), name)()
        except (ImportError, AttributeError) as error:
            raise gk.ComponentError(
                f"SimOpt has no model {self.model!r}. Give its module and class, as in 'mm1queue.MM1Queue'. ({error})"
            ) from error

    def _check_known(self, noun: str, names: Any, known: Factors) -> None:
        for name in names:
            if name not in known:
                raise gk.ComponentError(f"{self.model} has no {noun} {name!r}. Its {noun}s are {', '.join(known)}.")
