import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import glamkit as gk
from glamkit.bases import PerInput, Periodic, Spline

RNG = np.random.default_rng(0)
UNIT = gk.Inputs([stats.uniform()])


def functions_of(basis, given):
    return basis.functions(gk.Inputs([given]).marginals[0])


def expectation(f, law, edges):
    """By scipy's adaptive quadrature."""
    pieces = [integrate.quad_vec(lambda x: f(x) * law.pdf(x), *ends, epsabs=1e-9)[0] for ends in pairwise(edges)]
    return np.sum(pieces, axis=0)


@pytest.mark.parametrize(
    ("basis", "law"),
    [
        (Spline(), stats.uniform(2, 3)),
        (Spline(degree=6), stats.norm(1, 2)),
        (Spline(degree=6), stats.t(5)),
        (Spline(degree=6), stats.gamma(0.5)),
        (Periodic(), stats.triang(0.3)),
        (Periodic(degree=7), stats.beta(0.5, 2)),
        (Periodic(period=2, degree=8), stats.norm(1, 2)),
        (Periodic(period=24, degree=2), stats.uniform(0, 1000)),
    ],
)
def test_orthonormal_under_a_density(basis, law):
    functions = functions_of(basis, law)

    def products(x):
        values = functions.values(np.array([x]), functions.degree)
        return values * values.T

    edges = np.unique([*law.support(), *getattr(functions, "knots", [law.median()])])
    assert functions.degree == basis.degree
    assert_allclose(expectation(products, law, edges), np.eye(basis.degree + 1), atol=1e-7)


@pytest.mark.parametrize("basis", [Spline(), Periodic()], ids=repr)
@pytest.mark.parametrize(
    ("sample", "degree"),
    [
        (RNG.random(500), 30),
        (1e9 + RNG.lognormal(size=200), 30),
        (1e-200 * RNG.random(20), 19),
        (np.append(RNG.uniform(0, 1, 100), RNG.uniform(2, 3, 100)), 30),
        (np.arange(24.0), 23),
        ([1, 2, 2, 7], 2),
        ([0, 1, 1], 1),
        ([3, 3, 3], 0),
    ],
)
def test_orthonormal_on_a_sample(basis, sample, degree):
    functions = functions_of(basis, sample)
    values = functions.values(np.array(sample, float), functions.degree)
    assert functions.degree == degree or (isinstance(basis, Periodic) and 12 < functions.degree < degree)
    assert_allclose(values @ values.T / len(sample), np.eye(functions.degree + 1), atol=1e-7)


@pytest.mark.parametrize("basis", [Spline(), Periodic(period=7)], ids=repr)
@pytest.mark.parametrize("law", [stats.poisson(4), stats.binom(2, 0.01), stats.geom(0.05)])
def test_orthonormal_under_a_discrete_law(basis, law):
    functions, x = functions_of(basis, law), np.arange(2000.0)
    values = functions.values(x, functions.degree)
    assert functions.degree >= 2
    assert_allclose(values * law.pmf(x) @ values.T, np.eye(len(values)), atol=1e-8)


def test_splines_of_a_uniform_input_are_the_modes_of_a_free_beam():
    """Those minimise ∫ f″² too. Their wave numbers solve cos k cosh k = 1."""
    x = np.linspace(0, 1, 101)
    values = functions_of(Spline(), stats.uniform()).values(x, 4)
    assert_allclose(values[1], np.sqrt(12) * (x - 0.5), atol=1e-12)
    for degree in (2, 3, 4):
        k = optimize.brentq(lambda k: np.cos(k) * np.cosh(k) - 1, (degree - 1) * np.pi, degree * np.pi)
        ratio = (np.cosh(k) - np.cos(k)) / (np.sinh(k) - np.sin(k))
        mode = np.cosh(k * x) + np.cos(k * x) - ratio * (np.sinh(k * x) + np.sin(k * x))
        assert_allclose(values[degree], mode * np.sign(mode[-1]), atol=1e-3)


