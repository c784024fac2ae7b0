"""The GLD against mpmath, written from the definition of its quantile function alone."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glamkit as gk

mp = mpmath.mp.clone()
mp.dps = 25
L1, L2 = 0.25, 2.0
SHAPES = [
    (0, 0), (1e-9, -1e-12), (0, 0.23), (-1e-5, 3e-4), (0.019, -0.021), (0.13, 0.13), (-0.3, 0.6), (-0.45, -0.2),
    (-1, -1), (-1, 5), (-0.9, 0), (1, 1), (0.999, 2), (5, 5), (5, -0.4), (5e-324, 1e-300),
]  # fmt: skip
shapes = pytest.mark.parametrize(("a", "b"), SHAPES)


def close(value, exact, floor=0.0):
    assert_allclose(value, float(exact), rtol=1e-10, atol=floor)


def box_cox(log_u, shape):
    return mp.expm1(shape * log_u) / shape if shape else log_u


def logs(t):
    return -mp.log1p(mp.exp(-t)), -mp.log1p(mp.exp(t))


def quantile(t, a, b, l1=L1, l2=L2):
    """Q at the level whose logit is t."""
    log_u, log_v = logs(t)
    return l1 + (box_cox(log_u, a) - box_cox(log_v, b)) / l2


def log_density(t, a, b, l2=L2):
    log_u, log_v = logs(t)
    return mp.log(l2 / (mp.exp((mp.mpf(a) - 1) * log_u) + mp.exp((mp.mpf(b) - 1) * log_v)))


def logit_of(y, near, *lambdas):
    size = max(1, abs(y))
    return mp.findroot(lambda t: (quantile(t, *lambdas) - y) / size, (near, near + 1e-6))


def expectation(function, start=None):
    """∫ function(t) du over the logits t from `start` on."""
    pieces = [-mp.inf, -8, -1, 1, 8, mp.inf] if start is None else [start, start + 4, mp.inf]
    with mp.workdps(15):
        return mp.quad(lambda t: function(t) / (2 + 2 * mp.cosh(t)) if abs(t) < 1e4 else 0, pieces)


def logits(a, b):
    """Levels down to 1e-100 on an unbounded side. On a bounded one, those that y still resolves."""
    return [
        sign * size
        for sign, shape in ((-1, a), (1, b))
        for size in (0.001, 0.4, 2, 7, 30, 100, 230.3)
        if shape * size < 11
    ]


@shapes
def test_quantiles(a, b):
    law = gk.GLD(L1, L2, a, b)
    for level in (1e-100, 1e-20, 1e-6, 0.03, 0.4, 0.5, 0.9, 1 - 1e-12):
        t = mp.log(mp.mpf(level) / (1 - mp.mpf(level)))
        close(law.ppf(level), quantile(t, a, b))
        close(law.isf(level), quantile(-t, a, b))


@shapes
def test_probabilities_and_density(a, b):
    law = gk.GLD(L1, L2, a, b)
    for near in logits(a, b):
        y = float(quantile(mp.mpf(near), a, b))
        t = logit_of(y, near, a, b)
        close(law.cdf(y), mp.exp(logs(t)[0]))
        close(law.sf(y), mp.exp(logs(t)[1]))
        close(law.pdf(y), mp.exp(log_density(t, a, b)))
        close(law.logpdf(y), log_density(t, a, b), floor=1e-13)


@shapes
def test_moments_and_entropy(a, b):
    law = gk.GLD(L1, L2, a, b)
    close(law.entropy(), -expectation(lambda t: log_density(t, a, b)), floor=1e-13)
    if min(a, b) > -1:
        mean = expectation(lambda t: quantile(t, a, b))
        close(law.mean(), mean)
    if min(a, b) > -0.5:
        variance = expectation(lambda t: (quantile(t, a, b) - mean) ** 2)
        close(law.var(), variance)
        close(law.std(), mp.sqrt(variance))


@pytest.mark.parametrize(("a", "b"), [pair for pair in SHAPES if pair[1] > -1])
def test_expected_excess_and_superquantile(a, b):
    law = gk.GLD(L1, L2, a, b)
    with mp.workdps(150):  # the antiderivative of Q cancels heavily, which these digits absorb
        a, b = (mp.mpf(shape) + mp.mpf("1e-30") for shape in (a, b))

        def tail_integral(t):
            u, v = (mp.exp(log) for log in logs(t))
            return L1 * v + (((1 - u ** (a + 1)) / (a + 1) - v) / a - (v ** (b + 1) / (b + 1) - v) / b) / L2

        for near in [t for t in logits(a, b) if t <= 100]:
            y = float(quantile(mp.mpf(near), a, b))
            t = logit_of(y, near, a, b)
            close(law.expected_excess(y), tail_integral(t) - y * mp.exp(logs(t)[1]))
        for level in map(mp.mpf, (1e-12, 1e-6, 0.05, 0.5, 0.99, 1 - 1e-9)):
            close(law.superquantile(float(level)), tail_integral(mp.log(level / (1 - level))) / (1 - level))


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1e-7, 0.04), (-0.3, 0.6), (-1, 0.1), (1, 1), (3, 1.5)])
@pytest.mark.parametrize("near", [-2.5, 0.3, 4])
def test_gradient_and_hessian(a, b, near):
    y = float(quantile(mp.mpf(near), a, b))
    at = [L1, np.log(L2), a, b]
    value, gradient, hessian = gk.families.GLDFamily().derivatives(np.array([y]), np.array(at, float)[:, None])
    with mp.workdps(45):
        step = mp.mpf("1e-12")

        def moved(move):
            l1, log_l2, a, b = (mp.mpf(x) + step * int(k) for x, k in zip(at, move, strict=True))
            return log_density(logit_of(y, near, a, b, l1, mp.exp(log_l2)), a, b, mp.exp(log_l2))

        unit = np.eye(4)
        centre, up, down = moved(0 * unit[0]), [moved(e) for e in unit], [moved(-e) for e in unit]
        close(value[0], centre, floor=1e-13)
        for i in range(4):
            close(gradient[i, 0], (up[i] - down[i]) / (2 * step), floor=1e-11)
            for j in range(i + 1):
                both = moved(unit[i] + unit[j]) + moved(-unit[i] - unit[j])
                exact = (both - up[i] - down[i] - up[j] - down[j] + 2 * centre) / (2 * step**2)
                close(hessian[[i, j], [j, i], 0], exact, floor=1e-10)


def test_the_normal_law_of_the_r_package_gld():
    law = gk.GLD(0, 1.463551748, 0.134912392, 0.134912590)
    assert_allclose([law.mean(), law.var()], [0, 1], atol=1e-5)


def test_a_variance_that_other_packages_get_wrong():
    assert gk.GLD(0, 1, 0, 0.23).var() == pytest.approx(2.4322564574247187, rel=1e-13)


@pytest.mark.parametrize(
    ("lambdas", "reference"),
    [
        ((0, 1, 0, 0), stats.logistic()),
        ((0, 1, 1, 1), stats.uniform(-1, 2)),
        ((0, 1, 2, 2), stats.uniform(-0.5, 1)),
        ((0, 1, 0.14, 0.14), stats.tukeylambda(0.14)),
        ((0, 1, -0.3, -0.3), stats.tukeylambda(-0.3)),
    ],
)
def test_special_cases_in_scipy(lambdas, reference):
    law, levels = gk.GLD(*lambdas), np.linspace(0.01, 0.99, 15)
    y = reference.ppf(levels)
    assert_allclose(law.ppf(levels), y, atol=1e-12)
    for method in ("cdf", "sf", "pdf", "logpdf"):
        assert_allclose(getattr(law, method)(y), getattr(reference, method)(y), atol=1e-10)
    assert_allclose(law.interval(0.9), reference.interval(0.9))
    assert_allclose([law.var(), law.entropy()], [reference.var(), reference.entropy()], atol=1e-8)
