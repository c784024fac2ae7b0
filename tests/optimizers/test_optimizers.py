"""Every optimizer on every problem."""

import os
import subprocess
import sys
import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import glamkit as gk
from glamkit.optimizers import CMA, Fallback, OnePlusOneCMA, TrustRegion

NAMES = ["trust-region", "cma", "one-plus-one-cma", "fallback"]
every_optimizer = pytest.mark.parametrize("name", NAMES)


@attrs.frozen
class Bowl(gk.core.Objective):
    """A quadratic, feasible where every coordinate is at least `floor`."""

    centre: np.ndarray
    curvature: np.ndarray
    floor: float = -np.inf

    def value(self, x):
        return 0.5 * (x - self.centre) @ self.curvature @ (x - self.centre) if x.min() >= self.floor else np.inf

    def derivatives(self, x):
        return self.value(x), self.curvature @ (x - self.centre), self.curvature

    def margins(self, x):
        return x - self.floor


class Valley(gk.core.Objective):
    """Rosenbrock's function."""

    def value(self, x):
        return 100 * optimize.rosen(x)

    def derivatives(self, x):
        return self.value(x), 100 * optimize.rosen_der(x), 100 * optimize.rosen_hess(x)


class Barrier(gk.core.Objective):
    """Σ x − log x − 1, which like a likelihood is infinite outside and keeps its optimum inside."""

    def value(self, x):
        return np.sum(x - np.log(x) - 1) if x.min() > 0 else np.inf

    def derivatives(self, x):
        return self.value(x), 1 - 1 / x, np.diag(x**-2.0)

    def margins(self, x):
        return x


SIZES = np.logspace(-4, 4, 6)
PROBLEMS = {  # each with a start; the least value is 0
    "one dimension": (Bowl(np.array([3.0]), np.eye(1)), [-20.0]),
    "ill-conditioned": (Bowl(1 / SIZES, (0.1 * np.eye(6) + 0.9) * np.outer(SIZES, SIZES)), np.zeros(6)),
    "valley": (Valley(), [-1.2, 1.0]),
    "barrier": (Barrier(), [9.0, 0.05, 3.0]),
    "started at the optimum": (Bowl(np.zeros(3), np.eye(3)), np.zeros(3)),
}
CORNER = Bowl(np.array([-2.0, -1.0, 3.0]), np.eye(3), floor=0.0)  # least at (0, 0, 3), with 2.5


def minimize(optimizer, objective, start, seed=0):
    optimizer = gk.components("optimizers")[optimizer]() if isinstance(optimizer, str) else optimizer
    return optimizer.minimize(objective, np.array(start), np.random.default_rng(seed))


@every_optimizer
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_interior_optimum_is_found(name, problem):
    objective, start = PROBLEMS[problem]
    optimum = minimize(name, objective, start)
    assert optimum.converged
    assert optimum.value == objective.value(optimum.x) <= objective.value(np.array(start))
    assert optimum.value < (1e-6 if name in ("trust-region", "fallback") else 0.02)


@every_optimizer
def test_an_optimum_in_a_corner_is_found_or_the_failure_is_reported(name):
    optimum = minimize(name, CORNER, [1.0, 4.0, 1.0])
    assert optimum.value == CORNER.value(optimum.x) < CORNER.value(np.array([1.0, 4.0, 1.0]))
    if name == "trust-region":
        assert not optimum.converged
        assert "short of an optimum" in optimum.message
    else:
        assert optimum.converged
        assert optimum.value == pytest.approx(2.5, abs=0.05)


def test_the_fallback_hands_over_only_when_it_must():
    assert minimize("fallback", *PROBLEMS["barrier"]).optimizers == ("trust-region",)
    assert minimize("fallback", CORNER, [1.0, 4.0, 1.0]).optimizers == ("trust-region", "one-plus-one-cma")
    on_the_edge = Bowl(np.zeros(2), np.eye(2), floor=0.0)
    assert minimize(Fallback([TrustRegion(), CMA()]), on_the_edge, [0.0, 0.0]).optimizers == ("trust-region", "cma")


@pytest.mark.parametrize(
    "optimizer", [TrustRegion(max_iterations=2), CMA(max_evaluations=20), OnePlusOneCMA(max_evaluations=20)]
)
def test_a_spent_budget_is_reported(optimizer):
    optimum = minimize(optimizer, *PROBLEMS["valley"])
    assert not optimum.converged
    assert "after" in optimum.message


def test_an_infeasible_start_is_no_success():
    assert not minimize("trust-region", CORNER, [-1.0, 1.0, 1.0]).converged


@pytest.mark.parametrize("name", ["cma", "one-plus-one-cma"])
def test_the_seed_decides_the_search(name):
    first, again, other = (minimize(name, *PROBLEMS["barrier"], seed).x for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert (first != other).any()


def test_cma_leaves_no_file_output_or_global_random_state(tmp_path):
    """In a new process, so that the import of cma is covered too."""
    (tmp_path / "cma_signals.in").write_text("{'verb_disp': 1, 'verb_log': 1}")
    script = """
import pickle, random, numpy as np, glamkit as gk
state = lambda: pickle.dumps((np.random.get_state(), random.getstate()))
before, x = state(), np.linspace(0, 1, 40)
emulator = gk.fit(x, x + np.sin(99 * x), method="paper", family="normal", optimizer="cma")
raise SystemExit(emulator.report.optimizers != ("cma",) or state() != before)
"""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert [path.name for path in tmp_path.iterdir()] == ["cma_signals.in"]


@every_optimizer
@pytest.mark.parametrize("noise", [stats.uniform, stats.expon], ids=["uniform", "exponential"])
def test_outputs_whose_optimum_is_on_the_boundary(name, noise):
    rng = np.random.default_rng(0)
    x = rng.random(120)
    truth = noise(2 * x, 0.5)
    y = truth.rvs(random_state=rng)
    family = gk.families.GLDFamily(shape_degree=0)
    with warnings.catch_warnings():
        if name == "trust-region":  # Newton's method cannot converge against a constraint, and says so
            warnings.filterwarnings("ignore", "The fit did not converge")
        emulator = gk.fit(x, y, inputs=[stats.uniform()], method="paper", family=family, optimizer=name)
    law, levels = emulator.predict(x), np.array([[0.02], [0.25], [0.5], [0.75], [0.98]])
    assert emulator.report.converged or name == "trust-region"
    assert emulator.report.log_likelihood > truth.logpdf(y).sum() - 2
    assert np.isfinite(law.logpdf(y)).all()
    assert 0 < (y - law.support()[0]).min() < 0.005
    assert_allclose(truth.cdf(law.ppf(levels)).mean(axis=1), levels[:, 0], atol=0.08)


@pytest.mark.parametrize(
    "make", [lambda: TrustRegion(tolerance=-1), lambda: CMA(max_evaluations=0.5), lambda: Fallback(["cma"])]
)
def test_bad_settings_are_refused(make):
    with pytest.raises(gk.ComponentError):
        make()
