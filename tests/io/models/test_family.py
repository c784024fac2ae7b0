import dataclasses

import attrs
import numpy as np
import pytest
from scipy import stats

import glamkit as gk
from glamkit.core import Family, Parameter
from glamkit.registry import REGISTRY, Entry


class Plain(Family):
    parameters = (Parameter("centre", "location"), Parameter("width", "scale"), Parameter("df", link="log"))

    def distribution(self, centre, width, df):
        return stats.t(df, centre, width)

    def start(self, mean, variance):
        return mean, np.sqrt(variance), 10


@attrs.frozen
class WithSetting(Plain):
    _setting: object = None


@dataclasses.dataclass(frozen=True)
class Record(Plain):
    setting: object = None


@pytest.fixture(autouse=True)
def families():
    entries = REGISTRY.entries("families")
    before = dict(entries)
    yield entries
    entries.clear()
    entries.update(before)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.h5"


def save(family, path):
    coefficients = {parameter.name: 1.0 for parameter in family.parameters}
    gk.save(gk.Emulator.from_coefficients(coefficients, inputs=[stats.norm()], family=family), path)


@pytest.mark.parametrize("kind", [WithSetting, Record])
@pytest.mark.parametrize(
    "setting",
    [-np.inf, np.nan, 0.1, 2.0, True, "-inf", (1, (2.5, None)), [1, (2,)], {"float": "inf", 3: []}, np.eye(2)],
    ids=repr,
)
def test_settings_come_back_with_their_types(kind, setting, path):
    gk.register("families", "mine", kind)
    save(kind(setting), path)
    assert repr(gk.load(path).family) == repr(kind(setting))


def test_numpy_scalars_become_numbers(path):
    save(gk.families.GLDFamily(shape_floor=np.float32(-0.25), shape_degree=np.int64(2)), path)
    assert repr(gk.load(path).family) == "GLDFamily(shape_floor=-0.25, shape_degree=2)"


def test_an_unregistered_family_is_told_how_to_register(path):
    with pytest.raises(gk.ComponentError, match=r"gk\.register\('families', 'a-name', Plain\)"):
        save(Plain(), path)
    gk.register("families", "plain", Plain)
    save(Plain(), path)
    assert gk.load(path).predict([0.0]).ppf(0.9) == pytest.approx(stats.t(np.e, 1, np.e).ppf(0.9))


def test_a_setting_that_cannot_be_stored_needs_a_registered_instance(path):
    gk.register("families", "class", WithSetting)
    gk.register("families", "sine", WithSetting(np.sin))
    with pytest.raises(gk.ComponentError, match=r"setting 'setting' .* cannot be saved"):
        save(WithSetting(np.cos), path)
    gk.register("families", "cosine", WithSetting(np.cos))
    save(WithSetting(np.cos), path)
    assert gk.load(path).family == WithSetting(np.cos)


def test_the_state_of_an_ordinary_class_is_not_lost_silently(path):
    gk.register("families", "plain", Plain)
    family = Plain()
    family.tail = 3
    with pytest.raises(gk.ComponentError, match="setting 'tail'"):
        save(family, path)


@pytest.mark.parametrize(
    ("provider", "advice"),
    [("glamkit-t", "Install the plugin 'glamkit-t'"), ("gk.register", r"gk\.register\('families', 'student'")],
)
def test_a_missing_family_says_where_it_comes_from(families, provider, advice, path):
    families["student"] = Entry(Plain, provider)
    save(Plain(), path)
    del families["student"]
    with pytest.raises(gk.FileFormatError, match=advice):
        gk.load(path)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": Plain.parameters[:2]},
        {"parameters": Plain.parameters[::-1]},
        {"parameters": (*Plain.parameters[:2], Parameter("df"))},
        {"parameters": (*Plain.parameters[:2], Parameter("df", link="log", floor=3))},
        {"log_output": True},
    ],
)
def test_another_family_under_the_same_name_is_refused(changes, path):
    gk.register("families", "student", Plain)
    save(Plain(), path)
    gk.register("families", "student", type("Changed", (Plain,), changes))
    with pytest.raises(gk.FileFormatError, match="not the one that was saved"):
        gk.load(path)
