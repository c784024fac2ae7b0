"""The predicted law and the likelihood, against closed forms, quadrature and finite differences."""

import numpy as np
import pytest
from glamkit_spce.latent import Latent
from glamkit_spce.law import ChaosLaw
from glamkit_spce.likelihood import Design, Posterior
from glamkit_spce.newton import improved
from scipy import integrate, special, stats

import glamkit as gk

LEVELS = np.array([1e-200, 1e-30, 1e-6, 0.01, 0.3, 0.5, 0.8, 0.999])


def law_of(name, series, noise):
    series = np.array(series, float)
    latent = Latent.named(name).up_to(series.shape[-1] - 1)
    return ChaosLaw(latent, series, np.full((*series.shape[:-1], 1, 1), noise**2))


def polynomial(name, series, z):
    k = np.arange(len(series))
    if name == "normal":
        return special.eval_hermitenorm(k, z) / np.sqrt(special.factorial(k)) @ series
    return special.eval_legendre(k, z) * np.sqrt(2 * k + 1) @ series


def test_a_line_in_a_normal_latent_is_normal():
    law, exact, y = law_of("normal", [3, 0.8], 0.6), stats.norm(3, 1), np.linspace(0, 6, 13)
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(y) == pytest.approx(getattr(exact, name)(y), abs=1e-6)
    assert law.ppf(LEVELS[3:]) == pytest.approx(exact.ppf(LEVELS[3:]), abs=1e-3)
    assert (law.mean(), law.var(), law.entropy()) == pytest.approx((3, 1, exact.entropy()), abs=1e-4)
    assert law.superquantile(0.9) == pytest.approx(3 + stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1, abs=1e-4)


@pytest.mark.parametrize(("name", "latent"), [("normal", stats.norm()), ("uniform", stats.uniform(-1, 2))])
def test_a_cubic_agrees_with_quadrature_over_the_latent(name, latent):
    series = np.array([1, 1, 0.3, -0.15])
    law, ends = law_of(name, series, 0.3), latent.interval(1 - 1e-15)
    for y in (-0.5, 1.0, 2.5):
        for function, of_noise in ((law.cdf, special.ndtr), (law.pdf, lambda u: np.exp(-u * u / 2) / 0.3 / 2.5066283)):

            def integrand(z, y=y, of_noise=of_noise):
                return of_noise((y - polynomial(name, series, z)) / 0.3) * latent.pdf(z)

            assert function(y) == pytest.approx(integrate.quad(integrand, *ends, epsabs=1e-7)[0], abs=1e-4)
    assert (law.mean(), law.var()) == pytest.approx((1, series[1:] @ series[1:] + 0.09), abs=1e-3)


@pytest.fixture(params=["smooth", "with gaps", "uncertain"])
def laws(request):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(5, 6)) * 0.5 ** np.arange(6)
    if request.param == "uncertain":
        roots = 0.1 * rng.normal(size=(5, 6, 6))
        return ChaosLaw(Latent.named("uniform").up_to(5), series, roots @ roots.transpose(0, 2, 1) + 0.01 * np.eye(6))
    return law_of("normal", series, 0.5 if request.param == "smooth" else 0.01)


@pytest.mark.parametrize("levels", [LEVELS, np.append(LEVELS, np.linspace(0.001, 0.999, 200))], ids=["few", "many"])
def test_quantiles_invert_both_tails(laws, levels):
    q = np.tile(levels[:, None], len(laws))
    assert laws.cdf(laws.ppf(q)) == pytest.approx(q, rel=1e-8, abs=0)
    assert laws.sf(laws.isf(q)) == pytest.approx(q, rel=1e-8, abs=0)


def test_the_density_is_the_slope_of_the_cdf_and_the_excess_has_the_slope_of_the_sf(laws):
    y, step = laws.ppf(LEVELS[3:, None]), 1e-6
    assert (laws.cdf(y + step) - laws.cdf(y - step)) / (2 * step) == pytest.approx(laws.pdf(y), rel=1e-5, abs=1e-9)
    slope = (laws.expected_excess(y - step) - laws.expected_excess(y + step)) / (2 * step)
    assert slope == pytest.approx(laws.sf(y), abs=1e-7)


def test_moments_and_samples_follow_the_density(laws):
    law = laws[1]
    y = np.linspace(law.ppf(1e-14), law.isf(1e-14), 30_001)
    masses = law.pdf(y) * (y[1] - y[0])
    assert (masses.sum(), masses @ y, masses @ (y - law.mean()) ** 2) == pytest.approx((1, law.mean(), law.var()))
    assert stats.kstest(laws.cdf(laws.sample(1000, rng=0)).ravel(), "uniform").pvalue > 0.01


def test_ends_and_shapes(laws):
    assert np.array_equal(laws[0].ppf([0, 1, -0.1, 2, np.nan]), [-np.inf, np.inf, *[np.nan] * 3], equal_nan=True)
    ends = [-np.inf, np.inf, np.nan]
    for name, wanted in {"cdf": [0, 1], "sf": [1, 0], "pdf": [0, 0], "expected_excess": [np.inf, 0]}.items():
        assert np.array_equal(getattr(laws[0], name)(ends), [*wanted, np.nan], equal_nan=True)
    y = np.linspace(-1, 1, 3)
    assert laws[:, None].cdf(y) == pytest.approx(laws.cdf(y[:, None]).T)
    assert laws[[3, 0]].median() == pytest.approx([laws[3].median(), laws[0].median()])
    assert laws[:0].quantiles([0.1, 0.9]).shape == (0, 2)
    with pytest.raises(gk.DataError, match="broadcast"):
        laws.cdf(y)


@pytest.fixture
def posterior():
    rng = np.random.default_rng(0)
    orders, latent = np.array([0, 0, 1, 1, 2, 3]), Latent.named("normal").up_to(3)
    design = Design(rng.normal(size=(6, 40)), orders, latent, rng.normal(size=40), rng.uniform(0.5, 2, 40))
    return Posterior(design, 0.4, rng.normal(size=6), rng.random(6))


def test_the_likelihood_is_that_of_the_predicted_law(posterior):
    design, x = posterior.design, posterior.centres
    series = np.column_stack([(x * (design.orders == k)) @ design.values for k in range(4)])
    assert posterior.value(x) == pytest.approx(-design.weights @ law_of("normal", series, 0.4).logpdf(design.y))


def test_derivatives_agree_with_finite_differences(posterior):
    x, steps = np.linspace(-0.5, 0.5, 6), 1e-6 * np.eye(6)
    _, gradient, hessian = posterior.derivatives(x)
    assert gradient == pytest.approx([(posterior.value(x + h) - posterior.value(x - h)) / 2e-6 for h in steps])
    bends = [(posterior.derivatives(x + h)[1] - posterior.derivatives(x - h)[1]) / 2e-6 for h in steps]
    assert hessian == pytest.approx(np.array(bends), abs=1e-5)


def test_damped_steps_end_near_an_optimum(posterior):
    near = improved(posterior, np.linspace(-0.5, 0.5, 6))
    assert posterior.value(near) - gk.optimizers.TrustRegion().minimize(posterior, near, None).value < 0.2
