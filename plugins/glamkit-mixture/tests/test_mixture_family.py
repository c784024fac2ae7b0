"""The family's laws and derivatives, and the plugin's contract with glamkit."""

import ast
import importlib
from pathlib import Path

import glamkit_mixture
import numpy as np
import pytest
from glamkit_mixture import GLDMixture
from glamkit_mixture.estimator import TiedShrinkage
from glamkit_mixture.initializer import MixtureStart
from scipy import special, stats

import glamkit as gk
from glamkit.core import Family

GK_PACKAGES = {"gk": gk} | {
    f"gk.{name}": getattr(gk, name) for name in gk.__all__ if hasattr(getattr(gk, name), "__path__")
}
CHECKS = [
    *gk.testing.checks(GLDMixture()),
    *gk.testing.checks(MixtureStart(), family=GLDMixture()),
    *gk.testing.checks(TiedShrinkage(), family=GLDMixture()),
]


@pytest.mark.parametrize("check", CHECKS)
def test_conformance(check):
    check()


def test_the_entry_point_announces_the_family():
    assert gk.components("families")["gld-mixture"] is GLDMixture


def test_the_parameters_mean_what_the_manual_says():
    # Tails of 1 are logistic at max_shape=0. A ratio of 0.75 is a width of 10 ** 0.5 times the first.
    law = GLDMixture(max_shape=0).distribution(-1.0, 2.0, 1.0, 1.0, 3.0, 0.75, 1.0, 1.0, np.log(3))
    y = np.linspace(-5, 9, 30)
    expected = 0.25 * stats.logistic(-1, 0.5).pdf(y) + 0.75 * stats.logistic(3, 0.5 * 10**0.5).pdf(y)
    np.testing.assert_allclose(law.pdf(y), expected, rtol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_derivatives_match_differences_of_the_density(count):
    family, rng = GLDMixture(components=count), np.random.default_rng(count)
    predictors = 0.7 * rng.standard_normal((len(family.parameters), 40))
    y = family.law(predictors).ppf(rng.uniform(0.02, 0.98, 40))
    for exact, numerical in zip(
        family.derivatives(y, predictors), Family.derivatives(family, y, predictors), strict=True
    ):
        np.testing.assert_allclose(exact, numerical, rtol=2e-3, atol=2e-3)


def test_a_run_outside_one_support_or_all_of_them():
    family = GLDMixture(max_shape=0.2)
    predictors = np.tile([[0.0, 0, 9, 9, 20, 0, 9, 9, 0]], (2, 1)).T
    value, gradient, hessian = family.derivatives(np.array([0.5, 10.0]), predictors)
    assert value[0] == pytest.approx(np.log(0.5) + gk.GLD(0, 1, 0.2, 0.2).logpdf(0.5), abs=1e-3)
    assert np.isfinite(hessian).all()
    assert value[1] == -np.inf
    assert not gradient[:, 1].any()
    assert not hessian[..., 1].any()


@pytest.mark.parametrize("gap", [0.5, 4.0, 30.0])
def test_information_is_near_the_mean_square_of_the_scores(gap):
    family, levels = GLDMixture(), (np.arange(20_000) + 0.5) / 20_000
    tail = special.logit(0.8)
    predictors = np.array([[0, 0.2, tail, tail, gap, -0.3, tail, tail, 0.5]]).T
    y = family.law(predictors).ppf(levels)
    scores = family.derivatives(y, np.repeat(predictors, len(y), axis=1))[1]
    exact = scores @ scores.T / len(y)
    size = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    np.testing.assert_allclose(family.information(predictors)[..., 0] / size, exact / size, atol=0.25)


@pytest.mark.parametrize(
    "setting", [{"components": 0}, {"components": 2.5}, {"max_shape": -0.1}, {"max_scale_ratio": float("nan")}]
)
def test_a_bad_setting_is_named(setting):
    with pytest.raises(gk.ComponentError, match=f"{next(iter(setting))} must be a"):
        GLDMixture(**setting)


def private_uses(source):
    """What a module takes from glamkit beyond the `__all__` of its packages, and any underscore member not its own."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "glamkit":
            module = importlib.import_module(node.module)
            public = getattr(module, "__all__", ()) if hasattr(module, "__path__") else ()
            found += [alias.name for alias in node.names if alias.name not in public]
        elif isinstance(node, ast.Import):
            ours = [alias for alias in node.names if alias.name.partition(".")[0] == "glamkit"]
            found += [alias.name for alias in ours if (alias.name, alias.asname) != ("glamkit", "gk")]
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            is_hidden = node.attr.startswith("_") and (owner != "self" or hasattr(Family, node.attr))
            package = GK_PACKAGES.get(owner)
            if is_hidden or (package and node.attr not in package.__all__):
                found.append(node.attr)
        elif isinstance(node, ast.FunctionDef) and node.name.startswith("_") and not node.name.endswith("__"):
            found += [node.name] if hasattr(Family, node.name) else []
    return found


@pytest.mark.parametrize("path", sorted(Path(glamkit_mixture.__file__).parent.glob("*.py")), ids=lambda path: path.name)
def test_only_the_public_api_is_used(path):
    assert private_uses(path.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    "source",
    [
        "from glamkit.core.support.arrays import Array",
        "from glamkit.core import arrays",
        "import glamkit.registry",
        "gk.registry",
        "gk.core.linalg",
        "data._basis",
    ],
)
def test_a_private_use_would_be_caught(source):
    assert private_uses(source)
