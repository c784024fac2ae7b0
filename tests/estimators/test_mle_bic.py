import numpy as np
import pytest
from scipy import stats

import glamkit as gk


@pytest.mark.parametrize(
    ("l3", "l4", "degrees"),
    [(0.1, 0.1, [0, 0]), ({0: 0.1, 1: 0.12}, 0.1, [1, 0]), (0.2, {0: 0.05, 1: 0.08, 2: 0.1}, [0, 2])],
)
def test_each_shape_gets_its_true_degree(l3, l4, degrees):
    truth = gk.Emulator.from_coefficients({"l1": {1: 1.0}, "l2": 0, "l3": l3, "l4": l4}, inputs=[stats.uniform()])
    x = truth.inputs.sample(4000, rng=0)
    emulator = gk.fit(x, truth.predict(x).sample(rng=1)[0], inputs=truth.inputs, estimator="mle-bic")
    assert [emulator.expansions[name].terms.max() for name in ("l3", "l4")] == degrees
    assert np.abs(emulator.parameters(x) - truth.parameters(x))[:, 2:].mean() < 0.03
