"""What objects show at a prompt and in a notebook, and their data frames."""

import pickle
import sys
import warnings
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.utils import estimator_html_repr
from support.known_emulators import fitted, linear_normal, runs_of, straight_line

import glamkit as gk
from glamkit.core.distributions.observation import Observation
from glamkit.core.distributions.observed import Observed
from glamkit.sklearn import GLaMRegressor

HOSTILE = "<b>a & $b$"
TRUTH = linear_normal(names=[HOSTILE, "value"])
Z = stats.norm.ppf(0.95)


class Uniform(gk.core.Distribution):
    """A plugin's law on (start, start + 1), with attributes that a display might have wanted for itself."""

    def __init__(self, start):
        self.start = np.asarray(start, float)
        self._table = self._view = self._title = self._columns = None

    @property
    def shape(self):
        return self.start.shape

    def __getitem__(self, index):
        return type(self)(self.start[index])

    def ppf(self, q):
        return self.start + q

    def cdf(self, y):
        return np.clip(y - self.start, 0, 1)

    def logpdf(self, y):
        return stats.uniform.logpdf(y, self.start)


def page_of(shown):
    return ElementTree.fromstring(shown._repr_html_())


def cells_of(shown):
    return [[cell.text or "" for cell in row] for row in page_of(shown).iter("tr")]


def words_of(shown):
    """Those of the text and of the HTML."""
    return " ".join(repr(shown).split()), " ".join(page_of(shown).itertext())


@pytest.fixture(scope="module")
def results():
    emulator, X, y = fitted(TRUTH, 60)
    other = runs_of(TRUTH, 120, seed=1)[1][:60]
    joint = gk.fit(X, {HOSTILE: y, "wait": y + other}, inputs=TRUTH.inputs, method=straight_line())
    return {
        "emulator": emulator,
        "report": emulator.report,
        "joint": joint,
        "joint law": joint.predict(X),
        "band": emulator.band(X[:2]),
        "check": gk.analysis.check(emulator, X, y),
        "sobol": gk.analysis.sobol(TRUTH, n=128, rng=0),
        "failure": gk.analysis.failure_probability(TRUTH, below=0, n=64, rng=0),
        "fragility": gk.analysis.fragility(TRUTH, HOSTILE, below=0, n=32, rng=0),
        "best": gk.analysis.minimize(TRUTH, over=["value"], n=32, rng=0),
        "posterior": gk.analysis.calibrate(TRUTH, [0.5], n=100, rng=0),
        "bootstrap": gk.analysis.bootstrap(emulator, X, y, n=2, rng=0, optimizer="trust-region"),
    }


def test_a_law_shows_its_moments_and_quantiles():
    law = TRUTH.predict([[1, 0], [1, 2]])
    table = [["point", "mean", "std", "q0.05", "q0.5", "q0.95"]]
    table += [["0", "1", "1", "-0.6449", "1", "2.645"], ["1", "2", "1", "0.3551", "2", "3.645"]]
    assert cells_of(law) == table
    assert [line.split() for line in str(law).splitlines()[2:]] == table
    assert_allclose(law.to_frame(), [[1, 1, 1 - Z, 1, 1 + Z], [2, 1, 2 - Z, 2, 2 + Z]], rtol=1e-14)


def test_of_a_million_laws_ten_are_computed():
    sizes = []

    class Counted(Uniform):
        def ppf(self, q):
            sizes.append(self.start.size)
            return super().ppf(q)

    law = Counted(np.arange(10**6))
    assert cells_of(law)[-1] == ["999999", "999999.5", "0.2887", "999999.05", "999999.5", "999999.95"]
    assert repr(law).startswith("Counted of shape (1000000,)")
    assert repr(law).endswith("1,000,000 rows in all")
    assert set(sizes) == {10}


@pytest.mark.parametrize("shape", [(), (0,), (2, 0), (2, 3), (2500,)])
def test_a_frame_has_every_law_of_any_shape(shape):
    centres = np.arange(np.prod(shape)).reshape(shape) / 3
    law = gk.GLD(centres, 2, 1, 1)  # uniform, of width 1
    frame = law.to_frame()
    assert_allclose(frame["q0.95"], centres.ravel() + 0.45)
    assert frame.index.nlevels == max(len(shape), 1)
    assert all("cannot" not in words and ("0.2887" in words) == bool(centres.size) for words in words_of(law))


def test_infinite_moments_nan_and_point_masses_are_shown():
    assert cells_of(gk.GLD(0, 1, 0.1, -2))[1][:2] == ["inf", "inf"]
    assert cells_of(Uniform(np.nan))[1][2:] == ["nan"] * 3
    coin = Observed(Uniform(0.0), Observation(0, 1, 1.0))
    assert cells_of(coin)[1] == ["0.5", "0.5", "0", "0", "1"]


