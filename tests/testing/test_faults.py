"""Each check catches a component that is broken on purpose."""

import random
import re

import attrs
import numpy as np
import pytest
from scipy import stats
from support.curve_runs import NearestRuns, Neighbours
from support.own_classes import Planar, Plane, Step, Steps
from support.own_families import Asinh, BareNegativeBinomial, Binomial, NegativeBinomial, Poisson, ScaledPoisson
from support.own_members import Staircase
from support.own_members import Steps as Stairs

import glamkit as gk
from glamkit import core
from glamkit.core import Expansion, Parameter
from glamkit.core.distributions.scipy_law import ScipyLaw
from glamkit.registry import REGISTRY
from glamkit.testing import checks
from glamkit.testing.runner import SUITES
from glamkit.testing.suite import Suite

Normal, Auto, Fixed, FGLS = gk.families.NormalFamily, gk.bases.AutoBasis, gk.selectors.Fixed, gk.initializers.FGLS
MLE, Newton, LogScore = gk.estimators.MLE, gk.optimizers.TrustRegion, gk.metrics.LogScore


class Logistic(core.Family):
    parameters = (Parameter("centre", "location"), Parameter("width", "scale"))

    def distribution(self, centre, width):
        return stats.logistic(centre, width)

    def start(self, mean, variance):
        return mean, np.sqrt(3 * variance) / np.pi


class Gamma(core.Family):
    parameters = (Parameter("mean", "scale"), Parameter("shape", link="log"))
    output_range = (0, np.inf)

    def distribution(self, mean, shape):
        return stats.gamma(shape, scale=mean / shape)

    def start(self, mean, variance):
        return mean, mean**2 / variance


class Line:
    def __init__(self, runs):
        self.line = np.polynomial.Polynomial.fit(runs.X[:, 0], runs.y, 1, w=np.sqrt(runs.weights))

    def predict(self, X):
        return stats.norm(self.line(X[:, 0]), 10.0)


class Regression(core.Method):
    def fit(self, runs, rng):
        return Line(runs)


class Noise(core.Simulator):
    inputs = gk.Inputs([stats.uniform()])

    def run(self, X, rng):
        return rng.normal(X[:, 0])

    def reference(self, X):
        return stats.norm(X[:, 0])


def broken(base, **members):
    return type("Broken", (base,), members)


def after(base, method, spoil):
    """`base`, with the result of one method spoilt by a function of that result and of the arguments."""
    return broken(base, **{method: lambda self, *args: spoil(getattr(base, method)(self, *args), *args)})


def before(base, method, spoil):
    """`base`, with the first argument of one method spoilt."""
    return broken(base, **{method: lambda self, first, *rest: getattr(base, method)(self, spoil(first), *rest)})


def with_law(method, spoil):
    law = after(ScipyLaw, method, spoil)
    law.__getitem__ = law.__getitem__ if method == "__getitem__" else lambda self, i: law(stats.logistic, *at(self, i))
    return broken(Logistic, distribution=lambda self, *parameters: law(stats.logistic, *parameters))


def at(law, index):
    return [values[index] for values in law._args]


def with_model(spoil):
    return broken(Regression, fit=lambda self, runs, rng: after(Line, "predict", spoil)(runs))


def with_step(**members):
    return broken(Steps, functions_class=broken(Step, **members))


def with_values(spoil):
    return broken(Steps, functions_class=after(Step, "values", spoil))


def with_plane(**members):
    return broken(Planar, model_class=broken(Plane, **members))


def with_optimum(**changes):
    return after(Newton, "minimize", lambda optimum, *_: attrs.evolve(optimum, **changes))


def with_estimate(change):
    return after(MLE, "estimate", lambda estimate, *_: attrs.evolve(estimate, **change(estimate)))


def stops_at(point, converged=True):
    def minimize(self, objective, start, rng):
        x = point(objective, start)
        return core.Optimum(x, objective.value(x), converged, ("broken",))

    return broken(core.Optimizer, minimize=minimize)


def newton_step(objective, x):
    _, gradient, hessian = objective.derivatives(x)
    return x - np.linalg.solve(hessian, gradient)


def unweighted(data):
    return data.with_output(data.y, weights=np.ones(len(data.y)))


def with_constant_input(expansions):
    return [e.on(np.vstack([e.terms, [0, 0, 1]])) for e in expansions]


