"""A point at which a run was made is never an extrapolation, though a model keeps only some of its sites."""

import pickle

import numpy as np
import pytest

import glamkit as gk


def test_rare_runs_in_a_gap_are_no_extrapolation(tmp_path):
    rng = np.random.default_rng(0)
    x = np.append(0.3 * rng.random(2998) + 0.7 * rng.integers(2, size=2998), [0.45, 0.55])
    X = np.column_stack([x, rng.random(3000)])
    fitted = gk.fit(X, rng.normal(x), family="normal")
    gk.save(fitted, tmp_path / "m.h5")
    for emulator in (fitted, gk.load(tmp_path / "m.h5"), pickle.loads(pickle.dumps(fitted))):
        assert len(emulator.predict(X)) == len(emulator.predict(X.astype(np.float32))) == 3000  # warnings are errors
        with pytest.warns(gk.GlamkitWarning, match="extrapolated"):
            emulator.predict([0.5, 0.5])
