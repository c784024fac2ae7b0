"""A method's own model and a basis's own functions, saved as named arrays."""

import io
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from support.model_files import FIXTURE, edited, text
from support.own_classes import Planar, Plane, Steps, install

import glamkit as gk
from glamkit import core
from glamkit.io.models import owned as stored_arrays
from glamkit.io.models.files import seal_of
from glamkit.registry import Entry

INPUTS = gk.Inputs({"a": stats.uniform(), "b": stats.norm()}, correlation=[[1, 0.5], [0.5, 1]])
X = INPUTS.sample(20, rng=0)


@pytest.fixture(autouse=True)
def entries(monkeypatch):
    return install(monkeypatch)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.h5"


def plane(more=(), cls=Plane):
    return cls(INPUTS, "height", {"slopes": np.array([1.0, 2, 3]), "sd": 0.5, **dict(more)})


def on(basis):
    coefficients = {"mean": {(0, 0): 1.0, (1, 1): 2.0}, "sd": 0.0}
    return gk.Emulator.from_coefficients(coefficients, inputs=INPUTS, family="normal", basis=basis)


def reloaded(model, path):
    gk.save(model, path)
    return gk.load(path)


def spoil(path, change):
    buffer = io.BytesIO(path.read_bytes())
    with h5py.File(buffer, "r+") as file:
        change(file)
    path.write_bytes(buffer.getvalue() + seal_of(buffer.getvalue()))


def test_a_model_comes_back_and_the_file_names_no_code(path):
    loaded = reloaded(plane(), path)
    assert (type(loaded), loaded.output, loaded.inputs.names) == (Plane, "height", ("a", "b"))
    assert_array_equal(loaded.inputs.correlation, INPUTS.correlation)
    assert_array_equal(loaded.predict(X).mean(), 1 + X @ [2.0, 3])
    assert b"own_classes" not in path.read_bytes()
    assert b"Plane" not in path.read_bytes()
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file["model"].attrs["name"]) == (5, b"planar")


def test_a_model_need_not_derive_from_the_base(path):
    class Duck:
        inputs, predict = INPUTS, print
        to_arrays = dict
        from_arrays = classmethod(lambda cls, arrays, inputs, output: cls())

    gk.register("methods", "duck", type("Ducks", (Planar,), {"model_class": Duck})())
    assert type(reloaded(Duck(), path)) is Duck


def test_names_order_shapes_and_types_come_back(path):
    given = {name: np.arange(3) for name in ("z/b", "", ".", "0", "types", "λ 🙂", "end\0", "\udce9")}
    given |= {kind: np.array([[0, 1, 1]], kind) for kind in ("?", "i1", "u1", "i2", "u4", "f2", "f4", ">f8")}
    given |= {"wild": np.array([np.nan, np.inf, -np.inf, -0.0, 5e-324]), "wide": np.array([2**64 - 1], "u8")}
    given |= {"flag": True, "count": -(2**62) - 1, "list": [[1.5], [2]], "empty": np.empty((0, 3), bool)}
    given |= {"deep": np.ones((1,) * 32), "strided": np.arange(24).reshape(2, 3, 4).T[::2]}
    found = reloaded(plane(given), path).arrays
    assert list(found)[2:] == list(given)
    for name, value in given.items():
        assert type(found[name]) is np.ndarray
        assert (found[name].shape, found[name].dtype.name) == (np.shape(value), np.asarray(value).dtype.name)
        assert_array_equal(found[name], value)


@pytest.mark.parametrize(
    ("more", "reason"),
    [
        ({1: 1.0}, "name 1, which is not text"),
        ({"x": "text"}, "'x' .* holds <U4"),
        ({"x": None}, "holds object"),
        ({"x": 2**70}, "holds object"),
        ({"x": 1j}, "holds complex"),
        ({"x": np.zeros(1, "M8[s]")}, "holds datetime"),
        ({"x": [[1], [1, 2]]}, "not a rectangular"),
        ({"x": np.ma.masked_equal([1, 2], 1)}, "masked"),
        (dict.fromkeys(map(str, range(10_000)), 0), "past the limit of 10,000"),
    ],
)
def test_what_would_not_come_back_is_refused(more, reason, path):
    with pytest.raises(gk.ComponentError, match=f"Plane cannot be saved: .*{reason}"):
        gk.save(plane(more), path)
    assert not path.exists()


def test_a_model_that_cannot_be_saved_is_told_what_to_add(path):
    class Bare(core.Model):
        inputs, predict = INPUTS, print

    with pytest.raises(gk.ComponentError, match=r"to_arrays.*from_arrays.*model_class = Bare.*gk.register\('methods'"):
        gk.save(Bare(), path)
    with pytest.raises(gk.DataError, match=r"yet. Set `model_class = Tilted`"):
        gk.save(plane(cls=type("Tilted", (Plane,), {})), path)
    with pytest.raises(gk.ComponentError, match="Give it the `inputs`"):
        gk.save(SimpleNamespace(predict=print), path)


