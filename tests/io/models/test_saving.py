import json
import os
import pickle
import stat
import subprocess
import sys
from operator import attrgetter

import attrs
import h5py
import numpy as np
import pytest
from scipy import stats
from support.model_files import FIXTURE, POINTS, full_emulator, predictions

import glamkit as gk
from glamkit.emulator import ensemble_of
from glamkit.members.ensemble import Ensemble


@pytest.fixture(scope="module")
def emulator():
    return full_emulator()


def given(inputs, **options):
    return gk.Emulator.from_coefficients({"mean": 1.0, "sd": 0.0}, inputs=inputs, family="normal", **options)


def reloaded(emulator, folder):
    gk.save(emulator, folder / "model.h5")
    return gk.load(folder / "model.h5")


def test_a_file_of_format_1_still_gives_its_frozen_predictions():
    found = predictions(gk.load(FIXTURE))
    for name, frozen in json.loads(FIXTURE.with_suffix(".json").read_text()).items():
        np.testing.assert_allclose(found[name], frozen, rtol=1e-6 if name == "inputs" else 1e-11)


@pytest.mark.parametrize("name", ["auto", "log-gld"])
def test_fits_that_the_first_release_saved_load_whole(name, tmp_path):
    """That release wrote the files and the expected values. Never make them again."""
    path = FIXTURE.with_name(f"format-1-{name}.h5")
    frozen = json.loads(path.with_suffix(".json").read_text())
    points, levels = frozen["points"], frozen["levels"]
    for loaded in (gk.load(path), reloaded(gk.load(path), tmp_path)):
        np.testing.assert_allclose(loaded.predict(points).quantiles(levels), frozen["plain"], rtol=1e-11)
        np.testing.assert_allclose(loaded.predict(points, True).quantiles(levels), frozen["predictive"], rtol=1e-6)
        assert loaded.summary().replace("log(y)", "log y") == frozen["summary"]
        assert ensemble_of(loaded).members[0].coefficients.penalty is not None


def test_a_new_process_predicts_identically(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    code = (
        "import sys, glamkit as gk; gk.load; assert 'h5py' not in sys.modules; model = gk.load('model.h5');"
        f"print([model.predict({POINTS}, flag).logpdf(2.0).tolist() for flag in (False, True)])"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == str([emulator.predict(POINTS, flag).logpdf(2.0).tolist() for flag in (False, True)])


def test_everything_comes_back_and_pickles(emulator, tmp_path):
    loaded = pickle.loads(pickle.dumps(reloaded(emulator, tmp_path)))
    assert (loaded.report, loaded.recipe, loaded.family) == (emulator.report, emulator.recipe, emulator.family)
    assert loaded.summary() == emulator.summary().replace("custom(", "tabulated(")
    assert loaded.inputs.is_named
    for part in ("ranges", "inputs.correlation"):
        np.testing.assert_array_equal(attrgetter(part)(loaded), attrgetter(part)(emulator))
    penalties = [attrs.asdict(ensemble_of(model).members[0].coefficients.penalty) for model in (loaded, emulator)]
    np.testing.assert_equal(*penalties)
    np.testing.assert_allclose(loaded.inputs.sample(50, rng=0), emulator.inputs.sample(50, rng=0), atol=1e-3)


@pytest.mark.parametrize("family", ["gld", "log-gld", "normal"])
@pytest.mark.parametrize("method", ["paper", "auto"])
def test_fits_to_bare_samples_come_back(family, method, tmp_path):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.lognormal(size=120), rng.integers(2, size=120), np.full(120, 3.0)])
    fitted = gk.fit(X, 1e-12 * np.exp(X[:, 1] + rng.normal(0, 0.2, 120)), method=method, family=family)
    loaded = reloaded(fitted, tmp_path)
    assert not loaded.inputs.is_named
    np.testing.assert_array_equal(loaded.predict(X, True).cdf(1e-12), fitted.predict(X, True).cdf(1e-12))