def skips_feasible(self, data, family, start, optimizer, rng):
    likelihood = core.Likelihood(data, family, [e.terms for e in start])
    optimum = optimizer.minimize(likelihood, np.concatenate([e.coefficients for e in start]), rng)
    return core.Estimate(likelihood.expansions(optimum.x), [optimum])


def in_place(result, array):
    if isinstance(array, np.ndarray):
        array += 1
    return result


class Flat(core.Initializer):
    def initialize(self, data, family, selector):
        return [Expansion(data.terms(0), [0.0]) for _ in family.parameters]


def counting(self, X, rng):
    self.calls = getattr(self, "calls", 0) + 1
    return rng.normal(X[:, 0]) + self.calls


def holding_a_lambda(self):
    self.noise = lambda: 0


def size_of(estimate):
    return sum(len(expansion.terms) for expansion in estimate.expansions)


evolve = attrs.evolve
IGNORES_THE_TREND = {"initializer": Flat(), "estimator": MLE()}
ASINH = {name: getattr(Asinh, name) for name in ("forward", "inverse", "log_slope")}


def staircase(fault):
    return broken(Staircase, __init__=lambda self: Staircase.__init__(self, fault))


class Flattened(Stairs):
    @classmethod
    def from_arrays(cls, arrays):
        return cls(**arrays | {"means": 0 * arrays["means"]})


def neighbours_that(**members):
    return broken(Neighbours, fit=lambda self, series, *_: broken(NearestRuns, **members)(tuple(series), True))


def unweighed(self, points, measured, particles, rng):
    return [own[0] for own in self.sample(points[particles.ancestors], 1, rng)]


def neighbours_that_sample(change):
    model = after(NearestRuns, "sample", lambda sampled, *_: [change(own) for own in sampled])
    return broken(Neighbours, fit=lambda self, series, *_: model(tuple(series), True))


class LoadedApart(NearestRuns):
    def to_arrays(self):
        return {"together": False}


class NeighboursLoadedApart(Neighbours):
    model_class = LoadedApart

    def fit(self, series, rng, executor=None):
        return LoadedApart(tuple(series), True)


