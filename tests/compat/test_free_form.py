import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from glamkit.compat.free_form import KNOT_LEVELS, FreeFormFamily

RNG = np.random.default_rng(0)
TWO_MODES = RNG.normal(size=4000) + 6 * (RNG.random(4000) < 0.3)


def family_of(residuals):
    """The family whose base has this sample's law, and the scale that gives the sample back."""
    scale = np.abs(residuals - np.roll(residuals, 1)).mean()
    return FreeFormFamily(base=(np.quantile(residuals, KNOT_LEVELS) / scale).tolist(), cushion=0.3), scale


def test_the_derivatives_match_differences():
    family = family_of(TWO_MODES)[0]
    predictors, y = RNG.normal(size=(8, 6)) * [[1], [0.5], [1], *[[0.05]] * 5], RNG.normal(size=6)
    _, gradient, hessian = family.derivatives(y, predictors)
    for j, step in enumerate(1e-6 * np.eye(8)[:, :, None]):
        up, down = family.derivatives(y, predictors + step), family.derivatives(y, predictors - step)
        assert_allclose(gradient[j], (up[0] - down[0]) / 2e-6, atol=1e-7)
        assert_allclose(hessian[j], (up[1] - down[1]) / 2e-6, atol=1e-6)


def test_the_loss_is_the_scaled_crps_of_its_law():
    family = family_of(TWO_MODES)[0]
    predictors = np.array([0.2, 0.4, -0.8, 0, 0, 0, 0, 0])[:, None]
    first, second = family.law(predictors).sample(200_000, rng=0).reshape(2, -1)
    width = np.abs(first - second).mean() + 0.3
    exact = (np.abs(first - 1.5).mean() + 0.3) / width + np.log(width) / 2
    assert_allclose(-family.log_density(np.array([1.5]), predictors), exact, rtol=0.02)


def test_a_tilt_moves_probability_between_the_modes():
    family, scale = family_of(RNG.normal(size=20_000) + 10 * (RNG.random(20_000) > special.expit(1)))
    at = np.array([-2.0, 0, 2])
    law = family.distribution(0.0, scale, at, *[0.0] * 5)
    assert_allclose(law.cdf(5), special.expit(at + 1), atol=0.02)
    assert_allclose(law.mean(), law.sample(100_000, rng=0).mean(axis=0), atol=0.05)