def test_splines_grow_rougher_and_leave_along_their_tangents():
    sample = RNG.gamma(3, size=300)
    functions, x = functions_of(Spline(degree=12), sample), np.linspace(sample.min(), sample.max(), 20_001)
    assert (np.diff(np.sum(np.diff(functions.values(x, 12)[1:], 2) ** 2, axis=1)) > 0).all()
    for end, outward in ((x[0], -1), (x[-1], 1)):
        inside, at, far = functions.values(end + outward * np.array([-1e-5, 0, 100]), 12).T
        assert_allclose((far - at) / 100, (at - inside) / 1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("given", "period", "median"), [(stats.uniform(-180, 360), 360, 0), (stats.randint(1, 8), 7, 4), (range(7), 7, 3)]
)
def test_harmonics_of_an_even_input_are_sines_and_cosines(given, period, median):
    x = np.linspace(-500, 500, 77)
    angle = 2 * np.pi * (x - median) / period
    expected = np.sqrt(2) * np.array([np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)])
    assert_allclose(functions_of(Periodic(), given).values(x, 4)[1:], expected, atol=1e-11)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: functions_of(Spline(), stats.cauchy()), "no finite variance"),
        (lambda: functions_of(Periodic(), stats.norm()), "no bounded range"),
        (lambda: functions_of(Periodic(period=1), stats.cauchy()), "too many periods"),
        (lambda: functions_of(Periodic(period=1), [0, 1, 2]), "one point of the period"),
        (lambda: Periodic(period=0), "positive number"),
        (lambda: Periodic(period="day"), "positive number"),
        (lambda: Spline(degree=0), "whole number"),
        (lambda: PerInput(["angle"]), "takes a dict"),
        (lambda: PerInput({"angle": "periodic"}), "takes instances"),
        (lambda: gk.fit(np.arange(20), RNG.random(20), basis=PerInput({"x": Spline()})), "inputs are x1"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(gk.ComponentError, match=reason):
        make()


def fit(truth, basis, method="auto", n=400, seed=0, inputs=UNIT):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    return gk.fit(x, truth(x) + rng.normal(0, 0.1, n), inputs=inputs, basis=basis, method=method)


def error(truth, emulator):
    x = np.linspace(*np.clip(emulator.inputs.marginals[0].support(), 0, 1), 300)
    return np.sqrt(np.mean((emulator.predict(x).median() - truth(x)) ** 2))


def step(x):
    return np.tanh(30 * (x - 0.4))


def wave(x):
    return np.cos(2 * np.pi * x) + np.sin(4 * np.pi * x + 1)


@pytest.mark.filterwarnings("ignore:The emulator misses its own runs")  # as polynomials do at a step
@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(("basis", "truth"), [("spline", step), ("periodic", wave)])
@pytest.mark.filterwarnings("ignore:The emulator misses the runs in a region")  # as the paper's does at a step
def test_it_beats_polynomials_where_it_should_and_can_be_kept(basis, truth, method, tmp_path):
    emulator, x = fit(truth, basis, method), np.linspace(0, 1, 9)
    assert error(truth, emulator) < 0.8 * error(truth, fit(truth, "auto", method))
    gk.save(emulator, tmp_path / "model.h5")
    for kept in (gk.load(tmp_path / "model.h5"), pickle.loads(pickle.dumps(emulator))):
        assert_array_equal(kept.predict(x, True).cdf(0.3), emulator.predict(x, True).cdf(0.3))


@pytest.mark.parametrize("seed", [0, 1])
def test_harmonics_stay_tame_in_the_gaps_of_a_small_sample(seed):
    assert error(wave, fit(wave, Periodic(period=1), n=30, seed=seed, inputs=None)) < 0.2


def test_one_angle_among_ordinary_inputs_joins_up(tmp_path):
    inputs = gk.Inputs({"speed": stats.norm(10, 2), "angle": stats.uniform(0, 360)})
    X = inputs.sample(300, rng=0)
    y = X[:, 0] * (2 + np.sin(np.radians(X[:, 1]))) + np.random.default_rng(1).normal(0, 0.3, 300)
    gk.save(gk.fit(X, y, inputs=inputs, basis=PerInput({"angle": Periodic()})), tmp_path / "model.h5")
    emulator = gk.load(tmp_path / "model.h5")
    first, after, before, last = emulator.parameters([[9, 0], [9, 1e-3], [9, 360 - 1e-3], [9, 360]])
    assert_array_equal(first, last)
    assert_allclose(after - first, last - before, rtol=1e-3, atol=1e-9)
    assert_allclose(emulator.predict([[7, 90], [13, 270]]).median(), [21, 13], atol=0.2)


def test_per_input_nests_and_passes_the_checks():
    inner = PerInput({"b": Spline()}, others=gk.bases.Askey())
    outer = PerInput({"a": Periodic()}, others=inner)
    assert outer.for_inputs(["c", "b", "a"]) == [gk.bases.Askey(), Spline(), Periodic()]
    gk.testing.check_component(PerInput({"a": Periodic()}, others=Spline()))
    gk.testing.check_component(Periodic(period=2.5))
