"""The likelihood of runs that are known within an interval, and fits to such runs."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support.own_families import Asinh, Logistic

import glamkit as gk
from glamkit.families import GLDFamily, NormalFamily

CASES = [
    (NormalFamily(), [0.3, -0.4]),
    *((GLDFamily(), [0.3, 0.4, *shapes]) for shapes in ([0.13, 0.1], [0, 0], [-0.25, 0.02], [1e-9, -0.1])),
]
TAILS = [(0, 0.3), (0.2, 0.7), (0.4, 0.401), (0.1, 1), (0, 1e-15), (1e-14, 1e-13)]


@pytest.mark.parametrize(("family", "predictors"), CASES)
def test_derivatives_agree_with_differences(family, predictors):
    at = np.tile(np.array(predictors, float)[:, None], 2 * len(TAILS))
    law = family.law(at[:, 0])
    ends = np.concatenate([law.ppf(TAILS), law.isf(TAILS)[:, ::-1]])
    levels = np.concatenate([TAILS, np.array(TAILS)[:, ::-1]])
    lower, upper = np.where((levels == 0) | (levels == 1), [-np.inf, np.inf], ends).T
    value, gradient, hessian = family.interval_derivatives(lower, upper, at)
    assert_allclose(value, np.log(np.abs(np.diff(levels)[:, 0])), rtol=1e-8)
    for index, move in enumerate(1e-6 * np.eye(len(at))[:, :, None]):
        up, down = (family.interval_derivatives(lower, upper, at + sign * move) for sign in (1, -1))
        assert_allclose(gradient[index], (up[0] - down[0]) / 2e-6, rtol=1e-5, atol=1e-5)
        assert_allclose(hessian[index], (up[1] - down[1]) / 2e-6, rtol=1e-4, atol=1e-4)


def test_a_normal_tail_that_underflows():
    value, gradient, hessian = NormalFamily().interval_derivatives(np.r_[60.0], np.r_[np.inf], np.zeros((2, 1)))
    with mpmath.workdps(40):
        exact = [float(mpmath.diff(lambda mean: mpmath.log(mpmath.ncdf(mean - 60)), 0, n)) for n in range(3)]
    assert_allclose([value[0], gradient[0, 0], hessian[0, 0, 0]], exact, rtol=1e-8)


def test_intervals_beyond_a_bounded_support():
    at = np.tile([[0], [0], [0.5], [0.5]], 5)  # from −2 to 2
    lower, upper = np.array([[3, 4], [-np.inf, -3], [-3, 3], [-3, 1], [-np.inf, 1]]).T
    value, gradient, hessian = GLDFamily().interval_derivatives(lower, upper, at)
    assert_array_equal(value[:3], [-np.inf, -np.inf, 0])
    assert not np.any([gradient[:, :3].any(), hessian[:, :, :3].any()])
    assert_array_equal(hessian[..., 3], hessian[..., 4])


X, POINTS = np.linspace(0, 1, 600), np.array([0.25, 0.5, 0.75])
NOISE = np.random.default_rng(0).normal(0, 0.5, len(X))
MEMBERS = {
    "gld": ({"family": "gld"}, np.positive, np.positive),
    "normal": ({"family": "normal"}, np.positive, np.positive),
    "log-gld": ({"family": "log-gld"}, np.exp, np.log),
    "paper": ({"method": "paper"}, np.positive, np.positive),
    "plugin": ({"family": Logistic()}, np.positive, np.positive),
    "warp": ({"family": "gld", "warp": Asinh()}, np.sinh, np.arcsinh),
    "mixture": ({"family": "gld-mixture"}, np.positive, np.positive),
}


@pytest.mark.parametrize("seen", ["clipped", "rounded", "censored"])
@pytest.mark.parametrize("member", MEMBERS)
def test_a_single_member_recovers_the_truth(member, seen):
    options, output, latent = MEMBERS[member]
    if member == "mixture":
        pytest.importorskip("glamkit_mixture")
    y, (lower, upper) = output(1 + 2 * X + NOISE), output(np.array([1.3, 2.7]))
    at = edges = output(np.array([[1.4], [2.0], [2.6]]))
    if seen == "clipped":
        emulator = gk.fit(X, np.clip(y, lower, upper), output=gk.Output(lower=lower, upper=upper), **options)
        assert_array_equal(emulator.predict(0.5).quantiles([1e-3, 1 - 1e-3]), [[lower, upper]])
    elif seen == "rounded":
        emulator = gk.fit(X, np.round(y), output=gk.Output(step=1), **options)
        edges = np.floor(at) + 0.5
    else:
        emulator = gk.fit(X, np.clip(y, lower, upper), censored=1 * (y > upper) - (y < lower), **options)
        at = edges = output(np.array([[1.1], [2.0], [2.9]]))
    for uncertainty in (False, True):
        found = emulator.predict(POINTS, uncertainty).cdf(at)
        assert_allclose(found, stats.norm.cdf(latent(edges), 1 + 2 * POINTS, 0.5), atol=0.07)