FAULTS = [
    ("parameters", broken(Logistic, parameters=("centre", "width")), "`parameters` is"),
    ("parameters", broken(Logistic, parameters=(Parameter("a", "location"), Parameter("a", "scale"))), "not distinct"),
    ("start", broken(Logistic, start=lambda self, mean, variance: (mean, variance)), "a width of"),
    ("start", broken(Logistic, start=lambda self, mean, variance: (mean, np.log(variance))), "outside its log link"),
    ("links", broken(Gamma, parameters=(Parameter("mean", "scale"), Parameter("k"))), "predictor of 'k' is -2"),
    ("roles", broken(Logistic, distribution=lambda self, mean, rate: stats.logistic(mean, 1 / rate)), "another law"),
    ("output_range", broken(Gamma, output_range=(-np.inf, np.inf)), "every law ends at 0"),
    ("output_range", broken(Logistic, output_range=(0, np.inf)), "probability outside"),
    ("broadcasting", broken(Logistic, distribution=lambda self, a, b: stats.logistic(a[0], b[0])), "laws of shape ()"),
    ("broadcasting", with_law("__getitem__", lambda law, index: ScipyLaw(stats.norm, *law._args)), "not those laws"),
    ("quantiles", with_law("ppf", lambda y, q: y + 0.01), "cdf(ppf(q))"),
    ("quantiles", with_law("sf", lambda p, y: 1 - p), "sf(ppf(q))"),
    ("density", with_law("logpdf", lambda value, y: value + 0.9), "logpdf is off by 0.9"),
    ("density", after(gk.families.GLDFamily, "log_density", lambda v, *_: np.maximum(v, -99)), "outside the support"),
    ("moments", with_law("var", np.sqrt), "the variances"),
    ("moments", with_law("mean", lambda mean: mean + 0.2), "the means"),
    ("derivatives", after(Normal, "derivatives", lambda d, *_: (d[0], d[1] * [[1], [2]], d[2])), "gradient in ['sd']"),
    ("derivatives", after(Normal, "derivatives", lambda d, *_: (d[0], d[1], -d[2])), "the Hessian in"),
    ("derivatives", after(Normal, "derivatives", lambda d, *_: (d[0], d[1].T, d[2])), "gradient has shape (7, 2)"),
    ("information", after(Normal, "information", lambda matrix, _: -matrix), "a negative direction"),
    ("information", after(Normal, "information", lambda matrix, _: 7 * matrix), "times its score's variance"),
    ("preferred_parts", broken(Logistic, preferred_parts=lambda self: {"initialiser": "fgls"}), "'initialiser'"),
    ("preferred_parts", broken(Logistic, preferred_parts=lambda self: {"selector": "absent"}), "cannot be used"),
    ("saving", broken(Logistic, __init__=holding_a_lambda), "cannot be saved"),
    ("fits_auto", broken(Logistic, preferred_parts=lambda self: IGNORES_THE_TREND), "probabilities are off"),
    ("fits_paper", after(Normal, "derivatives", lambda d, y, p: Normal().derivatives(y + 1, p)), "are off"),
    # Bases.
    ("result", after(Auto, "polynomials", lambda p, _: (p.alpha, p.beta)), "gave tuple, not Functions"),
    ("orthonormal", after(Auto, "polynomials", lambda p, _: evolve(p, beta=p.beta**2)), "E[p4 p4] is"),
    ("samples", after(Auto, "polynomials", lambda p, _: evolve(p, shift=0, scale=1)), "nearly collinear"),
    ("constant_input", after(Auto, "polynomials", lambda p, m: p if m.support()[0] < m.support()[1] else None), "None"),
    ("orthonormal", with_values(lambda v, x, degree: v * [[1], [2]][: degree + 1]), "E[p1 p1] is 4"),
    ("values", with_values(lambda v, *_: v.T), "has shape (13, 2)"),
    ("values", with_values(lambda v, *_: -v), "degree 0 is not 1"),
    ("values", with_step(values=lambda self, x, degree: Step.values(self, x, 1)), "degree 0 gives other rows"),
    ("values", with_values(lambda v, *_: np.vstack([v[:1], v[1:] - v[1:, :1]])), "when it is alone"),
    ("saving", broken(Steps, functions_class=None), "not its `functions_class`"),
    ("saving", with_step(to_arrays=lambda self: {"place": self.place, "share": 0.5}), "changes the values"),
    ("saving", with_step(to_arrays=lambda self: {"place": "here"}), "holds <U4"),
    # Selectors.
    ("result", after(Fixed, "select", lambda selection, _: selection.expansion), "gave Expansion, not Selection"),
    ("finds_signal", before(Fixed, "select", lambda data: data.with_output(data.y, max_degree=0)), "misses a linear"),
    ("least_squares", before(Fixed, "select", unweighted), "with unequal weights"),
    ("error_estimate", after(Fixed, "select", lambda s, data: evolve(s, error=s.error * data.y.var())), "for 10 y"),
    ("admitted_terms", before(Fixed, "select", lambda data: evolve(data, max_degree=2)), "max_degree is 1"),
    ("exact_output", after(Fixed, "select", lambda s, d: evolve(s, error=s.error * d.y.var() / d.y.var())), "NaN"),
    ("cache", after(Fixed, "select", lambda s, data: data.cache.setdefault("answer", s)), "an earlier selection"),
    # Initializers.
    ("result", after(FGLS, "initialize", lambda start, *_: (2 * start)[:4]), "4 expansions for the 2 parameters"),
    ("admitted_terms", after(FGLS, "initialize", lambda start, *_: with_constant_input(start)), "[[0, 0, 1]]"),
    ("near_truth", Flat, "its medians are"),
    ("near_truth", after(FGLS, "initialize", lambda s, d, *_: [s[0], Expansion(d.terms(0), [4]), *s[2:]]), "as wide"),
    ("weights", before(FGLS, "initialize", unweighted), "almost no weight"),
    # Estimators.
    ("result", with_estimate(lambda e: {"optima": []}), "its optima are []"),
    ("admitted_terms", with_estimate(lambda e: {"expansions": with_constant_input(e.expansions)}), "[[0, 0, 1]]"),
    ("near_truth", after(MLE, "estimate", lambda e, data, family, start, *_: evolve(e, expansions=start)), "are off"),
    ("uncertainty", with_estimate(lambda e: {"covariance": np.eye(2)}), "covariance has shape (2, 2)"),
    ("uncertainty", with_estimate(lambda e: {"covariance": -np.eye(size_of(e))}), "not positive"),
    ("infeasible_start", broken(MLE, estimate=skips_feasible), "the objective is infinite"),
    ("reports_failure", with_estimate(lambda e: {"optima": [evolve(e.optima[-1], converged=True)]}), "never converged"),
    ("weights", before(MLE, "estimate", unweighted), "almost no weight"),
    # Optimizers.
    ("result", with_optimum(value=0.0), "not that at its x"),
    ("result", with_optimum(optimizers="newton"), "not a tuple of names"),
    ("finds_minimum", stops_at(lambda objective, x: x), "above the minimum of a quadratic"),
    ("infeasible_region", stops_at(newton_step), "stopped inf above"),
    ("never_worse", stops_at(lambda objective, x: x + 1e-3), "above its start"),
    ("honest_convergence", stops_at(newton_step), "claimed convergence"),
    ("honest_convergence", with_optimum(converged=False, message=""), "without a message"),
    ("one_coefficient", after(Newton, "minimize", lambda o, *_: evolve(o, x=o.x.squeeze())), "x has shape ()"),
    ("keeps_start", after(Newton, "minimize", lambda o, objective, start, rng: in_place(o, start)), "in place"),
    # Metrics.
    ("result", after(LogScore, "score", lambda score, *_: np.full(2, score)), "scored array"),
    ("prefers_truth", broken(LogScore, ideal=np.inf), "a far-off prediction"),
    ("prefers_truth", after(LogScore, "score", lambda *_: 0.0), "a far-off prediction"),
    ("row_order", before(LogScore, "score", lambda law: law[np.argsort(law.mean())]), "reordering the rows"),
    ("any_distribution", after(LogScore, "score", lambda score, *_: score + 0 * score), "a bounded law scored NaN"),
    ("keeps_reference", after(LogScore, "score", lambda score, _, runs: in_place(score, runs)), "in place"),
    # Methods.
    ("result", with_model(lambda law, X: law.mean()), "gave ndarray, not a distribution"),
    ("valid_laws", with_model(lambda law, X: before(ScipyLaw, "ppf", lambda q: 1 - q)(stats.norm, *law.args)), "rise"),
    ("near_truth", with_model(lambda law, X: stats.norm(law.mean() - 620, 10)), "medians are off"),
    ("near_truth", with_model(lambda law, X: stats.norm(law.mean(), law.var())), "10 times as wide"),
    ("rows_apart", with_model(lambda law, X: stats.norm(law.mean() - X[:, 0].std(), 10)), "predicted alone"),
    ("weights", before(Regression, "fit", lambda runs: evolve(runs, weights=runs.weights**0)), "almost no weight"),
    ("saving", broken(Planar, model_class=None), "not its `model_class`"),
    ("saving", with_plane(to_arrays=lambda self: {**self.arrays, "sd": 1.0}), "changes its predictions"),
    ("saving", with_plane(to_arrays=lambda self: [1.0]), "gave a list"),
    ("saving", with_plane(from_arrays=classmethod(lambda cls, a, inputs, _: cls(inputs, "y", a))), "the `output`"),
    ("saving", with_plane(from_arrays=classmethod(lambda *_: None)), "gave NoneType"),
    # Simulators.
    ("inputs", broken(Noise, inputs={"x": (0, 1)}), "`inputs` cannot be used"),
    ("result", after(Noise, "run", lambda y, *_: y[:, None]), "has shape (4, 1)"),
    ("independent_runs", broken(Noise, run=lambda self, X, rng: X[:, 0] + rng.normal()), "the same output"),
    ("independent_runs", broken(Noise, run=lambda self, X, rng: np.random.default_rng(0).normal(X[:, 0])), "two seeds"),
    ("keeps_points", after(Noise, "run", lambda y, X, rng: in_place(y, X)), "in place"),
    ("reference", broken(Noise, reference=lambda self, X: stats.norm(X[:, 0], 1.5)), "its reference differ"),
    # Goals.
    ("points", after(gk.goals.Accuracy, "propose", lambda points, *_: points * [1, 1, 0.5, 1]), "never takes"),
    ("answer", after(gk.goals.Accuracy, "answer", lambda answer, *_: evolve(answer, value=-1)), "it gave -1"),
    ("precision_falls", after(gk.goals.Accuracy, "answer", lambda a, *_: evolve(a, precision=1)), "for a sure one"),
    # Any kind.
    ("repeatable", broken(Noise, run=counting), "two results"),
    ("repeatable", after(Newton, "minimize", lambda o, *_: evolve(o, x=np.random.default_rng().random(3))), "two"),
    ("global_random_state", broken(Noise, run=lambda self, X, rng: stats.norm(X[:, 0]).rvs()), "global generator"),
    ("global_random_state", after(Auto, "polynomials", lambda p, _: (random.random(), p)[1]), "global generator"),
    ("silent", after(Fixed, "select", lambda selection, _: print("done") or selection), "it printed 'done"),
    ("interval_derivatives", after(Normal, "interval_derivatives", lambda d, *_: (d[0], -d[1], d[2])), "gradient"),
    ("interval_derivatives", before(Normal, "interval_derivatives", lambda end: np.maximum(end, -2)), "open below"),
    ("density", before(Poisson, "log_density", lambda y: y + 1), "log_density is off"),
    ("output_range", broken(Poisson, output_range=(2, np.inf)), "probability outside"),
    ("start", broken(Poisson, start=lambda self, mean, variance: (mean**2,)), "the start's law"),
    ("links", broken(Binomial, parameters=(Parameter("p"),)), "has no median"),
    ("domain", broken(gk.warps.Log, domain=(-np.inf, np.inf)), "not finite"),
    ("domain", broken(Asinh, domain=(0, np.inf)), "`inverse` takes"),
    ("broadcasting", before(Asinh, "log_slope", np.ravel), "`log_slope` of a table"),
    ("rising", before(Asinh, "forward", np.negative), "does not rise"),
    ("inverse", before(Asinh, "inverse", np.abs), "is not y"),
    ("log_slope", after(Asinh, "log_slope", lambda slope, _: slope + np.log(2)), "off by 0.693"),
    ("saving", broken(gk.core.Warp, **ASINH, __init__=holding_a_lambda), "cannot be saved"),
    ("fits", before(Asinh, "inverse", lambda z: 2 * z), "probabilities are off"),
    ("picklable", broken(Noise, __init__=holding_a_lambda), "cannot be pickled"),
    ("near_truth", staircase("too wide"), "times as wide"),
    ("held_out", staircase("wrong order"), "from its model's"),
    ("blind_to_its_run", staircase("not blind"), "those of its model"),
    ("blind_to_its_group", staircase("ignores groups"), "its own group"),
    ("draws", staircase("certain"), "its draws scatter"),
    ("saving", broken(Staircase, member_class=Flattened), "loading changes"),
    # Methods for curves.
    ("samples", neighbours_that_sample(lambda curves: curves * np.nan), "not finite"),
    ("near_truth", neighbours_that_sample(lambda curves: curves[:, ::-1]), "its means are off"),
    ("series_together", broken(Neighbours, fit=lambda self, series, *_: NearestRuns(series, False)), "correlation"),
    ("following", neighbours_that(carry_on=lambda self, points, curves, *_: [own + 1 for own in curves]), "the past"),
    ("following", neighbours_that(follow=unweighed), "is not greatest"),
    ("saving", NeighboursLoadedApart, "loading changes"),
    # Noises.
    ("distribution", broken(gk.noise.Normal, distribution=lambda self, values, sd: stats.norm(-values)), "greater"),
    ("shortcuts", broken(gk.noise.Counts, log_density=lambda self, observed, values, **_: -values), "disagrees"),
    ("true_values", broken(gk.noise.Normal, true_values=lambda self, y, scores, sd: y + scores), "the scores asked"),
]


