"""Fits to runs whose true law is known."""

from pathlib import Path

import numpy as np
import pytest
from glamkit_mixture import GLDMixture
from glamkit_mixture.benchmark import main
from scipy import special, stats

import glamkit as gk
from glamkit.core import Mixture

GEYSER = Path(__file__).parents[4] / "shared" / "data" / "geyser.csv"
BIMODAL = gk.components("simulators")["bimodal"]()
X = BIMODAL.inputs.sample(400, rng=0)
Y = BIMODAL.run(X, 1)


def normals(means, sds, weights):
    return Mixture([stats.norm(mean, sd) for mean, sd in zip(means, sds, strict=True)], weights)


def waves(x):
    return normals([2 * np.sin(9 * x[0]), -2 * np.sin(9 * x[0])], [0.3, 0.3], [0.3, 0.7])


def crossing_planes(x):
    return normals([3 * x[0] + 4 * (x[1] - x[2]), 3 * x[0] - 4 * (x[1] - x[2])], [0.3, 0.5], [0.4, 0.6])


def switching(x):
    return normals([x[0], 3 + x[1]], [0.3, 0.2 + 0.5 * x[1]], special.expit([8 * x[2] - 4, 4 - 8 * x[2]]))


def rare(x):
    return normals([x[0], 10 + x[1]], [0.3, 0.5], [0.97, 0.03])


def three(x):
    return normals([4 * x[0] - 2, 2 - 4 * x[0], 4 + x[0] ** 2], [0.3, 0.3, 0.4], [0.3, 0.4, 0.3])


def unimodal(x):
    return normals([np.sin(5 * x[0])], [0.1 + 0.5 * x[0]], [1])


def fitted(truth, n_inputs, **options):
    """An emulator of 800 runs, and by how much its plug-in log score on new runs exceeds the truth's."""
    rng = np.random.default_rng(7)
    points = rng.random((3800, n_inputs))
    law = truth(points.T)
    y = law.sample(rng=rng)[0]
    emulator = gk.fit(points[:800], y[:800], inputs=[stats.uniform()] * n_inputs, **options)
    return emulator, np.mean((law.logpdf(y) - emulator.predict(points).logpdf(y))[800:])


@pytest.mark.parametrize(
    ("truth", "n_inputs", "count"),
    [(waves, 1, 2), (crossing_planes, 5, 2), (switching, 4, 2), (rare, 2, 2), (three, 1, 3), (unimodal, 1, 1)],
)
def test_it_finds_its_own_start(truth, n_inputs, count):
    emulator, gap = fitted(truth, n_inputs, family=GLDMixture(components=count))
    assert emulator.report.converged
    assert gap < 0.08


@pytest.mark.parametrize("parts", [{}, {"method": "paper"}, {"estimator": "mle"}])
def test_the_bimodal_problem(parts):
    assert fitted(lambda x: BIMODAL.reference(x.T), 1, family="gld-mixture", **parts)[1] < 0.08


@pytest.mark.parametrize(("truth", "needed"), [(unimodal, 1), (waves, 2)])
def test_a_spare_component_changes_nothing(truth, needed):
    small, large = (fitted(truth, 1, family=GLDMixture(components=count))[0] for count in (needed, needed + 1))
    np.testing.assert_allclose(large.predict(X).cdf(Y), small.predict(X).cdf(Y), atol=1e-8)
    assert large.report.degrees_of_freedom == pytest.approx(small.report.degrees_of_freedom, abs=0.1)
    assert np.std([draw.predict(0.3).mean() for draw in large.draws(300, rng=0)]) == pytest.approx(
        np.std([draw.predict(0.3).mean() for draw in small.draws(300, rng=0)]), rel=0.25
    )


def test_the_units_of_y_and_the_order_of_the_runs_do_not_matter():
    plain = gk.fit(X, Y, family="gld-mixture").predict(X)
    changed = gk.fit(X[::-1], 5e7 + 1e6 * Y[::-1], family="gld-mixture").predict(X)
    np.testing.assert_allclose(changed.cdf(5e7 + 1e6 * Y), plain.cdf(Y), atol=1e-5)


@pytest.mark.parametrize("count", [2, 3])
def test_no_component_collapses_onto_ties(count):
    law = gk.fit(X, Y.round(), family=GLDMixture(components=count)).predict(X)
    assert min(component.std().min() for component in law.components) > 0.4  # the truth is 0.85


def test_outliers_do_not_claim_a_component():
    y = Y.copy()
    y[[5, 9]] = 1e4, -300
    with pytest.warns(gk.GlamkitWarning, match="Row 5"):
        law = gk.fit(X, y, family="gld-mixture").predict(X)
    assert np.mean(BIMODAL.reference(X).logpdf(Y) - law.logpdf(Y)) < 0.05


def test_tails_heavier_than_the_family_allows_still_converge():
    y = X[:, 0] + np.random.default_rng(0).standard_cauchy(len(X)).clip(-60, 60)
    with pytest.warns(gk.GlamkitWarning, match="tail is too light"):
        emulator = gk.fit(X, y, family=GLDMixture(components=1))
    assert emulator.report.converged
    assert emulator.predict(0.5).components[0].l3 == pytest.approx(-0.3, abs=0.01)


def test_ten_runs_give_one_component():
    first, second = gk.fit(X[:10], Y[:10], family="gld-mixture").predict(X[:10]).components
    np.testing.assert_allclose(first.ppf(0.9), second.ppf(0.9))


@pytest.mark.skipif(not GEYSER.exists(), reason="the geyser data is not part of the project")
@pytest.mark.filterwarnings("ignore::glamkit.GlamkitWarning")
def test_it_beats_one_gld_on_geyser():
    waiting, duration = np.loadtxt(GEYSER, delimiter=",", skiprows=1).T
    folds = np.arange(len(waiting)) * 3 // len(waiting)

    def log_score(family, held):
        emulator = gk.fit(waiting[~held], duration[~held], family=family)
        return -emulator.predict(waiting[held], uncertainty=True).logpdf(duration[held]).mean()

    gains = [log_score("gld", folds == fold) - log_score("gld-mixture", folds == fold) for fold in range(3)]
    assert np.mean(gains) > 0.05


def test_the_benchmark_prints_both_families(capsys):
    main(["--sizes", "200", "--designs", "1"])
    mixture, single = (float(line.split("predictive ")[1].split()[0]) for line in capsys.readouterr().out.splitlines())
    assert 0 < mixture < single
