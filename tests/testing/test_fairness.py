"""Unusual components that keep their contracts pass."""

import attrs
import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit import core
from glamkit.core import Parameter
from glamkit.testing import check_component

pytestmark = pytest.mark.slow

LOCATION, SCALE = Parameter("location", "location"), Parameter("scale", "scale")


def family(name, parameters, distribution, start, **members):
    methods = {"distribution": staticmethod(distribution), "start": staticmethod(start)}
    return type(name, (core.Family,), {"parameters": parameters, **methods, **members})


def three_normals(*parameters):
    laws = [stats.norm(*parameters[j : j + 2]) for j in (0, 2, 4)]
    return core.Mixture(laws, [1.0, *parameters[6:]])


def three_starts(mean, variance):
    sd = np.sqrt(variance)
    return mean - 1.1 * sd, 0.3 * sd, mean, 0.3 * sd, mean + 1.1 * sd, 0.3 * sd, 1.0, 1.0


FAMILIES = [
    family("Laplace", (LOCATION, SCALE), stats.laplace, lambda m, v: (m, np.sqrt(v / 2))),
    family("Cauchy", (LOCATION, SCALE), stats.cauchy, lambda m, v: (m, np.sqrt(v) / 2)),
    family("LogNormal", (LOCATION, SCALE), stats.norm, lambda m, v: (m, np.sqrt(v)), log_output=True),
    family("Exponential", (SCALE,), lambda s: stats.expon(scale=s), lambda m, v: (m,), output_range=(0, np.inf)),
    family(
        "Student",
        (Parameter("df", link="log", degree=0), LOCATION, SCALE),
        stats.t,
        lambda m, v: (3.0, m, np.sqrt(v / 3)),
    ),
    family(
        "Beta",
        (Parameter("mean", link="logit"), Parameter("precision", link="log")),
        lambda mean, precision: stats.beta(mean * precision, (1 - mean) * precision),
        lambda m, v: (m, np.maximum(m * (1 - m) / v - 1, 0.1)),
        output_range=(0, 1),
    ),
]
ThreeNormals = family(
    "ThreeNormals",
    (
        *(Parameter(f"{role}{j}", role) for j in range(3) for role in ("location", "scale")),
        *(Parameter(f"odds{j}", link="log", degree=0) for j in (1, 2)),
    ),
    three_normals,
    three_starts,
    preferred_parts=lambda self: {"selector": gk.selectors.Fixed(degree=1)},
)


class Chebyshev(core.Basis):
    def polynomials(self, marginal):
        if not repr(marginal).startswith("arcsine"):
            raise gk.ComponentError("Chebyshev serves arcsine inputs only.")
        return core.Polynomials(np.zeros(5), [0.5**0.5, *[0.5] * 4], shift=0.5, scale=0.5)


class OnlyForLaplace(gk.initializers.FGLS):
    def initialize(self, data, family, selector):
        if not isinstance(family, FAMILIES[0]):
            raise gk.ComponentError("It serves the Laplace family only.")
        return super().initialize(data, family, selector)


class NeedsReplications(core.Method):
    def fit(self, runs, rng):
        if len(np.unique(runs.X, axis=0)) == len(runs.X):
            raise gk.DataError("It needs replications.")
        return gk.Recipe(family="normal", initializer="per-site").fit(runs, rng)


@attrs.frozen
class Likelihood(core.Metric):
    ideal = np.inf

    def score(self, prediction, reference):
        if isinstance(reference, core.Distribution):
            raise gk.DataError("It needs runs.")
        return np.mean(prediction.pdf(reference))


class Counts(core.Simulator):
    inputs = (stats.uniform(1, 3),)

    def run(self, X, rng):
        return rng.poisson(X[:, 0])


@pytest.mark.parametrize("component", [*FAMILIES, gk.selectors.Fixed(degree=1), NeedsReplications, Likelihood, Counts])
def test_it_passes(component):
    check_component(component)


@pytest.mark.slow
def test_a_mixture_passes():
    check_component(ThreeNormals, skip=["fits_auto", "fits_paper"])  # slow with numerical derivatives in eight


@pytest.mark.parametrize(
    ("component", "examples", "advice"),
    [
        (Chebyshev, {"marginals": [stats.arcsine()]}, "arcsine inputs only.*pass marginals="),
        (OnlyForLaplace, {"family": FAMILIES[0]}, "Laplace family only.*pass family="),
    ],
)
def test_a_specialist_passes_on_its_own_examples_but_not_by_refusing_everything(component, examples, advice):
    check_component(component, **examples)
    with pytest.raises(gk.ComponentError, match=advice):
        check_component(component)
