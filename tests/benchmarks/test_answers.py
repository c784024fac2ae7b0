import numpy as np
import pytest

import glamkit as gk
from glamkit.benchmarks import answers


def test_the_two_sources_of_exact_indices_agree():
    simulator = gk.components("simulators")["entropy-example"]()

    class LognormalEntropy:
        inputs = simulator.inputs

        def reference(self, X):
            self.entropy = lambda: np.log(X[:, 2]) + X[:, 0] / np.pi
            return self

    exact = answers.entropy_example_indices()
    assert exact[0] == pytest.approx([0.779, 0, 0.221], abs=1e-3)
    assert answers.reference_indices(LognormalEntropy(), "entropy") == pytest.approx(exact, abs=1e-3)
