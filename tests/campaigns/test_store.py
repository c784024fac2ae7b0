import json
import shutil
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats
from support.campaign_simulators import INPUTS, Logged, noisy, noisy_rows

import glamkit as gk
from glamkit.campaigns import FailedRunsWarning, failures, read
from glamkit.campaigns.store import streams
from glamkit.campaigns.store.ledger import open_ledger


@pytest.fixture
def store(tmp_path):
    gk.simulate(noisy, INPUTS, 6, rng=0, store=tmp_path / "store")
    return tmp_path / "store"


def assert_refused(store, message, **changes):
    before = store.read_bytes(), store.stat().st_mtime_ns, sorted(store.parent.iterdir())
    with pytest.raises(gk.FileFormatError, match=message):
        gk.simulate(**{"simulator": noisy, "inputs": INPUTS, "n": 9, "rng": 0, "store": store, **changes})
    assert (store.read_bytes(), store.stat().st_mtime_ns, sorted(store.parent.iterdir())) == before


def test_a_store_keeps_a_table_of_inputs_and_refuses_other_rows(tmp_path):
    store, rows = tmp_path / "store", {"a": [0.0, 1.0, 2.0], "b": [1.0, 3.0, 2.0]}
    gk.simulate(noisy, gk.Inputs.from_samples(rows), 6, rng=0, store=store)
    assert set(map(tuple, read(store).inputs.sample(30, rng=0))) == {(0, 1), (1, 3), (2, 2)}
    assert_refused(store, "rows", inputs=gk.Inputs.from_samples(rows | {"b": [3.0, 1.0, 2.0]}))


def scaled(x, rng, factor):
    return factor * noisy(x, rng)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rng": 1}, "another seed"),
        ({"rng": np.random.default_rng(1)}, "another seed"),
        ({"design": "sobol"}, "design='lhs'"),
        ({"vectorized": True}, "vectorized=False"),
        ({"inputs": {"b": INPUTS["b"], "a": INPUTS["a"]}}, "its inputs are"),
        ({"inputs": {**INPUTS, "b": stats.norm(2, 0.500001)}}, "marginal of 'b'"),
        ({"inputs": gk.Inputs(INPUTS, [[1, 0.1], [0.1, 1]])}, "correlation"),
        ({"simulator": partial(scaled, factor=2)}, r"made by noisy, and scaled\(factor=2\) does not reproduce"),
    ],
)
def test_another_campaign_is_refused(store, changes, message):
    with store.open("ab") as file:
        file.write(b'0123abcd {"ru')  # not even a torn line may be tidied
    assert_refused(store, message, **changes)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (stats.bernoulli(0.3), stats.bernoulli(0.301)),
        (stats.norm(1e-12, 1e-13), stats.norm(2e-12, 1e-13)),
        (stats.uniform(1e9, 1), stats.uniform(1e9, 1.01)),
        (np.arange(1000.0), np.where(np.arange(1000) == 490, 490.5, np.arange(1000))),
    ],
)
@pytest.mark.filterwarnings("ignore:The samples of x1, x2 go together")
def test_close_marginals_are_told_apart(tmp_path, first, second):
    for _ in range(2):
        gk.simulate(noisy, [first, first], 2, rng=0, store=tmp_path / "s")
    assert_refused(tmp_path / "s", "marginal of 'x2'", inputs=[first, second])


@pytest.mark.parametrize(
    ("first", "second"),
    [(partial(scaled, factor=1), partial(scaled, factor=2)), (lambda x, rng: x[0], lambda x, rng: x[1])],
)
def test_settings_and_lambdas_are_told_apart(tmp_path, first, second):
    gk.simulate(first, INPUTS, 2, rng=0, store=tmp_path / "s")
    assert_refused(tmp_path / "s", "does not reproduce", simulator=second)


def test_the_same_campaign_in_other_words_is_accepted(store):
    def noisy(x, rng):
        pytest.fail("Nothing is left to run.")

    before = store.read_bytes()
    gk.simulate(noisy, gk.Inputs({"a": stats.Uniform(a=0, b=1), "b": stats.Normal(mu=2, sigma=0.5)}), 6, store=store)
    assert store.read_bytes() == before


