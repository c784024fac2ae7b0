import numpy as np
import pytest
from scipy import stats

from glamkit.benchmarks import calibration


def test_the_quadrature_gives_a_conjugate_posterior():
    problem = calibration.Problem({"rate": stats.gamma(2)}, {}, lambda rate, hours: stats.poisson(rate * hours))
    ((edges, mass),) = calibration.exact_posterior(problem, np.full(50, 3), {"hours": np.full(50, 2)})
    assert np.cumsum(mass) == pytest.approx(stats.gamma(152, scale=1 / 101).cdf(edges[1:]), abs=1e-3)