def test_showing_neither_raises_nor_warns():
    class Noisy(Uniform):
        def mean(self):
            warnings.warn("careful", stacklevel=1)
            return np.log(self.start)

    class Broken(Uniform):
        def mean(self):
            raise NotImplementedError("no <mean>")

    filters = list(warnings.filters)
    assert cells_of(Noisy(0.0))[1][0] == "-inf"
    assert warnings.filters == filters
    assert all("NotImplementedError: no <mean>" in words for words in words_of(Broken(0.0)))
    assert "cannot be shown" in repr(object.__new__(gk.GLD))
    with pytest.raises(NotImplementedError):
        Broken(0.0).to_frame()


def test_a_plugins_own_repr_and_to_frame_stay_its_own():
    class Own(Uniform):
        to_frame = None

        def __repr__(self):
            return "mine"

    assert str(Own(0.0)) == "mine"
    assert cells_of(Own(0.0))[1][0] == "0.5"


def test_messages_quote_objects_in_one_line():
    laws = gk.GLD([0, 1], 1, 0, 0)
    with pytest.raises(gk.DataError, match=r"but got \[\{'a': <GLD of shape \(2,\)>\}\]\.$"):
        gk.simulate([{"a": laws}], TRUTH.inputs, 1)
    with pytest.warns(gk.GlamkitWarning, match=r"returned <GLD of shape \(2,\)>, which"):
        gk.simulate(lambda x, rng: laws, TRUTH.inputs, 1)
    with pytest.raises(gk.DataError, match=r"but got <GLD of shape \(2,\)>\.$"):
        TRUTH.draws(laws)


def test_every_result_shows_a_number_that_its_frame_has_in_full(results):
    numbers = {
        "report": ("aic", results["report"].aic, ".2f"),
        "joint": ("bic", results["joint"][HOSTILE].report.bic, ".4g"),
        "joint law": ("corr. wait", results["joint law"].correlation[0, 0, 1], ".4g"),
        "band": ("upper", results["band"].upper[0], ".4g"),
        "check": ("crps", results["check"].crps, ".4g"),
        "sobol": ("total", results["sobol"].total[0], ".3f"),
        "failure": ("sampling_error", results["failure"].sampling_error, ".2g"),
        "fragility": ("lower", results["fragility"].lower[0], ""),
        "best": ("value (input)", results["best"].x["value"], ".6g"),
    }
    for name, (column, value, form) in numbers.items():
        assert results[name].to_frame()[column].iloc[0] == value, name
        assert all(format(value, form)[:5] in words for words in words_of(results[name])), name
    assert_array_equal(results["posterior"].to_frame()[HOSTILE], results["posterior"].samples[HOSTILE])
    assert results["bootstrap"].to_frame().aic.tolist() == [each.report.aic for each in results["bootstrap"].refits]
    assert results["emulator"].to_frame().to_numpy().tolist() == [[1.0, "a normal distribution of y"]]


def test_a_joint_law_has_a_row_for_each_point_and_output(results):
    law = results["joint law"]
    assert_array_equal(law.to_frame()["mean"].unstack()["wait"], law["wait"].mean())
    assert cells_of(law)[-1][:2] == ["59", "wait"]
    assert law[3].to_frame().loc["wait", "std"] == law["wait"].std()[3]
    assert law[:0].to_frame().shape == (0, 7)


def test_names_and_notes_are_escaped(results):
    for name in ("emulator", "joint", "joint law", "sobol", "fragility", "posterior"):
        assert all(HOSTILE in words for words in words_of(results[name])), name
    for name in ("report", "joint", "check", "sobol", "failure", "best", "posterior", "bootstrap"):
        noted = attrs.evolve(results[name], notes=(HOSTILE,))
        assert HOSTILE in [item.text for item in page_of(noted).iter("li")], name
        assert f"  - {HOSTILE}" in repr(noted), name


def test_what_did_not_converge_says_so(results):
    report = attrs.evolve(results["report"], converged=False)
    emulator = attrs.evolve(results["emulator"], report=report)
    first, second = results["joint"].outputs
    joint = attrs.evolve(results["joint"], models={first: results["emulator"], second: emulator})
    for shown in (report, emulator, joint, attrs.evolve(results["posterior"], converged=False)):
        assert all("not converge" in words.lower() for words in words_of(shown))
    assert f"not converge for {second}." in repr(joint)
    assert not any("not converge" in repr(shown).lower() for shown in results.values())