def suite_of(component):
    return next(suite for suite in SUITES if issubclass(component, suite.contract))


@pytest.mark.parametrize(
    ("name", "component", "finding"), FAULTS, ids=[f"{suite_of(fault[1]).__name__}-{fault[0]}" for fault in FAULTS]
)
def test_the_check_catches_the_fault(name, component, finding, monkeypatch):
    for kind, contract in (("families", core.Family), ("warps", core.Warp)):
        if name == "saving" and issubclass(component, contract):
            monkeypatch.setitem(REGISTRY._entries, kind, dict(REGISTRY.entries(kind)))
            gk.register(kind, "broken", component)
    (check,) = (check for check in checks(component) if check.name == name)
    with pytest.raises(gk.ComponentError, match=f"fails '{name}': (?!it raised).*{re.escape(finding)}"):
        check()


def test_every_check_has_a_fault():
    caught = {(suite_of(component), name) for name, component, _ in FAULTS}
    assert set(Suite.names()) <= {name for _, name in caught}
    assert {(suite, name) for suite in SUITES for name in suite.names() if name not in Suite.names()} <= caught


@pytest.mark.parametrize(
    "sound",
    [
        Logistic,
        Gamma,
        Regression,
        Noise,
        Planar,
        Steps,
        Asinh,
        Poisson,
        ScaledPoisson,
        NegativeBinomial,
        BareNegativeBinomial,
        Binomial,
    ],
)
def test_the_components_are_sound_until_they_are_broken(sound):
    gk.testing.check_component(sound)
