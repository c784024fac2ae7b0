"""The CRPS above the least that can be reached."""

import numpy as np
import pytest
from scipy import stats

import glamkit as gk

score = gk.metrics.ExcessCRPS().score


def excess_of_a_bias(bias):
    least = 1 / np.sqrt(np.pi)
    crps = stats.foldnorm(bias / np.sqrt(2), scale=np.sqrt(2)).mean() - least
    return 100 * (crps / least - 1)


@pytest.mark.parametrize("bias", [0, 0.2, 1])
def test_a_biased_normal_law_has_the_closed_form(bias):
    assert score(stats.norm([bias]), stats.norm([0])) == pytest.approx(excess_of_a_bias(bias), rel=1e-3, abs=1e-6)


def test_three_replications_are_enough_to_be_right_on_average():
    replications = np.random.default_rng(0).standard_normal((3, 4000))
    assert score(stats.norm(np.ones(4000)), replications) == pytest.approx(excess_of_a_bias(1), abs=5)


def test_a_true_law_of_point_masses_has_no_excess():
    law = stats.poisson(np.linspace(0.05, 1, 100))
    assert score(law, law.rvs((200, 100), random_state=0)) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("runs", "message"), [(np.arange(4.0), "two or more"), (np.ones((5, 4)), "is random")])
def test_runs_that_show_no_spread_are_refused(runs, message):
    with pytest.raises(gk.DataError, match=message):
        score(stats.norm(np.zeros(4)), runs)


def test_a_study_allows_for_a_simulators_few_replications():
    class Noise(gk.core.Simulator):
        inputs = gk.Inputs([stats.uniform()])
        reference_replications = 4  # taken for a law, they would give an excess of a third

        def run(self, X, rng):
            sizes.add(len(X))
            return rng.standard_normal(len(X))

    sizes = set()
    results = gk.benchmarks.study(gk.Recipe(family="normal"), Noise(), sizes=300, repetitions=1, metrics="excess-crps")
    assert sizes == {4, 300}
    assert results.records[0]["excess-crps"] == pytest.approx(0, abs=4)
