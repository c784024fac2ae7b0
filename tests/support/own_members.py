"""Methods and members as a plugin's author would write them, from public names alone."""

import attrs
import numpy as np
from scipy import spatial, stats

import glamkit as gk
from glamkit import core


@attrs.frozen(eq=False)
class Neighbours(core.Model):
    inputs: gk.Inputs
    output: str
    runs: core.Runs
    count: int
    sd: float

    def predict(self, X):
        nearest = spatial.KDTree(self.runs.X).query(self.inputs.read(X), [*range(1, self.count + 1)])[1]
        return stats.norm(self.runs.y[nearest].mean(axis=1), self.sd)


@attrs.frozen
class Nearest(core.Method):
    """With one neighbour it is perfect on its own runs, and poor on any others."""

    count: int = 1
    sd: float = 1e-3

    def fit(self, runs, rng):
        return Neighbours(runs.inputs, runs.output, runs, self.count, self.sd)


@attrs.frozen
class Spy(Nearest):
    """It keeps the runs of each of its fits."""

    seen: list = attrs.field(factory=list, repr=False)

    heeds = ("groups", "censored")

    def fit(self, runs, rng):
        self.seen.append(runs)
        return super().fit(runs, rng)


class Broken(core.Method):
    def fit(self, runs, rng):
        raise RuntimeError("no licence")


@attrs.frozen(eq=False)
class Steps(core.MemberModel):
    """The mean of the runs in each of some equal stretches of the first input."""

    edges: np.ndarray
    means: np.ndarray
    errors: np.ndarray
    sd: float

    def law(self, points):
        return stats.norm(self.means[np.searchsorted(self.edges, points[:, 0])], self.sd)

    def draws(self, n, rng):
        return [attrs.evolve(self, means=rng.normal(self.means, self.errors)) for _ in range(n)]

    def to_arrays(self):
        return attrs.asdict(self)

    @classmethod
    def from_arrays(cls, arrays):
        return cls(**arrays)


@attrs.frozen
class Staircase(core.StackMember):
    """Its faults can be switched on, for the conformance checks to find."""

    fault: str = ""

    heeds = ("groups",)
    member_class = Steps

    def stack_candidates(self, task, rng):
        x, y, weights = task.runs.X[:, 0], task.runs.y, task.runs.weights
        edges = np.linspace(x.min(), x.max(), 41)[1:-1]
        step = np.searchsorted(edges, x)
        counts = np.bincount(step, weights)
        means = np.bincount(step, weights * y) / counts
        units = np.arange(len(y)) if task.units is None or self.fault == "ignores groups" else task.units
        is_seen = (step[:, None] == step) & (units[:, None] != units)
        blind = means[step] if self.fault == "not blind" else is_seen @ (weights * y) / (is_seen @ weights)
        sd = np.sqrt(np.average((y - blind) ** 2, weights=weights))
        model = self.member_class(
            edges,
            means[: 1 if self.fault == "cannot predict" else None],
            (self.fault != "certain") * sd / np.sqrt(counts),
            sd * (10 if self.fault == "too wide" else 1),
        )
        order = task.scored[::-1] if self.fault == "wrong order" else task.scored
        yield core.Candidate(model, stats.norm(blind[order], sd))
