import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import glamkit as gk
from glamkit.core.expansions.functions import Contrasts
from glamkit.core.fitting.runs import validate_runs

POLICY = gk.Categorical({"road": 0.5, "rail": 0.3, "air": 0.2})
INPUTS = gk.Inputs({"rate": stats.uniform(), "policy": POLICY})
RNG = np.random.default_rng(0)
X, Y = RNG.random(60), RNG.random(60)
LABELS = np.resize(["road", "rail", "air"], 60)


def test_a_design_holds_labels_in_their_shares():
    design = INPUTS.sample(100, rng=0)
    assert pd.Series(design[:, 1]).value_counts().to_dict() == {"road": 50, "rail": 30, "air": 20}
    assert_array_equal(INPUTS.from_normal(INPUTS.to_normal(design))[:, 1], design[:, 1])
    for levels in ([4, 1, 2], [True, False]):
        drawn = gk.Inputs([gk.Categorical(levels)]).sample(12, rng=0)[:, 0]
        assert {(label, type(label)) for label in drawn} == {(label, type(label)) for label in levels}


@pytest.mark.parametrize(
    "points",
    [
        [[0.5, "air"]],
        [0.5, " Air"],
        np.array([[0.5, "air"]]),
        {"policy": "air", "rate": 0.5},
        pd.Series({"policy": "air", "rate": 0.5}),
        pd.DataFrame({"policy": pd.Categorical(["air"]), "rate": [0.5], "remark": ["?"]}),
        pl.DataFrame({"rate": [0.5], "policy": pl.Series(["air"], dtype=pl.Categorical)}),
        np.array([[0.5, 2.0]]),
    ],
)
def test_points_are_read_from_any_container(points):
    assert_array_equal(INPUTS.read(points), [[0.5, 2]])


@pytest.mark.parametrize("points", [[0.5, "sea"], [0.5, 1], {"rate": 0.5, "policy": None}, np.array([[0.5, 0.5]])])
def test_an_unseen_level_is_refused_with_the_known_ones(points):
    with pytest.raises(gk.DataError, match=r"'policy' has no level .* Its levels are 'road', 'rail', 'air'"):
        INPUTS.read(points)


def test_levels_that_differ_in_case_alone_stay_apart_if_declared():
    inputs = pickle.loads(pickle.dumps(gk.Inputs([gk.Categorical(["mW", "MW"])])))
    assert_array_equal(inputs.read(["MW", "mW"]), [[1], [0]])
    with pytest.raises(gk.DataError, match="no level 'mw'"):
        inputs.read(["mw"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("road",), "list of labels"),
        (([],), "all text"),
        ((["a", 1],), "all text"),
        ((["a", "a"],), "stand once"),
        ((["a", "b"], [3, 1]), "sum to 1"),
        ((range(101),), "limit of 100"),
    ],
)
def test_bad_declarations(arguments, message):
    with pytest.raises(gk.DataError, match=message):
        gk.Categorical(*arguments)


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (LABELS, ("air", "rail", "road")),
        (np.char.add(LABELS, np.resize([" ", ""], 60)), ("air", "rail", "road")),
        (X > 0.5, (False, True)),
        (pd.Categorical(np.resize([30, 10], 60)), (10, 30)),
        (np.resize(["1", "2", "3a"], 60), ("1", "2", "3a")),
        (pd.Categorical(np.resize([30, 10], 60), ordered=True), None),
        (X[::-1].astype(str), None),
    ],
)
def test_categories_are_inferred(column, levels):
    frame = pd.DataFrame({"x": X, "c": column})
    assert getattr(validate_runs(frame, Y).inputs.marginals[1], "levels", None) == levels


def test_spellings_are_merged_aloud():
    with pytest.warns(gk.GlamkitWarning, match="'ROAD' was read as 'road'"):
        runs = validate_runs([*zip(X, ["ROAD", *LABELS[1:]], strict=True)], Y)
    assert runs.inputs.marginals[1].levels == ("air", "rail", "road")


@pytest.mark.parametrize("inputs", [None, {"x": stats.uniform()}])
@pytest.mark.parametrize(
    ("name", "column", "reason"),
    [
        ("run", [f"r{row}" for row in range(60)], "ids"),
        ("day", np.resize(["2026-01-05", "2026-01-06"], 60), "dates"),
        ("day", np.resize(["5 Jan 2026", "6 Jan 2026"], 60), "dates"),
        ("day", pd.date_range("2026-01-01", periods=60), "dates"),
        ("day", [datetime.date(2026, 1, 1)] * 60, "dates"),
        ("misc", np.resize([None, None, "rerun"], 60), "remarks"),
        ("Comment", np.resize(["ok", "slow"], 60), "remarks"),
    ],
)
def test_other_text_is_set_aside_with_a_note(name, column, reason, inputs):
    runs = validate_runs(pd.DataFrame({"x": X, name: column}), Y, inputs)
    assert runs.inputs.names == ("x",)
    assert f"{name!r} holds {reason}" in runs.notes[0]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([None, *LABELS[1:]], "no label at row 0"),
        (["failed", *X[1:]], "row 0 has 'failed'"),
        (["n/a", *np.resize([1, 2], 59)], "row 0 has 'n/a'"),
        ([f"{x:.3f} kg" for x in X], "must hold numbers"),
        ([f"{x:.3f}".replace(".", ",") for x in X], "must hold numbers"),
    ],
)
def test_faulty_columns_are_refused(column, message):
    with pytest.raises(gk.DataError, match=message):
        validate_runs({"x": X, "c": column}, Y)


