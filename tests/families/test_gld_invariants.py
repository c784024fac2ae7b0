"""What must hold for every GLD, and its behaviour at the edges."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import glamkit as gk

FAMILY = gk.families.GLDFamily()
LEVELS = np.array([0.1, 0.2, 0.35, 0.5, 0.51, 0.8, 0.9])
locations, inverse_scales = st.floats(-3, 3), st.floats(0.1, 10)


def shapes(lowest=-1.0, highest=5.0):
    return st.floats(lowest, highest) | st.floats(-1e-3, 1e-3) | st.sampled_from([0.0, 0.5, 1.0])


def laws(lowest=-1.0, highest=5.0):
    return st.builds(gk.GLD, locations, inverse_scales, shapes(lowest, highest), shapes(lowest, highest))


def expectation(law, function):
    """∫ function(Q(u)) du, each half from its own tail."""
    halves = integrate.tanhsinh(lambda u: function(law.ppf(u)) + function(law.isf(u)), 0, 0.5, atol=1e-13, minlevel=5)
    return halves.integral


@given(laws())
def test_the_quantile_function_rises(law):
    assert (np.diff(law.ppf(np.linspace(0, 1, 201))) > 0).all()


@given(laws(), st.floats(0.05, 0.95))
def test_cdf_undoes_ppf(law, level):
    assert law.cdf(law.ppf(level)) == pytest.approx(level, rel=1e-9)
    assert law.sf(law.isf(level)) == pytest.approx(level, rel=1e-9)


@given(laws())
def test_the_density_has_unit_mass(law):
    edges, (nodes, weights) = law.ppf(special.expit(np.linspace(-22, 22, 89))), special.roots_sh_legendre(12)
    widths = np.diff(edges)
    assert widths @ law.pdf(edges[:-1, None] + widths[:, None] * nodes) @ weights == pytest.approx(1, abs=1e-8)


@given(laws(lowest=-0.4))
def test_moments_match_quadrature(law):
    mean = expectation(law, lambda y: y)
    assert law.mean() == pytest.approx(mean, abs=1e-9)
    assert law.var() == pytest.approx(expectation(law, lambda y: (y - mean) ** 2), rel=1e-8)


@given(laws(lowest=-0.4), st.floats(-5, 5), st.floats(0.1, 10))
def test_location_and_scale(law, shift, scale):
    moved, y = gk.GLD(shift + scale * law.l1, law.l2 / scale, law.l3, law.l4), law.ppf(LEVELS)
    assert_allclose(moved.cdf(shift + scale * y), LEVELS, rtol=1e-8)
    assert_allclose(moved.pdf(shift + scale * y), law.pdf(y) / scale, rtol=1e-7)
    assert_allclose(moved.expected_excess(shift + scale * y), scale * law.expected_excess(y), rtol=1e-7)
    assert_allclose([moved.std(), moved.entropy()], [scale * law.std(), law.entropy() + np.log(scale)], atol=1e-12)


@given(laws(lowest=-0.9))
def test_mirror_symmetry(law):
    mirror, y = gk.GLD(-law.l1, law.l2, law.l4, law.l3), law.ppf(LEVELS)
    assert_allclose(mirror.isf(LEVELS), -y, atol=1e-13)
    assert_allclose(mirror.cdf(-y), 1 - LEVELS, rtol=1e-8)
    assert_allclose(mirror.logpdf(-y), law.logpdf(y), atol=1e-8)
    assert_allclose(law.expected_excess(y) - mirror.expected_excess(-y), law.mean() - y, atol=1e-9)


@given(st.floats(-1e-11, 1e-11), shapes(-0.4, 2))
def test_continuity_through_zero(tiny, other):
    def summary(law):
        y = gk.GLD(0, 1, 0, other).ppf(LEVELS)
        at_points = [law.ppf(LEVELS), law.cdf(y), law.logpdf(y), law.expected_excess(y)]
        return np.append(at_points, [law.mean(), law.var(), law.entropy()])

    assert_allclose(summary(gk.GLD(0, 1, tiny, other)), summary(gk.GLD(0, 1, 0, other)), atol=1e-9)


@given(laws(highest=2), st.floats(0.1, 0.9))
def test_derivatives_match_differences(law, level):
    at, y = FAMILY.predictors([law.l1, law.l2, law.l3, law.l4])[:, None], np.full(4, law.ppf(level))
    value, gradient, hessian = FAMILY.derivatives(y[:1], at)
    up, down = (FAMILY.derivatives(y, at + step * np.eye(4)) for step in (1e-7, -1e-7))
    assert value[0] == pytest.approx(law.logpdf(y[0]), abs=1e-10)
    assert_allclose(gradient[:, 0], (up[0] - down[0]) / 2e-7, rtol=1e-4, atol=1e-5)
    assert_allclose(hessian[..., 0], (up[1] - down[1]) / 2e-7, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("lowest", "highest", "reach"), [(-1, 5, 3), (-1, 5, 40), (-1, 0, 600), (-10, 60, 3)])
def test_the_inverse_is_found_for_any_mix_of_points(lowest, highest, reach):
    rng = np.random.default_rng(0)
    law = gk.GLD(0, 1, *rng.uniform(lowest, highest, (2, 20_000)))
    y = law.ppf(special.expit(rng.uniform(-reach, min(reach, 3), 20_000)))
    assert_allclose(law.ppf(law.cdf(y)), y, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("shape", "density_at_end"), [(0.3, 0), (1, 1.5), (2.5, 3)])
def test_at_and_beyond_bounded_ends(shape, density_at_end):
    law = gk.GLD(0.7, 3, shape, shape)
    lower, upper = law.support()
    assert_allclose([lower, upper], [0.7 - 1 / (3 * shape), 0.7 + 1 / (3 * shape)])
    assert_array_equal([law.ppf([0, 1]), law.isf([1, 0])], [[lower, upper]] * 2)
    y = np.array([-np.inf, -1e308, np.nextafter(lower, -9), lower, upper, np.nextafter(upper, 9), 1e308, np.inf])
    assert_array_equal(law.cdf(y), [0] * 4 + [1] * 4)
    assert_array_equal(law.sf(y), [1] * 4 + [0] * 4)
    assert_allclose(law.pdf(y), [0, 0, 0, density_at_end, density_at_end, 0, 0, 0])
    assert_allclose(law.expected_excess(y), np.maximum(0.7 - y, 0))
    assert_allclose(law.superquantile([0, 1]), [0.7, upper])
    assert 0 <= law.cdf(np.nextafter(lower, 9)) < 1e-5


@pytest.mark.parametrize("shape", [0, -1e-300, -0.5, -1])
def test_unbounded_ends(shape):
    law = gk.GLD(0, 1, shape, shape)
    assert_array_equal([law.support(), law.ppf([0, 1])], [[-np.inf, np.inf]] * 2)
    assert_array_equal(law.cdf([-np.inf, np.inf]), [0, 1])
    assert_array_equal(law.logpdf([-np.inf, np.inf]), -np.inf)


def test_the_log_density_outlives_the_probability():
    y = np.array([-1e250, -1e40, -5000, 800, 1e7])
    assert_allclose(gk.GLD(0, 1, 0, 0).logpdf(y), stats.logistic.logpdf(y), rtol=1e-12)


def test_runs_outside_the_support_have_no_derivatives():
    value, gradient, hessian = FAMILY.derivatives(np.array([-3.0, 3.0]), np.tile([[0], [0], [0.5], [0.5]], 2))
    assert_array_equal(value, -np.inf)
    assert not gradient.any()
    assert not hessian.any()


def test_moments_that_do_not_exist():
    law = gk.GLD(0, 1, [-0.5, -1, 0, -1], [0, 0, -1, -1])
    assert_array_equal(law.mean(), [-1, -np.inf, np.inf, np.nan])
    assert_array_equal(law.var(), [np.inf, np.inf, np.inf, np.nan])
    assert_array_equal(np.isinf(law.expected_excess(0)), [False, False, True, True])


@pytest.mark.parametrize("method", ["cdf", "sf", "pdf", "logpdf", "ppf", "isf", "expected_excess"])
def test_nan_gives_nan(method):
    assert np.isnan(getattr(gk.GLD(0, 1, [0, 1, 0.3, -1], [0, 1, -0.2, -1]), method)(np.nan)).all()


def test_levels_outside_the_unit_interval_give_nan_as_in_scipy():
    assert np.isnan([gk.GLD(0, 1, 1, 1).ppf([-0.1, 1.1]), gk.GLD(0, 1, 0, 2).isf([-0.1, 1.1])]).all()


def test_parameters_broadcast_and_rows_can_be_taken():
    law = gk.GLD([0, 1, 2], 2, [0.1, -0.2, 0.7], 0.3)
    assert law.cdf(np.zeros((5, 1))).shape == law.sample(5, rng=0).shape == (5, 3)
    assert_array_equal(law.quantiles(LEVELS)[1], gk.GLD(1, 2, -0.2, 0.3).ppf(LEVELS))
    assert_array_equal([row.cdf(0.5) for row in law], pickle.loads(pickle.dumps(law)).cdf(0.5))
    assert law[:0].cdf(0).shape == law[:0].var().shape == (0,)
    assert stats.kstest(law.sample(2000, rng=0)[:, 1], law[1].cdf).pvalue > 0.01


def test_parameters_are_copied_and_read_only():
    given = np.zeros(2)
    law = gk.GLD(given, 1, 0, 0)
    given[0] = 5
    assert_array_equal(law.mean(), 0)
    with pytest.raises(ValueError, match="read-only"):
        law.l1[0] = 5


@pytest.mark.parametrize(
    ("lambdas", "message"),
    [
        ((0, 0, 0, 0), "l2 must be positive"),
        ((0, 1, np.nan, 0), "l3 must be finite"),
        (([0, 1], [1] * 3, 0, 0), "broad"),
    ],
)
def test_bad_parameters_are_refused(lambdas, message):
    with pytest.raises(gk.DataError, match=message):
        gk.GLD(*lambdas)


@pytest.mark.parametrize(("a", "b", "tolerance"), [(0, 0, 1e-6), (-0.2, 0.25, 1e-6), (0.13, -0.07, 0.02)])
def test_the_information_is_minus_the_expected_hessian(a, b, tolerance):
    t = np.arange(-70, 70, 0.1)
    law, at = gk.GLD(1, 2, a, b), np.array([[1], [np.log(2)], [a], [b]])
    y = np.where(t < 0, law.ppf(special.expit(t)), law.isf(special.expit(-t)))
    expected = -FAMILY.derivatives(y, np.tile(at, len(t)))[2] @ (0.1 * stats.logistic.pdf(t))
    assert_allclose(FAMILY.information(at)[..., 0], expected, atol=tolerance * np.abs(expected).max())
