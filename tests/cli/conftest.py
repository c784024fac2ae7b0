import re
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

import glamkit as gk
from glamkit.cli import main


@pytest.fixture(scope="session")
def runs():
    rng = np.random.default_rng(0)
    X = rng.random((150, 2)) * [1, 3]
    return SimpleNamespace(X=X, y=2 * X[:, 0] - X[:, 1] + 0.2 * rng.logistic(size=150))


@pytest.fixture(scope="session")
def model(runs):
    return gk.fit(dict(zip("ab", runs.X.T, strict=True)), runs.y, method="paper")


@pytest.fixture
def write():
    def write(name, header, *columns):
        np.savetxt(name, np.column_stack(columns), "%.17g", ",", header=header, comments="", encoding="utf-8")

    return write


@pytest.fixture
def glamkit(tmp_path, monkeypatch, capsys, runs, model, write):
    """Run a command line in a folder that holds runs.csv and model.h5, and insist on its exit status."""
    monkeypatch.chdir(tmp_path)
    write("runs.csv", "a,b,y", runs.X, runs.y)
    gk.save(model, "model.h5")

    def glamkit(line, status=0):
        found, printed = main(shlex.split(line)), capsys.readouterr()
        assert found == status, printed.err
        # Only the author of a plugin is sent to Python.
        assert not re.search(r"\bgk\.(?!register)|\b(at|inputs|of|where)=[ .]", printed.err)
        return printed

    return glamkit


@pytest.fixture
def refused(glamkit, tmp_path):
    """A mistake gets one line with the reason, status 2, and changes no file."""

    def refused(line, reason):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        printed = glamkit(line, 2)
        *notes, last = printed.err.splitlines()
        assert last.startswith("error: ")
        assert reason in last
        assert all(note.startswith("note: ") for note in notes)
        assert not printed.out
        assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before

    return refused
