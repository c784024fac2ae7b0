"""A column that follows from the others is probably an output."""

import numpy as np
import pytest
from scipy.stats import qmc

import glamkit as gk
from glamkit.core.inputs.determined import possible_output_notes

RNG = np.random.default_rng(0)
A, B, C = RNG.uniform(1, 2, (3, 200))


@pytest.mark.parametrize("output", [A * B, A / B**2 * RNG.lognormal(0, 0.1, 200), (A - 1.5) ** 2, np.exp(9 * (A - C))])
def test_an_output_among_the_inputs_is_named(output):
    (note,) = possible_output_notes({"a": A, "b": B, "c": C, "mass": output})
    assert note.startswith("The column 'mass' is nearly determined")


@pytest.mark.parametrize(
    "X",
    [
        RNG.random((25, 12)),
        qmc.Halton(8, scramble=False).random(200),
        RNG.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200),
        np.column_stack([np.tile(np.arange(40), 21), RNG.random((21, 6)).repeat(40, axis=0)]),  # a row for each step
    ],
)
def test_inputs_are_left_alone(X):
    assert not possible_output_notes({f"x{k}": x for k, x in enumerate(X.T)})


def test_a_fit_warns_unless_the_inputs_are_declared():
    X, y = {"a": A, "b": B, "mass": A * B}, RNG.normal(A, 0.1)
    with pytest.warns(gk.GlamkitWarning, match="'mass' is nearly determined.*inputs="):
        gk.fit(X, y, family="normal")
    assert gk.fit(X, y, inputs=dict.fromkeys(X, gk.Range(1, 4)), family="normal").inputs.names == tuple(X)
