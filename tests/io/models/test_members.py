"""Every kind of member in a file and in a pickle.

The files of formats 2 and 3 and their predictions stand for the files that users keep. Never make them again.
"""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.model_files import FIXTURE, edited, text
from support.own_classes import install
from support.own_families import Asinh
from support.own_members import Staircase

import glamkit as gk
from glamkit.registry import Entry

MEMBERS = FIXTURE.with_name("format-2-members.h5")
NETWORK = FIXTURE.with_name("format-3.h5")
POINTS, LEVELS = [[0.2, 0.3], [0.5, 0.9], [0.8, 0.6]], [0.05, 0.5, 0.95]
RNG = np.random.default_rng(0)
X = RNG.random((150, 2))
Y = np.exp(X[:, 0] + RNG.normal(0, 0.3, len(X)))


def readings(model, uncertainty=False):
    law = model.predict(POINTS, True) if uncertainty else model.predict(POINTS)
    return np.array([law.mean(), law.cdf(2.0), *(law.ppf(level) for level in LEVELS)])


def assert_comes_back(emulator, folder):
    gk.save(emulator, folder / "model.h5")
    for copy in (gk.load(folder / "model.h5"), pickle.loads(pickle.dumps(emulator))):
        assert copy.members == emulator.members
        assert_array_equal(readings(copy), readings(emulator))
    return gk.load(folder / "model.h5")


@pytest.mark.parametrize("name", ["members", "bases", "own"])
def test_files_of_format_2_give_their_frozen_predictions(name, monkeypatch):
    install(monkeypatch)
    model = gk.load(FIXTURE.with_name(f"format-2-{name}.h5"))
    frozen = json.loads(FIXTURE.with_name("format-2.json").read_text())[name]
    # Means and predictive laws are integrals, whose rules may improve.
    assert_allclose(readings(model)[1:], frozen["plain"][1:], rtol=1e-8)
    assert_allclose(readings(model)[0], frozen["plain"][0], rtol=1e-4)
    if "predictive" in frozen:
        assert_allclose(readings(model, True), frozen["predictive"], rtol=0.02, atol=0.01)


def test_a_file_of_format_2_keeps_its_runs_and_groups():
    emulator = gk.load(FIXTURE.with_name("format-2-runs.h5"))
    assert emulator.report.n_groups == emulator.record.support.n_independent == 20
    assert_allclose(emulator.record.support.points.sum(axis=0), [30.31902629, 30.47226646])
    assert_allclose(emulator.record.support.outputs.sum(), 28.9767566)
    assert_allclose(emulator.predict([0.5, 0.5]).mean(), 0.43558213)
    with pytest.warns(gk.GlamkitWarning, match="extrapolat"):
        emulator.predict([0.2, 0.8])  # the two inputs went together


def test_a_file_of_format_3_gives_its_frozen_predictions():
    model, frozen = gk.load(NETWORK), json.loads(NETWORK.with_suffix(".json").read_text())
    assert_allclose(readings(model)[1:], frozen["plain"][1:], rtol=1e-8)
    assert_allclose(readings(model)[0], frozen["plain"][0], rtol=1e-4)
    assert_allclose(readings(model, True), frozen["predictive"], rtol=0.02, atol=0.01)
    held_out = model.record.held_out
    assert_allclose(held_out.law.cdf(held_out.outcomes.outputs)[::30], frozen["held_out"], rtol=1e-8)


def test_a_file_of_format_4_gives_its_frozen_predictions(monkeypatch):
    install(monkeypatch)["members"]["staircase"] = Entry(Staircase, "glamkit-own")
    model = gk.load(FIXTURE.with_name("format-4.h5"))
    frozen = json.loads(FIXTURE.with_name("format-4.json").read_text())
    assert {member.name for member in model.members} == {"planar", "staircase"}
    assert [member.name for member in model.unused_members] == ["stretched"]
    assert_allclose(model.predict(POINTS).quantiles(LEVELS), frozen["quantiles"], rtol=1e-8)
    assert_allclose(model.record.held_out.law[:3].quantiles(LEVELS), frozen["held_out"], rtol=1e-8)
    assert (model.band(POINTS).lower < model.predict(POINTS).mean()).all()


@pytest.mark.parametrize("method", ["auto", "network"])
def test_a_density_network_comes_back_with_its_answers_draws_and_refits(method, tmp_path):
    y = Y + 4 * (X[:, 1] > np.random.default_rng(1).random(len(X)))
    emulator = gk.fit(X, y, method=method)
    assert "density network" in emulator.members[0].description
    loaded = assert_comes_back(emulator, tmp_path)
    first, second = (gk.analysis.failure_probability(each, above=4, rng=0, n=64) for each in (emulator, loaded))
    assert (first.value, first.interval) == (second.value, second.interval)
    for other in (*emulator.draws(2, rng=0), gk.analysis.bootstrap(emulator, X, y, n=2, rng=0).refits[0]):
        assert_comes_back(other, tmp_path)


