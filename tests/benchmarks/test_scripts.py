import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.benchmarks import curves, intervals, real_data, speed, tabulate


def test_tabulate_prints_each_cells_mean_and_worst(tmp_path, capsys):
    store = tmp_path / "study.jsonl"
    results = gk.benchmarks.study("auto", "black-scholes", sizes=100, repetitions=2, test_size=20, store=store)
    scores = [record["wasserstein"] for record in results]
    tabulate.main([str(store)])
    assert f"| auto | {np.mean(scores):.3g} ({max(scores):.3g}) |" in capsys.readouterr().out


def test_real_data_scores_pure_noise_as_theory_says(tmp_path):
    rng = np.random.default_rng(0)
    crps, coverage, impossible = real_data.held_out_scores(rng.random((600, 1)), rng.normal(5, 3, 600), "auto")
    assert (crps, coverage, impossible) == pytest.approx((1 / np.sqrt(np.pi), 0.9, 0), abs=0.025)


def test_bands_mostly_hold():
    problem, rng = intervals.PROBLEMS["price"], np.random.default_rng(0)
    held = []
    for _ in range(4):
        X = problem.inputs.sample(250, rng=rng)
        emulator = gk.fit(X, problem.run(X, rng)["y"], inputs=problem.inputs)
        band = emulator.band(X, ("quantile", 0.95))
        truth = problem.law(*X.T).ppf(0.95)
        held.append((band.lower <= truth) & (truth <= band.upper))
    assert np.mean(held) > 0.7


def test_the_speed_benchmark_reports_the_ratio_of_its_times():
    assert speed._ratio("a / b", 3.0, 1.5) == ("a / b", "2 (3 s / 1.5 s)")
    assert "1,000 points" in speed._cdf(1000)[0]


def test_the_excess_crps_of_curves_is_that_of_a_shifted_normal():
    rng = np.random.default_rng(0)
    real, sampled = rng.normal(size=(2, 100, 200, 3))
    exact = stats.foldnorm(0.5 / 2**0.5, scale=2**0.5).mean() * np.pi**0.5 - 2
    assert curves._excess_crps(sampled + 0.5, real) == pytest.approx(exact, abs=0.01)
