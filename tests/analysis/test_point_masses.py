"""Checks and analyses of outputs with bounds, steps and censoring."""

from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import integrate, stats
from support.known_emulators import fitted, linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit.analysis import (
    bootstrap,
    check,
    cross_validate,
    failure_probability,
    fragility,
    output_distribution,
    sobol,
)
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed

LATENT = linear_normal()
OVERALL = stats.norm(0, 1.5)  # of the latent output
DATA = Path(__file__).parents[3] / "shared" / "data"


class Seen:
    """`LATENT` with bounds or a step."""

    inputs, output = LATENT.inputs, "y"

    def __init__(self, **observation):
        self.observation = Observation(**observation)

    def predict(self, X):
        return Observed(LATENT.predict(X), self.observation)


ZEROS, COUNTS = Seen(lower=0), Seen(lower=0, step=1)


@pytest.mark.parametrize("model", [ZEROS, COUNTS, Seen(lower=0, upper=1), Seen(step=0.1)])
def test_a_right_model_with_point_masses_passes(model):
    X, y = runs_of(LATENT, 1000)
    result = check(model, X, model.observation.observe(y))
    assert result.findings == ()
    assert stats.kstest(result.pit, "uniform").pvalue > 0.01


def test_a_missing_bound_and_a_wrong_one_get_their_remedies():
    X, y = runs_of(LATENT, 300)
    assert "gk.Output(upper=1)" in " ".join(check(LATENT, X, np.minimum(y, 1)).findings)
    assert "bounds or step rule that out" in check(ZEROS, X, y).findings[-1]


@pytest.mark.parametrize("side", [1, -1])
def test_censored_runs_are_scored_by_what_is_known_of_them(side):
    X, y = runs_of(LATENT, 600)
    stopped, laws = side * y >= 0.5, stats.norm(side * X @ [1.0, 0.5])
    cut = np.minimum(side * y, 0.5)
    result = check(LATENT, X, side * cut, censored=side * stopped)
    assert result.findings == ()
    assert stats.kstest(result.pit, "uniform").pvalue > 0.01
    assert result.log_score == pytest.approx(-np.where(stopped, laws.logsf(cut), laws.logpdf(cut)).mean())
    z = np.linspace(-9, 0.5, 2000)[:, None]
    assert result.crps == pytest.approx(
        integrate.trapezoid((laws.cdf(z) - (z >= cut)) ** 2, z, axis=0).mean(), rel=3e-3
    )
    assert result.skill_normal == pytest.approx(0, abs=1e-4)
    assert f"{stopped.sum()} of the runs are censored" in result.notes[0]


def test_an_infinite_score_is_never_called_fine():
    class Wild:
        def predict(self, X):
            return stats.t(0.3, np.zeros(len(X)))

    result = check(Wild(), [0.0, 1.0, 2.0], [0.1, -0.2, 0.3])
    assert result.crps == np.inf
    assert "Nothing looks wrong" not in str(result)


def test_the_default_meets_the_normal_law_with_its_moments():
    X, y = runs_of(LATENT, 200)
    y = np.maximum(y, 0)
    emulator = gk.fit(X, y, inputs=LATENT.inputs)
    law, result = emulator.predict(X[:50], uncertainty=True), check(emulator, X[:50], y[:50])
    rival = gk.metrics.CRPS().score(stats.norm(law.mean(), law.std()), y[:50])
    assert result.skill_normal == pytest.approx(1 - result.crps / rival, abs=2e-3)


def test_folds_are_told_of_the_output_and_the_censoring():
    X, y = runs_of(LATENT, 400)
    cut, options = np.clip(y, -1, 1), {"method": straight_line(), "folds": 2, "rng": 0, "inputs": LATENT.inputs}
    result = cross_validate(X, cut, output=gk.Output("cost", lower=-1), censored=y >= 1, **options)
    assert (result.output, result.findings) == ("cost", ())
    assert result.log_score == pytest.approx(check(Seen(lower=-1), X, cut, censored=y >= 1).log_score, abs=0.05)


@pytest.mark.parametrize("option", [{"output": gk.Output(lower=-99)}, {"censored": np.arange(40) < 5}])
def test_folds_refuse_what_the_method_would_ignore(option):
    class Deaf(gk.core.Method):
        def fit(self, runs, rng):
            return LATENT

    with pytest.raises(gk.ComponentError, match="cannot make use"):
        cross_validate(*runs_of(LATENT, 40), method=Deaf(), **option)


