"""A chain of optimizers."""

import attrs
import numpy as np

from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import ComponentError
from glamkit.core.support.settings import as_tuple
from glamkit.optimizers.one_plus_one import OnePlusOneCMA
from glamkit.optimizers.trust_region import TrustRegion

_ACTIVE_MARGIN = 1e-6


@attrs.frozen
class Fallback(Optimizer):
    """Hand over to the next optimizer when one does not converge, or ends with a constraint active.

    Attributes:
        optimizers: The chain. The default is the paper's.
    """

    optimizers: tuple[Optimizer, ...] = attrs.field(default=(TrustRegion(), OnePlusOneCMA()), converter=as_tuple)

    def __attrs_post_init__(self) -> None:
        if not self.optimizers or not all(isinstance(optimizer, Optimizer) for optimizer in self.optimizers):
            raise ComponentError(f"Fallback takes one or more Optimizer instances, not {self.optimizers!r}.")

    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        used: tuple[str, ...] = ()
        for optimizer in self.optimizers:
            optimum = optimizer.minimize(objective, start, rng)
            start, used = optimum.x, used + optimum.optimizers
            if optimum.converged and objective.margins(start).min(initial=np.inf) > _ACTIVE_MARGIN:
                break
        return attrs.evolve(optimum, optimizers=used)