def test_a_renamed_simulator_proves_itself_once(store):
    wrapped = Logged(store.parent)
    for _ in range(2):
        assert_equal(gk.simulate(wrapped, INPUTS, 6, store=store), gk.simulate(noisy, INPUTS, 6, rng=0))
    assert len(wrapped.noted()) == 3


def test_a_renamed_vectorised_simulator_is_accepted(tmp_path):
    simulators = (noisy_rows, lambda X, rng: noisy_rows(X, rng))
    assert_equal(*[gk.simulate(each, INPUTS, 4, vectorized=True, store=tmp_path / "s") for each in simulators])


def test_a_generator_resumes_whether_fresh_or_advanced(tmp_path):
    generator = np.random.default_rng(5)
    for rng in (generator, generator, np.random.default_rng(5), None):
        resumed = gk.simulate(noisy, INPUTS, 4, rng=rng, store=tmp_path / "s")
        assert_equal(resumed, gk.simulate(noisy, INPUTS, 4, rng=5))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"a,b,y\n1,2,3\n", "not a glamkit run store"),
        (lambda data: b"\x89HDF\r\n\x1a\n" + bytes(99), "not a glamkit run store"),
        (lambda data: data.replace(b"format 4", b"format 5"), "format 5.*newer glamkit"),
        (lambda data: data + b'%08x {"format":5}\n' % zlib.crc32(b'{"format":5}'), "format 5.*newer glamkit"),
        (lambda data: data[:100], "damaged"),
        (lambda data: data[:-200] + bytes(200), "damaged"),
        (lambda data: data + b"my notes", "damaged"),
        (lambda data: data + b"%08x []\n" % zlib.crc32(b"[]"), "damaged"),
        (lambda data: b"".join(line for line in data.splitlines(True) if b"sites" not in line), "damaged"),
    ],
)
def test_foreign_newer_and_damaged_files_are_refused(store, spoil, message):
    store.write_bytes(spoil(store.read_bytes()))
    assert_refused(store, message)


def test_a_flipped_bit_is_noticed_anywhere(store):
    data = store.read_bytes()
    for position in range(0, len(data), 29):
        store.write_bytes(data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        assert_refused(store, "damaged|not a glamkit|format")


def test_a_store_torn_anywhere_resumes(store):
    data, expected = store.read_bytes(), gk.simulate(noisy, INPUTS, 6, rng=0)
    for length in [0, *range(data.index(b'{"simulator') - 9, len(data), 23), len(data) - 1]:
        store.write_bytes(data[:length])
        assert_equal(gk.simulate(noisy, INPUTS, 6, rng=0, store=store), expected)
        assert failures(store) == ()


def test_paths_that_cannot_be_a_store(tmp_path):
    with pytest.raises(gk.FileFormatError, match="must be a file"):
        gk.simulate(noisy, INPUTS, 2, store=tmp_path)
    with pytest.raises(gk.FileFormatError, match="cannot be opened"):
        gk.simulate(noisy, INPUTS, 2, store=tmp_path / "absent" / "s")
    with pytest.raises(gk.FileFormatError, match="cannot be opened"):
        failures(tmp_path / "absent")
    assert not list(tmp_path.iterdir())


def test_without_locks_a_second_writer_stops_the_first(tmp_path, monkeypatch):
    def overtaken(x, rng):
        if not intruded:
            intruded.append(True)
            gk.simulate(overtaken, INPUTS, 4, store=tmp_path / "s")
        return noisy(x, rng)

    intruded = []
    monkeypatch.setattr("glamkit.core.support.journal._lock", lambda file: True)
    with pytest.raises(gk.FileFormatError, match="in use"):
        gk.simulate(overtaken, INPUTS, 4, rng=0, store=tmp_path / "s")
    assert_equal(gk.simulate(overtaken, INPUTS, 4, store=tmp_path / "s"), gk.simulate(noisy, INPUTS, 4, rng=0))


def test_a_stored_design_outlives_the_library_that_drew_it(tmp_path, monkeypatch):
    X, _ = gk.simulate(noisy, INPUTS, 4, design="sobol", rng=0, store=tmp_path / "s")
    monkeypatch.setattr(streams, "DESIGN", 99)
    assert (gk.simulate(noisy, INPUTS, 4, design="sobol", rng=0)[0] != X).all()
    assert_equal(gk.simulate(noisy, INPUTS, 8, design="sobol", rng=0, store=tmp_path / "s")[0][:4], X)


def test_format_1_opens_whole_and_extends(tmp_path):
    """The file is never to be made again. It has 4 then 6 sites, 2 replications, a failure, and one run to go."""

    def model(x, rng):
        calls.append(x)
        return x[0] + x[1] * rng.random()

    calls, store = [], Path(shutil.copy(Path(__file__).with_name("format-1.runs"), tmp_path))
    records = [json.loads(line[9:]) for line in store.read_text().splitlines()[1:]]
    sites = np.vstack([record["sites"]["x"] for record in records if "sites" in record])
    seed = int(records[0]["campaign"]["seed"])
    noise = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, *run))) for run in np.ndindex(8, 2)]

    with pytest.warns(FailedRunsWarning, match="1 of 16.*\n  row 3 .*diverged"):
        X, y = gk.simulate(model, INPUTS, 8, 2, rng=0, store=store)
    assert len(calls) == 1 + 4
    assert_equal(X[:12:2], sites)
    expected = X[:, 0] + X[:, 1] * [rng.random() for rng in noise]
    assert_allclose(y, np.where(np.arange(16) == 3, np.nan, expected), rtol=1e-14)
    assert store.read_bytes().startswith(Path(__file__).with_name("format-1.runs").read_bytes())
    assert store.read_bytes().count(b'{"format":4}') == 1
    with pytest.warns(FailedRunsWarning, match="1 of 16"):
        assert_equal(read(store).y, y)


