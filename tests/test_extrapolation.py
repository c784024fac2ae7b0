"""Far outside the runs, results may be infinite, but they are never NaN and numpy stays silent."""

import numpy as np
import pytest
from scipy import stats

import glamkit as gk

pytestmark = pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")

FAR = np.array([[a * size, b * size] for size in (3, 5, 10, 100, 1e4, 1e6) for a in (1, -1) for b in (1, -1)])


@pytest.fixture(scope="module", params=["gld", "log-gld", "normal"])
def fit(request):
    rng = np.random.default_rng(0)
    X = rng.uniform(1, 2, (200, 2))
    y = np.exp(X[:, 0] + 0.3 * X[:, 1] * rng.normal(size=200))
    return gk.fit(X, y, inputs=[stats.uniform(1, 1)] * 2, family=request.param), X, y


@pytest.mark.parametrize("uncertainty", [False, True])
def test_moments_and_scores(fit, uncertainty):
    law = fit[0].predict(FAR, uncertainty)
    assert (law.std() >= 0).all()
    assert (law.expected_excess(1.0) >= 0).all()
    assert gk.metrics.CRPS().score(law, np.ones(len(FAR))) > 1e6


def test_the_overall_law(fit):
    assert gk.analysis.output_distribution(fit[0], inputs=[stats.norm(1.5, 3)] * 2, n=128, rng=0).std() > 1e6


def test_a_check_still_sees_two_modes(fit):
    emulator, X, y = fit
    two_modes = y + 60 * np.random.default_rng(1).integers(2, size=len(y))
    result = gk.analysis.check(emulator, np.vstack([X, [[5, -5]]]), np.append(two_modes, 1))
    assert "bimodal" in str(result)


def test_a_normal_law_far_above_a_threshold_exceeds_it_by_the_gap():
    assert gk.families.NormalFamily().distribution(1e20, 1e-300).expected_excess(0.0) == 1e20
