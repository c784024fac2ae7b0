"""Discrete laws, against scipy and numpy."""

import numpy as np
from scipy import stats

from glamkit.core.distributions.empirical import Empirical


def test_a_table_of_probabilities_is_that_discrete_law():
    counts, truth = np.arange(-3.0, 45), stats.binom(40, [0.1, 0.5])
    law = Empirical(np.tile(counts, (2, 1)), truth.pmf(counts[:, None]).T, window=1.0)
    y, q = np.array([-5, 0, 3, 3.2, 20, 38, 40, 50])[:, None], np.array([1e-10, 0.01, 0.3, 0.9, 1])[:, None]
    np.testing.assert_allclose(law.cdf(y), truth.cdf(y), rtol=1e-10)
    np.testing.assert_allclose(law.sf(y), truth.sf(y), rtol=1e-10)
    np.testing.assert_allclose(law.pdf(y), truth.pmf(np.rint(y)), rtol=1e-9)
    np.testing.assert_array_equal(law.ppf(q[:-1]), truth.ppf(q[:-1]))
    np.testing.assert_array_equal(law.isf(q[:-1]), truth.isf(q[:-1]))
    np.testing.assert_array_equal(law.support(), [[0, 0], [40, 40]])
    np.testing.assert_allclose([law.mean(), law.var()], truth.stats())
    np.testing.assert_allclose(law[1].expected_excess(18.5), stats.binom(40, 0.5).expect(lambda k: k - 18.5, lb=19))


def test_replications_and_their_rows():
    runs = np.random.default_rng(0).normal([0, 5, 9], size=(20_000, 3))
    law, levels = Empirical.of_replications(runs), [0, 0.123, 0.5, 1]
    np.testing.assert_array_equal(law.quantiles(levels), np.quantile(runs, levels, axis=0, method="inverted_cdf").T)
    np.testing.assert_allclose(law[[2, 0]].var(), runs.var(axis=0)[[2, 0]])
    np.testing.assert_allclose(law[1].pdf([4, 5]), stats.norm.pdf([-1, 0]), rtol=0.05)
    assert law[1].cdf(5.0) == np.mean(runs[:, 1] <= 5)
    assert np.isnan([law[0].cdf(np.nan), law[0].ppf(1.5)]).all()
