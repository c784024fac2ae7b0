"""CMA-ES from the `cma` package."""

from collections import deque

import attrs
import numpy as np

from glamkit.core.fitting.contracts import Optimizer
from glamkit.core.fitting.objective import Objective, Optimum
from glamkit.core.support.arrays import Array
from glamkit.core.support.errors import silenced
from glamkit.core.support.settings import between


@attrs.frozen(kw_only=True)
class CMA(Optimizer):
    """The population CMA-ES. Infeasible points rank last, by how far they violate the constraints.

    Attributes:
        tolerance: It has converged when the typical best value of a generation has stopped moving by this much.
        max_evaluations: The most evaluations.
    """

    tolerance: float = attrs.field(default=0.01, validator=between(0, np.inf))
    max_evaluations: int = attrs.field(default=30_000, validator=between(1, 1e9, whole=True))

    def minimize(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        with silenced():
            return self._search(objective, start, rng)

    def _search(self, objective: Objective, start: Array, rng: np.random.Generator) -> Optimum:
        import cma

        # By default cma reseeds numpy's global state, prints, and reads and writes files.
        options = {
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
            "signals_filename": "",
            "verbose": -9,
            "verb_log": 0,
        }
        n, scales = len(start), objective.scales(start)
        strategy = cma.CMAEvolutionStrategy(np.zeros(max(n, 2)), 1 / np.sqrt(n), options)  # it needs two dimensions
        best, best_value = start, objective.value(start)
        leaders: deque[float] = deque(maxlen=2 * (10 + 2 * n))
        while strategy.countevals < self.max_evaluations:
            offspring = strategy.ask()
            points = [start + scales @ w[:n] for w in offspring]
            values = np.array([objective.value(x) for x in points])
            if values.min() < best_value:
                best, best_value = points[values.argmin()], values.min()
            strategy.tell(offspring, _ranking(objective, points, values, best_value))
            leaders.append(values.min())
            if len(leaders) == leaders.maxlen and _has_settled(leaders, self.tolerance):
                return Optimum(best, best_value, True, ("cma",))
        message = f"CMA-ES was still moving after {self.max_evaluations:,} evaluations."
        return Optimum(best, best_value, False, ("cma",), message)


def _has_settled(leaders: deque[float], tolerance: float) -> bool:
    """Compare medians: against a constraint some generations are always poor, or wholly infeasible."""
    halves = np.sort(np.reshape(leaders, (2, -1)))
    earlier, later = halves[:, halves.shape[1] // 2].tolist()
    return abs(earlier - later) < tolerance and later - halves[1, 0] < 5 * tolerance


def _ranking(objective: Objective, points: list[Array], values: Array, best_value: float) -> list[float]:
    worst = max([*values[values < np.inf], best_value if best_value < np.inf else 0.0])
    return [
        value if value < np.inf else worst + 1 + np.log1p(-np.clip(objective.margins(x), -1e100, 0).sum())
        for x, value in zip(points, values, strict=True)
    ]
