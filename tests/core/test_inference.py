"""Bounds and steps: found where the runs show them, and rarely elsewhere."""

import numpy as np
import pytest

import glamkit as gk
from glamkit.core.fitting.inference import observation_of
from glamkit.core.fitting.runs import validate_runs

INF = np.inf


def inferred(y, censored=None, **declared):
    seen = observation_of(validate_runs(np.arange(len(y)), y, censored=censored), gk.Output(**declared))
    assert seen.is_possible(np.asarray(y, float)).all()
    return seen.lower, seen.upper, seen.step


SHOWN = {
    "counts": (lambda rng: rng.poisson(3, 500), (0, INF, 1)),
    "counts that miss 0": (lambda rng: rng.poisson(14, 500), (0, INF, 1)),
    "dozens": (lambda rng: 12 * rng.poisson(3, 500), (0, INF, 12)),
    "single shares": (lambda rng: (rng.binomial(50, rng.random(500)) / 50).astype(np.float32), (0, 1, 0.02)),
    "thirds": (lambda rng: rng.integers(4, size=500) / 3, (0, 1, 1 / 3)),
    "offset": (lambda rng: 0.1 + 0.25 * np.round(rng.normal(0, 6, 500)), (-INF, INF, 0.25)),
    "two values": (lambda rng: rng.choice([2.5, 7.25], 200), (2.5, 7.25, 4.75)),
    "yes or no": (lambda rng: 1 * (rng.random(300) < 0.3), (0, 1, 1)),
    "piles": (lambda rng: np.clip(rng.normal(5, 1, 300), 3.7, 6.5), (3.7, 6.5, 0)),
    "capped counts": (lambda rng: np.minimum(rng.poisson(6, 500), 8), (0, 8, 1)),
    "against 0": (lambda rng: rng.exponential(1, 300), (0, INF, 0)),
    "against 0 and 1": (lambda rng: rng.beta(0.7, 0.7, 300), (0, 1, 0)),
    "a code for failure": (lambda rng: np.r_[rng.normal(size=300), [-999] * 9], (-INF, INF, 0)),
}


@pytest.mark.parametrize(("draw", "truth"), SHOWN.values(), ids=SHOWN)
def test_what_the_runs_show_is_found_and_so_is_its_mirror_image(draw, truth):
    y = draw(np.random.default_rng(0))
    assert inferred(y) == pytest.approx(truth)
    assert inferred(-y) == pytest.approx((-truth[1], -truth[0], truth[2]))


# Each draws n runs, and has these true bounds and step. Whole numbers that stay on one side of 0 pass as counts.
PLAIN = {
    "normal": (lambda rng, n: rng.normal(rng.uniform(-4, 5), 1, n), (-INF, INF, 0)),
    "normal near 100": (lambda rng, n: rng.normal(rng.uniform(65, 85), 10, n), (-INF, INF, 0)),
    "lognormal": (lambda rng, n: rng.lognormal(rng.uniform(-3, 3), rng.uniform(0.2, 1), n), (0, INF, 0)),
    "poisson": (lambda rng, n: rng.poisson(np.exp(rng.uniform(-1, 4.5)), n), (0, INF, 1)),
    "rounded": (lambda rng, n: np.round(rng.normal(rng.uniform(20, 110), rng.uniform(0.5, 4), n)), (0, INF, 1)),
    "replicated": (lambda rng, n: np.repeat(rng.normal(2.5, 1, n), rng.integers(1, 9, n)), (-INF, INF, 0)),
    "resampled": (lambda rng, n: rng.choice(rng.normal(2.5, 1, n), n), (-INF, INF, 0)),
}


def count_false(name, seeds):
    draw, truth = PLAIN[name]
    found = (inferred(draw(np.random.default_rng(seed), (40, 100, 300, 1000)[seed % 4])) for seed in range(seeds))
    return sum(lower not in (-INF, truth[0]) or upper < INF or step != truth[2] for lower, upper, step in found)


@pytest.mark.parametrize("name", PLAIN)
def test_false_bounds_and_steps_are_rare(name):
    assert count_false(name, 160) <= 2


def test_declarations_win_and_censored_piles_are_no_bounds():
    y = np.minimum(np.random.default_rng(0).poisson(3, 500), 4)
    assert inferred(y, lower=-INF, upper=9, step=0) == (-INF, 9, 0)
    assert inferred(y, censored=y == 4) == (0, INF, 1)


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"lower": 1}, "beyond the lower bound of y, 1: row 0 has 0"),
        ({"upper": 18}, "beyond the upper bound of y, 18: row 19 has 19"),
        ({"step": 2}, "steps of 2, but row 1 has 1"),
        ({"step": 1, "upper": 20.5}, "a bound lies between"),
    ],
)
def test_declarations_that_the_runs_contradict_are_refused(declared, message):
    with pytest.raises(gk.DataError, match=message):
        inferred(np.arange(20.0), **declared)


@pytest.mark.parametrize(("top", "copies", "upper"), [(50, 3, 1.0), (50, 1, np.inf), (49, 3, np.inf)])
def test_a_share_whose_thin_tail_stops_on_1(top, copies, upper):
    falling = np.repeat(np.arange(top), np.round(200 * 0.9 ** np.arange(top)).astype(int))
    y = np.append(falling, [top] * copies) / 50
    assert inferred(y) == (0, upper, 0.02)
