import numpy as np
import pytest
from scipy import stats
from support.known_emulators import fitted, linear_normal, straight_line

import glamkit as gk
from glamkit.analysis import failure_probability, fragility, output_distribution

TRUTH = linear_normal()  # Y ~ N(0, 1.5²) over all
CORRELATED = linear_normal(correlation=[[1, 0.75], [0.75, 1]])  # Y ~ N(0, 3)


@pytest.mark.parametrize("exact", [0.9, 1e-2, 1e-6])
@pytest.mark.parametrize(("emulator", "sd"), [(TRUTH, 1.5), (CORRELATED, 3**0.5), (linear_normal((3, 4), sd=1e-3), 5)])
def test_known_probabilities(emulator, sd, exact):
    threshold = sd * stats.norm.ppf(exact)
    for result in (
        failure_probability(emulator, threshold, rng=0),
        failure_probability(emulator, above=-threshold, rng=1),
    ):
        assert result.value == pytest.approx(exact, rel=0.06)
        assert abs(result.value - exact) < 5 * result.sampling_error
        assert result.interval[0] < result.value < result.interval[1]


def test_other_inputs_can_be_given():
    result = failure_probability(TRUTH, above=4.0, inputs={"b": stats.norm(0, 0.001), "a": stats.norm(1, 0.5)}, rng=0)
    assert result.value == pytest.approx(stats.norm(1, 1.25**0.5).sf(4), rel=0.01)
    with pytest.warns(gk.GlamkitWarning, match="distribution of a reaches beyond"):
        failure_probability(TRUTH, above=4.0, inputs=[stats.norm(5), stats.norm()], rng=0)


def test_the_interval_covers_at_its_level_and_is_no_wider():
    exact = stats.norm(0, 1.5).cdf(-2.5)
    results = [failure_probability(fitted(TRUTH, 300, seed)[0], below=-2.5, rng=seed, n=256) for seed in range(15)]
    assert sum(result.interval[0] < exact < result.interval[1] for result in results) >= 13
    error = np.sqrt(np.mean([(result.value - exact) ** 2 for result in results]))
    assert np.mean([np.ptp(result.interval) for result in results]) == pytest.approx(2 * 1.96 * error, rel=0.5)


def test_unreached_tails_warn_and_widen_the_interval():
    with pytest.warns(gk.GlamkitWarning, match="300 runs never reached"):
        result = failure_probability(fitted(TRUTH, 300)[0], above=8.0, rng=0, n=256)
    assert result.interval[1] == pytest.approx(stats.beta.ppf(0.975, 1, 300))


def test_a_bounded_support_warns_and_does_not_read_zero():
    rng = np.random.default_rng(0)
    emulator = gk.fit(rng.random(400), rng.beta(3, 3, 400), method=straight_line("gld"))
    assert emulator.predict(0.5).sf(1.5) == 0
    with pytest.warns(gk.GlamkitWarning, match="bounded support|never reached"):
        result = failure_probability(emulator, above=1.5, rng=0, n=256)
    assert 0 < result.value < 1e-3
    assert "bounded support" in result.notes[0]
    assert "x1 is taken from a sample" in result.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"below": 0, "above": 1}, "exactly one"),
        ({"below": np.nan}, "finite number"),
        ({"below": [0, 1]}, "finite number"),
        ({"below": 0, "confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(gk.DataError, match=message):
        failure_probability(TRUTH, **options)


def test_the_overall_distribution():
    law, exact = output_distribution(CORRELATED, rng=0, n=1024), stats.norm(0, 3**0.5)
    y, levels = np.array([[-2.0, 0.5], [1.0, 3.0]]), [0.0, 0.05, 0.7]
    assert law.shape == ()
    for method in ("cdf", "sf", "pdf"):
        assert getattr(law, method)(y) == pytest.approx(getattr(exact, method)(y), abs=2e-3)
    assert law.quantiles(levels) == pytest.approx(exact.ppf(levels), abs=0.02)
    assert law.sf(law.isf(0.01)) == pytest.approx(0.01)
    assert (law.mean(), law.var()) == pytest.approx((0, 3), abs=0.03)
    assert law.superquantile(0.9) == pytest.approx(exact.expect(lb=exact.ppf(0.9)) / 0.1, rel=0.01)
    assert stats.kstest(law.sample(2000, rng=0), exact.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("emulator", "at", "slope", "shift", "variance"),
    [(TRUTH, None, 1, 0, 1.25), (CORRELATED, None, 1.375, 0, 1 + 0.4375 / 4), (CORRELATED, {"b": 2.0}, 1, 1, 1)],
)
def test_fragility_averages_over_the_conditional_law(emulator, at, slope, shift, variance):
    curve = fragility(emulator, "a", above=2.0, at=at, rng=0)
    assert curve.estimate == pytest.approx(stats.norm(slope * curve.values + shift, variance**0.5).sf(2), rel=0.03)
    assert (curve.name, curve.event) == ("a", "P(y > 2)")


def test_the_fragility_band_agrees_with_the_emulators_own():
    emulator = fitted(linear_normal((1.0,)), 300)[0]
    curve = fragility(emulator, above=0.5, values=[-0.5, 1.0], rng=0, confidence=0.9)
    band = emulator.band([-0.5, 1.0], ("exceedance", 0.5))
    assert curve.upper - curve.lower == pytest.approx(band.upper - band.lower, rel=0.25)
    assert ((curve.lower < band.estimate) & (band.estimate < curve.upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Name one of the inputs 'a', 'b'"),
        ({"along": "a", "at": {"a": 0}}, "cannot be fixed"),
        ({"along": 0, "at": [1.0]}, "at must map"),
        ({"along": 0, "values": []}, "values must be"),
    ],
)
def test_a_bad_sweep_is_refused(options, message):
    with pytest.raises(gk.DataError, match=message):
        fragility(TRUTH, above=0.0, **options)


@pytest.mark.parametrize("is_below", [False, True])
def test_the_count_of_failed_runs_shows_a_wrong_shape(is_below, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.random((1000, 1))
    with pytest.warns(gk.GlamkitWarning):
        emulator = gk.fit(X, X[:, 0] + rng.exponential(size=1000), inputs=[stats.uniform()], family="normal")
    gk.save(emulator, tmp_path / "model.h5")
    above = np.exp(-1.5) * (np.e - 1)
    exact, event = (1 - above, {"below": 1.5}) if is_below else (above, {"above": 1.5})
    with pytest.warns(gk.GlamkitWarning, match="Of 1,000 runs, .* passed the threshold"):
        result = failure_probability(gk.load(tmp_path / "model.h5"), **event, rng=0)
    assert abs(result.value - exact) > 0.08
    assert result.interval[0] < exact < result.interval[1]


def test_keeping_few_of_many_runs_does_not_widen_the_interval():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((50, 1)), 200, axis=0)
    y = X[:, 0] + rng.normal(size=len(X))
    order = np.argsort(y)  # the first run at each site is then its lowest
    emulator = gk.fit(X[order], y[order], inputs=[stats.uniform()], family="normal")
    result = failure_probability(emulator, below=0.5, rng=0)
    assert result.interval == pytest.approx((0.5, 0.5), abs=0.02)
