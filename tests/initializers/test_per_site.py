import numpy as np
from numpy.testing import assert_allclose
from support.regression_data import legendre_data

import glamkit as gk
from glamkit.initializers.per_site import fit_sites


def test_normal_sites_get_their_sample_moments():
    y = np.random.default_rng(0).gamma(2, size=(5, 30))
    data = legendre_data(np.repeat(np.linspace(-1, 1, 5), 30)[:, None], y.ravel())
    assert_allclose(fit_sites(data, gk.families.NormalFamily()), [y.mean(axis=1), np.log(y.std(axis=1))], atol=1e-6)


def test_the_start_alone_recovers_shapes_that_vary():
    x = np.append(np.repeat(np.linspace(-1, 1, 12), 1500), 0.5)  # the last site is too thin to use
    true = np.array([x, 0.3 * x, 0.15 + 0.15 * x, -0.1 + 0 * x])
    family = gk.families.GLDFamily()
    data = legendre_data(x[:, None], family.law(true).sample(rng=0)[0])
    start = gk.initializers.PerSite().initialize(data, family, gk.selectors.AOLS())
    assert_allclose([data.values(expansion) for expansion in start], true, atol=0.06)
