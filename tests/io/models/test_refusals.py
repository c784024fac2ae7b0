import io
import json
import os
import pickle

import h5py
import numpy as np
import pytest
from support.model_files import FIXTURE, POINTS, edited, fuzz, spoil_bytes, spoil_structure, text

import glamkit as gk
from glamkit.io.models import files, nodes

WHOLE = FIXTURE.read_bytes()
VALUES = "parameters/1/coefficients"  # one number


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.h5"


@pytest.fixture
def refused(path):
    def refused(data, reason):
        path.write_bytes(data)
        with pytest.raises(gk.FileFormatError, match=reason) as caught:
            gk.load(path)
        assert str(path) in str(caught.value)

    return refused


def replaced(name, make):
    def change(file):
        del file[name]
        make(file, name)

    return edited(change)


@pytest.mark.parametrize("length", [3, 8, 63, 64, 1000, len(WHOLE) // 2, -90, -40, -1])
def test_truncated(refused, length):
    refused(WHOLE[:length], "truncated")


def test_foreign(refused, path):
    refused(b"", "empty")
    refused(b"x,y\n1,2\n", "not a glamkit model")
    refused(pickle.dumps({"a": 1}), "not a glamkit model")
    with h5py.File(path, "w") as file:
        file.attrs["format"] = "another"
    refused(path.read_bytes(), "HDF5 file, but not a glamkit model")


def test_newer_even_if_nothing_else_is_familiar(refused):
    def change(file):
        file.attrs["format_version"] = 6
        del file["inputs"]

    refused(edited(change), "version 6, from a newer glamkit")


def test_one_wrong_bit_in_a_coefficient(refused):
    with h5py.File(FIXTURE) as file:
        at = file[VALUES].id.get_offset()
    refused(WHOLE[:at] + bytes([WHOLE[at] ^ 1]) + WHOLE[at + 1 :], "does not match its checksum")


def test_a_file_that_another_program_annotated_loads_with_a_warning(path):
    path.write_bytes(WHOLE)
    with h5py.File(path, "r+") as file:
        file.attrs["comment"] = "checked"
    with pytest.warns(gk.GlamkitWarning, match="another program has changed it"):
        np.testing.assert_array_equal(gk.load(path).parameters(POINTS), gk.load(FIXTURE).parameters(POINTS))


def test_other_files_are_never_read(refused, tmp_path):
    other, raw = str(tmp_path / "other.h5"), tmp_path / "raw"
    with h5py.File(other, "w") as file:
        file["values"] = [1.0]
    raw.write_bytes(np.ones(1).tobytes())
    layout = h5py.VirtualLayout((1,), "f8")
    layout[:] = h5py.VirtualSource(other, "values", (1,))

    for name in (VALUES, "parameters/1", "parameters", "covariance", "penalty"):
        refused(replaced(name, lambda f, n: f.__setitem__(n, h5py.ExternalLink(other, "values"))), "never followed")
    refused(replaced(VALUES, lambda f, n: f.__setitem__(n, h5py.SoftLink("/parameters/2/coefficients"))), "never")
    refused(replaced(VALUES, lambda f, n: f.create_dataset(n, (1,), "f8", external=[(raw, 0, 8)])), "another file")
    refused(replaced(VALUES, lambda f, n: f.create_virtual_dataset(n, layout)), "another file")


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        (VALUES, {"data": [1.0], "compression": "gzip"}, "filtered"),
        (VALUES, {"shape": (1,), "compression": 32001, "allow_unknown_filter": True}, "filtered"),
        (VALUES, {"shape": (1,), "maxshape": (None,), "chunks": (2**28,)}, "chunked"),
        (VALUES, {"shape": (1,)}, "does not hold"),
        (VALUES, {"data": ["1.0"], "dtype": h5py.string_dtype()}, "real numbers"),
        (VALUES, {"shape": (1,), "dtype": "S1000000000"}, "real numbers"),
        (VALUES, {"data": [np.nan]}, "NaN"),
        (VALUES, {"data": [1.0, 2.0]}, r"shape \(2,\)"),
        ("covariance", {"shape": (10**6, 10**6)}, "shape"),
        ("covariance", {"data": -np.eye(24)}, "semidefinite"),
        ("covariance", {"data": np.tri(24)}, "symmetric"),
        ("correlation", {"data": np.ones((5, 5))}, "positive definite"),
        ("inputs/4/marginal/values", {"shape": (10**7,)}, "does not hold"),
        ("inputs/2/marginal/values", {"data": [5.0, 2, 0]}, "rising"),
        ("inputs/2/marginal/probabilities", {"data": [1.0, 1, 1]}, "sum to 1"),
        ("inputs/2/polynomials/beta", {"data": [1.0, 0]}, "positive beta"),
        ("parameters/1/terms", {"shape": (4990, 5), "dtype": "u1"}, "limits allow"),
        ("parameters/1/terms", {"data": [[0, 0, 3, 0, 0]], "dtype": "u1"}, "beyond its input's"),
        ("parameters/1/terms", {"data": [[0, -1, 0, 0, 0]], "dtype": "i8"}, "whole degrees"),
        ("parameters/1/terms", {"data": [[1, 0, 0, 0, 0]], "dtype": "u1"}, "the constant"),
    ],
)
def test_oversized_or_inconsistent_arrays(refused, name, options, reason):
    refused(replaced(name, lambda file, name: file.create_dataset(name, **{"dtype": "f8", **options})), reason)