def test_names_may_hold_anything(tmp_path):
    names = ("a/b", "/", ".", "", " λ₁ 速度 🙂", "end\0", "\udce9", "é" * 70_000)
    loaded = reloaded(given(dict.fromkeys(names, stats.norm()), output="m/s\n"), tmp_path)
    assert (loaded.inputs.names, loaded.output) == (names, "m/s\n")


class Triangle(gk.core.Marginal):
    def ppf(self, q):
        return np.sqrt(q)

    def cdf(self, x):
        return x**2

    def support(self):
        return 0.0, 1.0

    def quadrature(self):
        nodes = np.linspace(0.01, 0.99, 50)
        return nodes, nodes / nodes.sum()


@pytest.mark.parametrize(
    "marginal", [stats.truncnorm(0, np.inf), stats.binom(9, 0.3), stats.Normal() * 2 + 1, Triangle()], ids=type
)
def test_marginals_keep_their_law(marginal, tmp_path):
    emulator = given([marginal])
    loaded = reloaded(emulator, tmp_path).inputs
    assert loaded.marginals[0].support() == emulator.inputs.marginals[0].support()
    np.testing.assert_allclose(loaded.sample(30, rng=0), emulator.inputs.sample(30, rng=0), atol=1e-5)


def test_the_documented_layout_is_enough_to_predict(emulator, tmp_path):
    gk.save(emulator, tmp_path / "model.h5")
    warps = {b"identity": lambda s: s, b"log": np.log, b"asinh": np.arcsinh}
    with h5py.File(tmp_path / "model.h5") as file:
        terms, values = file["parameters/0/terms"][()], file["parameters/0/coefficients"][()]
        for column, x in enumerate(POINTS[0]):
            group = file[f"inputs/{column}/polynomials"]
            s = warps[group.attrs["warp"]]((x - group.attrs["shift"]) / group.attrs["scale"])
            p, previous = [0.0, 1.0], 0.0
            for alpha, beta in zip(group["alpha"], group["beta"], strict=True):
                p.append(((s - alpha) * p[-1] - previous * p[-2]) / beta)
                previous = beta
            values *= np.array(p[1:])[terms[:, column]]
    assert values.sum() == pytest.approx(emulator.parameters(POINTS)[0, 0], rel=1e-12)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space"), gk.FileFormatError)]
)
def test_an_interrupted_save_leaves_the_old_file_and_nothing_else(emulator, tmp_path, monkeypatch, step, fault, seen):
    def fail(*_):
        raise fault

    (tmp_path / "model.h5").write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(seen):
        gk.save(emulator, tmp_path / "model.h5")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"model.h5": b"old"}


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")
def test_permissions_follow_the_umask_or_the_old_file_and_links_stay(emulator, tmp_path):
    path, link = tmp_path / "model.h5", tmp_path / "link.h5"
    (tmp_path / "plain").touch()
    gk.save(given([stats.norm()]), path)
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    gk.save(emulator, link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert len(gk.load(path).inputs) == 5


def test_bad_arguments_are_named(emulator, tmp_path):
    with pytest.raises(gk.DataError, match="an Emulator and then a path"):
        gk.save("model.h5", emulator)
    with pytest.raises(gk.DataError, match="path must be"):
        gk.load(3)
    with pytest.raises(gk.FileFormatError, match="folder does not exist"):
        gk.save(emulator, tmp_path / "missing" / "model.h5")
    with pytest.raises(gk.FileFormatError, match="names a folder"):
        gk.save(emulator, tmp_path)
    with pytest.raises(FileNotFoundError, match=r"Cannot load .*none\.h5") as caught:
        gk.load(tmp_path / "none.h5")
    assert isinstance(caught.value, gk.GlamkitError)


def test_a_file_that_would_not_load_is_not_written(emulator, tmp_path):
    glam = ensemble_of(emulator).members[0]
    broken = attrs.evolve(glam.coefficients, covariance=glam.coefficients.covariance * np.nan)
    with pytest.raises(gk.FileFormatError, match=r"would not load again.*covariance holds NaN"):
        gk.save(
            attrs.evolve(emulator, ensemble=Ensemble.of_one(attrs.evolve(glam, coefficients=broken))),
            tmp_path / "model.h5",
        )
    assert not list(tmp_path.iterdir())
