import attrs
import numpy as np
import pytest
from scipy import stats
from support.known_emulators import linear_normal

import glamkit as gk
from glamkit.analysis import sobol


def test_indices_with_an_interaction_match_the_coefficients():
    mean = {(0, 0, 0): 1e6, (1, 0, 0): 2.0, (0, 2, 0): 1.0, (1, 1, 0): 1.0}
    emulator = gk.Emulator.from_coefficients(
        {"mean": mean, "sd": np.log(2)}, inputs=[stats.uniform()] * 3, family="normal"
    )
    result = sobol(emulator, rng=0)
    assert result.first == pytest.approx([4 / 6, 1 / 6, 0], abs=0.005)
    assert result.total == pytest.approx([5 / 6, 2 / 6, 0], abs=0.005)
    assert result.classical == pytest.approx([0.4, 0.1, 0], abs=0.005)
    assert result.noise_share == pytest.approx(0.4, abs=0.005)
    assert np.array_equal(result.first, sobol(emulator, rng=0).first)


@pytest.mark.parametrize(
    ("of", "factor"),
    [
        ("mean", 0.0),
        (("quantile", 0.9), stats.norm.ppf(0.9)),
        (("superquantile", 0.9), stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
        (lambda law: law.mean() + 3 * law.std(), 3.0),
        ("variance", np.inf),
        ("entropy", np.inf),
    ],
)
def test_any_quantity(of, factor):
    """The quantity is a + factor · sd, where sd = exp(0.3 b)."""
    share_of_a = 1 / (1 + factor**2 * stats.lognorm(0.3).var())
    result = sobol(linear_normal((1.0, 0.0), sd_slope=0.3), of, rng=0)
    assert result.first == pytest.approx([share_of_a, 1 - share_of_a], abs=0.02)
    assert result.classical == pytest.approx([1 / (1 + np.exp(0.18)), 0], abs=0.01)


def test_the_sampling_errors_have_the_right_size():
    results = [sobol(linear_normal(), rng=seed, n=512) for seed in range(30)]
    for name in ("first", "total"):
        errors = np.array([getattr(result, name) - [0.8, 0.2] for result in results])
        stated = np.array([getattr(result, f"{name}_error") for result in results])
        assert 0.5 < np.sqrt(np.mean(errors**2) / np.mean(stated**2)) < 1.7


def test_one_input_and_a_constant_quantity():
    assert sobol(linear_normal((1.0,)), rng=0).total == pytest.approx([1], abs=0.01)
    constant = sobol(linear_normal(sd=0.1), "variance", rng=0)
    assert constant.first.tolist() == constant.total.tolist() == constant.first_error.tolist() == [0, 0]
    assert "does not depend on the inputs" in str(constant)
    noise = sobol(linear_normal((0.0, 0.0), sd_slope=0.3), "std", rng=0)
    assert (noise.noise_share, noise.classical.tolist()) == (1, [0, 0])


def test_the_table_ranks_30_inputs():
    names = [f"x{j}" for j in range(30)]
    lines = str(sobol(linear_normal(1.2 ** np.arange(30), names=names), rng=0, n=1024)).splitlines()
    assert [line.split()[0] for line in lines[3:6]] == ["x29", "x28", "x27"]
    assert max(map(len, lines)) <= 100


def test_an_infinite_quantity_is_refused_but_a_quantile_is_not():
    shapes = {"l1": {(0,): 0, (1,): 1}, "l2": 0, "l3": 0.1, "l4": -0.2}
    emulator = gk.Emulator.from_coefficients(shapes, inputs=[stats.uniform()], family="log-gld")
    with pytest.raises(gk.DataError, match="mean of y is infinite"):
        sobol(emulator, n=128)
    result = sobol(emulator, "median", rng=0, n=512)
    assert result.first == pytest.approx([1], abs=0.03)
    assert "no classical indices" in str(result)


def test_dependent_inputs_are_refused_or_noted():
    correlated = linear_normal(correlation=[[1, 0.5], [0.5, 1]])
    with pytest.raises(gk.DataError, match="need independent inputs"):
        sobol(correlated)
    given = {"b": stats.norm(), "a": stats.norm(0, 0.5)}
    assert sobol(correlated, inputs=given, rng=0).first == pytest.approx([0.5, 0.5], abs=0.01)
    plain = linear_normal()
    noted = attrs.evolve(
        plain, report=attrs.evolve(plain.report, notes=(gk.Diagnostic("dependent-inputs", "They look dependent."),))
    )
    with pytest.warns(gk.GlamkitWarning, match="look dependent"):
        assert "look dependent" in sobol(noted, rng=0).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "mode"}, "`of` must be"),
        ({"of": lambda law: law.quantiles([0.1, 0.9])}, "one value for each"),
        ({"inputs": {"a": stats.norm(), "c": stats.norm()}}, "a distribution for some of a, b"),
        ({"n": 3}, "at least 128"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(gk.DataError, match=message):
        sobol(linear_normal(), **options)