def test_format_1_is_a_table_with_its_laws():
    with pytest.warns(FailedRunsWarning, match="1 of 11"):
        runs = read(Path(__file__).with_name("format-1.runs"))
    assert repr(runs.inputs) == repr(gk.Inputs(INPUTS))
    assert runs.y[[0, 10]].tolist() == [2.34727684076234, 2.307779404926281]


def test_format_2_opens_whole_and_resumes(tmp_path):
    """The file is never to be made again. Of its 4 + 2 sites, 1 and 2 failed; 2 has a new seed, and is still to go."""

    def model(x, rng):
        calls.append(x)
        return {"cost": x[0] + rng.random(), "wait": len(x[1])}

    calls, store = [], Path(shutil.copy(Path(__file__).with_name("format-2.runs"), tmp_path))
    inputs = {"a": stats.uniform(), "policy": gk.Categorical(["fifo", "=last"])}
    points = [[0.25, "fifo"], [0.75, "=last"]]
    seed = int(json.loads(store.read_text().splitlines()[1][9:])["campaign"]["seed"])
    keys = [(1, site, 0, 1) if site == 2 else (1, site, 0) for site in range(6)]
    noise = [np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key)).random() for key in keys]

    with pytest.warns(gk.GlamkitWarning, match="1 of 6 runs failed"):
        X, y = gk.simulate(model, inputs, 4, points=points, rng=0, store=store)
    assert len(calls) == 1
    assert X[4:].tolist() == points
    assert_equal(y["cost"], np.where(np.arange(6) == 1, np.nan, X[:, 0].astype(float) + noise))
    assert [(run.site, run.status, run.stderr, run.folder) for run in failures(store)] == [
        (1, 3, "diverged\n", "run-7")
    ]


def test_the_records_of_format_2_are_written_as_they_were(tmp_path):
    data = Path(__file__).with_name("format-2.runs").read_bytes()
    with open_ledger(tmp_path / "s") as ledger:
        for line in data.splitlines()[1:]:
            ledger.add(**json.loads(line[9:]))
    assert (tmp_path / "s").read_bytes() == data.replace(b"format 2", b"format 4")