def test_contrasts_treat_all_levels_alike():
    table = Contrasts.of(np.arange(5.0), np.array([0.1, 0.1, 0.6, 0.1, 0.1])).values(np.arange(5.0), 4)
    assert_allclose(table @ table.T / 5, np.eye(5), atol=1e-14)
    assert_array_equal(np.abs(table[1:]).argmax(axis=1), [0, 1, 3, 4])


@pytest.mark.parametrize("run_labels", [{}, {"run": [f"r{row}" for row in range(60)]}])
def test_labels_of_a_data_array_name_the_inputs(run_labels):
    inputs = gk.Inputs({"a": stats.uniform(), "b": stats.uniform()})
    swapped = xr.DataArray(np.c_[Y, X], dims=["run", "input"], coords={"input": ["b", "a"], **run_labels})
    for given in (swapped, swapped.T, swapped.to_dataset("input")):
        assert_array_equal(inputs.read(given), np.c_[X, Y])
        assert validate_runs(given, Y).inputs.names == ("b", "a")
    assert_array_equal(inputs.read(swapped[0]), [[X[0], Y[0]]])
    with pytest.raises(gk.DataError, match="lacks the input 'a'"):
        inputs.read(swapped.assign_coords(input=["b", "c"]))
    assert_array_equal(inputs.read(swapped.drop_vars("input")), np.c_[Y, X])


@pytest.mark.parametrize("law", [stats.lognorm(270, scale=np.exp(500)), stats.lognorm(10, scale=np.exp(100))])
def test_a_mean_and_sd_mistaken_for_parameters_are_refused(law):
    with pytest.raises(gk.DataError, match=r"absurdly wide.*mean m and a standard deviation"):
        gk.Inputs([law])


def test_heavy_tails_that_users_mean_are_taken():
    laws = [stats.cauchy(), stats.levy(), stats.lognorm(5), stats.gamma(0.01), stats.loguniform(1e-300, 1)]
    assert np.isfinite(gk.Inputs(laws).sample(100, rng=0)).all()


def test_polars_frames_that_numpy_cannot_take():
    frame = pl.DataFrame({"a": range(60)}, schema={"a": pl.Int128})
    runs = validate_runs(frame, frame["a"], groups=frame["a"] // 2)
    assert_array_equal([runs.X[:, 0], runs.y], [range(60)] * 2)
    with pytest.raises(gk.DataError, match=r"frame\.collect"):
        validate_runs(frame.lazy(), Y)


def arrow_column(labels):
    return pytest.importorskip("pyarrow").chunked_array([labels[:7], labels[7:]]).dictionary_encode()


@pytest.mark.parametrize("levels", [("01", "02", "10"), ("1", "2", "other")])
@pytest.mark.parametrize(
    "typed",
    [
        pd.Categorical,
        lambda labels: pl.Series(labels, dtype=pl.Categorical),
        lambda labels: pl.Series(labels, dtype=pl.Enum(labels[:3])),
        arrow_column,
    ],
)
def test_a_column_that_is_typed_as_labels_is_a_category(typed, levels):
    column = typed(list(levels) * 20)
    inputs = validate_runs({"x": X, "plant": column}, Y).inputs
    assert inputs.marginals[1].levels == gk.Inputs({"plant": column}).marginals[0].levels == levels
    assert_array_equal(inputs.read({"x": X, "plant": column})[:, 1], [0, 1, 2] * 20)
    with pytest.raises(gk.DataError, match="no level '06'"):
        inputs.read({"x": 0.5, "plant": "06"})


def test_a_series_of_shares_gives_levels_by_its_index():
    column = pd.Series([30] * 6 + [10] * 3 + [20], name="site")
    counted = column.value_counts(normalize=True)
    for category in (
        gk.Categorical(counted),
        gk.Categorical(column.groupby(column).size() / 10),
        gk.Categorical(pd.Series({30: 0.6, 10: 0.3, 20: 0.1})),
        gk.Categorical([10, 20, 30], counted),
    ):
        assert category.levels == (10, 20, 30)
        assert_allclose(category.probabilities, [0.3, 0.1, 0.6])
    with pytest.raises(gk.DataError, match="sum to 1"):
        gk.Categorical(column.value_counts())


def test_a_series_of_levels_stays_so_even_if_they_sum_to_1():
    for levels in (pd.Series([0.25, 0.75]), pd.Series([0.25, 0.25, 0.75], name="dose").drop_duplicates()):
        assert gk.Categorical(levels).levels == (0.25, 0.75)
