"""Laws with bounds, steps, warps and free forms, against scipy, plain sums and fine grids of levels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import glamkit as gk
from glamkit.compat.free_form import KNOT_LEVELS, FreeForm
from glamkit.core import Mixture
from glamkit.core.distributions.mixture import mixture_of
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.distributions.warped import Warped, knees_of
from glamkit.warps import Log, Logit, Sqrt

LEVELS = np.array([1e-4, 0.03, 0.31, 0.52, 0.9, 0.9999])
COUNTS = Observation(lower=0, step=1.0)


def kneed(latent, warp):
    return Warped(latent, warp, knees_of(latent, warp, (-np.inf, np.inf)))


def curves(base, location, scale):
    return FreeForm(np.array([base, 0 * base]), np.array(np.broadcast_arrays(location, scale, 0.0, 0.0)))


def tabulated(latent, seen, count=20_000):
    """The outputs and their masses, straight from the latent cdf."""
    values = seen.lower + seen.step * np.arange(int(min(count, (seen.upper - seen.lower) / seen.step + 1.5)))
    return values, -np.diff(np.r_[1, latent.sf(values[:-1] + seen.step / 2), 0])


LATENTS = {
    "narrow": gk.GLD(3.2, 4, 0.1, 0.1),
    "middling": gk.GLD(20, 0.25, 0.13, 0),
    "wide": gk.GLD(60, 0.02, 0.2, 0.05),
    "log": kneed(gk.GLD(2.5, 2, 0.1, 0.05), Log(origin=-0.5)),
    "sqrt": kneed(gk.GLD(5, 1, 0.1, -0.05), Sqrt()),
    "free-form": curves(special.ndtri(KNOT_LEVELS), 14.0, 9.0),
    "mixture": Mixture([gk.GLD(2, 1, 0.1, 0.1), Warped(as_distribution(stats.norm(4, 0.4)), Log())], [2, 1]),
}
STEPPED = {
    **{name: (Observed(latent, COUNTS), *tabulated(latent, COUNTS)) for name, latent in LATENTS.items()},
    **{
        f"capped {name}": (Observed(LATENTS[name], seen), *tabulated(LATENTS[name], seen))
        for name, seen in (("wide", Observation(0.25, 80.25, 0.5, 0.25)), ("narrow", Observation(3, 4, 1.0)))
    },
    **{
        law.dist.name: (as_distribution(law), np.arange(2000), law.pmf(np.arange(2000)))
        for law in (stats.poisson(3), stats.nbinom(2, 0.05), stats.binom(12, 0.7))
    },
    "mixed counts": (
        mixture_of([as_distribution(stats.poisson(mean)) for mean in (2, 90)], [0.5, 0.5]),
        np.arange(300),
        stats.poisson([[2], [90]]).pmf(np.arange(300)).mean(axis=0),
    ),
    "a user's mixture": (
        Mixture([stats.poisson(2), stats.binom(9, 0.5, loc=-4), stats.poisson(30)], [1, 1, 1]),
        k := np.arange(-4, 200),
        (stats.poisson(2).pmf(k) + stats.binom(9, 0.5, loc=-4).pmf(k) + stats.poisson(30).pmf(k)) / 3,
    ),
}
every_stepped = pytest.mark.parametrize(("law", "values", "masses"), STEPPED.values(), ids=STEPPED)


@every_stepped
def test_stepped_laws_follow_scipy(law, values, masses):
    below, likely = np.cumsum(masses), values[masses > 1e-6]
    assert_allclose([law.pmf(likely), law.pdf(likely)], [masses[masses > 1e-6]] * 2, rtol=1e-8)
    for y in (likely, likely + 0.2):
        assert_allclose([law.cdf(y), 1 - law.sf(y)], [below[masses > 1e-6]] * 2, atol=1e-12)
    assert_array_equal(law.pdf(likely + 0.2), 0)
    assert_array_equal([law.ppf(LEVELS), law.isf(1 - LEVELS)], [values[np.searchsorted(below, LEVELS)]] * 2)
    assert_array_equal([law.ppf(law.cdf(likely)), law.isf(law.sf(likely))], [likely] * 2)
    draws = law.sample(2000, rng=0)
    assert np.isin(draws, values).all()
    assert np.abs(np.mean(draws[:, None] <= likely, axis=0) - law.cdf(likely)).max() < 0.04


@every_stepped
def test_expectations_of_stepped_laws(law, values, masses):
    mean = masses @ values
    sd = np.sqrt(masses @ (values - mean) ** 2)
    assert_allclose([law.mean(), law.std(), law.expect(lambda y: y)], [mean, sd, mean], rtol=0, atol=2e-5 * sd)
    assert law.entropy() == pytest.approx(stats.entropy(masses), abs=2e-4)
    thresholds = np.r_[-7, mean, law.ppf(LEVELS)]
    excess = np.maximum(values - thresholds[:, None], 0) @ masses
    assert_allclose(law.expected_excess(thresholds), excess, rtol=0, atol=2e-5 * sd)
    assert_allclose(law.superquantile(LEVELS), thresholds[2:] + excess[2:] / (1 - LEVELS), rtol=1e-3)
    inside = (values > thresholds[3]) & (values <= thresholds[6])
    assert law.expect(np.ones_like, thresholds[3], thresholds[6]) == pytest.approx(masses[inside].sum(), abs=1e-5)


def test_a_clipped_normal_law():
    normal, inner = stats.norm(0.5, 1), stats.truncnorm(-0.5, 1.5, 0.5, 1)
    law, low, high = Observed(as_distribution(normal), Observation(0, 2)), normal.cdf(0), normal.sf(2)
    rest = 1 - low - high
    assert_allclose(law.pdf([-1, 0, 1, 2, 3]), [0, low, normal.pdf(1), high, 0])
    assert_allclose(law.pmf([-1, 0, 1, 2, 3]), [0, low, 0, high, 0])
    assert_allclose(law.cdf([-1e-9, 0, 1, 2]), [0, low, normal.cdf(1), 1])
    assert_array_equal(law.ppf([0, low, 0.5, 0.99, 1]), [0, 0, 0.5, 2, 2])
    mean = rest * inner.mean() + 2 * high
    assert_allclose([law.mean(), law.var()], [mean, rest * inner.moment(2) + 4 * high - mean**2], rtol=1e-5)
    assert_allclose(law.expected_excess([-1, 0, 2]), [mean + 1, mean, 0], rtol=1e-5)
    assert law.entropy() == pytest.approx(stats.entropy([low, rest, high]) + rest * inner.entropy(), rel=1e-5)


CONTINUOUS = {
    **{name: LATENTS[name] for name in ("log", "sqrt", "free-form")},
    "heavy log": kneed(gk.GLD(0, 2, 0.1, -0.15), Log()),
    "mirrored log": kneed(gk.GLD(0, 2, -0.1, 0.1), Log(origin=3, mirrored=True)),
    "logit": kneed(gk.GLD(1, 1, 0, 0), Logit(lower=-1, upper=3)),
    "jump": kneed(curves(special.ndtri(KNOT_LEVELS) + 5 * (KNOT_LEVELS > 0.9), 0.0, 0.3), Log()),
}


@pytest.mark.parametrize("law", CONTINUOUS.values(), ids=CONTINUOUS)
def test_warped_and_free_form_laws_agree_with_their_quantiles(law):
    y, step = law.ppf(LEVELS), 1e-5 * np.minimum(LEVELS, 1 - LEVELS)
    assert_allclose([law.cdf(y), 1 - law.sf(y)], [LEVELS] * 2, rtol=1e-8)
    assert_allclose(law.pdf(y), 2 * step / (law.ppf(LEVELS + step) - law.ppf(LEVELS - step)), rtol=1e-4)
    t = np.linspace(-60, 60, 240_001)
    grid = np.where(t < 0, law.ppf(special.expit(t)), law.isf(special.expit(-t)))
    weights = special.softmax(-2 * np.logaddexp(t / 2, -t / 2))
    for seen, values in ((law, grid), (Observed(law, Observation(lower=y[2])), np.maximum(grid, y[2]))):
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        found = [seen.mean(), seen.std(), seen.expected_excess(y[4])]
        assert_allclose(found, [mean, sd, weights @ np.maximum(values - y[4], 0)], rtol=0, atol=5e-5 * sd)


def test_a_straight_curve_is_logistic():
    law, truth = curves(special.logit(KNOT_LEVELS), 1.0, 2.0), stats.logistic(1, 2)
    y = truth.ppf([1e-12, *LEVELS])
    assert_allclose([law.cdf(y), law.sf(y), law.pdf(y)], [truth.cdf(y), truth.sf(y), truth.pdf(y)], rtol=1e-4)
    assert_allclose([law.mean(), law.var(), law.entropy()], [1, truth.var(), truth.entropy()], rtol=1e-5)


def test_moments_that_lie_far_out_or_do_not_exist():
    clipped = Observed(gk.GLD(0, 1, 0, [-0.6, -1.2]), Observation(lower=0))
    assert_array_equal([np.isinf(clipped.mean()), np.isinf(clipped.var())], [[False, True], [True, True]])
    lognormal = Observed(Warped(as_distribution(stats.norm(0, 3)), Log()), Observation(lower=0))
    assert lognormal.var() == pytest.approx(stats.lognorm(3).var(), rel=1e-5)


def test_a_mixture_of_masses_and_densities():
    clipped = Observed(as_distribution(stats.norm()), Observation(lower=0))
    for law in (Mixture([clipped, stats.norm()], [1, 1]), mixture_of([clipped, as_distribution(stats.norm())], [1, 1])):
        assert_array_equal([law.ppf([0.26, 0.4, 0.5]), law.isf([0.74, 0.6, 0.5])], 0)
        assert_allclose(law.ppf([0.1, 0.9]), stats.norm.ppf([0.2, 0.9]))
        assert_allclose(law.pdf([0, 1]), [0.25, stats.norm.pdf(1)])


ROWS = np.array([0.5, 4.0, 70.0])
ARRAYS = {
    "rounded": Observed(kneed(gk.GLD(np.log(ROWS), 3, 0.1, 0), Log()), COUNTS),
    "bounded": Observed(Mixture([gk.GLD(ROWS, 1, 0, 0), stats.norm(ROWS, 2)], [1, 2]), Observation(0, 70)),
    "free-form": curves(special.ndtri(KNOT_LEVELS), ROWS, 2.0),
    "discrete": as_distribution(stats.poisson(ROWS)),
}


@pytest.mark.parametrize("law", ARRAYS.values(), ids=ARRAYS)
def test_arrays_of_laws(law):
    for method, *at in ["mean"], ["std"], ["entropy"], ["quantiles", LEVELS], ["expected_excess", 3], ["pmf", 0]:
        assert_allclose(getattr(law, method)(*at), [getattr(row, method)(*at) for row in law], rtol=2e-5, atol=2e-5)
    many = np.arange(1500) % 3
    assert_allclose(law[many].expected_excess(ROWS[many]), law.expected_excess(ROWS)[many])
    assert_allclose(law[many].var(), law.var()[many])
    assert (law[:0].mean().shape, law.sample(2, rng=0).shape) == ((0,), (2, 3))
    odd = np.array([-np.inf, np.inf, np.nan])
    assert_array_equal([law.cdf(odd), law.sf(odd)], [[0, 1, np.nan], [1, 0, np.nan]])
    assert_array_equal([law.pdf(odd), law.pmf(odd)], [[0, 0, np.nan]] * 2)
    assert_array_equal(law.expected_excess(odd), [np.inf, 0, np.nan])
    assert np.isnan([law.ppf([-0.1, 1.1, np.nan]), law.isf([-0.1, 1.1, np.nan])]).all()
    for method in ("cdf", "sf", "ppf", "isf", "pmf", "logpdf", "expected_excess"):
        with pytest.raises(gk.DataError, match="do not broadcast"):
            getattr(law, method)([0.1, 0.2])


SHAPES = st.floats(-0.3, 1.5)
GLDS = st.builds(gk.GLD, st.floats(-5, 5), st.floats(0.1, 10), SHAPES, SHAPES)


@given(st.lists(GLDS, min_size=2, max_size=4), st.floats(1e-9, 0.999))
def test_a_quantile_of_a_mixture_is_where_its_cdf_passes_the_level(components, q):
    law = Mixture(components, np.arange(1, len(components) + 1))
    y = law.ppf(q)
    margin = 1e-9 * (1 + abs(y))
    assert law.cdf(y - margin) <= q * (1 + 1e-8)
    assert law.cdf(y + margin) >= q * (1 - 1e-8)


@given(GLDS, st.sampled_from([0.1, 0.25, 3.0]), st.floats(1e-6, 0.999))
def test_a_stepped_quantile_is_the_least_value_that_reaches_the_level(latent, step, q):
    law = Observed(latent, Observation(step=step))
    y = law.ppf(q)
    assert law.cdf(y - step / 2) < q <= law.cdf(y) * (1 + 1e-8)
    assert law.pmf(y) == pytest.approx(law.cdf(y) - law.cdf(y - step / 2), abs=1e-12)


def test_a_plugins_laws_get_the_bounds_and_step_that_the_runs_show():
    class Clipping(gk.core.Method):
        def fit(self, runs, rng):
            return gk.core.as_observed(stats.norm([1.0], 2), runs)

    rng = np.random.default_rng(0)
    x, latent = rng.random(300), rng.normal(1, 2, 300)
    counts = gk.fit(x, np.maximum(latent.round(), 0), method=Clipping())
    assert_allclose(
        counts.pmf(np.c_[[-1, 0, 1, 1.5]])[:, 0], [0, *np.diff(stats.norm.cdf([-np.inf, 0.5, 1.5], 1, 2)), 0]
    )
    assert_allclose(gk.fit(x, latent, method=Clipping()).pdf(-3.3), stats.norm.pdf(-3.3, 1, 2))
