"""Parts combine freely, and a fit leaves no trace."""

import itertools
import pickle
import random
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from support.example_runs import POINTS, error, example_runs, quantiles

import glamkit as gk
from glamkit.fitting.pipeline import PART_KINDS
from glamkit.registry import BUILT_IN, REGISTRY

X, Y = example_runs(600, replications=12)
INPUTS = [stats.uniform()] * 3
NAMES = {
    part: [name for name, entry in REGISTRY.entries(kind).items() if entry.provider == BUILT_IN]
    for part, kind in PART_KINDS.items()
}
# These suit other runs: a response that repeats, and outputs that are positive or shares.
NAMES["basis"].remove("periodic")
NAMES["warp"] = ["sqrt"]
# Parts meet in two groups: those that choose terms, and those that share the objective.
COMBINATIONS = [
    *(
        {"selector": selector, "initializer": initializer, "estimator": estimator, "optimizer": "fallback"}
        for selector, initializer, estimator in itertools.product(
            *map(NAMES.get, ("selector", "initializer", "estimator"))
        )
    ),
    *(
        {"family": family, "estimator": estimator, "basis": basis}
        for family, estimator, basis in itertools.product(*map(NAMES.get, ("family", "estimator", "basis")))
    ),
]


@pytest.mark.parametrize("parts", COMBINATIONS, ids=lambda parts: "+".join(parts.values()))
def test_every_combination_of_parts_fits(parts):
    shift = 10 if parts.get("family") == "log-gld" else 0
    emulator = gk.fit(X, Y + shift, inputs=INPUTS, **parts)
    assert emulator.report.converged
    assert error(emulator, shift) < 0.25


@pytest.mark.parametrize("estimator", NAMES["estimator"])
@pytest.mark.parametrize("optimizer", NAMES["optimizer"])
def test_every_optimizer_serves_every_estimator(estimator, optimizer):
    x, y = X[::6, 0] > 0.5, Y[::6]
    parts = {"family": "normal", "estimator": estimator}
    found, reference = gk.fit(x, y, optimizer=optimizer, **parts), gk.fit(x, y, **parts)
    assert found.report.converged
    assert found.report.log_likelihood == pytest.approx(reference.report.log_likelihood, abs=0.1)


def test_parts_left_out_are_those_of_the_method():
    selector = gk.selectors.AOLS(degrees=range(3))
    stack, paper = (gk.fit(X, Y, method=name).recipe for name in ("auto", "paper"))
    auto = {part: text for part, text in stack.items() if part in PART_KINDS}
    assert gk.fit(X, Y, method=gk.Recipe(selector=selector)).recipe == auto | {"selector": repr(selector)}
    assert gk.fit(X, Y, method="paper", selector=selector).recipe == paper | {"selector": repr(selector)}


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(gk.GlamkitWarning, match="did not converge"):
        emulator = gk.fit(X, Y, method="paper", optimizer=gk.optimizers.TrustRegion(max_iterations=1))
    assert not emulator.report.converged
    assert "NO" in emulator.summary()


@pytest.mark.slow
def test_every_part_pickles_into_a_new_process(tmp_path):
    searches = {"cma": gk.optimizers.CMA, "one-plus-one-cma": gk.optimizers.OnePlusOneCMA}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit did not converge")
        recipes = [
            gk.Recipe(**{part: searches[name](max_evaluations=30) if name in searches else name})
            for part, names in NAMES.items()
            for name in names
        ]
        emulators = [gk.fit(X, Y + 10, inputs=INPUTS, method=pickle.loads(pickle.dumps(r))) for r in recipes]
    (tmp_path / "in").write_bytes(pickle.dumps((emulators, recipes, POINTS)))
    script = (
        "import pickle, numpy; models, _, X = pickle.load(open('in', 'rb'));"
        "numpy.save('out', [m.predict(X, uncertainty=True).cdf(11.0) for m in models])"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert_array_equal(np.load(tmp_path / "out.npy"), [m.predict(POINTS, True).cdf(11.0) for m in emulators])


@pytest.mark.parametrize("optimizer", NAMES["optimizer"])
def test_a_seed_fixes_the_result_and_nothing_is_left_behind(optimizer, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    states = random.getstate(), pickle.dumps(np.random.get_state()), np.geterr()  # noqa: NPY002
    parts = {"method": "paper", "family": "normal", "optimizer": optimizer}
    first, second = (quantiles(gk.fit(X[::6], Y[::6], inputs=INPUTS, rng=0, **parts)) for _ in range(2))
    assert_array_equal(first, second)
    assert states == (random.getstate(), pickle.dumps(np.random.get_state()), np.geterr())  # noqa: NPY002
    assert (capfd.readouterr(), list(tmp_path.iterdir())) == (("", ""), [])


def test_importing_loads_no_heavy_library():
    script = "import sys, glamkit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"cma", "h5py", "matplotlib", "sklearn", "pandas", "distributed", "tqdm"} & set(loaded)
