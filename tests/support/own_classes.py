"""A plugin's method and basis, each with a class of its own that can be saved."""

import attrs
import numpy as np
from scipy import stats

import glamkit as gk
from glamkit import core
from glamkit.hookspecs import CONTRACTS
from glamkit.registry import REGISTRY, Entry


@attrs.frozen(eq=False)
class Plane(core.Model):
    inputs: gk.Inputs
    output: str
    arrays: dict

    def predict(self, X):
        slopes = self.arrays["slopes"]
        return stats.norm(slopes[0] + self.inputs.read(X) @ slopes[1:], self.arrays["sd"])

    def to_arrays(self):
        return self.arrays

    @classmethod
    def from_arrays(cls, arrays, inputs, output):
        if arrays["slopes"].shape != (len(inputs) + 1,):
            raise ValueError("one slope an input is needed")
        return cls(inputs, output, dict(arrays))


class Planar(core.Method):
    model_class = Plane

    def fit(self, runs, rng):
        design, root = np.column_stack([np.ones(len(runs.y)), runs.X]), np.sqrt(runs.weights)
        slopes = np.linalg.lstsq(design * root[:, None], runs.y * root, rcond=None)[0]
        sd = np.sqrt(np.average((runs.y - design @ slopes) ** 2, weights=runs.weights))
        return (self.model_class or Plane)(runs.inputs, runs.output, {"slopes": slopes, "sd": sd})


@attrs.frozen
class Step(core.Functions):
    """One jump, with this share of the probability at or below it."""

    place: float
    share: float
    degree = 1

    def values(self, x, degree):
        jump = ((x > self.place) - (1 - self.share)) / np.sqrt(self.share * (1 - self.share))
        return np.array([np.ones(len(x)), jump])[: degree + 1]

    def to_arrays(self):
        return {"place": self.place, "share": self.share}

    @classmethod
    def from_arrays(cls, arrays):
        return cls(float(arrays["place"]), float(arrays["share"]))


class Steps(core.Basis):
    functions_class = Step

    def functions(self, marginal):
        place = float(marginal.ppf(np.array(0.3137)))
        share = float(marginal.cdf(np.array(place)))
        return (self.functions_class or Step)(place, share) if share < 1 else core.Polynomials([], [])


def install(monkeypatch):
    """The registry's entries for one test, with both components as if from the plugin glamkit-own."""
    entries = {kind: dict(REGISTRY.entries(kind)) for kind in CONTRACTS}
    entries["methods"]["planar"] = Entry(Planar, "glamkit-own")
    entries["bases"]["steps"] = Entry(Steps, "glamkit-own")
    monkeypatch.setattr(REGISTRY, "_entries", entries)
    return entries