@pytest.mark.parametrize(
    ("group", "name", "value", "reason"),
    [
        ("/", "output", "of variable length", "fixed-length"),
        ("/", "recipe", text("[" * 5000), "not JSON"),
        ("/", "inputs_are_named", 0, "names of their own"),
        ("inputs/0", "name", text("σ"), "more than one"),
        ("inputs/0", "range", [1.0, np.nan], "lower and an upper"),
        ("inputs/0/marginal", "name", text("describe"), "no distribution named"),
        ("inputs/0/marginal", "arguments", text('{"scale": -1}'), "not valid for uniform"),
        ("inputs/0/marginal", "arguments", text('{"scale": [1, 2]}'), "must be numbers"),
        ("family", "name", text("os.system"), "not available"),
        ("family", "settings", text('{"shape_degree": 1000000000}'), "past the limit"),
        ("family", "settings", text('{"__class__": 1}'), "refuses the stored settings"),
        ("report", "n_runs", 0, "counts no runs"),
    ],
)
def test_inconsistent_attributes(refused, group, name, value, reason):
    refused(edited(lambda file: file[group].attrs.create(name, value)), reason)


@pytest.mark.parametrize(("last", "reason"), [(30, "does not hold"), (501, "limit is 1 to 500")])
def test_many_links_to_one_array_do_not_multiply_it(refused, last, reason):
    def change(file):
        for index in range(5, last):
            file.create_group(f"inputs/{index}").attrs["name"] = text(str(index))
            file[f"inputs/{index}/marginal"] = file["inputs/3/marginal"]

    refused(edited(change), reason)


def test_a_huge_file_is_refused_unread(path):
    path.write_bytes(WHOLE)
    os.truncate(path, files.MAX_FILE_BYTES + 1)
    with pytest.raises(gk.FileFormatError, match="past the limit"):
        gk.load(path)


def test_random_damage_is_caught_before_libhdf5(path, monkeypatch):
    parsed, reading = [], nodes.reading
    monkeypatch.setattr(nodes, "reading", lambda data: parsed.append(data) or reading(data))
    outcomes = fuzz(spoil_bytes, 0, 400, path)
    assert outcomes["refused"] > 350
    assert not outcomes["changed"]
    # A file cut exactly at its checksum looks edited, so it is parsed, and can load only with a warning.
    assert all(data == WHOLE or len(data) == WHOLE.index(b"\nglamkit sha256") for data in parsed)


def test_random_changes_of_structure_give_a_model_or_a_clear_error(path):
    outcomes = fuzz(spoil_structure, 1, 60, path)
    assert outcomes["refused"] > 30
    assert outcomes["changed"] > 0


def with_texts(**texts):
    def change(file):
        for name, value in texts.items():
            del file["report"].attrs[name]
            file["report"].attrs.create(name, text(value))

    return edited(change)


def test_notes_are_limited_in_number(refused):
    refused(with_texts(notes=json.dumps(["a"] * 2001)), "2,001 notes, and the limit is 2,000")


@pytest.mark.parametrize(
    ("half", "reason"),
    [(lambda: ["a"] * 1_000_001, "2,000,000 JSON values"), (lambda: ["a" * 2**23], "16,777,216 bytes")],
)
def test_all_the_texts_of_a_file_share_their_limits(half, reason):
    buffer = io.BytesIO()
    with nodes.writing(buffer) as root:
        root.set_json(first=half(), second=half())
    with nodes.reading(buffer.getvalue()) as root:
        assert root.json("first", list) == half()
        with pytest.raises(gk.FileFormatError, match=f"second is past the limit of {reason}"):
            root.json("second", list)


def test_a_file_that_exhausts_the_memory_is_not_called_damaged(refused, monkeypatch):
    def exhausted(data):
        raise MemoryError

    monkeypatch.setattr(nodes, "reading", exhausted)
    refused(WHOLE, "does not fit in the memory")
