"""A model with every optional part, and ways to spoil its file.

tests/io/models/format-1.h5 is `full_emulator()` as the first release saved it, and format-1.json holds
`predictions` of it. Never make them again: they stand for the files that users keep.

A long fuzzing run, from tests/:  python -m support.model_files bytes|structure SEED COUNT
"""

import io
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import attrs
import h5py
import numpy as np
from scipy import stats

import glamkit as gk
from glamkit.core import Penalty
from glamkit.emulator import ensemble_of
from glamkit.io.models.files import seal_of
from glamkit.members.ensemble import Ensemble

FIXTURE = Path(__file__).parents[1] / "io" / "models" / "format-1.h5"
POINTS = [[0.02, 1.5, 2, 0.3, 0.4], [0.09, 0.4, 5, -1.0, 2.5], [0.05, 3.0, 0, 1.2, 1.0]]


def full_emulator():
    rng = np.random.default_rng(1)
    marginals = {
        "rate [1/yr]": stats.uniform(0, 0.1),
        "σ": stats.lognorm(0.5),
        "count": stats.rv_discrete(values=([0, 2, 5], [0.3, 0.4, 0.3])),
        "custom": stats.rv_histogram(([1, 3, 2], [-2, -1, 1, 2]), density=False),
        "sample": rng.exponential(size=40),
    }
    inputs = gk.Inputs(marginals, correlation=0.7 * np.eye(5) + 0.3)
    X = inputs.sample(400, rng=rng)
    y = 20 * X[:, 0] + np.log(X[:, 1]) ** 2 + 0.2 * X[:, 2] * X[:, 3] + X[:, 4] + rng.logistic(0, 0.2, len(X))
    fitted = gk.fit(X, y, inputs=inputs, method="paper", family=gk.families.GLDFamily(shape_degree=0))
    (glam,) = ensemble_of(fitted).members
    size = len(glam.coefficients.values)
    penalty = Penalty(np.linspace(0, 1, size), np.eye(size) + 0.1)
    return attrs.evolve(
        fitted,
        ensemble=Ensemble.of_one(attrs.evolve(glam, coefficients=attrs.evolve(glam.coefficients, penalty=penalty))),
    )


def predictions(emulator):
    return {
        "parameters": emulator.parameters(POINTS).tolist(),
        "quantiles": emulator.predict(POINTS).quantiles([0.05, 0.5, 0.95]).tolist(),
        "errors": np.sqrt(np.diag(ensemble_of(emulator).members[0].coefficients.covariance)).tolist(),
        "inputs": emulator.inputs.from_normal([0.3, -1, 0.8, 0.1, -0.5]).tolist(),
    }


def edited(change, source=FIXTURE):
    """The fixture's bytes after `change(file)`, with a right checksum, as anyone could give them."""
    buffer = io.BytesIO(source.read_bytes())
    with h5py.File(buffer, "r+") as file:
        change(file)
    return buffer.getvalue() + seal_of(buffer.getvalue())


def text(value):
    raw = value.encode() + b"\0"
    return np.array(raw, h5py.string_dtype("utf-8", len(raw)))


def spoil_bytes(rng):
    data = bytearray(FIXTURE.read_bytes())
    for _ in range(rng.integers(1, 4)):
        at = int(rng.choice([rng.integers(64), rng.integers(len(data) + 1), len(data) - rng.integers(1, 100)]))
        at, size = max(0, min(at, len(data) - 1)), int(rng.choice([1, 8, 512, 4096]))
        match rng.integers(6):
            case 0:
                data[at : at + 1] = bytes(byte ^ 1 << int(rng.integers(8)) for byte in data[at : at + 1])
            case 1:
                data[at : at + size] = rng.bytes(size)
            case 2:
                data[at : at + size] = bytes(size)
            case 3:
                del data[at : at + size]
            case 4:
                data[at:at] = rng.bytes(size)
            case 5:
                del data[at:]
    return bytes(data)


_ODD = [
    *(0, 1, -1, 2**62, 0.5, np.nan, np.inf, -1e308, 1e-320, True, 1j, "variable", h5py.Empty("f8")),
    *(np.zeros(0), np.ones(2), np.array([np.inf, -np.inf]), np.eye(3), np.zeros(2, "i4,f8"), np.bytes_(b"\xff")),
    *map(text, ["", "{}", "[]", "null", "[1]", '{"a": {"float": 1}}', "[" * 5000, "scipy", "sample", "log", "normal"]),
    *map(
        text, ['{"loc": 1e999}', '{"s": -1}', '{"shape_degree": 1.5}', '{"shape_floor": {"dict": [1]}}', "levy_stable"]
    ),
]


def spoil_structure(rng):
    def change(file):
        paths = ["/"]
        file.visit(paths.append)
        path, odd = paths[rng.integers(len(paths))], _ODD[rng.integers(len(_ODD))]
        node, action = file[path], rng.integers(6)
        if len(node.attrs) and (action < 4 or path == "/"):
            name = list(node.attrs)[rng.integers(len(node.attrs))]
            del node.attrs[name]
            if action:
                node.attrs[name] = odd
        elif isinstance(node, h5py.Dataset) and node.size and action < 3:
            values = node[()]
            extremes = [0, 1, 200] if values.dtype.kind == "u" else [0, -1, np.nan, np.inf, 1e308, 1e-320]
            values.flat[rng.integers(values.size)] = rng.choice(extremes)
            node[...] = values
        else:
            other = file[paths[rng.integers(len(paths))]]
            del file[path]
            if action > 3:
                file[path] = other if action == 4 else odd

    return edited(change)


def fuzz(spoil, seed, count, path):
    """Count the outcomes. Anything but a model or one of our own errors is raised."""
    outcomes = Counter()
    for case in range(count):
        data = spoil(np.random.default_rng([seed, case]))
        path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", gk.GlamkitWarning)
            try:
                emulator = gk.load(path)
            except gk.FileFormatError:
                outcomes["refused"] += 1
                continue
            outcomes["intact" if FIXTURE.read_bytes()[: len(data)] == data else "changed"] += 1
            warnings.simplefilter("ignore", RuntimeWarning)  # 1e308 is a valid coefficient, if a useless one
            try:
                emulator.summary()
                emulator.predict(POINTS, uncertainty=True).cdf(1.0)
            except gk.GlamkitError:
                outcomes["cannot predict"] += 1
    return outcomes


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        spoiler = {"bytes": spoil_bytes, "structure": spoil_structure}[sys.argv[1]]
        print(fuzz(spoiler, int(sys.argv[2]), int(sys.argv[3]), Path(folder) / "model.h5"))
