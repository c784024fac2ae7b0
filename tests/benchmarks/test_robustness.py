import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.benchmarks import robustness
from glamkit.benchmarks.robustness import Outcome, coverage
from glamkit.benchmarks.simulators.generated import generate
from glamkit.core.distributions.scipy_law import as_distribution
from glamkit.core.support.errors import muted, warn

needs_forest = pytest.mark.skipif(
    "quantile-forest" not in gk.components("methods"), reason="glamkit-baselines is not installed"
)


def test_coverage_of_a_narrow_law_matches_its_closed_form():
    replications = np.random.default_rng(0).normal(0, 2, (100, 200))
    expected = 2 * stats.norm.cdf(stats.norm.ppf(0.95) / 2) - 1
    law = as_distribution(stats.norm(np.zeros(100)))
    assert coverage(law, replications, 1) == pytest.approx(expected, abs=0.01)


def test_a_true_law_of_point_masses_has_nominal_coverage():
    law = stats.poisson(np.linspace(0.05, 1, 100))
    replications = law.rvs((200, 100), random_state=0).T
    assert coverage(law, replications, 1) == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    ("excess", "covered", "wrong"), [(18, 0.75, False), (18.1, 0.9, True), (1, 0.74, True), (np.nan, 0.9, True)]
)
def test_verdicts(excess, covered, wrong):
    silent, warned = (Outcome(None, 10, excess, covered, said) for said in ((), ("Poor fit.",)))
    assert (silent.wrong, silent.silently_wrong, silent.warned_but_right) == (wrong, wrong, False)
    assert (warned.wrong, warned.silently_wrong, warned.warned_but_right) == (wrong, False, not wrong)


def replace_default_fit(monkeypatch, default):
    monkeypatch.setattr(robustness, "fit", lambda X, y, **options: (gk.fit if options else default)(X, y, **options))


@needs_forest
def test_the_warnings_of_the_fit_are_kept_and_those_of_extrapolation_are_not(monkeypatch):
    def warning_fit(X, y):
        half = X[:, 0] < np.median(X[:, 0])
        with muted():
            emulator = gk.fit(X[half], y[half])
        warn("Poor fit.")
        return emulator

    replace_default_fit(monkeypatch, warning_fit)
    outcome = robustness.judge(generate(0))
    assert (outcome.warnings, outcome.error) == (("Poor fit.",), "")


@needs_forest
def test_a_crash_is_counted_and_listed(monkeypatch, capsys):
    replace_default_fit(monkeypatch, lambda X, y: 1 / 0)
    robustness.main(["--first-seed", "5", "--count", "1"])
    printed = capsys.readouterr().out
    assert "| all | 1 | 0.0% | 0.0% | 100.0% | 0.0% |" in printed
    assert "| 5 | ZeroDivisionError" in printed


def test_an_empty_range_of_seeds_is_refused(capsys):
    with pytest.raises(SystemExit):
        robustness.main(["--count", "0"])
    assert "at least 1" in capsys.readouterr().err
