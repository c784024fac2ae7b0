"""Overall answers of an emulator that is too narrow for its runs, and whose held-out predictions show it."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glamkit as gk
from glamkit.analysis import failure_probability, fragility, output_distribution, sobol
from glamkit.core.support.errors import muted

INPUTS = {"x": stats.norm()}
TRUTH = stats.norm(0, np.hypot(1, 1.5))  # of x + 1.5 z, where the emulator has x + z
RNG = np.random.default_rng(0)
X, Z = RNG.normal(size=(2, 3000))


def too_narrow(see=lambda y: y, stop=np.inf):
    """An emulator of x + z, whose kept runs are those of x + 1.5 z, perhaps stopped early."""
    emulator = gk.fit(X, see(X + Z), inputs=INPUTS)
    held_out = emulator.record.held_out
    y = see(X + 1.5 * Z)[held_out.outcomes.rows]
    outcomes = attrs.evolve(held_out.outcomes, outputs=np.minimum(y, stop), sides=(y > stop).astype(int))
    held_out = attrs.evolve(held_out, outcomes=outcomes)
    return attrs.evolve(emulator, record=attrs.evolve(emulator.record, held_out=held_out))


@pytest.fixture(scope="module")
def emulator():
    return too_narrow()


@pytest.mark.parametrize("event", [{"above": 3.0}, {"below": -3.0}])
def test_a_probability_is_corrected_and_its_interval_covers(emulator, event):
    # By chance, these runs pass -3 less often than the truth by two standard errors.
    result = failure_probability(emulator, **event, rng=0, n=512, confidence=0.99)
    assert result.value == pytest.approx(TRUTH.sf(3), rel=0.2)  # uncorrected, it is a third of that
    assert result.interval[0] < TRUTH.sf(3) < result.interval[1] < 2 * result.interval[0]
    assert result.notes[0].code == "corrected-count"


def test_other_inputs_get_the_same_shift_with_a_warning(emulator):
    with pytest.warns(gk.GlamkitWarning, match="off alike at all inputs"):
        result = failure_probability(emulator, above=3.0, at={"x": 1.0}, rng=0)
    assert result.value == pytest.approx(stats.norm(1, 1.5).sf(3), rel=0.35)  # uncorrected, a quarter


def test_a_fragility_curve_averages_to_the_corrected_probability(emulator):
    values = stats.norm.ppf((np.arange(200) + 0.5) / 200)
    curve = fragility(emulator, above=3.0, values=values, rng=0)
    assert curve.estimate.mean() == pytest.approx(TRUTH.sf(3), rel=0.2)
    assert (np.diff(curve.estimate) > 0).all()


def test_the_variances_of_sobol_indices(emulator):
    indices = sobol(emulator, n=1024, rng=0)
    assert indices.noise_share == pytest.approx(2.25 / 3.25, abs=0.03)  # uncorrected, a half
    assert indices.classical[0] == pytest.approx(1 / 3.25, abs=0.03)


def test_the_overall_law_is_corrected_and_agrees_with_itself(emulator):
    law, levels = output_distribution(emulator, rng=0, n=512), np.array([0.01, 0.2, 0.5, 0.9])
    assert law.std() == pytest.approx(TRUTH.std(), rel=0.05)  # uncorrected, 22 % less
    assert_allclose(law.ppf(levels), TRUTH.ppf(levels), atol=0.3)  # uncorrected, the first is off by 0.9
    assert_allclose([law.cdf(law.ppf(levels)), law.sf(law.isf(levels))], [levels, levels], rtol=1e-7)
    grid = np.linspace(-12, 12, 2401)
    masses = law.pdf(grid) * 0.01
    exact = 1, law.mean(), law.var() + law.mean() ** 2, law.expected_excess(1.0)
    assert_allclose(
        [masses.sum(), masses @ grid, masses @ grid**2, masses @ np.maximum(grid - 1, 0)], exact, atol=0.015
    )
    assert stats.kstest(law.sample(2000, rng=0), law.cdf).pvalue > 0.01


def test_the_overall_law_of_a_count_stays_on_its_steps():
    law = output_distribution(too_narrow(lambda y: np.maximum(np.round(y), 0)), rng=0, n=512)
    counts = np.arange(20.0)
    masses = law.pmf(counts)
    assert_allclose(masses, np.diff(TRUTH.cdf(counts + 0.5), prepend=0), atol=0.02)
    assert_allclose([masses.sum(), masses @ counts], [1, law.mean()], atol=2e-3)
    assert set(law.sample(100, rng=0)) | set(law.quantiles([0.1, 0.8, 0.99])) <= set(counts)


def test_runs_that_were_stopped_short_of_the_threshold_are_not_counted_as_safe():
    stop = np.where(np.arange(len(X)) % 2, np.inf, -10.0)  # half of the runs tell nothing
    assert 0.025 < failure_probability(too_narrow(stop=stop), above=3.0, rng=0, n=512).value < TRUTH.sf(3)


def test_an_event_that_no_run_reached_keeps_a_chance_at_every_point():
    x = np.random.default_rng(0).random(300)
    emulator = gk.fit(x, 3 * x + 0.3 * Z[:300], inputs={"x": stats.uniform()})
    predictive = emulator.predict([0.1, 0.5], uncertainty=True).sf(4.2)
    assert_allclose(fragility(emulator, above=4.2, values=[0.1, 0.5], rng=0).estimate, predictive, rtol=0.5)
    with pytest.warns(gk.GlamkitWarning, match="never reached|bounded support"):
        assert failure_probability(emulator, above=4.2, at={"x": 0.5}, rng=0).value == pytest.approx(predictive[1], 0.5)


def test_gross_outliers_count_as_failures_but_not_in_the_variance():
    with pytest.warns(gk.GlamkitWarning, match="far from all other runs"):
        emulator = gk.fit(X[:300], np.r_[400, 450, (X + Z)[2:300]], inputs=INPUTS)
    assert sobol(emulator, n=1024, rng=0).noise_share == pytest.approx(0.5, abs=0.15)
    with muted():
        lower, upper = (result := failure_probability(emulator, above=10, rng=0, n=256)).interval
    assert lower < 2 / 300 < upper
    assert result.value > 1 / 600
