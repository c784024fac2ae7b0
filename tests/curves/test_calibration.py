import numpy as np
import pytest
from scipy import stats
from support.curve_runs import TIMES, WALK, decay, decay_emulator, walk, walk_emulator

import glamkit as gk
from glamkit.analysis import calibrate

pytestmark = pytest.mark.slow


def assert_like(samples, grid, log_likelihoods, widest=1.5):
    weights = np.exp(log_likelihoods - log_likelihoods.max())
    mean = np.average(grid, weights=weights)
    deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert 0.85 < samples.std() / deviation < widest
    assert abs(samples.mean() - mean) < 0.7 * deviation


@pytest.mark.parametrize(("count", "every", "noise"), [(1, 1, 0), (3, 1, 0), (1, 3, 0), (1, 1, 1.0), (1, 2, 0.5)])
@pytest.mark.slow
def test_the_posterior_of_a_walk_is_the_exact_one(count, every, noise):
    rng, seen = np.random.default_rng(count), slice(every, None, every)
    observed = rng.normal(walk(np.tile([0.2, 1.0], (count, 1)), rng), noise)[:, seen]
    posterior = calibrate(walk_emulator(), gk.Curves(observed, TIMES[seen]), noise=noise, rng=0, n=1500)
    times, grid = TIMES[seen], WALK.sample(1024, design="sobol", rng=0)
    covariances = (spread**2 * np.minimum.outer(times, times) + noise**2 * np.eye(len(times)) for spread in grid[:, 1])
    laws = (
        stats.multivariate_normal(10 + drift * times, own) for drift, own in zip(grid[:, 0], covariances, strict=True)
    )
    exact = np.array([np.sum(law.logpdf(observed)) for law in laws])
    for samples, values in zip(posterior.samples.values(), grid.T, strict=True):
        assert_like(samples, values, exact)


@pytest.mark.parametrize("noise", [0, 0.5])
def test_smooth_curves_with_gaps_under_known_conditions(noise):
    """Each curve shows its own rate almost exactly, and those are lognormal about the input."""
    rng, rooms = np.random.default_rng(0), ["cold", "warm", "warm"]
    curves = decay(np.array([[0.11, room] for room in rooms], object), rng)
    ends = np.array([10, 25, 25])
    rates = -np.log((curves[:, -1] - ends) / (95 - ends)) / TIMES[-1]
    observed = np.where(np.arange(13) % 4 == 1, np.nan, rng.normal(curves, noise))
    posterior = calibrate(decay_emulator(), observed, at={"room": rooms}, noise=noise, rng=0, n=200)
    grid = np.linspace(0.05, 0.2, 500)
    exact = stats.norm.logpdf(np.log(rates / grid[:, None]), scale=0.2).sum(axis=1)
    assert_like(posterior.samples["rate"], grid, exact, widest=2)


@pytest.mark.parametrize("emulator", [walk_emulator, decay_emulator])
def test_a_curve_that_no_input_explains_warns(emulator):
    with pytest.warns(gk.GlamkitWarning) as seen:
        calibrate(emulator(), 30 + 20 * (-1) ** np.arange(13), rng=0, n=100)
    assert "unexplained-observations" in [warning.message.diagnostic.code for warning in seen]


@pytest.mark.parametrize(
    ("observed", "noise", "message"),
    [
        (np.ones(5), None, "each of the 13 times"),
        (np.full(13, np.nan), None, "has no value"),
        (np.full(13, np.inf), None, "No run can give the value inf"),
        (np.ones(13), [1, 2], "one for each time"),
        (gk.Curves([[1, 2]], [1, 2]), None, "no value at the time 1"),
    ],
)
def test_wrong_observations_are_refused(observed, noise, message):
    with pytest.raises(gk.DataError, match=message):
        calibrate(walk_emulator(), observed, noise=noise)