def test_a_reach_towards_the_end_of_a_warp_means_nothing_in_format_2(tmp_path):
    def shorten(file):
        file["reach"][0] = np.log(1.5)

    gk.save(emulator := gk.fit(X, Y, family="normal", warp="log"), tmp_path / "new.h5")
    (tmp_path / "new.h5").write_bytes(edited(shorten, tmp_path / "new.h5"))
    (tmp_path / "old.h5").write_bytes(edited(lambda file: file.attrs.modify("format_version", 2), tmp_path / "new.h5"))
    assert_array_equal(readings(gk.load(tmp_path / "old.h5")), readings(emulator))
    assert gk.load(tmp_path / "new.h5").predict(POINTS).cdf(0.0).max() > 0


def test_a_stored_free_form_member_is_refitted():
    emulator = gk.load(MEMBERS)
    y = emulator.predict(X).sample(rng=0)[0]
    refits = gk.analysis.bootstrap(emulator, X, y, n=2, rng=0).refits
    assert refits[0].members == emulator.members
    assert not np.array_equal(readings(refits[0]), readings(refits[1]))


def test_a_default_model_and_its_draws_come_back(tmp_path):
    emulator = gk.load(MEMBERS)
    described = " ".join(member.description for member in emulator.members)
    assert all(word in described for word in ("free-form", "learned feature"))
    assert_array_equal(readings(assert_comes_back(emulator, tmp_path), True), readings(emulator, True))
    for draw in emulator.draws(5, rng=0):
        assert_comes_back(draw, tmp_path)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"warp": gk.warps.Log(origin=9, mirrored=True)}),
        (Y, {"warp": gk.warps.Logit(upper=9)}),
        (Y, {"warp": Asinh(0.5)}),
        (np.clip(Y, 1, 3), {"warp": "sqrt", "output": gk.Output(lower=1, upper=3)}),
        (np.round(Y, 1).astype(np.float32), {"output": gk.Output()}),
    ],
)
def test_single_members_and_their_refits_come_back(y, options, tmp_path, monkeypatch):
    install(monkeypatch)
    gk.register("warps", "asinh", Asinh)
    emulator = gk.fit(X, y, family="normal", **options)
    assert_array_equal(readings(assert_comes_back(emulator, tmp_path), True), readings(emulator, True))
    assert_comes_back(gk.analysis.bootstrap(emulator, X, y, n=10, rng=0).refits[0], tmp_path)


def named(file, ending):
    paths = []
    file.visit(paths.append)
    return next(path for path in paths if path.endswith(ending))


def attribute(ending, name, value):
    return lambda file: file[named(file, ending)].attrs.create(name, value)


def dataset(ending, change):
    def spoil(file):
        path = named(file, ending)
        values = change(file[path][()])
        del file[path]
        file[path] = values

    return spoil


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda file: file.pop("observation"), "observation is missing"),
        (lambda file: file.pop("members"), "weights has"),
        (lambda file: file.create_dataset("x", data=file.pop("weights")[()]), "weights is missing"),
        (attribute("observation", "step", -1.0), "not negative"),
        (attribute("observation", "origin", np.nan), "finite origin"),
        (attribute("observation", "bounds", [3.0, 1.0]), "lower and an upper end"),
        (attribute("observation", "bounds", [0.123, np.inf]), "lie on the steps"),
        (dataset("spellings", lambda _: [2.0, 1.0]), "rising order"),
        (dataset("reach", lambda ends: ends[::-1]), "lower and an upper end"),
        (dataset("family/base", lambda base: base[1:]), "base has"),
        (dataset("network/root", lambda root: root[1:]), "root has"),
        (dataset("network/terms", lambda terms: terms + 120), "degree beyond"),
        (dataset("units/0/weights", lambda weights: weights * np.nan), "NaN"),
        (attribute("units/0", "shape", text("wave")), "must be one of"),
        (attribute("/warp", "name", text("unheard-of")), "not available"),
        (attribute("/warp", "settings", text('{"origin": "far"}')), "refuses the stored settings"),
    ],
)
def test_damage_is_refused(change, reason, tmp_path):
    (tmp_path / "model.h5").write_bytes(edited(change, MEMBERS))
    with pytest.raises(gk.FileFormatError, match=reason):
        gk.load(tmp_path / "model.h5")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (dataset("layers/1", lambda layer: layer[:, :, 1:]), "layers/1 has"),
        (dataset("layers/2", lambda layer: layer[:, 1:]), "layers/2 has"),
        (dataset("layers/0", lambda layer: layer * np.inf), "NaN or inf"),
        (dataset("error/sds", lambda sds: sds[1:]), "sds has"),
        (dataset("held_out/weights", lambda weights: -weights), "must be positive"),
        (dataset("held_out/sides", lambda sides: sides + 5), "sides of"),
        (dataset("held_out/units", lambda units: units + 10**9), "units must lie"),
        (dataset("predictors/0", lambda predictors: predictors[..., 1:]), "predictors/0 has"),
        (attribute("held_out", "left_out", 2.0), "below 1 left out"),
    ],
)
def test_damage_to_a_network_or_to_held_out_predictions_is_refused(change, reason, tmp_path):
    (tmp_path / "model.h5").write_bytes(edited(change, NETWORK))
    with pytest.raises(gk.FileFormatError, match=reason):
        gk.load(tmp_path / "model.h5")