@pytest.mark.parametrize("options", [{}, {"method": straight_line()}])
def test_refits_keep_the_bounds_the_step_and_the_censoring(options):
    X, y = runs_of(LATENT, 300)
    y = np.clip(np.round(y), -1, 2)
    emulator = gk.fit(X, y, inputs=LATENT.inputs, output=gk.Output(lower=-1, step=1), censored=y == 2, **options)
    ensemble = bootstrap(emulator, X, y, 6, censored=y == 2, rng=0)
    assert (ensemble.failures, ensemble.notes) == ((), ())
    for refit in ensemble.refits:
        law = refit.predict([1.5, 1.0])
        assert (law.cdf(-1.5), law.pmf(0.5)) == (0, 0)
        assert law.sf(2) == pytest.approx(stats.norm.sf(0.5), abs=0.25)


def test_the_overall_law_of_a_count():
    law, k = output_distribution(COUNTS, rng=0, n=512), np.arange(12.0)
    masses = np.diff(OVERALL.cdf(k + 0.5), prepend=0)
    assert law.pmf(k) == pytest.approx(masses, abs=2e-3)
    assert law.quantiles([0, 0.3, 0.6, 0.7, 0.9, 0.97]).tolist() == [0, 0, 0, 1, 2, 3]
    assert law.mean() == pytest.approx(masses @ k, rel=0.01)
    assert law.entropy() == pytest.approx(stats.entropy(masses), rel=0.01)


def test_the_overall_law_on_a_bound():
    law = output_distribution(ZEROS, rng=0, n=512)
    assert (law.ppf(0.4), law.isf(0.6)) == (0, 0)
    assert (law.pdf(0), law.ppf(0.9)) == pytest.approx((0.5, OVERALL.ppf(0.9)), rel=0.01)


@pytest.mark.parametrize(
    ("model", "event", "exact"),
    [
        (ZEROS, {"below": 0}, 0.5),
        (ZEROS, {"above": 0}, 0.5),
        (COUNTS, {"below": 0}, OVERALL.cdf(0.5)),
        (COUNTS, {"above": 5}, OVERALL.sf(5.5)),
    ],
)
def test_a_threshold_on_a_mass(model, event, exact):
    assert failure_probability(model, rng=0, n=512, **event).value == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("event", "exact"), [({"below": -0.1}, 0), ({"above": -0.1}, 1), ({"below": 1}, 1), ({"above": 1}, 0)]
)
def test_bounds_settle_an_event(event, exact):
    X, y = runs_of(LATENT, 100)
    emulator = gk.fit(X, np.clip(y, 0, 1), output=gk.Output(lower=0, upper=1), method=straight_line())
    result = failure_probability(emulator, rng=0, **event)
    assert (result.value, *result.interval) == (exact, exact, exact)
    assert fragility(emulator, 0, values=[0.0], rng=0, n=32, **event).estimate == pytest.approx(exact)


def test_a_region_that_runs_reached_is_not_called_unreached():
    emulator = fitted(LATENT, 300)[0]
    emulator = attrs.evolve(emulator, report=attrs.evolve(emulator.report, output_range=(-4.0, 21.0)))
    with pytest.warns(gk.GlamkitWarning, match="far below 1 in 300"):
        result = failure_probability(emulator, above=20.0, rng=0, n=256)
    assert "never reached" not in str(result)
    assert result.interval[1] > 1 / 300
    with pytest.warns(gk.GlamkitWarning, match="far below 1 in 300"):
        fragility(emulator, "a", above=20.0, rng=0, n=32)


def test_indices_of_a_quantile_that_mostly_lies_on_a_bound():
    assert sobol(Seen(lower=9), "median", rng=0, n=128).total.tolist() == [0, 0]
    first, second = sobol(Seen(lower=2.5), "median", rng=0, n=512).total
    assert first > second > 0


@pytest.mark.slow
@pytest.mark.skipif(not DATA.is_dir(), reason="needs the real data in ../shared/data")
@pytest.mark.parametrize("name", ["geyser", "bfs_exp"])
def test_the_default_needs_no_advice_on_hard_real_data(name):
    table = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1)
    assert cross_validate(table[:, :-1], table[:, -1], rng=0).findings == ()