def test_inputs_show_quantiles_levels_and_correlations():
    inputs = gk.Inputs({"a": stats.norm(1e6, 0.1), "way": gk.Categorical({"road": 0.25, "rail": 0.75})})
    assert cells_of(inputs)[1][2:] == ["999999.8355", "1000000", "1000000.164"]
    assert cells_of(inputs)[-1] == ["way", "rail 75.0%, road 25.0%"]
    assert np.isnan(inputs.to_frame().loc["way", "q0.5"])
    assert linear_normal(correlation=[[1, 0.3], [0.3, 1]]).inputs.to_frame().loc["a", "corr. b"] == 0.3
    regressor = GLaMRegressor(inputs=inputs)
    assert repr(regressor).startswith("GLaMRegressor(inputs=Inputs(a: norm(")
    assert "Inputs(a: norm(" in estimator_html_repr(regressor)


def test_long_and_wide_tables_are_cut_but_printed_whole():
    wide = gk.Inputs([stats.norm()] * 40, 0.5 + 0.5 * np.eye(40))
    assert np.shape(cells_of(wide)) == (12, 15)
    assert "40 rows and 44 columns in all" in wide._repr_html_()
    assert wide.to_frame().shape == (40, 44)
    band = gk.Band(np.arange(40.0), np.zeros(40), np.full(40, np.inf), 0.9)
    assert (len(repr(band).splitlines()), len(str(band).splitlines())) == (15, 43)


def test_a_campaigns_runs_rounds_and_failures(tmp_path):
    def simulator(x, rng):
        if x[0] > 0.9:
            raise ValueError(HOSTILE)
        return x[0] + rng.normal()

    class Anywhere(gk.core.Goal):
        def propose(self, model, n, rng):
            return model.inputs.sample(n, rng=rng)

        def answer(self, model, rng):
            return gk.core.Answer(question="q", value=0.25, interval=(0, 1), precision=1, x={"site": 0.5}, notes="Hm.")

    inputs, store = {"site": stats.uniform(), "way": gk.Categorical(["road", "rail"])}, tmp_path / "runs"
    with pytest.warns(gk.campaigns.FailedRunsWarning):
        made = gk.simulate(simulator, inputs, 50, goal=Anywhere(), batch=25, method=straight_line(), store=store, rng=0)
    with pytest.warns(gk.campaigns.FailedRunsWarning):
        stored = gk.campaigns.read(store)
    for runs in (made, stored, pickle.loads(pickle.dumps(made))):
        frame = runs.to_frame()
        assert (frame.site.dtype, frame.way.tolist()) == (float, made[0][:, 1].tolist())
        assert_array_equal(frame.y, made[1])
        assert runs.rounds.to_frame().loc[50].tolist() == [0.25, 0, 1, 1, 0.5]
        assert all("0.25" in words and "Hm." in words for words in words_of(runs))
    assert all(HOSTILE in words for shown in (stored, stored.failures, stored.failures[0]) for words in words_of(shown))
    assert_array_equal(stored.failures.to_frame()["site (input)"], frame.site[frame.y.isna()])
    assert made.answer.to_frame().value.tolist() == [0.25]
    unanswered = gk.campaigns.Round(5, None, "Too few.")
    assert all("Too few." in words for words in words_of(unanswered))
    assert unanswered.to_frame().value.isna().all()


def test_a_programs_failure_shows_its_standard_error():
    run = gk.campaigns.FailedRun(3, 0, {"a": 0.5}, "ended with 2", status=2, stderr="no <mesh>", folder="runs/3")
    assert all("no <mesh>" in words and "runs/3" in words for words in words_of(run))
    assert run.to_frame().loc[0, ["status", "stderr"]].tolist() == [2, "no <mesh>"]


def test_a_plugins_model_shows_its_inputs():
    class Flat(gk.core.Model):
        inputs, output = TRUTH.inputs, "cost"

        def predict(self, X):
            return stats.norm(np.zeros(len(X)))

    assert all("Flat of cost" in words and HOSTILE in words for words in words_of(Flat()))
    assert Flat().to_frame()["q0.95"].tolist() == [Z, Z]


def test_a_study_shows_its_cells_and_gives_its_records():
    study = gk.benchmarks.study({HOSTILE: straight_line()}, "black-scholes", sizes=40, repetitions=2, test_size=10)
    assert all(HOSTILE in words and f"{study.cells()[0]['mean']:#.3g}" in words for words in words_of(study))
    assert study.to_frame().to_dict("records") == study.records


def test_only_a_frame_needs_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert cells_of(TRUTH.members) == [["weight", "description"], ["100.0%", "a normal distribution of y"]]
    with pytest.raises(gk.GlamkitError, match="pip install pandas"):
        TRUTH.to_frame()