def test_a_model_that_would_not_load_is_not_written(path):
    with pytest.raises(gk.FileFormatError, match=r"would not load again.*refused by the method 'planar'.*one slope"):
        gk.save(plane({"slopes": np.ones(2)}), path)
    assert not list(path.parent.iterdir())


def test_another_plugins_fault_does_not_stop_a_save(entries, path):
    entries["methods"]["fragile"] = Entry(lambda: 1 / 0, "glamkit-fragile")
    assert type(reloaded(plane(), path)) is Plane


def test_own_functions_come_back(path):
    emulator = on("steps")
    assert_array_equal(reloaded(emulator, path).parameters(X), emulator.parameters(X))


@pytest.mark.parametrize(("kind", "name", "owner"), [("methods", "planar", Planar), ("bases", "steps", Steps)])
def test_a_missing_or_changed_component_is_named(entries, path, kind, name, owner):
    model = plane() if kind == "methods" else on("steps")
    gk.save(model, path)
    del entries[kind][name]
    with pytest.raises(gk.FileFormatError, match=f"'{name}' is not available. Install the plugin 'glamkit-own'"):
        gk.load(path)
    gk.register(kind, name, gk.components(kind)["auto"])
    with pytest.raises(gk.FileFormatError, match="not the one that was saved"):
        gk.load(path)
    gk.register(kind, name, owner)
    gk.save(model, path)
    del entries[kind][name]
    with pytest.raises(gk.FileFormatError, match=rf"gk.register\('{kind}', '{name}'"):
        gk.load(path)


def test_functions_without_a_named_basis_are_told_what_to_add(entries, path):
    del entries["bases"]["steps"]
    with pytest.raises(gk.ComponentError, match=r"functions_class = Step.*gk.register\('bases'"):
        gk.save(on(Steps()), path)


def test_polynomials_need_no_name_unless_a_subclass_changes_their_values(path):
    def basis_of(cls):
        return type("Own", (core.Basis,), {"polynomials": lambda self, marginal: cls([0.0], [1.0])})()

    emulator = on(basis_of(type("Same", (core.Polynomials,), {})))
    assert_array_equal(reloaded(emulator, path).parameters(X), emulator.parameters(X))
    with pytest.raises(gk.ComponentError, match="Bent cannot be saved yet"):
        gk.save(on(basis_of(type("Bent", (core.Polynomials,), {"variable": lambda self, x: np.tanh(x)}))), path)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"shape": (10**5, 10**5), "dtype": "u1"}, "does not hold"),
        ({"shape": (0, 2**40), "dtype": "u1"}, "limits allow"),
        ({"data": np.ones(3, "u1"), "compression": "gzip"}, "filtered"),
        ({"data": ["1"], "dtype": h5py.string_dtype()}, "real numbers"),
        ({"data": h5py.Empty("u1")}, "shape None"),
        ({"data": np.array([2], "u1")}, "type 'bool'"),
        ({"data": [1.0]}, "type 'bool'"),
    ],
)
def test_a_spoilt_array_is_refused(path, options, reason):
    def change(file):
        del file["model/arrays/2"]
        file.create_dataset("model/arrays/2", **options)

    gk.save(plane({"mask": [True]}), path)
    spoil(path, change)
    with pytest.raises(gk.FileFormatError, match=reason):
        gk.load(path)


def test_links_and_too_many_arrays_are_refused(path, monkeypatch):
    def change(file):
        del file["model/arrays/1"]
        file["model/arrays/1"] = h5py.SoftLink("/model/arrays/0")

    gk.save(plane(), path)
    spoil(path, change)
    with pytest.raises(gk.FileFormatError, match="never followed"):
        gk.load(path)
    monkeypatch.setattr(stored_arrays, "MAX_ARRAYS", 1)
    with pytest.raises(gk.FileFormatError, match="names 2 arrays"):
        gk.load(path)


@pytest.mark.parametrize(
    ("basis", "array", "values", "reason"),
    [
        ("spline", 0, np.zeros(31), "rising knots"),
        ("spline", 1, np.ones((30, 2)), "height at each knot"),
        ("spline", 1, np.full((30, 31), np.nan), "finite heights"),
        (gk.bases.Periodic(period=3), 1, 0.0, "positive period"),
        (gk.bases.Periodic(period=3), 2, np.ones((1, 500)), "up to 201 columns"),
    ],
)
def test_spoilt_built_in_functions_are_refused(path, basis, array, values, reason):
    def change(file):
        del file[f"inputs/1/functions/arrays/{array}"]
        file[f"inputs/1/functions/arrays/{array}"] = values

    gk.save(on(basis), path)
    spoil(path, change)
    with pytest.raises(gk.FileFormatError, match=reason):
        gk.load(path)


def test_format_1_still_ignores_a_group_called_model(path):
    path.write_bytes(edited(lambda file: file.create_group("model").attrs.create("name", text("planar"))))
    assert gk.load(path).report == gk.load(FIXTURE).report
